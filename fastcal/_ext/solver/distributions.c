/* The probabilities of counts and of censored values, as logarithms that keep their digits far in the tails.
 *
 * Counts have the variance mean + dispersion * mean^2. A dispersion of 0 is the Poisson distribution, and its
 * inverse is otherwise the negative binomial's size.
 */
#include "distributions.h"

#include <float.h>

#define LOG_ROOT_TWO_PI 0.91893853320467274178
#define FAR_TAIL 30          /* in standard deviations: erfc underflows at 38, and the series has 12 digits here */
#define STIRLING_FROM 15     /* from here on, five terms of Stirling's series have 15 digits */
#define LEAST_DISPERSION 1e-30 /* less makes no difference to any count that a float can hold */
#define LEAST_MEAN 1e-6      /* a mean count below this may be the solver's error, which must get no great weight */
#define INFORMATION_TERMS 20 /* with an estimate of the rest, they are right to about a tenth */
#define DISPERSION_STEP 1e-4 /* relative, of a central difference: it leaves about eight digits */
#define MOST_TERMS 10000000  /* tails take about 8 * sqrt(count) terms */

/* Minus the logarithm of a probability, and minus its derivative. */
typedef struct { double cost, hazard; } Tail;

/* The probability of more than z. */
static Tail normal_tail(double z) {
    if (z > FAR_TAIL) {
        const double w = 1 / (z * z), mills_ratio = (1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w)))) / z;
        return (Tail){z * z / 2 + LOG_ROOT_TWO_PI - log(mills_ratio), 1 / mills_ratio};
    }
    const double smaller = erfc(fabs(z) * M_SQRT1_2) / 2, cost = z > 0 ? -log(smaller) : -log1p(-smaller);
    return (Tail){cost, exp(cost - z * z / 2 - LOG_ROOT_TWO_PI)};
}

static Tail laplace_tail(double z) {
    if (z > 0) return (Tail){z + M_LN2, 1};
    const double rest = exp(z) / 2;
    return (Tail){-log1p(-rest), rest / (1 - rest)};
}

/* log(gamma(x)) less Stirling's approximation of it. */
static double stirling_error(double x) {
    if (x < STIRLING_FROM) return log(tgamma(x + 1)) - (x + 0.5) * log(x) + x - LOG_ROOT_TWO_PI;
    const double w = 1 / (x * x);
    return (1. / 12 - w * (1. / 360 - w * (1. / 1260 - w * (1. / 1680 - w / 1188)))) / x;
}

static double stirling_error_slope(double x) {
    double far = x, steps = 0;
    for (; far < STIRLING_FROM; far++) steps += 1 / far;
    const double w = 1 / (far * far), slope = -w * (1. / 12 - w * (1. / 120 - w * (1. / 252 - w * (1. / 240 - w / 132))));
    return far == x ? slope : slope + log(far / x) - 0.5 / far + 0.5 / x - steps;
}

/* log(a / b), given a - b. */
static double log_ratio(double a, double b, double difference) {
    return fabs(difference) < b / 2 ? log1p(difference / b) : log(a) - log(b);
}

/* Minus the log-probability, in Loader's form, in which no large terms cancel. */
static double count_cost(double count, double mean, double dispersion) {
    if (count == 0) return dispersion ? log1p(mean * dispersion) / dispersion : mean;
    const double common = LOG_ROOT_TWO_PI + log(count) / 2 + stirling_error(count), excess = count - mean;
    if (!dispersion) return common + count * log_ratio(count, mean, excess) - excess;
    const double size = 1 / dispersion;
    return common + log1p(count * dispersion) / 2 + stirling_error(size) - stirling_error(count + size) +
           count * log_ratio(count * (mean + size), mean * (count + size), excess * size) -
           size * log_ratio(count + size, mean + size, excess);
}

/* The derivative of that by the logarithm of the noise, which is the root of the dispersion. */
static double count_noise_slope(double count, double mean, double size) {
    const double excess = count - mean;
    const double series = stirling_error_slope(count + size) - stirling_error_slope(size);
    return 2 * size * (log_ratio(count + size, mean + size, excess) - excess / (mean + size) + series) + count / (count + size);
}

/* The expected square of that derivative, by Fisher's series. */
static double count_noise_information(double mean, double size) {
    const double share = mean / (mean + size);
    double factor = share, sum = 0;
    for (int n = 2; n <= INFORMATION_TERMS; n++) {
        factor *= share * (n - 1) / (size + n - 1);
        sum += factor / n;
    }
    const double rest = factor / INFORMATION_TERMS * share / (1 - share + share * size / (INFORMATION_TERMS + size));
    return 4 * size * (sum + rest);
}

static Term count_term(double count, double mean, double noise, double dispersion, Detail detail) {
    if (mean <= 0) return (Term){count > 0 ? INFINITY : 0};
    const double inflation = 1 + dispersion * mean;
    Term term = {count_cost(count, mean, dispersion), (mean - count) / sqrt(mean * inflation)};
    if (detail == COST) return term;
    const double noise_slope = dispersion ? count_noise_slope(count, mean, 1 / dispersion) : 0;
    term.slope = (Slopes){(1 - count / mean) / inflation, dispersion ? noise_slope / noise : 0};
    if (detail == SLOPES) return term;
    /* Both are the expected information where the count is its mean, and grow with the misfit, so that a step
     * changes neither logarithm by much more than 1. */
    term.root.simulation = count > 0 ? sqrt((mean + count) / 2 / inflation) / mean : 1 / sqrt(2 * fmax(mean, LEAST_MEAN) * inflation);
    if (dispersion) term.root.noise = sqrt(count_noise_information(mean, 1 / dispersion) + fmax(-noise_slope, 0)) / noise;
    return term;
}

