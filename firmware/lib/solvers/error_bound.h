/* A bound on how far rounding may have left each input from the optimum. docs/accuracy.md derives
 * it, with these letters.
 *
 * z is the exact solution of a problem whose rows are moved by delta, and whose cost is tilted by
 * the residual rho = z - A' multipliers. If A holds every row that could bind, and they are
 * independent, the true solution is within R = |A^+| |delta| + |rho| of z. */
#ifndef RPMPC_ERROR_BOUND_H
#define RPMPC_ERROR_BOUND_H

#include "active_set.h"
#include "precise_rows.h"

/* A coefficient below this is taken as zero, as it is by a solver in float64. */
#define BOUND_NEGLIGIBLE 1e-9F
/* The share of its range by which a limit may be violated, unseen, in a step called optimal. */
#define BOUND_UNSEEN 1e-4F

typedef struct {
    float *deltas; /* by active row */
    float delta_square;
    float length; /* of z */
    float rho;
    float *yields; /* by active row: how far it may have to make way for a row that depends on it */
    int yielding;  /* the rows that have an entry there */
} bound_state;

/* |z - A' multipliers|, as computed. `total` becomes the sum of the multipliers. */
RPMPC_INLINE float bound_residual(const asm_state *s, float *total)
{
    float *rest = s->entering.x;
    float sum = 0.0F;
    rpmpc_copy(rest, s->point.x, s->rows->variables);
    for (int j = 0; s->ldp->corrected != NULL && j < s->rows->variables; j++) {
        rest[j] += s->ldp->corrected[j].high;
    }
    for (int i = 0; i < s->basis.count; i++) {
        const unsigned row = (unsigned)s->active[i];
        const rpmpc_block block = s->rows->blocks[row / 8];
        const float force = -s->signs[i] * s->point.coefficients[i];
        const float *entry = block.columns + (row % 8);
        float *to = rest;
        for (int left = block.width; left >= 8; left -= 8, entry += 64) {
            const rpmpc_eight sums = rpmpc_sums_at(to);
            rpmpc_put_sums(&to, rpmpc_add_scaled(sums, force, rpmpc_along(entry)));
        }
        for (; to != rest + block.width; to++, entry += 8) {
            *to = rpmpc_fma(force, *entry, *to);
        }
        sum += s->point.coefficients[i];
    }
    *total = sum;
    return rpmpc_sqrt(rpmpc_square(rest, s->rows->variables));
}

/* Notes the error in an active row: its gap, its offset's rounding, and its product's. */
RPMPC_INLINE void bound_add_row(const asm_state *s, bound_state *b, int position)
{
    const rpmpc_ldp *ldp = s->ldp;
    const unsigned row = (unsigned)s->active[position];
    const float roundings = (float)(s->rows->blocks[row / 8].width + 2) * RPMPC_ROUNDING;
    const float offset = rpmpc_fma(ldp->precision->row_noise[row], ldp->feature_error, s->residual);
    const float delta = rpmpc_fma(roundings, rpmpc_abs(ldp->offset[row]) + b->length, offset);
    b->deltas[position] = delta;
    b->delta_square = rpmpc_fma(delta, delta, b->delta_square);
    s->excesses[row] = -RPMPC_INFINITY;
}

/* Adds to each row's excess this many times its noise. Returns the row whose excess is then the
 * greatest, if that is above `least`; else -1. */
RPMPC_INLINE int bound_nearest(const asm_state *s, float error, float least)
{
    const int count = 8 * s->rows->block_count;
    const float *noise = s->ldp->precision->row_noise;
    float most = least;
    for (float *next = s->excesses; next != s->excesses + count;) {
        const rpmpc_eight before = rpmpc_sums_at(next);
        const rpmpc_eight after = rpmpc_add_scaled(before, error, rpmpc_next_terms(&noise));
        rpmpc_put_sums(&next, after);
        most = rpmpc_greatest(most, after);
    }
    for (int row = 0; most > least && row < count; row++) {
        if (s->excesses[row] == most) {
            return row;
        }
    }
    return -1;
}

RPMPC_INLINE float bound_radius(const asm_state *s, const bound_state *b)
{
    return rpmpc_sqrt(s->inverse_square * b->delta_square) + b->rho;
}

