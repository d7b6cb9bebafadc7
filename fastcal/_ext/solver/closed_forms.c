/* Moves scale, offset and noise parameters to their best values for a finished simulation, one at a time.
 *
 * Each formula is the exact minimum in its own parameter with the others held, clipped to the bounds.
 * `pairs` has a simulated value, on its observable's scale, and a weighted noise for each measurement.
 * A parameter that enters a censored measurement has no closed form, and is left to the search.
 */
#include "closed_forms.h"

#include <math.h>

#include "distributions.h"

typedef struct {
    const Plan *plan;
    const int *first, *end; /* the measurements that the parameter enters */
    double *pairs;
} Group;

#define EACH_MEASUREMENT(group, i) for (const int *i = (group)->first; i < (group)->end; i++)

static double *value_at(const Group *group, int i) { return group->pairs + 2 * i; }
static double *noise_at(const Group *group, int i) { return group->pairs + 2 * i + 1; }
static double weight_at(const Group *group, int i) { return 1 / (*noise_at(group, i) * *noise_at(group, i)); }
static double miss_at(const Group *group, int i) { return group->plan->measured[i].value - *value_at(group, i); }
static const Observable *observable_at(const Plan *plan, int i) { return &plan->observables[plan->observed[i]]; }
static double per_log_at(const Plan *plan, int i) { return observable_at(plan, i)->scale == DECIMAL_LOG ? M_LOG10E : 1; }

static double best_shift(const Group *group, bool in_logs) {
    double pull = 0, stiffness = 0;
    EACH_MEASUREMENT(group, i) {
        const double slope = in_logs ? per_log_at(group->plan, *i) : 1, weight = weight_at(group, *i) * slope;
        pull += weight * miss_at(group, *i), stiffness += weight * slope;
    }
    return pull / stiffness;
}

/* The slope of a weighted regression of the data on the simulation, through (offset, offset) or their means. */
static double best_factor(const Group *group, double offset, bool is_centred) {
    const Measured *measured = group->plan->measured;
    double value_origin = offset, data_origin = offset, products = 0, squares = 0;
    if (is_centred) {
        double total = value_origin = data_origin = 0;
        EACH_MEASUREMENT(group, i) {
            const double weight = weight_at(group, *i);
            total += weight, value_origin += weight * *value_at(group, *i), data_origin += weight * measured[*i].value;
        }
        value_origin /= total, data_origin /= total;
    }
    EACH_MEASUREMENT(group, i) {
        const double value = *value_at(group, *i) - value_origin, weighted = weight_at(group, *i) * value;
        products += weighted * (measured[*i].value - data_origin), squares += weighted * value;
    }
    return products / squares;
}

/* With the noise in proportion, the factor c solves n c^2 + c sum(w y m) - sum(w m^2) = 0. */
static double best_factor_with_noise(const Group *group) {
    double products = 0, squares = 0;
    EACH_MEASUREMENT(group, i) {
        const double measured = group->plan->measured[*i].value, weighted = weight_at(group, *i) * measured;
        products += weighted * *value_at(group, *i), squares += weighted * measured;
    }
    return 2 * squares / (products + sqrt(products * products + 4 * (group->end - group->first) * squares));
}

static double best_noise_factor(const Group *group, bool is_laplace) {
    double sum = 0;
    EACH_MEASUREMENT(group, i) {
        const double z = miss_at(group, *i) / *noise_at(group, *i);
        sum += is_laplace ? fabs(z) : z * z;
    }
    sum /= group->end - group->first;
    return is_laplace ? sum : sqrt(sum);
}

static double best_value(const Group *group, ClosedFormKind kind, double now, double offset) {
    switch (kind) {
    case OFFSET: return now + best_shift(group, false);
    case LOG_SCALE: return now * exp(best_shift(group, true));
    case SCALE_AND_NOISE: return now * best_factor_with_noise(group);
    case NOISE:
    case LAPLACE_NOISE: return now * best_noise_factor(group, kind == LAPLACE_NOISE);
    default: return now * best_factor(group, offset, kind == CENTRED_SCALE);
    }
}

static void solve_one(const Plan *plan, const ClosedForm *form, double *estimates, double *pairs) {
    const Group group = {plan, plan->lists + form->measurements, plan->lists + form->measurements_end, pairs};
    EACH_MEASUREMENT(&group, i) {
        if (plan->measured[*i].side) return;
    }
    const double now = estimates[form->estimate], offset = form->offset == NONE ? 0 : estimates[form->offset];
    const double *bounds = plan->bounds + 4 * form->estimate, wanted = best_value(&group, form->kind, now, offset);
    const double next = fmin(fmax(wanted, bounds[2]), bounds[3]), factor = next / now;
    /* From a factor of zero there would be no way back. */
    if (!isfinite(wanted) || (form->kind != OFFSET && !isnormal(factor)) || (form->kind >= LOG_SCALE && factor < 0)) return;
    estimates[form->estimate] = next;
    const double log_factor = form->kind == LOG_SCALE ? log(factor) : 0;
    EACH_MEASUREMENT(&group, i) {
        double *value = value_at(&group, *i);
        if (form->kind == OFFSET) *value += next - now;
        else if (form->kind == LOG_SCALE) *value += per_log_at(plan, *i) * log_factor;
        else if (form->kind <= SCALE_AND_NOISE) *value = offset + factor * (*value - offset);
        if (form->kind >= SCALE_AND_NOISE) *noise_at(&group, *i) *= factor;
    }
}

static double sum_probabilities(const Plan *plan, const double *pairs) {
    double nllh = 0;
    for (int i = 0; i < plan->layout.measurements; i++) {
        const int distribution = observable_at(plan, i)->distribution;
        if (is_density(distribution, &plan->measured[i])) continue;
        nllh += probability_term(distribution, &plan->measured[i], pairs[2 * i], pairs[2 * i + 1], COST).cost;
    }
    return nllh;
}

double solve_closed_forms(const Plan *plan, double *estimates, double *pairs) {
    for (int f = 0; f < plan->layout.closed_forms; f++) solve_one(plan, &plan->closed_forms[f], estimates, pairs);
    double nllh = 0, noise_product = 1;
    bool has_probabilities = false; /* summed apart, since a call in this loop would slow it down for all */
    for (int i = 0; i < plan->layout.measurements; i++) {
        const int distribution = observable_at(plan, i)->distribution;
        const Measured *measured = &plan->measured[i];
        if (is_density(distribution, measured)) {
            const double noise = pairs[2 * i + 1];
            nllh += density_term(distribution, measured, pairs[2 * i], noise, COST).cost + gather_logarithm(&noise_product, noise);
        } else {
            has_probabilities = true;
        }
    }
    return nllh + log(noise_product) + (has_probabilities ? sum_probabilities(plan, pairs) : 0);
}
