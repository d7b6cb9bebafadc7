/* The tables that describe a study to the solver. codegen/plan.py writes them, field for field.
 *
 * All that happens between integrations (initial values, conditions, events, observables) is a small
 * program over registers: constants below 0, then the named slots, then temporaries.
 * A pair of fields `x, x_end` is a range in the table of that name, or else in `lists`.
 */
#ifndef FASTCAL_PLAN_H
#define FASTCAL_PLAN_H

#include "abi.h"
#include "likelihood.h"

#define OPERATIONS(X)                                                                                 \
    X(add) X(sub) X(mul) X(div) X(neg) X(muladd) X(pow) X(min) X(max) X(lt) X(le) X(eq) X(select)     \
    X(exp) X(log) X(sqrt) X(abs) X(floor) X(gamma) X(sin) X(cos) X(tan) X(asin) X(acos) X(atan) X(sinh) \
    X(log2) X(log10) X(cosh) X(tanh) X(asinh) X(acosh) X(atanh) X(clip) X(rough_log2) X(rough_exp2)    \
    X(rough_inverse)
#define AS_OPERATION(name) OP_##name,
#define AS_WORD(name) #name " "
enum { OPERATIONS(AS_OPERATION) };
#define OPERATION_NAMES OPERATIONS(AS_WORD)

#define NONE (-1)
#define TIME_SLOT 0
#define FIRST_STATE 1

typedef struct { int op, to, a, b, c; } Instruction;

/* The code up to `values_end` computes the outputs, and the rest their partial derivatives. */
typedef struct { int code, values_end, code_end, outputs, outputs_end, reads_targets; } Block;
typedef struct { int from, target, partials, partials_end; } Output;
typedef struct { int slot, from; } Partial;

typedef struct { int crossing, at_equality; } Switch;
typedef struct {
    int values, apply, delay, priority; /* `apply` finds the outputs of `values` in the input slots */
    int persistent, initially_true, values_at_trigger;
    int switches, switches_end;
} Event;

/* Only the period that an experiment begins with has guesses and constraints. */
typedef struct { int guesses, constraints, changes, inputs, inputs_end; } Period;
typedef struct {
    int parent; /* the pre-equilibration that it goes on from: an experiment without measurements */
    int periods, periods_end, measurements, measurements_end, directions, directions_end;
    int settling_states, settling_states_end; /* those that must come to rest for a steady state */
    int most_steps, prefers_adjoint;
} Experiment;

typedef struct {
    /* Slots, in this order: time, states (the unknowns last), parameters, switches, and the three below. */
    int states, unknowns, first_switch, switches;
    int first_estimate, estimates, first_coefficient, coefficients, first_input, slots;
    int constants, registers, most_outputs, most_assignments, placeholders;
    int events, experiments, parents, measurements, closed_forms;
    int observed_states, observed_states_end, watched_states, watched_states_end;
    /* Blocks, or NONE. */
    int set_coefficients, update_coefficients, switch_updates, stop_times, outdated, triggers;
    int rates, constraints; /* only with unknowns, where there is no kernel */
    int priors;             /* a value, a slope and a curvature each, with the estimate as target */
} Layout;

typedef struct {
    Layout layout;
    const Instruction *code;
    const Block *blocks;
    const Output *outputs;
    const Partial *partials;
    const Switch *switches;
    const Event *events;
    const Period *periods;
    const Experiment *experiments; /* the parents first */
    const Observable *observables;
    const ClosedForm *closed_forms;
    const int *lists, *scales;
    const double *registers; /* the constants and slots that a run begins with */
    const double *inputs, *starts;
    const double *bounds; /* of each estimate: lower and upper as searched, then on the linear scale */
    /* Measurements, by experiment and time, with their values transformed. */
    const int *observed;
    const double *times, *placeholders;
    const Measured *measured;
    double likelihood_constant;

    const Kernel *scalar, *lanes;
    double rtol, atol, atol_per_scale; /* one of the last two is 0 */
    int starts_explicit; /* whether the lanes try the explicit method first */
    int is_rough;        /* what fails on the lanes is then not worth a second try */
} Plan;

static inline int output_count(const Plan *plan, int block) {
    return block == NONE ? 0 : plan->blocks[block].outputs_end - plan->blocks[block].outputs;
}

#endif
