/* The explicit pair of orders 5 and 4 of Tsitouras (2011, Comput. Math. Appl. 62:770), on the lanes of rosenbrock.h.
 *
 * It needs no Jacobian, so a step costs about half. Where stability and not accuracy keeps a lane's steps short, the
 * lane reports that it is stiff, and the core hands its run to the Rosenbrock method.
 */

#define EXPLICIT_STAGES 7

/* The last row is also the weights, so the last stage is the next step's first. */
static const double EXPLICIT_STATE[EXPLICIT_STAGES][EXPLICIT_STAGES - 1] = {
    {0},
    {0.161},
    {-0.008480655492356989, 0.335480655492357},
    {2.8971530571054935, -6.359448489975075, 4.3622954328695815},
    {5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525},
    {5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383},
    {0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774},
};
static const double EXPLICIT_TIME[EXPLICIT_STAGES] = {0, 0.161, 0.327, 0.9, 0.9800255409045097, 1, 1};
static const double EXPLICIT_ERROR[EXPLICIT_STAGES] = {
    -0.00178001105222577714, -0.0008164344596567469, 0.007880878010261995, -0.1447110071732629,
    0.5823571654525552,      -0.45808210592918697,   1.0 / 66};
/* The interpolant's coefficient of the fourth power. The values and slopes at the step's ends give the others. */
static const double EXPLICIT_QUARTIC[EXPLICIT_STAGES] = {
    -1.0530884977290216, 0.1017, 2.490627285651253, -16.548102889244902, 47.37952196281928, -34.87065786149661, 2.5};

#define STIFF_REACH 2.5   /* of the step times the fastest rate; the method is stable up to 3.5 */
#define STIFF_STRAIN 6.0  /* such steps, less the others, before a lane counts as stiff */
#define STIFF_REMAINDER 80.0 /* fewer steps than this are cheaper than a hand-over */

/* Takes one step into w->u, and returns its mean squared error, in tolerances. */
INLINE real attempt_explicit(const Lanes *lanes, real t, real h, StepWork *restrict w, mask *at_limit) {
    const real *restrict x = (const real *)lanes->x, *restrict slope = (const real *)lanes->slope;
    for (int i = 0; i < N; i++) w->k[0][i] = slope[i];
#pragma GCC unroll 7
    for (int s = 1; s < EXPLICIT_STAGES; s++) {
        real *restrict u = s == EXPLICIT_STAGES - 1 ? w->u : w->f;
        for (int i = 0; i < N; i++) {
            real sum = EXPLICIT_STATE[s][0] * w->k[0][i];
#pragma GCC unroll 6
            for (int j = 1; j < s; j++) sum += EXPLICIT_STATE[s][j] * w->k[j][i];
            u[i] = x[i] + h * sum;
        }
        rates(t + EXPLICIT_TIME[s] * h, u, (const real *)lanes->q, w->k[s], w->model);
    }
    /* The last two stages share their time, so their difference probes the fastest rate. */
    real squares = real_of(0), apart = real_of(0), slopes_apart = real_of(0);
    for (int i = 0; i < N; i++) {
        const real weight = real_rough_inverse(tolerance(lanes, i, x[i], w->u[i]));
        real error = EXPLICIT_ERROR[0] * w->k[0][i];
#pragma GCC unroll 7
        for (int s = 1; s < EXPLICIT_STAGES; s++) error += EXPLICIT_ERROR[s] * w->k[s][i];
        const real gap = (w->u[i] - w->f[i]) * weight, slope_gap = (w->k[6][i] - w->k[5][i]) * weight;
        error *= weight;
        squares += error * error, apart += gap * gap, slopes_apart += slope_gap * slope_gap;
    }
    *at_limit = h * h * slopes_apart > STIFF_REACH * STIFF_REACH * apart;
    return squares * (h * h * (1.0 / N));
}

INLINE void build_explicit_interpolant(const Lanes *lanes, real h, const StepWork *restrict w) {
    const real *restrict x = (const real *)lanes->x;
    real *restrict c = (real *)lanes->interpolant;
    for (int i = 0; i < N; i++) {
        real quartic = EXPLICIT_QUARTIC[0] * w->k[0][i];
#pragma GCC unroll 7
        for (int s = 1; s < EXPLICIT_STAGES; s++) quartic += EXPLICIT_QUARTIC[s] * w->k[s][i];
        quartic *= h;
        const real first = h * w->k[0][i], bend = w->u[i] - x[i] - first, turn = h * w->k[6][i] - first;
        c[i] = x[i];
        c[N + i] = first;
        c[2 * N + i] = 3.0 * bend - turn + quartic;
        c[3 * N + i] = turn - 2.0 * (bend + quartic);
        c[4 * N + i] = quartic;
    }
}

static unsigned advance_explicit(Lanes *lanes) {
    StepWork *w = (StepWork *)lanes->work;
    real *slope = (real *)lanes->slope;
    const mask active = LANE_VALUES(lanes->active) != 0.0;
    const real t_stop = LANE_VALUES(lanes->t_stop);
    for (int step = 0; step < STEPS_AT_ONCE; step++) {
        const real t = LANE_VALUES(lanes->t), rejections = LANE_VALUES(lanes->rejections);
        const mask arrives = t + 1.05 * LANE_VALUES(lanes->h) >= t_stop;
        const real t_new = blend(arrives, t_stop, t + LANE_VALUES(lanes->h)), h = t_new - t;

        mask at_limit;
        const real squares = attempt_explicit(lanes, t, h, w, &at_limit);
        const mask accepted = active & (squares <= 1.0);
        if (lane_bits(accepted & (t_new > LANE_VALUES(lanes->t_check)))) build_explicit_interpolant(lanes, h, w);
        accept_states(lanes, accepted, w->u);
        for (int i = 0; i < N; i++) slope[i] = blend(accepted, w->k[6][i], slope[i]);

        /* A controller that also heeds the last error does not swing about the limit of stability. */
        const real level = real_rough_log2(larger(smaller(squares, real_of(1e30)), real_of(1e-30)));
        const real last_level = LANE_VALUES(lanes->last_error);
        real growth = 0.9 * real_rough_exp2(blend(accepted, 0.02 * last_level - 0.085 * level, -0.1 * level));
        growth = smaller(larger(growth, real_of(0.2)), blend(rejections > 0.0, real_of(1), real_of(10)));
        LANE_VALUES(lanes->last_error) = blend(accepted, larger(level, real_of(-26)), last_level);
        const mask is_failing = record_step(lanes, active, accepted, t_new, h * growth);

        const real strain = larger(LANE_VALUES(lanes->strain) + blend(at_limit, real_of(1), real_of(-1)), real_of(0));
        LANE_VALUES(lanes->strain) = smaller(strain, real_of(STIFF_STRAIN));
        const mask stiff = accepted & (strain >= STIFF_STRAIN) & (t_stop - t_new > STIFF_REMAINDER * h);
        const unsigned awake = lane_bits(is_failing | stiff | (accepted & (arrives | is_wanted(lanes, t_new))));
        if (awake) {
            lanes->failed = lane_bits(is_failing);
            lanes->stiff = lane_bits(stiff);
            return awake;
        }
    }
    return 0;
}
