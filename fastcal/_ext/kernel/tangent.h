/* Sensitivities along a step of the lanes, with the directions across the lanes.
 *
 * Given the states, s' = J(t) s + forcing(t) is linear, so a stage of a diagonally implicit method is one
 * sparse solve, with factors that all directions share, and no second derivatives are needed. The method
 * is ESDIRK4(3)6L[2]SA (Kennedy and Carpenter 2003), which is L-stable and brings its own error estimate.
 */

#define TANGENT_STAGES 5
#define TANGENT_GAMMA 0.25
/* So many blocks go through all stages together: few enough for the fastest cache, and enough to overlap. */
#define GROUP (N < 40 ? 40 / N : 1)

static const double TANGENT_TIME[TANGENT_STAGES] = {0.5, 83.0 / 250, 31.0 / 50, 17.0 / 20, 1};
/* The tableau, multiplied by the inverse of its implicit part so that no stage needs the slopes of others.
 * A row weighs h times the first slope, the first value, and the stages' values. */
static const double TANGENT_KNOWN[TANGENT_STAGES][TANGENT_STAGES + 1] = {
    {1, 4},
    {0.774208, 4.892416, -0.892416},
    {0.08288383233532934, -1.2096424788976263, -1.9790781864841744, 7.188720665381801},
    {0.15652429653966404, -1.0189781630071562, -4.331229929521488, 4.819577601203748, 4.530630491324896},
    {0, 2.516296685794411, 1.2857142857142858, -11.275259769235673, 15.877097293647083, -4.403848495920107},
};
/* Of the first value and the stages' values. */
static const double TANGENT_ERROR[TANGENT_STAGES + 1] = {
    0.08920684444482728, 0.17551092675030353, -0.3290443872820298,
    0.0837188227170569,  0.07350793501290158, -0.09290014164305949,
};

typedef struct {
    real lu[TANGENT_STAGES][MODEL_LU_ENTRIES], forcing[TANGENT_STAGES][MODEL_FORCING_ENTRIES + 1];
    real values[TANGENT_STAGES - 1][GROUP * N], rhs[GROUP * N], floors[N];
    mask sound;
    double one_lu[TANGENT_STAGES][MODEL_LU_ENTRIES]; /* of the lane at hand */
} StageWork;

#if MODEL_SMALL
OUTLINED __attribute__((flatten)) void partials(MODEL_ARGUMENTS, real *restrict J) {
    model_jacobian(t, x, q, J, work);
    model_forcing(t, x, q, out, work);
}
#else
INLINE void partials(MODEL_ARGUMENTS, real *restrict J) {
    jacobian(t, x, q, J, work);
    forcing(t, x, q, out, work);
}
#endif

/* Linearises every lane's last step at the stage times. */
static void prepare_tangents(Lanes *lanes) {
    StepWork *w = (StepWork *)lanes->work;
    StageWork *stages = (StageWork *)lanes->stage_work;
    const real h = LANE_VALUES(lanes->h_last), shift = 1.0 / (TANGENT_GAMMA * h);
    stages->sound = ~(mask){0};
    for (int s = 0; s < TANGENT_STAGES; s++) {
        const real *x = (const real *)lanes->x;
        if (s < TANGENT_STAGES - 1) {
            for (int i = 0; i < N; i++) w->u[i] = interpolate((const real *)lanes->interpolant, i, TANGENT_TIME[s]);
            x = w->u;
        }
        real t = LANE_VALUES(lanes->t_last) + TANGENT_TIME[s] * h;
        partials(t, x, (const real *)lanes->q, stages->forcing[s], w->model, w->J);
        stages->sound &= factor(shift, w->J, stages->lu[s], w->model);
    }
}

/* 1/a to a tenth, for positive a: a double's bits are close to its scaled logarithm. */
INLINE real rough_inverse(real a) { return (real)(0x7fde623822fc16e6ull - (bits)a); }

