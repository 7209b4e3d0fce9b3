/* The active-set method's state, and its one move: bringing in a violated row.
 *
 * An active row is signed so that it reads a . z >= b. Then z = A' multipliers, every multiplier
 * is positive, and z is the optimum for the active rows alone. Each iteration moves toward one
 * violated row, and either reaches it or drops a row whose multiplier falls to zero.
 *
 * A priced row whose multiplier reaches its price is given up. Its force stays in z, and its bounds
 * are turned round to require the violation, so that the same steps can take it back. */
#ifndef RPMPC_ACTIVE_SET_H
#define RPMPC_ACTIVE_SET_H

#include "asm.h"
#include "basis.h"

/* A row whose orthogonal part has less than this squared length may depend on the active rows. */
#define ASM_SHORT 0.02F
/* How much the basis's errors may grow, squared, before projections are repeated. */
#define ASM_MOST_GROWTH 1e3F
/* The relative rounding error of a projection. */
#define ASM_NOISE (4.0F * RPMPC_EPSILON)

typedef struct {
    rpmpc_ldp *ldp;
    const rpmpc_rows *rows; /* its bounds are the turned ones when rows have prices */
    rpmpc_basis basis;
    int16_t *active;
    float *signs;            /* +1 at a lower bound, -1 at an upper */
    float *bounds;           /* b */
    rpmpc_combination point; /* z and the multipliers */
    rpmpc_combination entering;
    rpmpc_combination freed;
    float *values;
    float *excesses; /* by row, as the last scan found them */
    float *turned;   /* room for all rows' lower bounds, then their upper */
    float square;    /* |z|^2, at the last scan */
    float tolerance;
    float noise;          /* the rounding error in an active row's value */
    float largest_bound;  /* of the active rows, in magnitude */
    float overshoot;      /* the most negative multiplier of the warm start, in magnitude */
    float residual;       /* the furthest that a row is from where it should be, as computed */
    float inverse_square; /* basis_inverse_square, or negative if that must be formed again */
    float growth;         /* of the errors in the basis's orthogonality, squared */
    int given_up;         /* rows */
} asm_state;

RPMPC_INLINE float asm_bound(const rpmpc_rows *rows, int row, float sign)
{
    return (sign > 0.0F ? rows->lower : rows->upper)[row];
}

/* Puts a signed row in s->entering.x, and returns its width. */
RPMPC_INLINE int asm_fetch(const asm_state *s, int row, float sign)
{
    rpmpc_clear(s->entering.x, s->rows->variables);
    return rpmpc_gather_row(s->entering.x, s->rows, row, sign);
}

/* Makes a row active. s->entering holds its orthogonal part, which has this squared length. */
RPMPC_INLINE void asm_append(asm_state *s, int row, float sign, float square, float inverse)
{
    const int last = s->basis.count;
    const float bound = sign * asm_bound(s->rows, row, sign);
    s->active[last] = (int16_t)row;
    s->signs[last] = sign;
    s->bounds[last] = bound;
    s->largest_bound = rpmpc_max(rpmpc_abs(bound), s->largest_bound);
    s->inverse_square = -1.0F;
    basis_append(&s->basis, s->entering, square, inverse);
}

/* Drops an active row; s->freed becomes the direction that this opens. */
static float asm_drop(asm_state *s, int position)
{
    const float square = basis_remove(&s->basis, position, s->freed);
    const int count = s->basis.count;
    s->inverse_square = -1.0F;
    float *multipliers = s->point.coefficients;
    float *coefficients = s->entering.coefficients;
    for (int i = position; i < count; i++) {
        s->active[i] = s->active[i + 1];
        s->signs[i] = s->signs[i + 1];
        s->bounds[i] = s->bounds[i + 1];
        multipliers[i] = multipliers[i + 1];
        coefficients[i] = coefficients[i + 1];
    }
    multipliers[count] = 0.0F;
    coefficients[count] = 0.0F;
    return square;
}

RPMPC_INLINE void asm_move(const asm_state *s, rpmpc_combination to, float step,
                           rpmpc_combination along)
{
    rpmpc_axpy(to.x, step, along.x, s->basis.width);
    rpmpc_axpy(to.coefficients, step, along.coefficients, s->basis.count);
}

RPMPC_INLINE bool asm_is_turned(const asm_state *s, int row)
{
    const rpmpc_rows *original = s->ldp->rows;
    return s->rows->lower[row] != original->lower[row] ||
           s->rows->upper[row] != original->upper[row];
}

