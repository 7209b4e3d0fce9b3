#include "penalty.h"

#define PENALTY_FIRST_GAIN 1e2F
#define PENALTY_LAST_GAIN 1e8F
#define PENALTY_LINE_PASSES 24
/* A gradient within this many rounding errors of zero is as small as it gets, once it stalls. */
#define PENALTY_NOISE 4.0F
#define PENALTY_PATIENCE 3
#define PENALTY_NEAR 1e6F /* squared */

/* A row's force once its value has fallen by `fall`. */
RPMPC_INLINE float penalty_force(const rpmpc_penalty *p, int row, float fall)
{
    const float up = rpmpc_fma(p->gain, p->above[row] - fall, p->estimates[row]);
    const float down = rpmpc_fma(p->gain, p->below[row] - fall, p->estimates[row]);
    return rpmpc_max(up, 0.0F) + rpmpc_min(down, 0.0F);
}

RPMPC_INLINE void penalty_swap(int16_t *a, int16_t *b)
{
    const int16_t row = *a;
    *a = *b;
    *b = row;
}

/* Lists the rows that a step of this length would violate, and says whether there were any. */
static bool penalty_list_violated(rpmpc_penalty *p, float length)
{
    const int before = p->listed;
    for (int i = before; i < p->rows; i++) {
        const int row = p->order[i];
        const float fall = length * p->rates[row];
        if (rpmpc_max(p->above[row] - fall, fall - p->below[row]) > 0.0F) {
            penalty_swap(p->order + i, p->order + p->listed++);
        }
    }
    return p->listed > before;
}

/* Updates the forces, the list and the gradient, and returns |forces - estimates|^2. */
static float penalty_differentiate(rpmpc_penalty *p)
{
    float square = 0.0F;
    for (int i = p->listed - 1; i >= 0; i--) {
        const int row = p->order[i];
        const float force = p->forces[row] = penalty_force(p, row, 0.0F);
        const float change = force - p->estimates[row];
        square = rpmpc_fma(change, change, square);
        if (force == 0.0F && change == 0.0F) {
            penalty_swap(p->order + i, p->order + --p->listed);
        }
    }
    rpmpc_copy(p->gradient, p->ldp->z, p->variables);
    rpmpc_multiply_transposed(p->ldp->rows, p->forces, p->gradient);
    return square;
}

/* The exact minimum along the direction, for the listed rows. F's slope is piecewise linear and
 * rising, so Newton's method lands on its root once it is on the right piece; a bracket keeps it
 * from cycling. `descent` is minus the slope at zero. */
static float penalty_search_line(const rpmpc_penalty *p, float descent, float length)
{
    const float square = rpmpc_square(p->direction, p->variables);
    float low = 0.0F;
    float high = descent / square; /* the penalty can only shorten the step */
    length = rpmpc_min(high, length);
    for (int pass = 0; pass < PENALTY_LINE_PASSES; pass++) {
        float slope = rpmpc_fma(length, square, -descent);
        float curvature = 0.0F;
        for (int i = 0; i < p->listed; i++) {
            const int row = p->order[i];
            const float rate = p->rates[row];
            const float force = penalty_force(p, row, length * rate);
            slope = rpmpc_fma(p->forces[row] - force, rate, slope);
            if (force != 0.0F) {
                curvature = rpmpc_fma(rate, rate, curvature);
            }
        }
        const float next = length - (slope / rpmpc_fma(p->gain, curvature, square));
        if (rpmpc_abs(slope) <= 1e-3F * descent ||
            rpmpc_abs(next - length) <= 4.0F * RPMPC_EPSILON * length) {
            break;
        }
        low = slope < 0.0F ? length : low;
        high = slope < 0.0F ? high : length;
        length = next > low && next < high ? next : 0.5F * (low + high);
    }
    return length;
}

/* Moves to the minimum along the direction, if that leads downhill. */
static bool penalty_step(rpmpc_penalty *p)
{
    const float descent = rpmpc_dot(p->direction, p->gradient, p->variables);
    if (!(descent > 0.0F && descent < RPMPC_INFINITY)) {
        return false;
    }
    rpmpc_multiply(p->ldp->rows, p->direction, p->rates);
    p->length = penalty_search_line(p, descent, 1.0F);
    if (penalty_list_violated(p, p->length)) {
        p->length = penalty_search_line(p, descent, p->length);
    }
    rpmpc_axpy(p->ldp->z, -p->length, p->direction, p->variables);
    rpmpc_axpy(p->above, -p->length, p->rates, p->rows);
    rpmpc_axpy(p->below, -p->length, p->rates, p->rows);
    return true;
}

/* Minimises F. Early rounds stop sooner, in proportion to how wrong the estimates still are. */
static rpmpc_status penalty_minimise(rpmpc_penalty *p, rpmpc_penalty_method *method,
                                     rpmpc_penalty_event event)
{
    rpmpc_ldp *ldp = p->ldp;
    float least = RPMPC_INFINITY;
    int idle = 0;
    for (bool first = true;; first = false) {
        const float wrong = penalty_differentiate(p);
        const float square = rpmpc_square(p->gradient, p->variables);
        p->size = rpmpc_square(ldp->z, p->variables) + rpmpc_square(p->forces, p->rows);
        if (!(p->size < RPMPC_INFINITY)) {
            return RPMPC_INACCURATE;
        }
        idle = square < least ? 0 : idle + 1;
        least = rpmpc_min(square, least);
        const float noise = rpmpc_resolvable(0.0F, p->size);
        const float enough =
            rpmpc_max(rpmpc_max(ldp->optimality_tolerance, 0.1F * rpmpc_sqrt(wrong) / p->gain),
                      idle < PENALTY_PATIENCE ? noise : PENALTY_NOISE * noise);
        if (!first && square <= enough * enough) {
            return RPMPC_OPTIMAL;
        }
        const rpmpc_status stop = rpmpc_begin_iteration(ldp);
        if (stop != RPMPC_OPTIMAL) {
            return stop;
        }
        if (idle > p->variables + PENALTY_PATIENCE && least < PENALTY_NEAR * noise * noise) {
            /* Steps too short to change z have misled the method. */
            event = PENALTY_RESTART;
            least = RPMPC_INFINITY;
        }
        method(p, event);
        event = penalty_step(p) ? PENALTY_STEPPED : PENALTY_RESTART;
    }
}

