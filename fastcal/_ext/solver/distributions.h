/* What one measurement adds to the negative log-likelihood, under each distribution of the noise.
 * `noise` has the measurement's weight taken in.
 */
#ifndef FASTCAL_DISTRIBUTIONS_H
#define FASTCAL_DISTRIBUTIONS_H

#include <math.h>
#include <stdbool.h>

#include "likelihood.h"

#define LEAST_LAPLACE_RESIDUAL 1e-3

/* By the simulation on its observable's scale, and by the noise. */
typedef struct { double simulation, noise; } Slopes;

typedef struct {
    double cost; /* of a density, without the logarithm of the noise, and without constants */
    double residual;
    Slopes slope;
    /* The Gauss-Newton matrix gets the square of each of these times its row; if censored, of their sum. */
    Slopes root;
} Term;

typedef enum { COST, SLOPES, CURVATURES } Detail;

static inline bool is_density(int distribution, const Measured *measured) {
    return distribution <= LAPLACE && measured->side == 0;
}

/* Of a count or a censored value. Its cost is infinite where the probability is 0. */
Term probability_term(int distribution, const Measured *measured, double simulation, double noise, Detail detail);

static inline Term density_term(int distribution, const Measured *measured, double simulation, double noise, Detail detail) {
    const bool is_laplace = distribution == LAPLACE;
    const double z = (simulation - measured->value) / noise;
    Term term = {is_laplace ? fabs(z) : z * z / 2, z};
    if (detail == COST) return term;
    const double pull = is_laplace ? (z > 0) - (z < 0) : z, slope = 1 / noise;
    term.slope = (Slopes){pull * slope, (1 - pull * z) * slope};
    if (detail == SLOPES) return term;
    /* |z| gets the curvature of the parabola that touches it. The noise gets the mean of its observed and
     * expected curvatures, on a log scale: positive even for a perfect fit, and large for a poor one. */
    term.root.simulation = is_laplace ? slope / sqrt(fmax(fabs(z), LEAST_LAPLACE_RESIDUAL)) : slope;
    term.root.noise = sqrt(is_laplace ? (1 + fabs(z)) / 2 : 1 + z * z) * slope;
    return term;
}

#endif
