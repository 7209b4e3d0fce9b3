/* The penalty method with BFGS directions, as in the paper.
 *
 * The inverse Hessian is kept as J J' (Brodlie, Gourlay and Greenstadt, 1973), which rounding
 * cannot make indefinite. J = I is exact until a row is violated. */
#include "../solvers.h"
#include "penalty.h"

typedef struct {
    int size;
    float *scaled;   /* J' gradient */
    float *gradient; /* the one that the last direction was for */
    float *scratch;
    float *factor; /* J, in blocks of eight rows */
} bfgs_state;

static void bfgs_restart(const bfgs_state *s)
{
    const int n = s->size;
    rpmpc_clear(s->factor, RPMPC_PADDED(n) * n);
    for (int i = 0; i < n; i++) {
        s->factor[(8 * n * (i / 8)) + (8 * i) + (i % 8)] = 1.0F;
    }
}

/* to = J' from */
static void bfgs_scale(const bfgs_state *s, const float *from, float *to)
{
    const int n = s->size;
    rpmpc_clear(to, n);
    for (int row = 0; row < n; row += 8) {
        rpmpc_add_transposed(to, s->factor + (row * n), rpmpc_next_sums(&from), n);
    }
}

/* With the step s, the gradient's change y, and q = J' (the old gradient):
 * J += s w',  w = -J' y / (s'y) - q / (|q| sqrt(s'y)). */
static void bfgs_update(const bfgs_state *s, const rpmpc_penalty *p)
{
    const int n = s->size;
    rpmpc_axpy(s->gradient, -1.0F, p->gradient, n); /* -y */
    const float curvature = p->length * rpmpc_dot(p->direction, s->gradient, n);
    /* F's curvature is at least 1, so much less than that is rounding error. */
    if (!(curvature > 0.5F * p->length * p->length * rpmpc_square(p->direction, n))) {
        return;
    }
    bfgs_scale(s, s->gradient, s->scratch);
    const float first = -p->length / curvature;
    const float second =
        p->length / (rpmpc_sqrt(curvature) * rpmpc_sqrt(rpmpc_square(s->scaled, n)));
    float *column = s->factor;
    for (int j = 0; j < n; j++) {
        s->scratch[j] = rpmpc_fma(first, s->scratch[j], second * s->scaled[j]);
    }
    for (const float *step = p->direction; step < p->direction + n;) {
        const rpmpc_eight terms = rpmpc_next_terms(&step);
        for (const float *w = s->scratch; w != s->scratch + n; w++) {
            const rpmpc_eight sums = rpmpc_sums_at(column);
            rpmpc_put_sums(&column, rpmpc_add_scaled(sums, *w, terms));
        }
    }
}

static void bfgs_direction(rpmpc_penalty *p, rpmpc_penalty_event event)
{
    const int n = p->variables;
    const int padded = RPMPC_PADDED(n);
    const bfgs_state s = {n, p->reals, p->reals + padded, p->reals + (2 * padded),
                          p->reals + (3 * padded)};
    if (event == PENALTY_RESTART) {
        bfgs_restart(&s);
    } else if (event == PENALTY_STEPPED) {
        bfgs_update(&s, p);
    }
    rpmpc_copy(s.gradient, p->gradient, n);
    bfgs_scale(&s, p->gradient, s.scaled);
    float *to = p->direction;
    for (int row = 0; row < n; row += 8) {
        rpmpc_put_sums(&to, rpmpc_add_product(rpmpc_zeros(), s.factor + (row * n), s.scaled, n));
    }
}

static rpmpc_status rpm_solve(rpmpc_ldp *ldp)
{
    return rpmpc_penalty_solve(ldp, bfgs_direction);
}

RPMPC_PRIVATE const rpmpc_solver rpmpc_rpm = {
    RPMPC_FIELD(solve, rpm_solve),
    RPMPC_FIELD(base_iterations, 500),
    RPMPC_FIELD(iterations_per_variable, 60),
};