/* Gives up the bound that a row is held at, or takes back one that was given up. */
static void asm_turn(asm_state *s, int row, float sign)
{
    const rpmpc_rows *original = s->ldp->rows;
    float *lower = s->turned + row;
    float *upper = lower + (8 * original->block_count);
    const bool turned = asm_is_turned(s, row);
    if (turned) {
        *lower = original->lower[row];
        *upper = original->upper[row];
    } else {
        *lower = sign > 0.0F ? -RPMPC_INFINITY : original->upper[row];
        *upper = sign > 0.0F ? original->lower[row] : RPMPC_INFINITY;
    }
    s->given_up += turned ? -1 : 1;
}

/* Whether the entering part is only rounding error. If so it is made exact. */
static bool asm_is_dependent(asm_state *s, float square)
{
    float *coefficients = s->entering.coefficients;
    const int count = s->basis.count;
    const float noise = ASM_NOISE * ASM_NOISE * (1.0F + rpmpc_square(coefficients, count));
    if (square > noise) {
        return false;
    }
    rpmpc_clear(s->entering.x, s->basis.width);
    for (int i = 0; i < count; i++) {
        if (coefficients[i] * coefficients[i] <= noise) {
            coefficients[i] = 0.0F;
        }
    }
    return true;
}

/* The longest step along the entering part, and what ends it. */
typedef struct {
    float length;
    int position; /* of the active row that leaves, or -1 */
    bool priced;  /* a multiplier reaches its price: that row's, or else the entering row's */
} asm_step;

/* Whether every multiplier is positive after a step of this length, as they mostly are. */
RPMPC_INLINE bool asm_keeps_signs(const asm_state *s, float length)
{
    const float *multipliers = s->point.coefficients;
    const float *rates = s->entering.coefficients;
    float least = 0.0F;
    for (const float *end = rates + s->basis.count; rates < end;) {
        const rpmpc_eight before = rpmpc_next_sums(&multipliers);
        least = rpmpc_least(least, rpmpc_add_scaled(before, length, rpmpc_next_terms(&rates)));
    }
    return least >= 0.0F;
}

RPMPC_INLINE asm_step asm_limit_by_signs(const asm_state *s, float length)
{
    const float *multipliers = s->point.coefficients;
    const float *rates = s->entering.coefficients;
    int position = -1;
    for (int i = 0; i < s->basis.count; i++) {
        if (rpmpc_fma(length, rates[i], multipliers[i]) < 0.0F && rates[i] < 0.0F) {
            length = rpmpc_max(-multipliers[i] / rates[i], 0.0F);
            position = i;
        }
    }
    return RPMPC_MAKE(asm_step, length, position, false);
}

static asm_step asm_limit_by_prices(const asm_state *s, asm_step step, float entering_room)
{
    if (entering_room < step.length) {
        step = RPMPC_MAKE(asm_step, entering_room, -1, true);
    }
    for (int i = 0; i < s->basis.count; i++) {
        const float rate = s->entering.coefficients[i];
        const float room = rpmpc_price_of(s->ldp, s->active[i]) - s->point.coefficients[i];
        if (rate > 0.0F && step.length * rate > room) {
            step = RPMPC_MAKE(asm_step, rpmpc_max(room / rate, 0.0F), i, true);
        }
    }
    return step;
}

/* Leaves in s->entering the part of its row that is orthogonal to the active rows. If that part
 * is short it magnifies the basis's errors, unless it is projected again. */
RPMPC_INLINE float asm_project(asm_state *s)
{
    rpmpc_clear(s->entering.coefficients, s->basis.count + 1);
    if (s->basis.count == 0) {
        return 1.0F;
    }
    if (s->basis.count == s->rows->variables) {
        basis_expand(&s->basis, s->entering.x, s->basis.width, s->entering.coefficients, 0.0F);
        return 0.0F;
    }
    for (bool repeated = false;; repeated = true) {
        basis_subtract(&s->basis, s->entering, NULL);
        const float square = rpmpc_square(s->entering.x, s->basis.width);
        if (square >= 0.5F || repeated) {
            return square;
        }
        if (square >= ASM_SHORT && s->growth < ASM_MOST_GROWTH * square) {
            s->growth /= square;
            return square;
        }
    }
}

