/* The integrators. Each takes jobs to their end, and keeps its memory for the next. */
#ifndef FASTCAL_INTEGRATORS_H
#define FASTCAL_INTEGRATORS_H

#include <cvodes/cvodes.h>
#include <nvector/nvector_serial.h>

#include "run.h"
#include "watch.h"

/* Sensitivities s are kept within rtol |s| + scale (atol + floor |x|): multiples of the states' tolerances. */
#define SENSITIVITY_ATOL 1e3
#define SENSITIVITY_FLOOR 10

/* A thread's own. A run that is called off ends as if it had no steps left, and nobody reads its result. */
typedef struct {
    long long steps, solves, fallbacks;
    Lookout lookout;
} Counts;

/* bdf.c: CVODES with the kernel's sparse LU as its linear solver. */
typedef struct Bdf {
    Run *run;
    void *cvodes;
    N_Vector y;
    SUNLinearSolver linear_solver;
    SUNMatrix matrix;
    void (*update_jacobian)(struct Bdf *, double t, const double *y);
    bool is_transposed;
    double *jacobian, *lu, *solution, shift;
} Bdf;

SUNContext quiet_context(void);
bool bdf_init(Bdf *bdf, Run *run, SUNContext context, CVRhsFn rates);
void bdf_free(Bdf *bdf);

/* adjoint.c: the recorded steps of a run, and the sweep back through them. */
typedef struct {
    double start, end; /* since the segment's start */
    int order;
    size_t coefficients; /* in `numbers`: order + 1 vectors, of powers of (t - end) / (end - start) */
} RecordedStep;

typedef struct {
    double start;
    size_t q; /* in `numbers` */
    int first_step;
} Segment;

typedef struct {
    Bdf bdf;
    Segment *segments;
    RecordedStep *steps;
    double *numbers;
    int segment_count, step_count;
    size_t number_count;
    double reached; /* how far into the segment the tape has come */

    const Segment *segment; /* during the sweep */
    int step, last_step;
    double from, jacobian_time, piece_start, piece_end;
    double *gathered, *x, *jacobian, *weights, *largest;
    N_Vector atol, interpolated;
} Adjoint;

bool record_segment(Adjoint *adjoint, Run *run);
bool record_step(Adjoint *adjoint, Bdf *forward, double start, double end, N_Vector scratch);
void record_time(Adjoint *adjoint, Run *run, double since_start);
void sweep_back(Adjoint *adjoint, Run *run, SUNContext context, Counts *counts);
void adjoint_free(Adjoint *adjoint);

/* general.c: one run at a time, on CVODES or, with algebraic unknowns, IDAS. */
typedef struct General General;
typedef struct {
    bool (*restart)(General *);
    Cause (*step)(General *, double *reached);
    N_Vector (*states_at)(General *, double since_start);
    N_Vector *(*sensitivities_at)(General *, double since_start);
} Method;

struct General {
    Bdf bdf; /* first, since CVODES hands it to the callbacks */
    Run run;
    SUNContext context;
    const Method *method;
    void *idas;
    Adjoint adjoint;
    N_Vector slope, interpolated;
    N_Vector *sensitivities, *sensitivity_slopes, *sensitivity_atol;
    int vector_count, directions; /* allocated, and in use by the solver */
    double step_start, step_end; /* since the segment's start, which keeps late, short steps exact */
    int steps_since_restart;
    double *forcing_sums, *linearized_at;
    bool is_linearized;
};

extern const Method CVODES_METHOD, IDAS_METHOD; /* cvodes.c, idas.c */
void idas_free(General *general);
void general_solve(General *general, const Plan *plan, Job *job, Counts *counts);
void set_sensitivity_atol(General *general, const double *x);
int error_weights(N_Vector y, N_Vector weights, void *general);
double first_target(const Run *run);
void general_free(General *general);

/* lanes.c: as many runs at a time as the processor's vectors are wide. */
typedef struct {
    Job *(*next)(void *);
    void (*done)(void *, Job *);
    void *context;
} JobSource;

typedef struct LaneSolver {
    Pool pool;
    const Plan *plan;
    Lanes lanes;
    /* With the explicit method, runs begin on lanes of its own, where those that turn stiff wait for one of these. */
    struct LaneSolver *opening;
    bool is_explicit;
    unsigned waiting;
    Run *runs[MOST_LANES], run_storage[MOST_LANES];
    Tangent tangents[MOST_LANES];
    double *tangent_storage[MOST_LANES];
} LaneSolver;

bool lanes_solve(LaneSolver *solver, const Plan *plan, int most_lanes, const JobSource *jobs, Counts *counts);
void lanes_free(LaneSolver *solver);

#endif
