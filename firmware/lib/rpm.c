/* The robust penalty method of Sharma et al. (arXiv:2201.02697), adapted to float32.
 *
 * For a gain K and multiplier estimates e, it minimises the piecewise quadratic
 *
 *     F(z) = |z|^2 / 2 + K / 2 * sum of distance(row value + e / K, [lower, upper])^2
 *
 * from any starting point, feasible or not, by BFGS or by Newton's method. The derivative of a
 * row's term is its force. The forces at the minimum become the next estimates, and K grows
 * tenfold, until the point is feasible. docs/solvers.md compares this with the paper. */
#include "factor.h"
#include "solvers.h"

#define RPM_FIRST_GAIN 1e2F
#define RPM_LAST_GAIN 1e8F
#define RPM_LINE_PASSES 12

typedef struct {
    rpmpc_ldp *ldp;
    int variables;
    int rows;
    bool exact;
    float gain;
    /* By row. The distances are updated by each step and never formed again from z, so they stay
     * precise near zero, where the gain multiplies them. */
    float *estimates;
    float *above; /* value - upper */
    float *below; /* value - lower */
    float *forces;
    float *rates; /* M direction */
    /* By variable. */
    float *gradient;
    float *direction;
    float *scaled; /* BFGS: J' gradient */
    float *change;
    float *scratch;
    float *matrix; /* BFGS: J, where J J' is the inverse Hessian. Exact: the Hessian's factors */
} rpm_state;

/* A row's force once its value has changed by `shift`. */
RPMPC_INLINE float rpm_force(const rpm_state *s, int row, float shift)
{
    const float up = rpmpc_fma(s->gain, s->above[row] + shift, s->estimates[row]);
    const float down = rpmpc_fma(s->gain, s->below[row] + shift, s->estimates[row]);
    const float force = rpmpc_max(up, 0.0F) + rpmpc_min(down, 0.0F);
    if (force == 0.0F) {
        return force;
    }
    const float price = rpmpc_price_of(s->ldp, row);
    return rpmpc_max(rpmpc_min(force, price), -price);
}

/* Whether the row's term is on its quadratic piece. */
RPMPC_INLINE bool rpm_is_curved(const rpm_state *s, int row, float force)
{
    return force != 0.0F && rpmpc_abs(force) < rpmpc_price_of(s->ldp, row);
}

/* Updates the forces and the gradient, and returns |forces - estimates|^2. */
static float rpm_differentiate(rpm_state *s)
{
    float square = 0.0F;
    for (int row = 0; row < s->rows; row++) {
        s->forces[row] = rpm_force(s, row, 0.0F);
        const float change = s->forces[row] - s->estimates[row];
        square = rpmpc_fma(change, change, square);
    }
    rpmpc_copy(s->gradient, s->ldp->z, s->variables);
    rpmpc_multiply_transposed(s->ldp->rows, s->forces, s->gradient);
    return square;
}

/* The exact minimum along the direction. F's slope is piecewise linear and rising, so Newton's
 * method lands on its root once it is on the right piece; a bracket keeps it from cycling. */
static float rpm_search_line(const rpm_state *s, float first_slope)
{
    const float square = rpmpc_square(s->direction, s->variables);
    float low = 0.0F;
    float low_slope = first_slope;
    float high = -first_slope / square; /* the penalty can only shorten the step */
    float step = rpmpc_min(high, 1.0F);
    for (int pass = 0; pass < RPM_LINE_PASSES; pass++) {
        float slope = rpmpc_fma(step, square, first_slope);
        float curvature = 0.0F;
        for (int row = 0; row < s->rows; row++) {
            const float rate = s->rates[row];
            const float force = rpm_force(s, row, step * rate);
            slope = rpmpc_fma(force - s->forces[row], rate, slope);
            if (rpm_is_curved(s, row, force)) {
                curvature = rpmpc_fma(rate, rate, curvature);
            }
        }
        if (rpmpc_abs(slope) <= -1e-3F * first_slope) {
            return step;
        }
        if (slope < 0.0F) {
            low = step;
            low_slope = slope;
        } else {
            high = step;
        }
        const float next = step - (slope / rpmpc_fma(s->gain, curvature, square));
        if (rpmpc_abs(next - step) <= 4.0F * RPMPC_EPSILON * step) {
            return step;
        }
        step = next > low && next <= high ? next : 0.5F * (low + high);
    }
    (void)low_slope;
    return step;
}

static void rpm_reset_bfgs(rpm_state *s)
{
    const int n = s->variables;
    rpmpc_clear(s->matrix, RPMPC_PADDED(n) * n);
    for (int i = 0; i < n; i++) {
        s->matrix[(8 * n * (i / 8)) + (8 * i) + (i % 8)] = 1.0F;
    }
}

/* to = J' from */
static void rpm_scale(const rpm_state *s, const float *from, float *to)
{
    const int n = s->variables;
    rpmpc_clear(to, n);
    for (int row = 0; row < n; row += 8) {
        rpmpc_add_transposed(to, s->matrix + (row * n), rpmpc_next_sums(&from), n);
    }
}

