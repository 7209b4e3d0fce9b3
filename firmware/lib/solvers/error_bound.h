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
/* Rows that hold less than this share of a gradient count only as part of z's movement. */
#define BOUND_LEFT_OUT 1e-5F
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

/* What the loops below read for each row, gathered so that it can stay in registers. */
typedef struct {
    const rpmpc_block *blocks;
    const float *offset;
    const float *noise;
    float *excesses;
    float feature_error;
    float residual;
} bound_rows;

RPMPC_INLINE bound_rows bound_rows_of(const asm_state *s)
{
    const rpmpc_ldp *ldp = s->ldp;
    return RPMPC_MAKE(bound_rows, s->rows->blocks, ldp->offset, ldp->precision->row_noise,
                      s->excesses, ldp->feature_error, s->residual);
}

/* Notes the error in an active row: its gap, its offset's rounding, and its product's. */
RPMPC_INLINE void bound_add_row(bound_rows rows, bound_state *b, int position, unsigned row)
{
    const int width = rows.blocks[row / 8].width;
    const float roundings = (float)(width + 2) * RPMPC_ROUNDING;
    const float offset = rpmpc_fma(rows.noise[row], rows.feature_error, rows.residual);
    const float delta = rpmpc_fma(roundings, rpmpc_abs(rows.offset[row]) + b->length, offset);
    b->deltas[position] = delta;
    b->delta_square = rpmpc_fma(delta, delta, b->delta_square);
    rows.excesses[row] = -RPMPC_INFINITY;
}

/* The most by which a row may be violated, but for the error in z. */
RPMPC_INLINE float bound_excess(const asm_state *s, int row)
{
    return rpmpc_fma(s->ldp->offset_error, s->ldp->precision->row_noise[row], s->excesses[row]);
}

/* The row for which that is the greatest, if it is above `least`; else -1. */
RPMPC_INLINE int bound_nearest(const asm_state *s, float least)
{
    const float error = s->ldp->offset_error;
    const float *noise = s->ldp->precision->row_noise;
    const float *after = NULL; /* the nearest row's block */
    for (const float *next = s->excesses, *end = next + (8 * s->rows->block_count); next != end;) {
        const rpmpc_eight excesses = rpmpc_next_sums(&next);
        const float most =
            rpmpc_greatest(least, rpmpc_add_scaled(excesses, error, rpmpc_next_terms(&noise)));
        if (most > least) {
            least = most;
            after = next;
        }
    }
    if (after == NULL) {
        return -1;
    }
    int row = (int)(after - s->excesses) - 1;
    while (row % 8 != 0 && bound_excess(s, row) != least) {
        row--;
    }
    return row;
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
RPMPC_INLINE bool bound_make_way(asm_state *s, bound_state *b, int row, float violation)
{
    const rpmpc_ldp *ldp = s->ldp;
    const int count = s->basis.count;
    float *coefficients = s->values;
    b->yields = ldp->reals + RPMPC_ASM_REALS(s->rows->variables, 8 * s->rows->block_count);
    rpmpc_two *rest = (rpmpc_two *)(void *)(b->yields + s->rows->variables);
    asm_is_dependent(s, 0.0F);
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
    for (bool cleared = false;;) {
        const int row = bound_nearest(s, -doubt - rpmpc_sqrt(s->inverse_square * b->delta_square));
        if (row < 0) {
            return RPMPC_OPTIMAL;
        }
        if (!rpmpc_has_time(s->ldp)) {
            return RPMPC_BUDGET;
        }
        if (asm_append_row(s, row, 1.0F)) {
            s->point.coefficients[s->basis.count - 1] = 0.0F;
            bound_add_row(bound_rows_of(s), b, s->basis.count - 1, (unsigned)row);
            if (cleared) {
                return RPMPC_INACCURATE;
            }
            continue;
        }
        const float violation = bound_excess(s, row) + doubt + bound_dependent_error(s, b);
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
RPMPC_INLINE float bound_input(const asm_state *s, const bound_state *b, const float *gradient,
                               float left_out)
{
    const int inputs = s->ldp->precision->inputs;
    float *coefficients = s->entering.coefficients;
    float square = 0.0F;
    for (int j = 0; j < inputs; j++) {
        square = rpmpc_fma(gradient[j], gradient[j], square);
    }
    rpmpc_clear(coefficients, s->basis.count);
    const int width = inputs < s->basis.width ? inputs : s->basis.width;
    const float within = basis_expand(&s->basis, gradient, width, coefficients,
                                      BOUND_LEFT_OUT * BOUND_LEFT_OUT * square);
    /* The difference has the error of the basis's orthogonality. */
    const float rest = rpmpc_fma(ASM_MOST_GROWTH * RPMPC_EPSILON, square, square - within);
    float error = rpmpc_sqrt(rpmpc_abs(rest)) * b->rho;
    error = rpmpc_fma(left_out, s->ldp->precision->steepest, error);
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
    const float left_out = BOUND_LEFT_OUT * (float)s->basis.count * radius;
    for (int i = 0; i < precision->inputs; i++) {
        if (!(bound_input(s, b, precision->gradients + (i * precision->inputs), left_out) <=
              allowed)) {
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
    b.yields = NULL;
    b.yielding = 0;
    b.length = rpmpc_sqrt(s->square);
    float total = 0.0F;
    b.rho = asm_stationarity(s, &total);
    b.rho = rpmpc_fma((float)(count + 3) * RPMPC_ROUNDING, total + b.length, b.rho);
    if (!(s->inverse_square >= 0.0F)) {
        s->inverse_square = basis_inverse_square(&s->basis);
    }
    const float inverse_square = s->inverse_square;
    const float growth = s->growth;
    const bound_rows rows = bound_rows_of(s);
    for (int i = 0; i < count; i++) {
        bound_add_row(rows, &b, i, (unsigned)s->active[i]);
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
