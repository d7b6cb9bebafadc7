/* Evaluates a batch of parameter vectors on threads. */
#ifndef FASTCAL_BATCH_H
#define FASTCAL_BATCH_H

#include "outcome.h"
#include "watch.h"

typedef enum { CHEAPER_GRADIENT, FORWARD_GRADIENT, ADJOINT_GRADIENT } GradientMethod;

typedef struct {
    Want want;
    GradientMethod gradient_method;
    int count, threads;
    double *points; /* only WANT_REFINED changes them */
    /* Results, point by point. `terms` has the objective, the negative log-likelihood and chi2. */
    double *terms, *gradients, *matrices;
    double *simulations; /* a value and a noise for each measurement */
    double *parts;       /* in the place of the results above: see write_parts */
    Failure *failures;
    long long steps, solves, fallbacks;
    Attend attend;
    void *attend_context;
} Batch;

typedef struct Solver Solver;

Solver *solver_new(const Plan *plan);
void solver_free(Solver *solver);
long long solver_bytes_per_point(const Plan *plan, Want want);
long long solver_parts_per_point(const Plan *plan, Want want);
int solver_evaluate(Solver *solver, Batch *batch); /* 0 if memory ran out, -1 if `attend` called it off */

#endif
