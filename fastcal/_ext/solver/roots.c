/* Finds the first time in a step at which a switch is out of date.
 *
 * A test at the step's ends would miss a condition that turns and turns back in between, and an integrator
 * takes long steps just where a switch holds everything still. So the step is halved until interval
 * arithmetic shows that no switch can change in a part, or a point is found where one has.
 *
 * Intervals cannot part two states that move as one. So after MOST_PARTS the states are only sampled, and
 * time alone is an interval. After as many again the step ends where the search has got to.
 */
#include "run.h"

#define FREE_DEPTH 5 /* parts below it count towards MOST_PARTS */
#define RESTART_DEPTH 8
#define MOST_DEPTH 48
#define MOST_PARTS 400

typedef struct {
    Run *run;
    const Step *step;
    const int *watched;
    int count, parts_left;
} Search;

/* Tests the time t, and keeps the watched states there in `sample`. */
static bool outdated_at(const Search *search, double t, double *sample) {
    Run *run = search->run;
    run->r[TIME_SLOT] = t;
    if (search->count) interpolate_states(run, search->step, t, search->watched, search->count);
    for (int i = 0; i < search->count; i++) sample[i] = run->x[search->watched[i]];
    return run->r[evaluate(run, run->layout->outdated)->from] != 0;
}

static bool may_be_outdated(const Search *search, double start, double end, const double *left,
                            const double *middle, const double *right, bool is_sampling) {
    const Run *run = search->run;
    const int constants = run->layout->constants;
    double *low = run->low + constants, *high = run->high + constants;
    low[TIME_SLOT] = start, high[TIME_SLOT] = end;
    for (int i = 0; i < search->count; i++) {
        const int slot = FIRST_STATE + search->watched[i];
        const double bend = fabs(middle[i] - (left[i] + right[i]) / 2);
        low[slot] = fmin(left[i], right[i]) - 2 * bend;
        high[slot] = fmax(left[i], right[i]) + 2 * bend;
        /* A change within the tolerance is noise, which no halving would resolve. */
        const double tolerance = absolute_tolerance(run, search->watched[i]) + run->plan->rtol * fabs(middle[i]);
        const bool is_noise = high[slot] - low[slot] <= tolerance;
        if (is_noise || is_sampling) low[slot] = high[slot] = middle[i];
    }
    const Block *block = &run->plan->blocks[run->layout->outdated];
    execute_on_intervals(run->plan->code + block->code, run->plan->code + block->values_end, low, high);
    return high[run->plan->outputs[block->outputs].from] != 0;
}

static double *sample_at_depth(const Search *search, int depth) {
    return search->run->samples + (size_t)(depth + 2) * search->count;
}

/* The first outdated time in (start, end], or infinity. Nothing is outdated at `start`. */
static double search_part(Search *search, double start, double end, const double *left, const double *right,
                          bool end_is_outdated, int depth) {
    const double centre = start + (end - start) / 2;
    double *middle = sample_at_depth(search, depth);
    if (!(start < centre && centre < end) || depth >= MOST_DEPTH) return end_is_outdated ? end : INFINITY;
    const bool centre_is_outdated = outdated_at(search, centre, middle);
    if (!centre_is_outdated && !end_is_outdated && depth > 0) {
        /* Just after a root, rounding could show it a second time. */
        if (depth >= RESTART_DEPTH && start == search->run->segment_start) return INFINITY;
        const bool is_sampling = depth >= FREE_DEPTH && --search->parts_left < 0;
        if (!may_be_outdated(search, start, end, left, middle, right, is_sampling)) return INFINITY;
        if (search->parts_left < -MOST_PARTS && start > search->step->start) return start;
    }
    const double root = search_part(search, start, centre, left, middle, centre_is_outdated, depth + 1);
    return root < INFINITY ? root : search_part(search, centre, end, middle, right, end_is_outdated, depth + 1);
}

double first_root(Run *run, const Step *step) {
    const Layout *layout = run->layout;
    const int count = layout->watched_states_end - layout->watched_states;
    const size_t registers = layout->constants + layout->registers;
    if (!RESERVE(&run->pool, run->samples, (MOST_DEPTH + 3) * count) || !RESERVE(&run->pool, run->low, registers) ||
        !RESERVE(&run->pool, run->high, registers)) {
        run_fail(run, CAUSE_memory, NONE, 0);
        return INFINITY;
    }
    if (step->start == run->segment_start) {
        memcpy(run->low, run->storage, (layout->constants + layout->slots) * sizeof(double));
        memcpy(run->high, run->storage, (layout->constants + layout->slots) * sizeof(double));
    }
    Search search = {run, step, run->plan->lists + layout->watched_states, count, MOST_PARTS};
    double *left = sample_at_depth(&search, -2), *right = sample_at_depth(&search, -1);
    outdated_at(&search, step->start, left);
    return search_part(&search, step->start, step->end, left, right, outdated_at(&search, step->end, right), 0);
}