/* direction = J J' gradient, not yet negated. */
static void rpm_bfgs_direction(rpm_state *s)
{
    const int n = s->variables;
    float *to = s->direction;
    rpm_scale(s, s->gradient, s->scaled);
    for (int row = 0; row < n; row += 8) {
        rpmpc_put_sums(&to, rpmpc_add_product(rpmpc_zeros(), s->matrix + (row * n), s->scaled, n));
    }
}

/* The BFGS update in product form (Brodlie, Gourlay and Greenstadt, 1973), which rounding cannot
 * make indefinite. With the step s, the gradient's change y, and q = J' (the old gradient):
 * J += s w',  w = -J' y / (s'y) - q / (|q| sqrt(s'y)). */
static void rpm_update_bfgs(rpm_state *s, float step)
{
    const int n = s->variables;
    const float curvature = step * rpmpc_dot(s->direction, s->change, n);
    const float product = curvature * rpmpc_square(s->scaled, n);
    if (!(product > 0.0F && product < RPMPC_INFINITY)) {
        return;
    }
    rpm_scale(s, s->change, s->scratch);
    const float first = -step / curvature;
    const float second = -step / rpmpc_sqrt(product);
    for (int j = 0; j < n; j++) {
        s->scratch[j] = rpmpc_fma(first, s->scratch[j], second * s->scaled[j]);
    }
    float *column = s->matrix;
    for (int row = 0; row < n; row += 8) {
        for (int j = 0; j < n; j++, column += 8) {
            rpmpc_axpy(column, s->scratch[j], s->direction + row, 8);
        }
    }
}

/* direction = Hessian^-1 gradient. Rows that have joined the quadratic piece are added to the
 * factors; removing one is unstable at a high gain, so then they are formed again. */
static void rpm_newton_direction(rpm_state *s, bool stale)
{
    int16_t *included = s->ldp->indices + 1;
    for (int row = 0; row < s->rows && !stale; row++) {
        stale = included[row] != 0 && !rpm_is_curved(s, row, s->forces[row]);
    }
    for (int row = 0; row < s->rows; row++) {
        const bool curved = rpm_is_curved(s, row, s->forces[row]);
        if (curved && !stale && included[row] == 0) {
            rpmpc_factor_add(s->matrix, s->ldp->rows, row, s->gain, s->scratch);
        }
        included[row] = curved ? 1 : 0;
        s->rates[row] = curved ? s->gain : 0.0F;
    }
    if (stale) {
        rpmpc_factor(s->matrix, s->ldp->rows, s->rates, s->scratch);
    }
    rpmpc_copy(s->direction, s->gradient, s->variables);
    rpmpc_factor_solve(s->matrix, s->variables, s->direction);
}

/* Minimises F. Early rounds stop sooner, in proportion to how wrong the estimates still are. */
static rpmpc_status rpm_minimise(rpm_state *s)
{
    rpmpc_ldp *ldp = s->ldp;
    const int n = s->variables;
    float wrong = rpm_differentiate(s);
    for (bool first = true;; first = false) {
        ldp->strain = rpmpc_square(ldp->z, n) + rpmpc_square(s->forces, s->rows);
        const float enough = rpmpc_max(rpmpc_resolvable(ldp->optimality_tolerance, ldp->strain),
                                       0.1F * rpmpc_sqrt(wrong) / s->gain);
        if (!(ldp->strain < RPMPC_INFINITY)) {
            return RPMPC_INACCURATE;
        }
        if (!first && rpmpc_square(s->gradient, n) <= enough * enough) {
            return RPMPC_OPTIMAL;
        }
        const rpmpc_status stop = rpmpc_begin_iteration(ldp);
        if (stop != RPMPC_OPTIMAL) {
            return stop;
        }
        if (s->exact) {
            rpm_newton_direction(s, first);
        } else {
            rpm_bfgs_direction(s);
        }
        for (int j = 0; j < n; j++) {
            s->direction[j] = -s->direction[j];
            s->change[j] = -s->gradient[j];
        }
        const float slope = rpmpc_dot(s->direction, s->gradient, n);
        if (!(slope < 0.0F)) {
            if (!s->exact) {
                rpm_reset_bfgs(s);
            }
            continue;
        }
        rpmpc_multiply(ldp->rows, s->direction, s->rates);
        const float step = rpm_search_line(s, slope);
        rpmpc_axpy(ldp->z, step, s->direction, n);
        rpmpc_axpy(s->above, step, s->rates, s->rows);
        rpmpc_axpy(s->below, step, s->rates, s->rows);
        wrong = rpm_differentiate(s);
        if (!s->exact) {
            rpmpc_axpy(s->change, 1.0F, s->gradient, n);
            rpm_update_bfgs(s, step);
        }
    }
}

/* Forms the distances from z. */
static void rpm_measure(rpm_state *s)
{
    const rpmpc_rows *rows = s->ldp->rows;
    rpmpc_evaluate(rows, s->ldp->z, s->variables, s->ldp->offset, s->rates);
    for (int row = 0; row < s->rows; row++) {
        s->above[row] = s->rates[row] - rows->upper[row];
        s->below[row] = s->rates[row] - rows->lower[row];
    }
}

