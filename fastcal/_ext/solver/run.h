/* A run takes one parameter vector through one experiment. It does everything but integrate: an integrator
 * carries it from `t` towards `t_stop`, shows it the steps, and starts afresh when told to.
 */
#ifndef FASTCAL_RUN_H
#define FASTCAL_RUN_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "memory.h"
#include "outcome.h"

typedef enum { NO_DERIVATIVES, FORWARD, ADJOINT } Mode;
typedef enum { CONTINUE, RESTART, DONE } Progress;

/* One run's inputs and results. Derivatives are by the experiment's directions, padded to `row_size`. */
typedef struct Job {
    int experiment;
    Want want;
    Mode mode;
    const double *estimates, *seeds; /* on the linear scale, and their derivatives by the searched one */
    const struct Job *parent;
    double nllh, chi2;
    double *simulation, *gradient, *matrix;
    double *end_values, *end_rows; /* of a parent: the slots before the estimates, then the triggers */
    Failure failure;
    bool is_second_try; /* after the lanes ran out of steps */
} Job;

typedef struct {
    int event;
    double time;
    int storage; /* its place in `saved` and among the saved rows */
} Pending;

/* Reverse mode: row[target] += weight * row[source], or one of the two marks in place of a source. */
enum { TAPE_CLEAR = -1, TAPE_INTEGRATE = -2 };
typedef struct {
    int target, source;
    double weight;
} TapeEntry;

typedef struct {
    double origin, least_time, check_at, size;
    int anchored, quiet_stops, growth_streak;
    double *states, *rows;
} Settling;

typedef struct {
    double *atol, *peak;      /* of each state, as in Lanes */
    double *scale, *rounding; /* what `atol` comes from; 0 where they are not known */
    bool *is_fed;             /* its scale is an estimate, since it began at 0 */
    double borrowed;          /* the scale of a state that has none */
    double review_at;         /* steps left */
    int repeats;
    double *reach, *x, *slope, *step, *lu; /* scratch */
} Tolerances;

typedef struct {
    const Plan *plan;
    const Layout *layout;
    Pool pool;
    Job *job;
    const Experiment *experiment;
    Mode mode;

    double *storage, *r, *x, *q; /* the registers, and two ranges of them */
    double t, t_stop, segment_start;
    double t_output; /* of the next measurement */
    double t_wake;   /* steps that do not pass it need not be shown */
    double steps_left;
    double most_steps_left;
    double last_stop, last_planned; /* the last stop, and the last planned one that brought more steps */
    double first_size; /* of the states, at the segment's start */
    int period, measurement, planned_stops;
    bool is_settling;
    Settling settling;
    Tolerances tolerances;

    double noise_product; /* saves a logarithm a measurement */
    double *gram_rows[2];
    int gram_count[2];

    /* Derivatives: a row for each slot, then the working rows. One that is not live is zero. */
    int directions, row_size, row_count;
    double *rows;
    bool *live;
    int *direction_of; /* each estimate */
    TapeEntry *tape;
    size_t tape_size;
    /* The directions that move the states in this segment, and how they enter the rates. */
    int *active, active_count;
    Forcing *forcing;
    int forcing_count;

    bool *triggered, *waiting, *flipped;
    Pending *pending;
    int pending_count, pending_capacity;
    double *saved;
    unsigned long long random;

    double *values, *slope, *jacobian, *forcing_values, *work; /* scratch */
    double *low, *high, *samples;
    double *matrix, **columns, *newton;
    long long *pivots;
} Run;

/* A step that an integrator has taken. The lists name the states that are needed; NULL means all. */
typedef struct Step {
    double start, end;
    void (*states_at)(const struct Step *, double t, const int *states, int count, double *x);
    void (*rows_at)(const struct Step *, Run *, double t, const int *states, int count);
    void *solver;
    int lane;
} Step;

/* Unlike fmax and fmin these are inlined, and give `b` if either is NaN. */
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

