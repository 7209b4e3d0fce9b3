/* One control step: estimate the state, find the unconstrained optimum, and solve if a limit binds.
 *
 * Generated code calls these functions with a constant design, so sizes are known at compile time
 * and unused features cost nothing. Signals are measured from the operating point, in the order
 *
 *     parameters = (state or its estimate, previous input, disturbances, references). */
#ifndef RPMPC_MPC_H
#define RPMPC_MPC_H

#include "ldp.h"

#define RPMPC_DEFAULT_TOLERANCE 1e-6F
#define RPMPC_FINEST_TOLERANCE 1e-7F
/* How far from the optimum an input may be, as a fraction of its range, and be called optimal. */
#define RPMPC_ACCURACY 2e-4F
#define MPC_STRAIN 0.25F

/* Matrices are in blocks of eight rows, unless they say otherwise. */
typedef struct {
    int states; /* with an observer, its disturbances too */
    int plant_states;
    int inputs;
    int disturbances;
    int references;
    int measurements; /* 0 if the state is measured */
    int features;

    const float *origin; /* the operating point of the parameters, then of the measurements */
    bool has_origin;
    const float *rounding; /* by parameter: its error's share of an input's range, for each unit */

    /* (features, unconstrained input) = bias + gain * parameters. While |features|^2 < radius no
     * limit is violated; otherwise the rows' offsets are centre + reach * features. */
    const float *bias;
    const float *gain;
    float radius;
    const float *centre;
    rpmpc_rows reach;
    rpmpc_rows rows;
    const float *first; /* input += first * z; row by row, inputs x inputs */
    float unit;         /* the narrowest range of an input or limit, in units of z */
    float input_unit;   /* the narrowest range of an input */

    const float *input_lower;
    const float *input_upper;
    const float *max_move;

    const float *innovation; /* += measurement; over (estimate, previous input, disturbances) */
    const float *correction; /* the Kalman gain */
    const float *prediction; /* the estimate's change; over (estimate, input, disturbances) */
} rpmpc_design;

/* A controller's memory. Arrays are padded to whole blocks. */
typedef struct {
    rpmpc_settings *settings;
    rpmpc_info *info;
    float *previous; /* the last input, in absolute units */
    float *estimate; /* (state, input, disturbances) at the last step */
    float *parameters;
    float *innovation;
    float *features;
    float *offset;
    float *z;
    float *reals;
    int16_t *indices;
    int16_t *stepped; /* 0 until the estimate is a sample old */
} rpmpc_memory;

/* sums = start + matrix * x */
RPMPC_INLINE void mpc_product(float *sums, const float *start, const float *matrix, int rows,
                              const float *x, int columns)
{
    for (int row = 0; row < rows; row += 8) {
        rpmpc_eight block = rpmpc_next_sums(&start);
#pragma GCC unroll 8
        for (int j = 0; j < columns; j++) {
            block = rpmpc_add_scaled(block, x[j], rpmpc_next_terms(&matrix));
        }
        rpmpc_put_sums(&sums, block);
    }
}

/* Copies signals to their place among the parameters, and adds their rounding error to a sum. */
RPMPC_INLINE float mpc_take(const rpmpc_design *d, float *parameters, int at, const float *from,
                            int count, float error)
{
#pragma GCC unroll 8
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
    float error = mpc_take(d, parameters, d->states, m->previous, d->inputs, 0.0F);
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
#pragma GCC unroll 4
    for (int i = 0; i < d->inputs; i++) {
        const float previous = m->previous[i];
        float value = wanted[i];
        if (d->max_move[i] < RPMPC_INFINITY) {
            /* Less one rounding error of the sums below, so that the limit holds exactly. */
            const float move =
                rpmpc_max(rpmpc_fma(-0x1p-24F, rpmpc_abs(previous), d->max_move[i]), 0.0F);
            value = rpmpc_min(rpmpc_max(value, previous - move), previous + move);
        }
        input[i] = m->previous[i] = rpmpc_min(rpmpc_max(value, d->input_lower[i]), d->input_upper[i]);
    }
}

RPMPC_INLINE float mpc_tolerance(float chosen)
{
    return chosen > 0.0F ? rpmpc_max(chosen, RPMPC_FINEST_TOLERANCE) : RPMPC_DEFAULT_TOLERANCE;
}

RPMPC_INLINE bool mpc_is_accurate(const rpmpc_design *d, float strain, float error)
{
    const float allowed = (RPMPC_ACCURACY - error) * (d->input_unit / (MPC_STRAIN * RPMPC_EPSILON));
    return strain <= allowed * allowed;
}