/* The continued fraction of the incomplete beta function, by Lentz's method. For x < (a + 1) / (a + b + 2). */
static double beta_fraction(double a, double b, double x) {
    double c = 1, d = 1 / (1 - (a + b) * x / (a + 1)), fraction = d;
    for (double m = 1; m < MOST_TERMS; m++) {
        const double even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m));
        d = 1 / (1 + even * d), c = 1 + even / c, fraction *= c * d;
        const double odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1));
        d = 1 / (1 + odd * d), c = 1 + odd / c, fraction *= c * d;
        if (!(fabs(c * d - 1) > 4 * DBL_EPSILON)) break;
    }
    return fraction;
}

/* The probability of `count` and all beyond it, in steps of 1 or -1, over that of `count`. */
static double tail_sum(double count, double step, double mean, double dispersion) {
    double sum = 1, term = 1;
    for (int n = 0; n < MOST_TERMS && count + step >= 0 && term > DBL_EPSILON * sum; n++, count += step) {
        const double lower = fmin(count, count + step);
        const double growth = mean * (1 + dispersion * lower) / ((1 + dispersion * mean) * (lower + 1));
        term *= step > 0 ? growth : 1 / growth;
        sum += term;
    }
    return sum;
}

/* Minus the log-probability of at most `limit`, or of more. It is taken from the smaller of the two. */
static double count_tail_cost(double limit, bool is_upper, double mean, double dispersion) {
    const double next = limit + 1;
    bool has_upper;
    double cost;
    if (dispersion * mean < 1) { /* near the Poisson distribution, where the fraction would lose digits */
        has_upper = mean < next;
        const double first = has_upper ? next : limit;
        cost = count_cost(first, mean, dispersion) - log(tail_sum(first, has_upper ? 1 : -1, mean, dispersion));
    } else {
        const double size = 1 / dispersion, share = mean / (mean + size);
        has_upper = share < (next + 1) / (next + size + 2);
        const double ratio = has_upper ? beta_fraction(next, size, share)
                                       : beta_fraction(size, next, size / (mean + size)) * next / size;
        cost = count_cost(next, mean, dispersion) - log(ratio);
    }
    return has_upper == is_upper ? cost : -log1p(-exp(-cost));
}

static Term censored_count_term(double limit, double side, double mean, double noise, double dispersion, Detail detail) {
    const bool is_upper = side > 0;
    if (limit < 0) return (Term){is_upper ? 0 : INFINITY};
    if (mean <= 0) return (Term){is_upper ? INFINITY : 0};
    Term term = {count_tail_cost(limit, is_upper, mean, dispersion)};
    if (detail == COST) return term;
    const double hazard = exp(term.cost - count_cost(limit, mean, dispersion));
    term.slope.simulation = -side * hazard * (1 + dispersion * limit) / (1 + dispersion * mean);
    if (dispersion) { /* the incomplete beta function has no closed derivative by its parameters */
        const double above = count_tail_cost(limit, is_upper, mean, dispersion * (1 + DISPERSION_STEP));
        const double below = count_tail_cost(limit, is_upper, mean, dispersion * (1 - DISPERSION_STEP));
        term.slope.noise = (above - below) / (DISPERSION_STEP * noise);
    }
    return term;
}

static Term censored_term(int distribution, double limit, double side, double simulation, double noise) {
    const double z = side * (limit - simulation) / fabs(noise);
    /* Noise in proportion to a simulation near 0 may be 0 or just below it, which is no matter this far away. */
    if (noise <= 0) return (Term){z < -FAR_TAIL ? 0 : INFINITY};
    const Tail tail = distribution == LAPLACE ? laplace_tail(z) : normal_tail(z);
    if (tail.cost == 0) return (Term){0};
    return (Term){tail.cost, 0, {-side * tail.hazard / noise, -z * tail.hazard / noise}};
}

Term probability_term(int distribution, const Measured *measured, double simulation, double noise, Detail detail) {
    const double value = measured->value, side = measured->side, factor = measured->noise_factor;
    const double weight = distribution <= LAPLACE ? 1 : 1 / (factor * factor), mean = weight * simulation; /* of the sum */
    const double dispersion = distribution == NEGATIVE_BINOMIAL && noise * noise > LEAST_DISPERSION ? noise * noise : 0;
    Term term = distribution <= LAPLACE ? censored_term(distribution, value, side, simulation, noise)
                : side                  ? censored_count_term(value, side, mean, noise, dispersion, detail)
                                        : count_term(value, mean, noise, dispersion, detail);
    if (side && detail == CURVATURES && term.cost > 0) {
        /* For the normal distribution this is the cost's own curvature along its slope, within 20 %. Unlike
         * that, it stays positive for the others too. */
        const double root = sqrt((1 + exp(-term.cost)) / 2) / sqrt(term.cost);
        term.root = (Slopes){root * term.slope.simulation, root * term.slope.noise};
    }
    term.slope.simulation *= weight, term.root.simulation *= weight;
    return term;
}
