/* The tables that describe the likelihood. codegen/likelihood.py writes them, field for field. */
#ifndef FASTCAL_LIKELIHOOD_H
#define FASTCAL_LIKELIHOOD_H

enum { LINEAR, NATURAL_LOG, DECIMAL_LOG };
enum { NORMAL, LAPLACE, POISSON, NEGATIVE_BINOMIAL };
typedef struct { int block, scale, distribution, placeholders; } Observable; /* outputs: value and noise */

typedef struct {
    double value;        /* on its observable's scale; of counts, their sum: the mean times the weight */
    double noise_factor; /* one over the root of the weight */
    double side;         /* -1 if the truth is at most `value`, 1 if it is above, and 0 if it is not censored */
} Measured;

typedef enum { CENTRED_SCALE, OFFSET, SCALE, LOG_SCALE, SCALE_AND_NOISE, NOISE, LAPLACE_NOISE } ClosedFormKind;
typedef struct { int kind, estimate, offset, measurements, measurements_end; } ClosedForm;

#endif
