/* The penalty method with Newton directions. F's Hessian is I + K M' M over the curved rows. */
#include "../solvers.h"
#include "factor.h"
#include "penalty.h"

/* Rows that have joined the quadratic piece are added to the factors. Removing one is unstable at
 * a high gain, so then they are formed again. */
static void newton_direction(rpmpc_penalty *p, rpmpc_penalty_event event)
{
    float *scratch = p->reals;
    float *factor = p->reals + RPMPC_PADDED(p->variables);
    float *weights = p->rates;
    int16_t *included = p->indices;
    bool stale = event != PENALTY_STEPPED;
    for (int row = 0; row < p->rows; row++) {
        const bool curved = p->forces[row] != 0.0F;
        weights[row] = curved ? p->gain : 0.0F;
        stale = stale || (included[row] != 0 && !curved);
    }
    if (stale) {
        rpmpc_factor(factor, p->ldp->rows, weights, scratch);
    }
    for (int row = 0; row < p->rows; row++) {
        const bool curved = weights[row] != 0.0F;
        if (curved && !stale && included[row] == 0) {
            rpmpc_factor_add(factor, p->ldp->rows, row, p->gain, scratch);
        }
        included[row] = curved ? 1 : 0;
    }
    rpmpc_copy(p->direction, p->gradient, p->variables);
    rpmpc_factor_solve(factor, p->variables, p->direction);
}

static rpmpc_status rpm_exact_solve(rpmpc_ldp *ldp)
{
    return rpmpc_penalty_solve(ldp, newton_direction);
}

RPMPC_PRIVATE const rpmpc_solver rpmpc_rpm_exact = {
    RPMPC_FIELD(solve, rpm_exact_solve),
    RPMPC_FIELD(base_iterations, 200),
    RPMPC_FIELD(iterations_per_variable, 10),
};
