/* Whether a step that its solver has finished may be called optimal. */
#ifndef RPMPC_ACCURACY_H
#define RPMPC_ACCURACY_H

#include "design.h"

/* How far from the optimum an input may be, as a fraction of its range, and be called optimal. */
#define RPMPC_ACCURACY 2e-4F
/* Estimates of a solution's error, set above the worst that random plants and flights have shown:
 * rounding errors for each unit of |z| and |multipliers|, and how much nearly parallel rows may
 * magnify what a tolerance lets pass. */
#define MPC_STRAIN 0.25F
#define MPC_MAGNIFICATION 32.0F
#define MPC_OVERRUN 3.0F /* the same, for what a degenerate step leaves beyond the tolerance */
/* A lever is tried with this many times its rounding error, which stands out from a solver's. */
#define MPC_TRIAL 4.0F

RPMPC_INLINE float mpc_row_value(const rpmpc_design *d, const rpmpc_memory *m, unsigned row)
{
    const rpmpc_block block = d->rows.blocks[row / 8];
    float value = m->offset[row];
    for (int j = 0; j < block.width; j++) {
        value = rpmpc_fma(block.columns[(8 * j) + (int)(row % 8)], m->z[j], value);
    }
    return value;
}

/* Whether a fragile row is at a bound, as nearly as float32 can tell. */
RPMPC_INLINE bool mpc_fragile_row_binds(const rpmpc_design *d, const rpmpc_memory *m)
{
    bool binds = false;
    for (int i = 0; i < d->fragile_count; i++) {
        const unsigned row = (unsigned)d->fragile[i];
        const float value = mpc_row_value(d, m, row);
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
    const float residual = rpmpc_max(MPC_MAGNIFICATION * rpmpc_min(ldp->residual, tolerance),
                                     MPC_OVERRUN * ldp->residual);
    const float spare = RPMPC_ACCURACY - error - (residual * (1.0F / d->unit));
    const float allowed = spare * (d->input_unit / (MPC_STRAIN * RPMPC_EPSILON));
    return allowed > 0.0F && ldp->strain <= allowed * allowed && !mpc_fragile_row_binds(d, m);
}

/* Tightens each lever that is at a bound, and returns the largest of their rounding errors. */
RPMPC_INLINE float mpc_tighten_levers(const rpmpc_design *d, const rpmpc_memory *m, float tolerance)
{
    float tightened = 0.0F;
    for (int i = 0; i < d->lever_count; i++) {
        const unsigned row = (unsigned)d->levers[i];
        const float value = mpc_row_value(d, m, row);
        const float size = rpmpc_max(rpmpc_abs(value), rpmpc_abs(m->offset[row]));
        const float doubt = rpmpc_fma(8.0F * RPMPC_EPSILON, size, 2.0F * tolerance);
        const bool high = value + doubt >= d->rows.upper[row];
        if (high || value - doubt <= d->rows.lower[row]) {
            m->offset[row] += MPC_TRIAL * (high ? doubt : -doubt);
            tightened = rpmpc_max(doubt, tightened);
        }
    }
    return tightened;
}

/* If the inputs that act strongly on a lever are at their limits, a weak one must make up for its
 * rounding error, even while it only touches its bound. To solve again shows whether one does. */
RPMPC_INLINE rpmpc_status mpc_try_levers(const rpmpc_design *d, const rpmpc_memory *m,
                                         rpmpc_ldp *ldp)
{
    const float tightened = mpc_tighten_levers(d, m, ldp->slack_tolerance);
    if (tightened == 0.0F) {
        return RPMPC_OPTIMAL;
    }
    for (int j = 0; j < d->inputs; j++) {
        m->untried[j] = m->z[j];
    }
    rpmpc_status status = rpmpc_begin_iteration(ldp);
    status = status == RPMPC_OPTIMAL ? m->settings->solver->solve(ldp) : status;
    m->info->iterations = ldp->iterations;
    if (status == RPMPC_ITERATION_LIMIT || status == RPMPC_BUDGET) {
        return status;
    }
    float square = 0.0F;
    for (int j = 0; j < d->inputs; j++) {
        const float change = m->z[j] - m->untried[j];
        square = rpmpc_fma(change, change, square);
    }
    const float allowed = MPC_TRIAL * RPMPC_ACCURACY * d->input_unit;
    /* A solver lets the violation pass if the weak input's effect is below its own rounding. */
    const bool met = status == RPMPC_OPTIMAL && ldp->residual < 0.5F * tightened;
    return met && square <= allowed * allowed ? RPMPC_OPTIMAL : RPMPC_INACCURATE;
}

#endif