/* |z - A' multipliers|, as computed. `total` becomes the sum of the multipliers. */
RPMPC_INLINE float asm_stationarity(const asm_state *s, float *total)
{
    const int variables = s->rows->variables;
    const rpmpc_block *blocks = s->rows->blocks;
    const float *signs = s->signs;
    const float *multipliers = s->point.coefficients;
    float *rest = s->entering.x;
    float sum = 0.0F;
    rpmpc_copy(rest, s->point.x, variables);
    for (int j = 0; s->ldp->corrected != NULL && j < variables; j++) {
        rest[j] += s->ldp->corrected[j].high;
    }
    for (const int16_t *next = s->active, *end = next + s->basis.count; next != end; next++) {
        const unsigned row = (unsigned)*next;
        const rpmpc_block block = blocks[row / 8];
        const float multiplier = *multipliers++;
        rpmpc_add_along(rest, -*signs++ * multiplier, block.columns + (row % 8), block.width);
        sum += multiplier;
    }
    *total = sum;
    return rpmpc_sqrt(rpmpc_square(rest, variables));
}

/* asm_project, as a call. */
RPMPC_NOINLINE static float asm_split(asm_state *s)
{
    return asm_project(s);
}

/* Makes a row active without moving the point, unless it depends on the active rows. */
RPMPC_NOINLINE static bool asm_append_row(asm_state *s, int row, float sign)
{
    basis_widen(&s->basis, asm_fetch(s, row, sign));
    const float square = asm_split(s);
    if (square == 0.0F || (square < ASM_SHORT && asm_is_dependent(s, square))) {
        return false;
    }
    const float before = s->inverse_square;
    const float added = (1.0F + rpmpc_square(s->entering.coefficients, s->basis.count)) / square;
    asm_append(s, row, sign, square, 1.0F / square);
    s->inverse_square = before + added;
    return true;
}

static bool asm_is_active(const asm_state *s, int row)
{
    bool found = false;
    for (int i = 0; i < s->basis.count; i++) {
        found |= s->active[i] == row;
    }
    return found;
}

/* Brings in a violated row, which s->entering.x holds, dropping others on the way. Returns
 * RPMPC_INACCURATE if it is active already. */
RPMPC_INLINE rpmpc_status asm_enter(asm_state *s, int row, float sign, float violation)
{
    rpmpc_status stop = rpmpc_begin_iteration(s->ldp);
    if (stop != RPMPC_OPTIMAL) {
        return stop;
    }
    float square = asm_project(s);
    float multiplier = 0.0F;
    while (stop == RPMPC_OPTIMAL) {
        const bool dependent = square < ASM_SHORT && asm_is_dependent(s, square);
        const float inverse = dependent ? RPMPC_INFINITY : 1.0F / square;
        square = dependent ? 0.0F : square;
        asm_step step = {dependent ? inverse : violation * inverse, -1, false};
        if (dependent || !asm_keeps_signs(s, step.length)) {
            step = asm_limit_by_signs(s, step.length);
            /* A row that is active already makes way for itself, or has no way at all. */
            if (step.position < 0 ? asm_is_active(s, row) : s->active[step.position] == row) {
                return RPMPC_INACCURATE;
            }
        }
        if (dependent && step.position < 0 && multiplier == 0.0F &&
            violation <= RPMPC_DEGENERATE_SLACK * rpmpc_max(s->noise, s->ldp->slack_tolerance)) {
            s->ldp->offset[row] += sign * violation;
            s->residual += violation;
            return RPMPC_OPTIMAL;
        }
        if (s->ldp->price > 0.0F) {
            step = asm_limit_by_prices(s, step, rpmpc_price_of(s->ldp, row) - multiplier);
        }
        if (!(step.length < RPMPC_INFINITY)) {
            return RPMPC_INFEASIBLE;
        }
        rpmpc_axpy(s->point.x, step.length, s->entering.x, dependent ? 0 : s->basis.width);
        rpmpc_axpy(s->point.coefficients, step.length, s->entering.coefficients, s->basis.count);
        multiplier += step.length;
        if (step.position < 0 && step.priced) {
            asm_turn(s, row, sign);
            return RPMPC_OPTIMAL;
        }
        if (step.position < 0) {
            s->point.coefficients[s->basis.count] = multiplier;
            asm_append(s, row, sign, square, inverse);
            return RPMPC_OPTIMAL;
        }
        if (step.priced) {
            asm_turn(s, s->active[step.position], s->signs[step.position]);
        }
        violation = rpmpc_max(rpmpc_fma(-step.length, square, violation), 0.0F);
        const float share = s->entering.coefficients[step.position];
        square = rpmpc_fma(share * share, asm_drop(s, step.position), square);
        asm_move(s, s->entering, -share, s->freed);
        stop = rpmpc_begin_iteration(s->ldp);
    }
    return stop;
}

#endif
