/* A step's way in and out: measurements to parameters, through the observer if there is one, and
 * the wanted input to one that is within its limits. */
#ifndef RPMPC_SIGNALS_H
#define RPMPC_SIGNALS_H

#include "design.h"

/* start + B x, for a block B of which only the first `rows` rows are not zero. */
RPMPC_INLINE rpmpc_eight mpc_block_product(const float **start, const float **matrix, int rows,
                                           const float *x, int columns)
{
    const rpmpc_eight a = rpmpc_next_sums(start);
    rpmpc_eight b = a;
    RPMPC_UNROLL(8)
    for (int j = 0; j < columns; j++) {
        b = rpmpc_add_scaled(b, x[j], rpmpc_next_terms(matrix));
    }
    /* The compiler drops the sums that are not used. */
    return RPMPC_MAKE(rpmpc_eight, b.v0, rows > 1 ? b.v1 : a.v1, rows > 2 ? b.v2 : a.v2,
                      rows > 3 ? b.v3 : a.v3, rows > 4 ? b.v4 : a.v4, rows > 5 ? b.v5 : a.v5,
                      rows > 6 ? b.v6 : a.v6, rows > 7 ? b.v7 : a.v7);
}

/* sums = start + matrix * x */
RPMPC_INLINE void mpc_product(float *sums, const float *start, const float *matrix, int rows,
                              const float *x, int columns)
{
    for (; rows >= 8; rows -= 8) {
        rpmpc_put_sums(&sums, mpc_block_product(&start, &matrix, 8, x, columns));
    }
    if (rows > 0) {
        rpmpc_put_sums(&sums, mpc_block_product(&start, &matrix, rows, x, columns));
    }
}

/* Copies signals to their place among the parameters, and adds their rounding error to a sum. */
RPMPC_INLINE float mpc_take(const rpmpc_design *d, float *parameters, int at, const float *from,
                            int count, float error)
{
    RPMPC_UNROLL(8)
    for (int i = 0; i < count; i++) {
        const float value = d->has_origin ? from[i] - d->origin[at + i] : from[i];
        parameters[at + i] = value;
        error = rpmpc_fma(d->rounding[at + i], rpmpc_abs(value), error);
    }
    return error;
}

RPMPC_INLINE float mpc_rounding_of_state(const rpmpc_design *d, const float *state, float error)
{
    for (int i = 0; i < d->states; i++) {
        error = rpmpc_fma(d->rounding[i], rpmpc_abs(state[i]), error);
    }
    return error;
}

/* Starts the parameters with the state that the last estimate and the input since lead to. */
RPMPC_INLINE void mpc_predict(const rpmpc_design *d, const rpmpc_memory *m)
{
    const int known = d->states + d->inputs + d->disturbances;
    mpc_take(d, m->estimate, d->states, m->previous, d->inputs, 0.0F);
    rpmpc_copy(m->parameters, m->estimate, known);
    if (*m->stepped != 0) {
        mpc_product(m->parameters, m->estimate, d->prediction, d->states, m->estimate, known);
    }
}

RPMPC_INLINE void mpc_keep_estimate(const rpmpc_design *d, const rpmpc_memory *m)
{
    rpmpc_copy(m->estimate, m->parameters, d->states + d->inputs + d->disturbances);
    *m->stepped = 1;
}

/* Fills the parameters. Returns the input's rounding error as a fraction of its range, which is
 * NaN or infinite if any signal is. */
RPMPC_INLINE float mpc_read(const rpmpc_design *d, const rpmpc_memory *m, const float *measured,
                            const float *reference, const float *disturbance)
{
    const int known = d->states + d->inputs + d->disturbances;
    float *parameters = m->parameters;
    if (d->measurements > 0) {
        mpc_predict(d, m);
    }
    float error = mpc_take(d, parameters, d->states, m->previous, d->inputs, d->origin_error);
    error = mpc_take(d, parameters, d->states + d->inputs, disturbance, d->disturbances, error);
    if (d->measurements == 0) {
        error = mpc_take(d, parameters, 0, measured, d->states, error);
    } else {
        for (int i = 0; i < RPMPC_PADDED(d->measurements); i++) {
            const bool real = i < d->measurements;
            m->innovation[i] = real ? measured[i] - d->origin[known + d->references + i] : 0.0F;
        }
        mpc_product(m->innovation, m->innovation, d->innovation, d->measurements, parameters,
                    known);
        /* The gain's padding rows are zero, so what follows the estimate stays as it is. */
        mpc_product(parameters, parameters, d->correction, d->states, m->innovation,
                    d->measurements);
        error = mpc_rounding_of_state(d, parameters, error);
    }
    return mpc_take(d, parameters, known, reference, d->references, error);
}

/* Moves each input as near to `wanted` as its range and slew limits allow. */
RPMPC_INLINE void mpc_apply(const rpmpc_design *d, const rpmpc_memory *m, const float *wanted,
                            float *input)
{
    RPMPC_UNROLL(4)
    for (int i = 0; i < d->inputs; i++) {
        const float previous = m->previous[i];
        float value = wanted[i];
        if (d->max_move[i] < RPMPC_INFINITY) {
            /* Less one rounding error of the sums below, so that the limit holds exactly. */
            const float move = rpmpc_max(
                rpmpc_fma(-0.5F * RPMPC_EPSILON, rpmpc_abs(previous), d->max_move[i]), 0.0F);
            value = rpmpc_min(rpmpc_max(value, previous - move), previous + move);
        }
        input[i] = m->previous[i] =
            rpmpc_min(rpmpc_max(value, d->input_lower[i]), d->input_upper[i]);
    }
}

/* Holds the input. An observer coasts on its model, and starts again if that has run away. */
RPMPC_INLINE void mpc_hold(const rpmpc_design *d, const rpmpc_memory *m, float *input)
{
    for (int i = 0; i < d->inputs; i++) {
        input[i] = m->previous[i];
    }
    if (d->measurements > 0) {
        mpc_predict(d, m);
        mpc_keep_estimate(d, m);
        if (!(mpc_rounding_of_state(d, m->estimate, 0.0F) < 0.5F)) {
            rpmpc_clear(m->estimate, d->states + d->inputs + d->disturbances);
        }
    }
}

#endif