enum { OBJECTIVE_ROW, SIMULATION_ROW, NOISE_ROW, CAUSE_ROW, NAMED_ROWS };
static inline int named_row(const Run *run, int name) { return run->layout->slots + name; }
static inline int switch_row(const Run *run, int index) { return named_row(run, NAMED_ROWS) + index; }
static inline int scratch_row(const Run *run, int index) { return switch_row(run, run->layout->switches) + index; }
static inline int saved_row(const Run *run, int index) { return scratch_row(run, run->layout->most_outputs) + index; }
static inline double *row_of(const Run *run, int row) { return run->rows + (size_t)row * run->row_size; }
static inline int padded(int size) { return (size + ROW_ALIGNMENT - 1) / ROW_ALIGNMENT * ROW_ALIGNMENT; }
static inline bool has_failed(const Run *run) { return run->job->failure.cause != CAUSE_none; }

/* run.c */
bool run_init(Run *run, const Plan *plan);
Progress run_begin(Run *run, Job *job);
Progress run_conclude(Run *run);
Progress run_step(Run *run, const Step *step);
Progress run_pause(Run *run, const Step *step);
Progress run_fail(Run *run, Cause cause, int subject, double value);
Progress run_integrator_failed(Run *run, Cause cause, double t, const double *x);
double size_of(const Run *run, const double *x);
void run_slope(Run *run, double *slope);

/* program.c */
double apply_operation(int op, double a, double b, double c);
void execute(const Instruction *code, const Instruction *end, double *r);
const Output *evaluate(Run *run, int block);
const Output *evaluate_with_partials(Run *run, int block);
void assign(Run *run, int block);

/* rows.c */
bool rows_reserve(Run *run, int count);
void row_clear(Run *run, int row);
void row_add(Run *run, int target, int source, double weight);
void row_copy(Run *run, int target, int source);
void row_from_output(Run *run, int target, const Output *output);
double *row_zeroed(Run *run, int row);
void tape_push(Run *run, int target, int source, double weight);

/* directions.c */
void choose_active_directions(Run *run);
void plan_forcing(Run *run, int width);
void sum_forcing(Run *run, double t, const double *x, double *sums, size_t size);
double direction_scale(const Run *run, int direction);

/* switches.c */
void begin_moment(Run *run, int time_row);
void end_moment(Run *run);
void restore_consistency(Run *run, int coefficients);
bool cross_switches(Run *run, bool only_at_equality);
double next_switch_time(Run *run);

/* events.c */
void check_triggers(Run *run);
void execute_due_events(Run *run);
double next_event_time(const Run *run);

/* roots.c, interval.c */
double first_root(Run *run, const Step *step);
void execute_on_intervals(const Instruction *code, const Instruction *end, double *low, double *high);

/* tolerances.c */
bool tolerances_init(Run *run);
void tolerances_begin(Run *run, bool is_repeat);
void scale_tolerances(Run *run);
bool review_tolerances(Run *run);
bool correct_scales(Run *run);
void note_peaks(Run *run, const double *x);
double peak_tolerance(const Plan *plan);
double absolute_tolerance(const Run *run, int state);
double largest_scale(const Run *run);
bool is_vanished(const Run *run, int state, double value);
const double *without_vanished(Run *run, const double *x);
void interpolate_states(Run *run, const Step *step, double t, const int *states, int count);

/* steady.c */
#define SETTLING_HORIZON 1e17 /* in least times */
int unsettled_state(const Run *run, const double *x);
void drop_remainders(Run *run);
bool settled_at_stop(Run *run);
bool settled_after_step(Run *run);
Cause why_unsettled(const Run *run, Cause cause, bool has_grown);

/* likelihood.c */
void likelihood_begin(Run *run);
void observe(Run *run, double t);
void likelihood_end(Run *run);

/* algebraic.c */
void solve_constraints(Run *run, int block);
void algebraic_slope(Run *run, double *slope);
double algebraic_fastest_rate(Run *run);

#endif