/* A row whose multiplier is at most this could leave its bound, by as much as z moves. */
RPMPC_INLINE float bound_weak(const asm_state *s, const bound_state *b)
{
    return rpmpc_sqrt(s->inverse_square) * (bound_radius(s, b) + b->rho);
}

/* A row that depends on the active ones may be violated by this much. Then one of them makes way,
 * by the violation over its coefficient, so a coefficient that float32 took for zero may be a
 * lever. One refinement in two floats shows whether any is. Returns false if this bounds nothing.
 */
static bool bound_make_way(asm_state *s, bound_state *b, int row, float violation)
{
    const rpmpc_ldp *ldp = s->ldp;
    const int count = s->basis.count;
    float *coefficients = s->values;
    rpmpc_two *rest = (rpmpc_two *)(void *)(b->yields + s->rows->variables);
    rpmpc_copy(coefficients, s->entering.coefficients, count);
    for (int i = 0; i < b->yielding; i++) {
        if (coefficients[i] != 0.0F && b->yields[i] != 0.0F) {
            return false;
        }
    }
    const float size = rpmpc_sqrt(s->inverse_square * (1.0F + rpmpc_square(coefficients, count)));
    const float noise = ASM_NOISE * ASM_NOISE * size;
    if (!(noise <= BOUND_NEGLIGIBLE) ||
        (s->rows->prices != NULL &&
         violation * s->rows->prices[row] > BOUND_UNSEEN * ldp->precision->price_unit &&
         s->rows->prices[row] < RPMPC_INFINITY)) {
        return false;
    }
    rpmpc_two_clear(rest, s->basis.width);
    rpmpc_add_precise_row(ldp, row, rpmpc_two_of(1.0F, 0.0F), rest);
    for (int i = 0; i < count; i++) {
        if (coefficients[i] != 0.0F) {
            rpmpc_add_precise_row(ldp, s->active[i],
                                  rpmpc_two_of(s->signs[i] * coefficients[i], 0.0F), rest);
        }
    }
    for (int j = 0; j < s->basis.width; j++) {
        s->entering.x[j] = rest[j].high + rest[j].low;
    }
    if (!(asm_split(s) <= noise * noise)) {
        return false;
    }
    for (int i = 0; i < count; i++) {
        const float share = rpmpc_abs(coefficients[i] + s->entering.coefficients[i]);
        const float yield = share > noise ? violation / share : 0.0F;
        b->yields[i] = i < b->yielding ? b->yields[i] + yield : yield;
        b->delta_square = rpmpc_fma(yield, yield + (2.0F * b->deltas[i]), b->delta_square);
        b->deltas[i] += yield;
    }
    b->yielding = count;
    return true;
}

/* The most that the active rows' errors add to a row that depends on them. */
RPMPC_INLINE float bound_dependent_error(const asm_state *s, const bound_state *b)
{
    const float radius = bound_radius(s, b);
    const float weak = bound_weak(s, b);
    float error = ASM_NOISE * radius;
    for (int i = 0; i < s->basis.count; i++) {
        const float delta = s->point.coefficients[i] > weak ? b->deltas[i] : radius;
        error = rpmpc_fma(rpmpc_abs(s->entering.coefficients[i]), delta, error);
    }
    return error;
}

/* Takes in each row that could bind, nearest first. An independent one joins the basis with no
 * force. Once a dependent one has been cleared, no error may grow. */
RPMPC_INLINE rpmpc_status bound_add_near_rows(asm_state *s, bound_state *b)
{
    const float roundings = (float)(s->rows->variables + 2) * RPMPC_ROUNDING;
    const float doubt = rpmpc_fma(roundings, b->length, s->residual);
    bool cleared = false;
    for (float error = s->ldp->offset_error;; error = 0.0F) {
        const int row =
            bound_nearest(s, error, -doubt - rpmpc_sqrt(s->inverse_square * b->delta_square));
        if (row < 0) {
            return RPMPC_OPTIMAL;
        }
        if (!rpmpc_has_time(s->ldp)) {
            return RPMPC_BUDGET;
        }
        if (asm_append_row(s, row, 1.0F)) {
            s->point.coefficients[s->basis.count - 1] = 0.0F;
            bound_add_row(s, b, s->basis.count - 1);
            if (cleared) {
                return RPMPC_INACCURATE;
            }
            continue;
        }
        const float violation = s->excesses[row] + doubt + bound_dependent_error(s, b);
        s->excesses[row] = -RPMPC_INFINITY;
        if (violation <= 0.0F) {
            cleared = true;
        } else if (cleared || !bound_make_way(s, b, row, violation)) {
            return RPMPC_INACCURATE;
        }
    }
}