/* Forms the distances from z. */
static void penalty_measure(rpmpc_penalty *p)
{
    const rpmpc_rows *rows = p->ldp->rows;
    rpmpc_evaluate(rows, p->ldp->z, p->variables, p->ldp->offset, p->rates);
    rpmpc_copy(p->above, p->rates, p->rows);
    rpmpc_copy(p->below, p->rates, p->rows);
    rpmpc_axpy(p->above, -1.0F, rows->upper, p->rows);
    rpmpc_axpy(p->below, -1.0F, rows->lower, p->rows);
    penalty_list_violated(p, 0.0F);
}

/* Takes the forces as the new estimates, and returns the furthest that a row is from feasible or,
 * if it has a force, from its bound. */
static float penalty_update_estimates(rpmpc_penalty *p)
{
    float residual = 0.0F;
    for (int i = 0; i < p->listed; i++) {
        const int row = p->order[i];
        const float force = p->estimates[row] = p->forces[row];
        const float outside = rpmpc_max(p->above[row], -p->below[row]);
        const float held = rpmpc_abs(force > 0.0F ? p->above[row] : p->below[row]);
        residual = rpmpc_max(force != 0.0F ? held : outside, residual);
    }
    return residual;
}

static rpmpc_status penalty_iterate(rpmpc_penalty *p, rpmpc_penalty_method *method)
{
    rpmpc_ldp *ldp = p->ldp;
    float previous = RPMPC_INFINITY;
    float farthest = rpmpc_square(ldp->z, p->variables);
    for (rpmpc_penalty_event event = PENALTY_RESTART;; event = PENALTY_NEW_ROUND) {
        const rpmpc_status status = penalty_minimise(p, method, event);
        if (status != RPMPC_OPTIMAL) {
            return status;
        }
        const float square = rpmpc_square(ldp->z, p->variables);
        const float tolerance = rpmpc_resolvable(ldp->slack_tolerance, square);
        const float residual = penalty_update_estimates(p);
        const bool stalled = residual > 0.9F * previous;
        if (farthest > 16.0F * rpmpc_max(tolerance * tolerance, square)) {
            /* The distances carry the rounding error of a far start. */
            farthest = square;
            penalty_measure(p);
        } else if (residual <= tolerance ||
                   (stalled && residual <= RPMPC_DEGENERATE_SLACK * tolerance)) {
            return RPMPC_OPTIMAL;
        } else if ((stalled && p->gain >= PENALTY_LAST_GAIN) || p->size > RPMPC_DIVERGED * square) {
            return RPMPC_INFEASIBLE;
        }
        previous = residual;
        p->gain = rpmpc_min(10.0F * p->gain, PENALTY_LAST_GAIN);
    }
}

/* Starts from the last solution, moved one sample along the horizon, or from the given point. */
static void penalty_start(rpmpc_penalty *p)
{
    rpmpc_ldp *ldp = p->ldp;
    const rpmpc_rows *rows = ldp->rows;
    if (ldp->indices[0] == 0) {
        rpmpc_clear(p->estimates, p->rows);
    } else if (rows->successors != NULL) {
        for (int row = 0; row < p->rows; row++) {
            const int next = rows->successors[row];
            p->estimates[row] = next < 0 ? 0.0F : p->estimates[next];
        }
        for (int j = 0; j < p->variables; j++) {
            ldp->z[j] = j + rows->stage < p->variables ? ldp->z[j + rows->stage] : 0.0F;
        }
    }
    p->listed = 0;
    for (int row = 0; row < p->rows; row++) {
        p->order[row] = (int16_t)row;
        if (p->estimates[row] != 0.0F) {
            penalty_swap(p->order + row, p->order + p->listed++);
        }
    }
    rpmpc_clear(p->forces, p->rows);
    rpmpc_clear(p->gradient, 5 * RPMPC_PADDED(p->variables));
    penalty_measure(p);
}

RPMPC_PRIVATE rpmpc_status rpmpc_penalty_solve(rpmpc_ldp *ldp, rpmpc_penalty_method *method)
{
    const int n = RPMPC_PADDED(ldp->rows->variables);
    const int m = 8 * ldp->rows->block_count;
    float *reals = ldp->reals;
    rpmpc_penalty p;
    p.ldp = ldp;
    p.variables = ldp->rows->variables;
    p.rows = m;
    p.gain = PENALTY_FIRST_GAIN;
    p.length = p.size = 0.0F;
    p.order = ldp->indices + 1;
    p.indices = p.order + m;
    p.estimates = reals;
    p.above = reals += m;
    p.below = reals += m;
    p.forces = reals += m;
    p.rates = reals += m;
    p.gradient = reals += m;
    p.direction = reals += n;
    p.reals = reals + n;
    penalty_start(&p);
    const rpmpc_status status = penalty_iterate(&p, method);
    ldp->indices[0] = status == RPMPC_OPTIMAL ? 1 : 0;
    return status;
}
