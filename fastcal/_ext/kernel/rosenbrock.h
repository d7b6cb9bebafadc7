/* Rodas5P (Steinebach 2023, BIT 63:27) with one trajectory in each lane.
 *
 * Each lane has its own time, step size and verdict, and no lane's numbers enter another's.
 */

#define STAGES 8
#define GAMMA 0.21193756319429014

static const double STAGE_STATE[6][5] = {
    {0},
    {3.0},
    {2.849394379747939, 0.45842242204463923},
    {-6.954028509809101, 2.489845061869568, -10.358996098473584},
    {2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
    {-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946},
};
static const double STAGE_COUPLING[STAGES][7] = {
    {0},
    {-14.155112264123755},
    {-17.97296035885952, -2.859693295451294},
    {147.12150275711716, -1.41221402718213, 71.68940251302358},
    {165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
    {24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471},
    {30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662},
    {37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627},
};
static const double STAGE_TIME[STAGES] = {
    0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1};
static const double STAGE_TIME_SLOPE[STAGES] = {
    GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069};
static const double DENSE_OUTPUT[3][STAGES] = {
    {25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493},
    {-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372},
    {11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722},
};

#define MOST_REJECTIONS 30
#define SAFETY 0.88        /* of the step that the error allows, so that few are rejected */
#define LEAST_GROWTH 0.1   /* an error estimate says little about a step much shorter than its own, */
#define MOST_GROWTH 12.0   /* or much longer */
#define GROWTH_AT_NAN 0.2
#define INTERPOLATION_SLACK 4.0 /* its error is not carried on, so it may be this many tolerances */

typedef struct {
    real k[STAGES][N], u[N], f[N], rhs[N], weight[N];
    real J[JACOBIAN_SIZE], lu[MODEL_LU_ENTRIES], model[MODEL_WORK];
} StepWork;

#define LANE_VALUES(array) (*(real *)(array))

#if MODEL_SMALL
/* Inlined side by side, the two functions share their powers and quotients. */
OUTLINED __attribute__((flatten)) void linearize(MODEL_ARGUMENTS, real *restrict J) {
    model_rates(t, x, q, out, work);
    model_jacobian(t, x, q, J, work);
}
#else
INLINE void linearize(MODEL_ARGUMENTS, real *restrict J) {
    rates(t, x, q, out, work);
    jacobian(t, x, q, J, work);
}
#endif

INLINE real absolute_tolerance(const Lanes *lanes, int i) {
    return ((const real *)lanes->atol)[i] + lanes->peak_rtol * ((const real *)lanes->peak)[i];
}

INLINE real tolerance(const Lanes *lanes, int i, real before, real after) {
    return absolute_tolerance(lanes, i) + lanes->rtol * larger(real_abs(before), real_abs(after));
}

INLINE void accept_states(Lanes *lanes, mask accepted, const real *restrict u) {
    real *restrict x = (real *)lanes->x, *restrict peak = (real *)lanes->peak;
    for (int i = 0; i < N; i++) {
        x[i] = blend(accepted, u[i], x[i]);
        peak[i] = larger(real_abs(x[i]), peak[i]);
    }
}

INLINE mask is_wanted(const Lanes *lanes, real t_new) {
    return (t_new > LANE_VALUES(lanes->t_wake)) | (LANE_VALUES(lanes->steps_left) < LANE_VALUES(lanes->steps_wake));
}

/* Takes one step into w->u, and returns its mean squared error, in tolerances. */
INLINE real attempt_step(const Lanes *lanes, real t, real h, StepWork *restrict w) {
    const real *restrict x = (const real *)lanes->x, *q = (const real *)lanes->q;
    const real inverse_h = 1.0 / h;
    linearize(t, x, q, w->f, w->model, w->J);
    mask sound = factor(inverse_h * (1 / GAMMA), w->J, w->lu, w->model);
#pragma GCC unroll 8
    for (int s = 0; s < STAGES; s++) {
        if (s > 0) {
            for (int i = 0; i < N; i++) {
                real sum = s < 6 ? x[i] : w->u[i] + w->k[s - 1][i];
#pragma GCC unroll 8
                for (int j = 0; j < (s < 6 ? s : 0); j++) sum += STAGE_STATE[s][j] * w->k[j][i];
                w->u[i] = sum;
            }
            rates(t + STAGE_TIME[s] * h, w->u, q, w->f, w->model);
        }
        for (int i = 0; i < N; i++) {
            real sum = w->f[i];
            if (s > 0) {
                real coupling = STAGE_COUPLING[s][0] * w->k[0][i];
#pragma GCC unroll 8
                for (int j = 1; j < s; j++) coupling += STAGE_COUPLING[s][j] * w->k[j][i];
                sum += inverse_h * coupling;
            }
            if (MODEL_USES_TIME && s < 5) sum += (STAGE_TIME_SLOPE[s] * h) * w->J[MODEL_JACOBIAN_ENTRIES + i];
            w->rhs[i] = sum;
        }
        solve(w->lu, w->rhs, w->k[s]);
    }
    real squares = real_of(0);
    for (int i = 0; i < N; i++) {
        w->u[i] += w->k[STAGES - 1][i];
        w->weight[i] = 1.0 / tolerance(lanes, i, x[i], w->u[i]);
        real error = w->k[STAGES - 1][i] * w->weight[i];
        squares += error * error;
    }
    return blend(sound, squares * (1.0 / N), real_of(NAN));
}

INLINE real interpolate(const real *c, int i, double fraction) {
    return c[i] + fraction * (c[N + i] + fraction * (c[2 * N + i] + fraction * (c[3 * N + i] + fraction * c[4 * N + i])));
}

/* Builds the step's interpolant, and returns its error as `attempt_step` does.
 *
 * A stiff state can be right at both ends of a long step and wrong between them, which the step's own
 * estimate does not see. So the interpolant is put into the equations, and its defect is measured.
 */
INLINE real build_interpolant(const Lanes *lanes, real t, real h, StepWork *restrict w) {
    const real *restrict x = (const real *)lanes->x;
    real *restrict c = (real *)lanes->interpolant;
    const double probe = 0.4;
    for (int i = 0; i < N; i++) {
        real d[3];
#pragma GCC unroll 3
        for (int m = 0; m < 3; m++) {
            d[m] = DENSE_OUTPUT[m][0] * w->k[0][i];
#pragma GCC unroll 8
            for (int s = 1; s < STAGES; s++) d[m] += DENSE_OUTPUT[m][s] * w->k[s][i];
        }
        c[i] = x[i];
        c[N + i] = w->u[i] - x[i] + d[0];
        c[2 * N + i] = d[1] - d[0];
        c[3 * N + i] = d[2] - d[1];
        c[4 * N + i] = -d[2];
        w->rhs[i] = interpolate(c, i, probe);
    }
    rates(t + probe * h, w->rhs, (const real *)lanes->q, w->f, w->model);
    const real inverse_h = 1.0 / h;
    for (int i = 0; i < N; i++) {
        real slope = c[N + i] + 2 * probe * c[2 * N + i] + 3 * probe * probe * c[3 * N + i] +
                     4 * probe * probe * probe * c[4 * N + i];
        w->f[i] -= slope * inverse_h;
    }
    solve(w->lu, w->f, w->rhs);
    real squares = real_of(0);
    for (int i = 0; i < N; i++) {
        real error = w->rhs[i] * w->weight[i];
        squares += error * error;
    }
    return squares * (1 / (N * INTERPOLATION_SLACK * INTERPOLATION_SLACK));
}

/* squares^(-1/10) to a few per cent: a double's bits are close to its scaled logarithm. */
INLINE real inverse_tenth_root(real squares) {
    const uint64_t one = 0x3ff0000000000000ull;
    bits b = (bits)squares;
    return (real)((one + (one >> 3) - (one >> 5) + (one >> 7)) - (b >> 3) + (b >> 5) - (b >> 7));
}

/* Moves the clocks after an attempt to reach t_new, and tells which lanes give up. */
INLINE mask record_step(Lanes *lanes, mask active, mask accepted, real t_new, real h_new) {
    const real t = LANE_VALUES(lanes->t), rejections = LANE_VALUES(lanes->rejections);
    LANE_VALUES(lanes->h) = h_new;
    LANE_VALUES(lanes->t_last) = t;
    LANE_VALUES(lanes->h_last) = t_new - t;
    LANE_VALUES(lanes->t) = blend(accepted, t_new, t);
    LANE_VALUES(lanes->rejections) = blend(accepted, real_of(0), rejections + 1.0);
    LANE_VALUES(lanes->steps_left) -= 1.0;
    const mask stalled = ~accepted & ((rejections >= MOST_REJECTIONS) | (h_new <= 1e-15 * real_abs(t)));
    return active & (stalled | (LANE_VALUES(lanes->steps_left) < 0.0));
}

static unsigned advance(Lanes *lanes) {
    StepWork *w = (StepWork *)lanes->work;
    const mask active = LANE_VALUES(lanes->active) != 0.0;
    const real t_stop = LANE_VALUES(lanes->t_stop);
    for (int step = 0; step < STEPS_AT_ONCE; step++) {
        const real t = LANE_VALUES(lanes->t), rejections = LANE_VALUES(lanes->rejections);
        const mask arrives = t + 1.05 * LANE_VALUES(lanes->h) >= t_stop;
        const real t_new = blend(arrives, t_stop, t + LANE_VALUES(lanes->h)), h = t_new - t;

        real squares = attempt_step(lanes, t, h, w);
        const mask interpolated = active & (squares <= 1.0) & (t_new > LANE_VALUES(lanes->t_check));
        if (lane_bits(interpolated)) {
            real between = build_interpolant(lanes, t, h, w);
            squares = blend(interpolated & ~(between <= 1.0), between, squares);
        }
        const mask accepted = active & (squares <= 1.0);
        accept_states(lanes, accepted, w->u);

        real growth = larger(SAFETY * inverse_tenth_root(real_abs(squares)), real_of(LEAST_GROWTH));
        growth = smaller(growth, blend(rejections > 0.0, real_of(1), real_of(MOST_GROWTH)));
        const real h_new = h * blend(squares == squares, growth, real_of(GROWTH_AT_NAN));
        const mask failed = record_step(lanes, active, accepted, t_new, h_new);
        const unsigned awake = lane_bits(failed | (accepted & (arrives | is_wanted(lanes, t_new))));
        if (awake) {
            lanes->failed = lane_bits(failed);
            return awake;
        }
    }
    return 0;
}
