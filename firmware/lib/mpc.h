/* One control step: estimate the state, find the unconstrained optimum, and solve if a limit binds.
 *
 * Generated code calls these functions with a constant design, so sizes are known at compile time
 * and unused features cost nothing. */
#ifndef RPMPC_MPC_H
#define RPMPC_MPC_H

#include "signals.h"

#define RPMPC_DEFAULT_TOLERANCE 3e-7F
#define RPMPC_FINEST_TOLERANCE 1e-7F
/* How far from the optimum an input may be, as a fraction of its range, and be called optimal. */
#define RPMPC_ACCURACY 2e-4F
/* Estimates of a solution's error, set above the worst that random plants and flights have shown:
 * rounding errors for each unit of |z| and |multipliers|, and how much nearly parallel rows may
 * magnify what a tolerance lets pass. */
#define MPC_STRAIN 0.25F
#define MPC_MAGNIFICATION 32.0F
/* The price of a violation, as a multiple of the worst one without limits. A greater price finds
 * the least violation more surely, but leaves float32 fewer digits for the cost. */
#define MPC_PRICE 1e4F

RPMPC_INLINE float mpc_tolerance(float chosen)
{
    return chosen > 0.0F ? rpmpc_max(chosen, RPMPC_FINEST_TOLERANCE) : RPMPC_DEFAULT_TOLERANCE;
}

/* Whether a fragile row is at a bound, as nearly as float32 can tell. */
RPMPC_INLINE bool mpc_fragile_row_binds(const rpmpc_design *d, const rpmpc_memory *m)
{
    bool binds = false;
    for (int i = 0; i < d->fragile_count; i++) {
        const unsigned row = (unsigned)d->fragile[i];
        const rpmpc_block block = d->rows.blocks[row / 8];
        float value = m->offset[row];
        for (int j = 0; j < block.width; j++) {
            value = rpmpc_fma(block.columns[(8 * j) + (int)(row % 8)], m->z[j], value);
        }
        const float doubt = 4.0F * RPMPC_EPSILON * rpmpc_abs(value);
        binds |= value + doubt >= d->rows.upper[row] || value - doubt <= d->rows.lower[row];
    }
    return binds;
}

/* Whether a solution can be trusted, given the error that its signals already carry. */
RPMPC_INLINE bool mpc_is_accurate(const rpmpc_design *d, const rpmpc_memory *m,
                                  const rpmpc_ldp *ldp, float error)
{
    const float tolerance = rpmpc_max(ldp->slack_tolerance, ldp->optimality_tolerance);
    const float residual =
        rpmpc_max(MPC_MAGNIFICATION * rpmpc_min(ldp->residual, tolerance), ldp->residual);
    const float spare = RPMPC_ACCURACY - error - (residual * (1.0F / d->unit));
    const float allowed = spare * (d->input_unit / (MPC_STRAIN * RPMPC_EPSILON));
    return allowed > 0.0F && ldp->strain <= allowed * allowed && !mpc_fragile_row_binds(d, m);
}

/* Solves for z, from offsets whose worst violation is `worst`. Hard limits are relaxed only if they
 * cannot be met. */
RPMPC_INLINE rpmpc_status mpc_solve(const rpmpc_design *d, const rpmpc_memory *m, rpmpc_ldp *ldp,
                                    float worst)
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
            ldp->price = MPC_PRICE * (worst + d->unit);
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
    const float worst =
        rpmpc_evaluate(&d->reach, m->features, d->features, d->centre, m->offset).amount;
    if (d->fragile_count == 0 && worst <= RPMPC_FINEST_TOLERANCE * d->unit) {
        m->indices[0] = 0;
        return RPMPC_OPTIMAL;
    }
    rpmpc_ldp ldp;
    ldp.start = start;
    ldp.slack_tolerance = d->unit * mpc_tolerance(m->settings->slack_tolerance);
    ldp.optimality_tolerance = d->unit * mpc_tolerance(m->settings->optimality_tolerance);
    rpmpc_status status = RPMPC_OPTIMAL;
    if (d->fragile_count > 0 && worst <= 0.0F) {
        m->indices[0] = 0;
        rpmpc_clear(m->z, d->rows.variables);
        ldp.strain = ldp.residual = 0.0F;
    } else {
        status = mpc_solve(d, m, &ldp, worst);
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
    return status;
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
