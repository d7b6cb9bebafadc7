/* What a compiled model offers to the core.
 *
 * The core is built for any processor and knows no vector type. A kernel is built for the processor at
 * hand, once with one lane and once with `width` lanes, where lane l of entry i is at [i * width + l].
 */
#ifndef FASTCAL_ABI_H
#define FASTCAL_ABI_H

#define MOST_LANES 8
#define STEPS_AT_ONCE 128
#define INTERPOLANT_TERMS 5
#define GRAM_ROWS 4
#define ROW_ALIGNMENT 4 /* rows of derivatives are padded to a multiple of this */

typedef struct {
    int count;
    const int *rows, *columns;
} Pattern;

/* One trajectory in each lane. The arrays from `active` to `h_last` hold one entry a lane. */
typedef struct {
    double *active;
    double *t, *h;
    double *t_stop;     /* never passed */
    double *t_wake;     /* the core wants the first step that passes it */
    double *t_check;    /* the core will interpolate in a step that passes it */
    double *steps_left;
    double *steps_wake; /* the core wants the first step that leaves fewer */
    double *rejections; /* in a row */
    double *t_last, *h_last;
    double *x, *q;
    double *atol, *peak; /* of each state; the peak is its largest size so far */
    double *interpolant; /* of the last step: coefficients of ((t - t_last) / h_last)^k, k by k */
    double *work;
    double *stage_work;
    double rtol, peak_rtol; /* the tolerance is atol + peak_rtol peak + rtol |x| */
    unsigned failed; /* a bit for each lane that gave up */

    /* For the explicit method alone. */
    double *slope;               /* at x */
    double *last_error, *strain; /* its memory, one entry a lane; 0 at the start */
    unsigned stiff;              /* a bit for each lane that would go faster with an implicit method */
} Lanes;

/* The part of d(rate)/d(direction) that is `weight` times an entry of the forcing pattern. */
typedef struct {
    int entry, target;
    double weight;
} Forcing;

/* The sensitivities of one trajectory, `width` directions to a block, at [block][state][lane]. */
typedef struct {
    int blocks;
    double *value, *slope;         /* at the step's start */
    double *new_value, *new_slope; /* at its end */
    double *scale;                 /* for each direction, how large a sensitivity is beside its state */
    const Forcing *forcing;        /* block by block */
    int forcing_count;
    double rtol, atols, floor; /* the tolerance is rtol |s| + scale (atols times the state's own + floor |x|) */
} Tangent;

typedef void ModelFunction(double t, const double *x, const double *q, double *out, double *work);

typedef struct {
    int width, states, coefficients;
    int work_size; /* in entries, as the next */
    int stage_work_size;
    int lu_entries;
    Pattern jacobian_pattern, forcing_pattern; /* d(rates)/dx and d(rates)/dq */

    /* With one lane. `jacobian` may write `states` entries past its pattern. */
    ModelFunction *rates, *jacobian, *forcing;
    int (*factor)(double shift, const double *jacobian, double *lu, double *work); /* 0: a bad pivot */
    void (*solve)(const double *lu, const double *rhs, double *out);
    void (*solve_transposed)(const double *lu, const double *rhs, double *out);
    void (*add_gram)(int size, const double *rows, double *upper_triangle);

    /* With many. `advance` steps until lanes wake, and returns their bits: none after STEPS_AT_ONCE. */
    unsigned (*advance)(Lanes *lanes);
    void (*prepare_tangents)(Lanes *lanes);
    double (*step_tangent)(Lanes *lanes, int lane, Tangent *tangent); /* the error over its tolerance */
    unsigned (*advance_explicit)(Lanes *lanes);
} Kernel;

#endif
