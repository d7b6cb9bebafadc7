/* A kernel, with the two entries by which codegen/probe.py tests it before its first use. */
#include "kernel.c"

#include <stdlib.h>

#define EXPORTED __attribute__((visibility("default"), cold))

/* `inputs` are t, x and q, for every lane. `results` gets the rates, the Jacobian and the forcing, with
 * `count` entries in all, each with one number a lane. Returns 0 if there is no memory. */
EXPORTED int fastcal_probe(const double *inputs, int count, double *results) {
    enum { INPUTS = 1 + N + MODEL_COEFFICIENTS };
    real *in = aligned_alloc(sizeof(real), sizeof(real) * (INPUTS + MODEL_WORK + count));
    if (!in) return 0;
    real *x = in + 1, *q = x + N, *work = in + INPUTS, *out = work + MODEL_WORK;
    for (int i = 0; i < INPUTS; i++) in[i] = real_of(inputs[i]);
    rates(in[0], x, q, out, work);
    jacobian(in[0], x, q, out + N, work);
    forcing(in[0], x, q, out + count - MODEL_FORCING_ENTRIES, work);
    __builtin_memcpy(results, out, sizeof(real) * count);
    free(in);
    return 1;
}

/* Whether sums keep their order and NaN its meaning. Called with 0.25 and NaN, which the compiler cannot see. */
EXPORTED int fastcal_is_ieee(double quarter, double nan) {
    const double rounder = 0x1.8p52;
    return (quarter + rounder) - rounder == 0 && nan != nan && !(nan < quarter) && isnan(nan);
}
