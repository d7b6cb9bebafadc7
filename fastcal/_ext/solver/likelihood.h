/* The tables that describe the likelihood. codegen/likelihood.py writes them, field for field. */
#ifndef FASTCAL_LIKELIHOOD_H
#define FASTCAL_LIKELIHOOD_H

enum { LINEAR, NATURAL_LOG, DECIMAL_LOG };
typedef struct { int block, scale, is_laplace, placeholders; } Observable; /* outputs: value and noise */
typedef double Measured;                                                   /* on its observable's scale */

typedef enum { CENTRED_SCALE, OFFSET, SCALE, LOG_SCALE, SCALE_AND_NOISE, NOISE, LAPLACE_NOISE } ClosedFormKind;
typedef struct { int kind, estimate, offset, measurements, measurements_end; } ClosedForm;

#endif
