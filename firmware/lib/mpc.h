/* One control step: estimate the state, find the unconstrained optimum, and solve if a limit binds.
 *
 * Generated code calls these functions with a constant design, so sizes are known at compile time
 * and unused features cost nothing. */
#ifndef RPMPC_MPC_H
#define RPMPC_MPC_H

#include "control/accuracy.h"
#include "control/signals.h"

#define RPMPC_DEFAULT_TOLERANCE 3e-7F
#define RPMPC_FINEST_TOLERANCE 1e-7F

RPMPC_INLINE float mpc_tolerance(float chosen)
{
    return chosen > 0.0F ? rpmpc_max(chosen, RPMPC_FINEST_TOLERANCE) : RPMPC_DEFAULT_TOLERANCE;
}

/* The worst violation at the unconstrained optimum. */
RPMPC_INLINE float mpc_worst_offset(const rpmpc_design *d, const rpmpc_memory *m)
{
    return rpmpc_evaluate(&d->rows, m->z, 0, m->offset, m->offset).amount;
}

/* Solves for z. Hard limits are relaxed only if they cannot be met. */
RPMPC_INLINE rpmpc_status mpc_solve(const rpmpc_design *d, const rpmpc_memory *m, rpmpc_ldp *ldp)
{
    const rpmpc_settings *settings = m->settings;
    ldp->rows = &d->rows;
    ldp->offset = m->offset;
    ldp->price = 0.0F;
    ldp->z = m->z;
    ldp->reals = m->reals;
    ldp->indices = m->indices;
    ldp->iterations = 0;
    ldp->max_iterations = rpmpc_iteration_cap(settings, d->rows.variables);
    ldp->clock = NULL;
    if (m->indices[0] == 0) {
        rpmpc_clear(m->z, d->rows.variables);
    }
    if (settings->budget != 0 && settings->clock != NULL) {
        const uint32_t reserve =
            settings->reserve != 0 ? settings->reserve : d->reserve(settings->solver);
        ldp->clock = settings->clock;
        ldp->allowance = settings->budget > reserve ? settings->budget - reserve : 0;
        if (ldp->clock() - ldp->start >= ldp->allowance) {
            m->indices[0] = 0;
            rpmpc_clear(m->z, d->rows.variables);
            return RPMPC_BUDGET;
        }
    }
    rpmpc_status status = settings->solver->solve(ldp);
    if (d->rows.prices != NULL && (status == RPMPC_INFEASIBLE || status == RPMPC_INACCURATE)) {
        status = rpmpc_begin_iteration(ldp);
        if (status == RPMPC_OPTIMAL) {
            rpmpc_clear(m->z, d->rows.variables);
            const float size = rpmpc_max(mpc_worst_offset(d, m), 0.0F) + d->unit;
            ldp->price = settings->solver->price * size;
            status = settings->solver->solve(ldp);
        }
    }
    m->info->iterations = ldp->iterations;
    return status == RPMPC_INFEASIBLE ? RPMPC_INACCURATE : status;
}

/* Adds to `wanted` what the limits change. */
RPMPC_INLINE rpmpc_status mpc_constrain(const rpmpc_design *d, const rpmpc_memory *m,
                                        uint32_t start, float error, float *wanted)
{
    mpc_product(m->offset, d->centre, d->reach, 8 * d->rows.block_count, m->features, d->features);
    /* If a limit bound at the last step, one probably does now. */
    const bool free =
        m->indices[0] == 0 && mpc_worst_offset(d, m) <= RPMPC_FINEST_TOLERANCE * d->unit;
    if (free && d->fragile_count == 0) {
        return RPMPC_OPTIMAL;
    }
    rpmpc_ldp ldp;
    ldp.start = start;
    ldp.slack_tolerance = d->unit * mpc_tolerance(m->settings->slack_tolerance);
    ldp.optimality_tolerance = d->unit * mpc_tolerance(m->settings->optimality_tolerance);
    rpmpc_status status = RPMPC_OPTIMAL;
    if (free) {
        rpmpc_clear(m->z, d->rows.variables);
        ldp.strain = ldp.residual = 0.0F;
    } else {
        status = mpc_solve(d, m, &ldp);
    }
    for (int i = 0; i < d->inputs; i++) {
        float value = wanted[i];
        for (int j = 0; j < d->inputs; j++) {
            value = rpmpc_fma(d->first[(i * d->inputs) + j], m->z[j], value);
        }
        wanted[i] = rpmpc_abs(value) < RPMPC_INFINITY ? value : m->previous[i];
    }
    if (status == RPMPC_OPTIMAL && !mpc_is_accurate(d, m, &ldp, error)) {
        return RPMPC_INACCURATE;
    }
    return status == RPMPC_OPTIMAL && !free ? mpc_try_levers(d, m, &ldp) : status;
}

/* Fills the features and the unconstrained input, and returns |features|^2. The stores are plain
 * ones so that a small controller's values can stay in registers. */
RPMPC_INLINE float mpc_features(const rpmpc_design *d, const rpmpc_memory *m)
{
    const int columns = d->states + d->inputs + d->disturbances + d->references;
    const float *bias = d->bias;
    const float *gain = d->gain;
    float *to = m->features;
    int rows = d->features + d->inputs;
    if (rows > 8) {
        mpc_product(to, bias, gain, rows, m->parameters, columns);
    } else {
        const rpmpc_eight a = mpc_block_product(&bias, &gain, rows, m->parameters, columns);
        to[0] = a.v0, to[1] = a.v1, to[2] = a.v2, to[3] = a.v3;
        to[4] = a.v4, to[5] = a.v5, to[6] = a.v6, to[7] = a.v7;
    }
    float square = 0.0F;
    RPMPC_UNROLL(16)
    for (int i = 0; i < d->features; i++) {
        square = rpmpc_fma(to[i], to[i], square);
    }
    return square;
}

RPMPC_INLINE rpmpc_status rpmpc_step(const rpmpc_design *d, const rpmpc_memory *m,
                                     const float *measured, const float *reference,
                                     const float *disturbance, float *input)
{
    const rpmpc_settings *settings = m->settings;
    const uint32_t start = settings->budget != 0 && settings->clock != NULL ? settings->clock() : 0;
    m->info->iterations = 0;
    const float error = mpc_read(d, m, measured, reference, disturbance);
    rpmpc_status status = RPMPC_OPTIMAL;
    if (RPMPC_UNLIKELY(!(error <= RPMPC_ACCURACY))) {
        if (!(error < 1.0F)) {
            mpc_hold(d, m, input);
            return RPMPC_BAD_INPUT;
        }
        status = RPMPC_INACCURATE;
    }
    float *wanted = m->features + d->features;
    if (mpc_features(d, m) < d->radius || d->rows.block_count == 0) {
        m->indices[0] = 0;
    } else {
        const rpmpc_status solved = mpc_constrain(d, m, start, error, wanted);
        status = solved != RPMPC_OPTIMAL ? solved : status;
    }
    mpc_apply(d, m, wanted, input);
    if (d->measurements > 0) {
        mpc_keep_estimate(d, m);
    }
    return status;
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