/* Adds to `wanted` what the limits change. Hard limits are relaxed only if they cannot be met. */
RPMPC_INLINE rpmpc_status mpc_constrain(const rpmpc_design *d, const rpmpc_memory *m,
                                        uint32_t start, float error, float *wanted)
{
    const rpmpc_settings *settings = m->settings;
    rpmpc_ldp ldp;
    ldp.slack_tolerance = d->unit * mpc_tolerance(settings->slack_tolerance);
    const float worst =
        rpmpc_evaluate(&d->reach, m->features, d->features, d->centre, m->offset).amount;
    if (worst <= ldp.slack_tolerance) {
        m->indices[0] = 0;
        return RPMPC_OPTIMAL;
    }
    ldp.rows = &d->rows;
    ldp.offset = m->offset;
    ldp.optimality_tolerance = d->unit * mpc_tolerance(settings->optimality_tolerance);
    ldp.price = 0.0F;
    ldp.z = m->z;
    ldp.reals = m->reals;
    ldp.indices = m->indices;
    ldp.iterations = 0;
    ldp.max_iterations = rpmpc_iteration_cap(settings, d->rows.variables);
    ldp.clock = NULL;
    if (settings->budget != 0 && settings->clock != NULL) {
        ldp.clock = settings->clock;
        ldp.start = start;
        ldp.allowance = settings->budget > settings->reserve ? settings->budget - settings->reserve : 0;
        if (ldp.clock() - start >= ldp.allowance) {
            return RPMPC_BUDGET;
        }
    }
    if (m->indices[0] == 0) {
        rpmpc_clear(m->z, d->rows.variables);
    }
    rpmpc_status status = settings->solver->solve(&ldp);
    if (d->rows.prices != NULL && (status == RPMPC_INFEASIBLE || status == RPMPC_INACCURATE)) {
        status = rpmpc_begin_iteration(&ldp);
        if (status == RPMPC_OPTIMAL) {
            m->indices[0] = 0;
            rpmpc_clear(m->z, d->rows.variables);
            ldp.price = settings->solver->price * (worst + d->unit);
            status = settings->solver->solve(&ldp);
        }
    }
    m->info->iterations = ldp.iterations;
    for (int i = 0; i < d->inputs; i++) {
        float value = wanted[i];
        for (int j = 0; j < d->inputs; j++) {
            value = rpmpc_fma(d->first[(i * d->inputs) + j], m->z[j], value);
        }
        wanted[i] = rpmpc_abs(value) < RPMPC_INFINITY ? value : m->previous[i];
    }
    if (status == RPMPC_INFEASIBLE ||
        (status == RPMPC_OPTIMAL && !mpc_is_accurate(d, ldp.strain, error))) {
        return RPMPC_INACCURATE;
    }
    return status;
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

RPMPC_INLINE rpmpc_status rpmpc_step(const rpmpc_design *d, const rpmpc_memory *m,
                                     const float *measured, const float *reference,
                                     const float *disturbance, float *input)
{
    const rpmpc_settings *settings = m->settings;
    const uint32_t start = settings->budget != 0 && settings->clock != NULL ? settings->clock() : 0;
    m->info->iterations = 0;
    const float error = mpc_read(d, m, measured, reference, disturbance);
    if (!(error < 1.0F)) {
        mpc_hold(d, m, input);
        return RPMPC_BAD_INPUT;
    }
    mpc_product(m->features, d->bias, d->gain, d->features + d->inputs, m->parameters,
                d->states + d->inputs + d->disturbances + d->references);
    float square = 0.0F;
#pragma GCC unroll 16
    for (int i = 0; i < d->features; i++) {
        square = rpmpc_fma(m->features[i], m->features[i], square);
    }
    float *wanted = m->features + d->features;
    rpmpc_status status = RPMPC_OPTIMAL;
    if (d->rows.block_count == 0 || square < d->radius) {
        m->indices[0] = 0;
    } else {
        status = mpc_constrain(d, m, start, error, wanted);
    }
    mpc_apply(d, m, wanted, input);
    if (d->measurements > 0) {
        mpc_keep_estimate(d, m);
    }
    return error > RPMPC_ACCURACY && status == RPMPC_OPTIMAL ? RPMPC_INACCURATE : status;
}

RPMPC_INLINE bool mpc_all_finite(const float *values, int count)
{
    float sum = 0.0F;
    for (int i = 0; i < count; i++) {
        sum = rpmpc_fma(0.0F, values[i], sum);
    }
    return sum == 0.0F;
}

RPMPC_INLINE rpmpc_status rpmpc_set_input(const rpmpc_design *d, const rpmpc_memory *m,
                                          const float *input)
{
    if (!mpc_all_finite(input, d->inputs)) {
        return RPMPC_BAD_INPUT;
    }
    for (int i = 0; i < d->inputs; i++) {
        m->previous[i] = rpmpc_min(rpmpc_max(input[i], d->input_lower[i]), d->input_upper[i]);
    }
    return RPMPC_OPTIMAL;
}

/* `state` is the observer's first estimate; NULL means the operating point. */
RPMPC_INLINE rpmpc_status rpmpc_reset(const rpmpc_design *d, const rpmpc_memory *m,
                                      const float *input, const float *state)
{
    if ((state != NULL && !mpc_all_finite(state, d->plant_states)) ||
        rpmpc_set_input(d, m, input) != RPMPC_OPTIMAL) {
        return RPMPC_BAD_INPUT;
    }
    m->indices[0] = 0;
    *m->stepped = 0;
    m->info->iterations = 0;
    if (d->measurements > 0) {
        rpmpc_clear(m->estimate, d->states + d->inputs + d->disturbances);
        mpc_take(d, m->estimate, 0, state, state != NULL ? d->plant_states : 0, 0.0F);
    }
    return RPMPC_OPTIMAL;
}

RPMPC_INLINE void rpmpc_configure(const rpmpc_memory *m, const rpmpc_settings *settings)
{
    const float slack = settings->slack_tolerance;
    const float optimality = settings->optimality_tolerance;
    const bool raised = (slack > 0.0F && slack < RPMPC_FINEST_TOLERANCE) ||
                        (optimality > 0.0F && optimality < RPMPC_FINEST_TOLERANCE);
    const rpmpc_solver *solver = settings->solver != NULL ? settings->solver : m->settings->solver;
    *m->settings = *settings;
    m->settings->solver = solver;
    m->info->tolerance_raised = raised ? 1 : 0;
    m->indices[0] = 0;
}

#endif