/* Splits an input's gradient into a combination of the rows and a remainder. The first weighs the
 * rows' errors, and the second rho. */
RPMPC_INLINE float bound_input(const asm_state *s, const bound_state *b, const float *gradient)
{
    const int inputs = s->ldp->precision->inputs;
    float *coefficients = s->entering.coefficients;
    float square = 0.0F;
    for (int j = 0; j < inputs; j++) {
        square = rpmpc_fma(gradient[j], gradient[j], square);
    }
    rpmpc_clear(coefficients, s->basis.count);
    const int width = inputs < s->basis.width ? inputs : s->basis.width;
    const float within = basis_expand(&s->basis, gradient, width, coefficients);
    /* The difference has the error of the basis's orthogonality. */
    const float rest = rpmpc_fma(ASM_MOST_GROWTH * RPMPC_EPSILON, square, square - within);
    float error = rpmpc_sqrt(rpmpc_abs(rest)) * b->rho;
    for (int i = 0; i < s->basis.count; i++) {
        error = rpmpc_fma(rpmpc_abs(coefficients[i]), b->deltas[i], error);
    }
    return error;
}

RPMPC_INLINE bool bound_holds(const asm_state *s, bound_state *b)
{
    const rpmpc_precision *precision = s->ldp->precision;
    const float radius = bound_radius(s, b);
    const float weak = bound_weak(s, b);
    const float last = (float)(precision->inputs + 1) * RPMPC_ROUNDING * b->length;
    const float allowed = rpmpc_fma(-last, precision->steepest, s->ldp->allowed_error);
    for (int i = 0; i < b->yielding; i++) {
        if (b->yields[i] != 0.0F && !(s->point.coefficients[i] > weak)) {
            return false;
        }
    }
    if (radius * precision->steepest <= allowed) {
        return true;
    }
    for (int i = 0; i < s->basis.count; i++) {
        b->deltas[i] = s->point.coefficients[i] > weak ? b->deltas[i] : radius;
    }
    for (int i = 0; i < precision->inputs; i++) {
        if (!(bound_input(s, b, precision->gradients + (i * precision->inputs)) <= allowed)) {
            return false;
        }
    }
    return true;
}

/* RPMPC_OPTIMAL if every input is within ldp->allowed_error. */
static RPMPC_NOINLINE rpmpc_status bound_judge(asm_state *s)
{
    const int count = s->basis.count;
    bound_state b;
    b.deltas = s->turned;
    b.delta_square = 0.0F;
    b.yields = s->ldp->reals + RPMPC_ASM_REALS(s->rows->variables, 8 * s->rows->block_count);
    b.yielding = 0;
    b.length = rpmpc_sqrt(rpmpc_square(s->point.x, s->basis.width));
    float total = 0.0F;
    b.rho = bound_residual(s, &total);
    b.rho = rpmpc_fma((float)(count + 3) * RPMPC_ROUNDING, total + b.length, b.rho);
    if (!(s->inverse_square >= 0.0F)) {
        s->inverse_square = basis_inverse_square(&s->basis);
    }
    const float inverse_square = s->inverse_square;
    const float growth = s->growth;
    for (int i = 0; i < count; i++) {
        bound_add_row(s, &b, i);
    }
    s->ldp->radius = bound_radius(s, &b) + s->residual;
    rpmpc_status status = bound_add_near_rows(s, &b);
    if (status == RPMPC_OPTIMAL && !bound_holds(s, &b)) {
        status = RPMPC_INACCURATE;
    }
    while (s->basis.count > count) {
        s->basis.inverses[--s->basis.count] = 0.0F;
    }
    s->inverse_square = inverse_square;
    s->growth = growth;
    return status;
}

#endif