/* Takes the forces as the new estimates, and returns the furthest that a row is from feasible or,
 * if it has a force, from its bound. */
static float rpm_update_estimates(rpm_state *s, bool *relaxed)
{
    float residual = 0.0F;
    *relaxed = false;
    for (int row = 0; row < s->rows; row++) {
        const float force = s->forces[row];
        const float outside = rpmpc_max(s->above[row], -s->below[row]);
        s->estimates[row] = force;
        if (rpm_is_curved(s, row, force)) {
            residual = rpmpc_max(rpmpc_abs(force > 0.0F ? s->above[row] : s->below[row]), residual);
        } else if (force == 0.0F) {
            residual = rpmpc_max(outside, residual);
        } else {
            residual = rpmpc_max(-outside, residual);
            *relaxed = true;
        }
    }
    return residual;
}

static rpmpc_status rpm_iterate(rpm_state *s)
{
    rpmpc_ldp *ldp = s->ldp;
    float previous = RPMPC_INFINITY;
    float farthest = rpmpc_square(ldp->z, s->variables);
    for (;;) {
        const rpmpc_status status = rpm_minimise(s);
        if (status != RPMPC_OPTIMAL) {
            return status;
        }
        bool relaxed = false;
        const float square = rpmpc_square(ldp->z, s->variables);
        const float tolerance = rpmpc_resolvable(ldp->slack_tolerance, square);
        const float residual = rpm_update_estimates(s, &relaxed);
        const bool stalled = residual > 0.9F * previous;
        if (farthest > 16.0F * square) {
            /* The distances carry the rounding error of a far start. */
            farthest = square;
            rpm_measure(s);
        } else if (residual <= tolerance ||
                   (stalled && residual <= RPMPC_DEGENERATE_SLACK * tolerance)) {
            return relaxed ? RPMPC_RELAXED : RPMPC_OPTIMAL;
        } else if (stalled && s->gain >= RPM_LAST_GAIN) {
            return ldp->price > 0.0F ? RPMPC_RELAXED : RPMPC_INFEASIBLE;
        } else if (ldp->price == 0.0F && ldp->strain > RPMPC_DIVERGED * square) {
            return RPMPC_INFEASIBLE;
        }
        previous = residual;
        s->gain = rpmpc_min(10.0F * s->gain, RPM_LAST_GAIN);
    }
}

/* Starts from the last solution, moved one sample along the horizon, or from the given point. */
static void rpm_start(rpm_state *s)
{
    rpmpc_ldp *ldp = s->ldp;
    const rpmpc_rows *rows = ldp->rows;
    if (ldp->indices[0] == 0) {
        rpmpc_clear(s->estimates, s->rows);
    } else if (rows->successors != NULL) {
        for (int row = 0; row < s->rows; row++) {
            const int next = rows->successors[row];
            s->estimates[row] = next < 0 ? 0.0F : s->estimates[next];
        }
        for (int j = 0; j < s->variables; j++) {
            ldp->z[j] = j + rows->stage < s->variables ? ldp->z[j + rows->stage] : 0.0F;
        }
    }
    rpmpc_clear(s->gradient, 5 * RPMPC_PADDED(s->variables));
    rpm_measure(s);
    if (!s->exact) {
        rpm_reset_bfgs(s);
    }
}

static rpmpc_status rpm_solve(rpmpc_ldp *ldp, bool exact)
{
    const int n = RPMPC_PADDED(ldp->rows->variables);
    const int m = 8 * ldp->rows->block_count;
    float *reals = ldp->reals;
    rpm_state s;
    s.ldp = ldp;
    s.variables = ldp->rows->variables;
    s.rows = m;
    s.exact = exact;
    s.gain = RPM_FIRST_GAIN;
    s.estimates = reals;
    s.above = reals += m;
    s.below = reals += m;
    s.forces = reals += m;
    s.rates = reals += m;
    s.gradient = reals += m;
    s.direction = reals += n;
    s.scaled = reals += n;
    s.change = reals += n;
    s.scratch = reals += n;
    s.matrix = reals + n;
    rpm_start(&s);
    const rpmpc_status status = rpm_iterate(&s);
    ldp->indices[0] = status == RPMPC_OPTIMAL ? 1 : 0;
    return status;
}

static rpmpc_status rpm_solve_by_bfgs(rpmpc_ldp *ldp)
{
    return rpm_solve(ldp, false);
}

static rpmpc_status rpm_solve_by_newton(rpmpc_ldp *ldp)
{
    return rpm_solve(ldp, true);
}

RPMPC_PRIVATE const rpmpc_solver rpmpc_rpm = {rpm_solve_by_bfgs, 500, 60, 1e3F};
RPMPC_PRIVATE const rpmpc_solver rpmpc_rpm_exact = {rpm_solve_by_newton, 200, 10, 1e3F};
