/* What is asked of the solver, and how it can fail. problems/failure.py words the causes. */
#ifndef FASTCAL_OUTCOME_H
#define FASTCAL_OUTCOME_H

#include "plan.h"

#define CAUSES(X)                                                                                    \
    X(none) X(memory) X(state_not_finite) X(rates_not_finite) X(step_limit) X(stalled) X(chatters)   \
    X(bad_delay) X(constraints) X(grows) X(oscillates) X(bad_simulation) X(bad_noise) X(bad_prior)   \
    X(bad_point) X(derivative_not_finite) X(blows_up) X(not_positive)
#define AS_CAUSE(name) CAUSE_##name,
typedef enum { CAUSES(AS_CAUSE) } Cause;
#define CAUSE_NAMES CAUSES(AS_WORD)

typedef struct {
    int cause, experiment;
    int subject; /* the state, event, measurement or estimate at fault, or NONE */
    double time, value;
} Failure;

/* A refined value is that of the point with its closed forms solved. */
typedef enum { WANT_SIMULATION, WANT_VALUE, WANT_REFINED, WANT_GRADIENT, WANT_MODEL } Want;

#endif