/* Takes `blocks` blocks from `first` on through a step, and returns their worst sums of squared errors. */
INLINE real step_group(const Tangent *tangent, int first, int blocks, double h, const Forcing *terms,
                       const Forcing *end, StageWork *restrict stages, int lane) {
    const real *restrict start = (const real *)tangent->value + first * N;
    const real *restrict slope = (const real *)tangent->slope + first * N;
    real *restrict value = (real *)tangent->new_value + first * N;
    real *restrict new_slope = (real *)tangent->new_slope + first * N;
    const double inverse_h = 1 / h;
#pragma GCC unroll 5
    for (int s = 0; s < TANGENT_STAGES; s++) {
        const bool is_last = s == TANGENT_STAGES - 1;
        for (int i = 0; i < blocks * N; i++) {
            real known = (TANGENT_KNOWN[s][1] * inverse_h) * start[i];
            if (!is_last) known += TANGENT_KNOWN[s][0] * slope[i];
#pragma GCC unroll 5
            for (int j = 0; j < s; j++) known += (TANGENT_KNOWN[s][j + 2] * inverse_h) * stages->values[j][i];
            stages->rhs[i] = known;
            if (is_last) new_slope[i] = known;
        }
        for (const Forcing *term = terms; term < end; term++) {
            const double forcing = term->weight * stages->forcing[s][term->entry][lane];
            ((double *)stages->rhs)[term->target - first * N * WIDTH] += forcing;
        }
        for (int i = 0; i < blocks * N; i += N) {
            solve_shared(stages->one_lu[s], stages->rhs + i, (is_last ? value : stages->values[s]) + i);
        }
    }
    real worst = real_of(0);
    for (int block = 0; block < blocks; block++) {
        real squares = real_of(0), scale = ((const real *)tangent->scale)[first + block];
        for (int i = 0, at = block * N; i < N; i++, at++) {
            new_slope[at] = (inverse_h / TANGENT_GAMMA) * value[at] - new_slope[at];
            real error = TANGENT_ERROR[0] * start[at] + TANGENT_ERROR[TANGENT_STAGES] * value[at];
#pragma GCC unroll 5
            for (int s = 1; s < TANGENT_STAGES; s++) error += TANGENT_ERROR[s] * stages->values[s - 1][at];
            const real size = larger(real_abs(start[at]), real_abs(value[at]));
            error *= rough_inverse(scale * stages->floors[i] + tangent->rtol * size);
            squares += error * error;
        }
        worst = real_max(worst, squares);
    }
    return worst;
}

static double step_tangent(Lanes *lanes, int lane, Tangent *tangent) {
    StageWork *stages = (StageWork *)lanes->stage_work;
    if (!stages->sound[lane]) return NAN;
    for (int s = 0; s < TANGENT_STAGES; s++) {
        for (int e = 0; e < MODEL_LU_ENTRIES; e++) stages->one_lu[s][e] = stages->lu[s][e][lane];
    }
    for (int i = 0; i < N; i++) {
        const double atol = tangent->atols * absolute_tolerance(lanes, i)[lane];
        stages->floors[i] = real_of(atol + tangent->floor * fabs(lanes->x[i * WIDTH + lane]));
    }
    real worst = real_of(0);
    const Forcing *end = tangent->forcing, *last = end + tangent->forcing_count;
    for (int first = 0; first < tangent->blocks; first += GROUP) {
        const int blocks = tangent->blocks - first < GROUP ? tangent->blocks - first : GROUP;
        const Forcing *terms = end;
        while (end < last && end->target < (first + blocks) * N * WIDTH) end++;
        worst = real_max(worst, step_group(tangent, first, blocks, lanes->h_last[lane], terms, end, stages, lane));
    }
    if (lane_bits(worst != worst)) return NAN;
    double most = 0;
    for (int l = 0; l < WIDTH; l++) most = worst[l] > most ? worst[l] : most;
    return sqrt(most / N);
}
