/* One point of a batch: its jobs before they are solved, and its result after. */
#ifndef FASTCAL_POINT_H
#define FASTCAL_POINT_H

#include "batch.h"
#include "run.h"

size_t numbers_per_point(const Plan *plan, Want want);
bool begin_point(const Plan *plan, Batch *batch, int point, Job *jobs, double *numbers);
void end_point(const Plan *plan, Batch *batch, int point, const Job *jobs, double *numbers, double *registers);
void write_parts(const Plan *plan, Batch *batch, int point, const Job *jobs, double *numbers, double *registers);

#endif
