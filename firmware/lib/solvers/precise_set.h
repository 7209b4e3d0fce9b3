/* The precise method's state, and its moves. They are those of active_set.h, which describes the
 * signs of the rows, their prices, and the turning of a row that is given up. */
#ifndef RPMPC_PRECISE_SET_H
#define RPMPC_PRECISE_SET_H

#include "precise_basis.h"

typedef struct {
    rpmpc_ldp *ldp;
    const rpmpc_two *features;
    precise_basis basis;
    rpmpc_two *z;
    rpmpc_two *multipliers;
    rpmpc_two *part; /* of the entering row, with its coefficients */
    rpmpc_two *coefficients;
    rpmpc_two *freed;
    /* By row. */
    float *values;
    float *given_up; /* the sign of the bound that was, or zero */
    float *excused;  /* a violation that only the active rows' rounding causes */
    /* A row's value in float32 is within row_noise * this + the next. */
    float offset_error;
    float product_error;
} precise_state;

/* The rounding error in a row's value. */
RPMPC_INLINE float precise_tolerance(const precise_state *s, int row)
{
    const rpmpc_ldp *ldp = s->ldp;
    const float error = s->offset_error + ldp->feature_error;
    return RPMPC_EPSILON * rpmpc_fma(ldp->precision->row_noise[row], error, s->product_error);
}

static rpmpc_two precise_value(const precise_state *s, int row)
{
    return rpmpc_precise_value(s->ldp, row, s->features, s->z);
}

/* Which bound a signed row is held at: a row that was given up must stay beyond that one. */
RPMPC_INLINE bool precise_is_at_lower(const precise_state *s, int row, float sign)
{
    return (s->given_up[row] != 0.0F ? s->given_up[row] : sign) > 0.0F;
}

/* By how much a signed row, which has this value, is violated. */
static rpmpc_two precise_violation(const precise_state *s, int row, float sign, rpmpc_two value)
{
    const rpmpc_rows *rows = s->ldp->rows;
    const rpmpc_two bound = precise_is_at_lower(s, row, sign)
                                ? rpmpc_two_of(rows->lower[row], s->ldp->precision->lower_low[row])
                                : rpmpc_two_of(rows->upper[row], s->ldp->precision->upper_low[row]);
    return rpmpc_two_signed(sign, rpmpc_two_add(bound, rpmpc_two_signed(-1.0F, value)));
}

/* How far a multiplier is below its row's price; infinite if there is none. */
static rpmpc_two precise_room(const precise_state *s, int row, rpmpc_two multiplier)
{
    if (!(rpmpc_price_of(s->ldp, row) < RPMPC_INFINITY)) {
        return rpmpc_two_of(RPMPC_INFINITY, 0.0F);
    }
    return rpmpc_two_fma(rpmpc_two_of(s->ldp->price, 0.0F),
                         rpmpc_two_of(s->ldp->rows->prices[row], 0.0F),
                         rpmpc_two_signed(-1.0F, multiplier));
}

RPMPC_INLINE void precise_turn(const precise_state *s, int row, float sign)
{
    s->given_up[row] = s->given_up[row] != 0.0F ? 0.0F : sign;
}

static void precise_drop(precise_state *s, int position, bool priced)
{
    if (priced) {
        precise_turn(s, s->basis.active[position], s->basis.signs[position]);
    }
    precise_remove(&s->basis, position, s->freed);
    rpmpc_two_copy(s->multipliers + position, s->multipliers + position + 1,
                   s->basis.count - position);
}

/* The longest step along the entering part, and what ends it. */
typedef struct {
    rpmpc_two length;
    int position; /* of the active row that leaves, or -1 */
    bool priced;  /* a multiplier reaches its price: that row's, or else the entering row's */
} precise_step;

/* Shortens the step to where `room` is used up, at a positive `rate`. */
static void precise_shorten(precise_step *step, rpmpc_two room, rpmpc_two rate, int position,
                            bool priced)
{
    if (!(room.high / rate.high < 2.0F * step->length.high)) {
        return;
    }
    const rpmpc_two length =
        room.high > 0.0F ? rpmpc_two_divide(room, rate) : rpmpc_two_of(0.0F, 0.0F);
    if (length.high < step->length.high ||
        (length.high == step->length.high && length.low < step->length.low)) {
        step->length.high = length.high;
        step->length.low = length.low;
        step->position = position;
        step->priced = priced;
    }
}

static void precise_longest_step(const precise_state *s, int row, rpmpc_two multiplier,
                                 rpmpc_two violation, float length, precise_step *step)
{
    step->length.high = RPMPC_INFINITY;
    step->length.low = 0.0F;
    step->position = -1;
    step->priced = false;
    if (length > 0.0F) {
        precise_shorten(step, violation, rpmpc_two_dot(s->part, s->part, s->basis.width), -1,
                        false);
    }
    precise_shorten(step, precise_room(s, row, multiplier), rpmpc_two_of(1.0F, 0.0F), -1, true);
    for (int i = 0; i < s->basis.count; i++) {
        const rpmpc_two fall = s->coefficients[i];
        if (fall.high > 0.0F) {
            precise_shorten(step, s->multipliers[i], fall, i, false);
        } else if (fall.high < 0.0F) {
            precise_shorten(step, precise_room(s, s->basis.active[i], s->multipliers[i]),
                            rpmpc_two_signed(-1.0F, fall), i, true);
        }
    }
}

/* The rounding error in the combination of the active rows' values that s->coefficients gives. */
static float precise_combined_error(const precise_state *s)
{
    float error = 0.0F;
    for (int i = 0; i < s->basis.count; i++) {
        const int row = s->basis.active[i];
        error = rpmpc_fma(rpmpc_abs(s->coefficients[i].high), precise_tolerance(s, row), error);
    }
    return error;
}

/* Brings in a violated row, dropping others on the way. */
static rpmpc_status precise_enter(precise_state *s, int row, float sign)
{
    rpmpc_two multiplier = rpmpc_two_of(0.0F, 0.0F);
    for (bool first = true;; first = false) {
        const rpmpc_status stop = rpmpc_begin_iteration(s->ldp);
        if (stop != RPMPC_OPTIMAL) {
            return stop;
        }
        const rpmpc_two violation = precise_violation(s, row, sign, precise_value(s, row));
        const float length =
            precise_project_row(&s->basis, row, sign, s->part, s->coefficients).length;
        if (first && length == 0.0F &&
            violation.high <= precise_combined_error(s) + precise_tolerance(s, row)) {
            s->excused[row] = 2.0F * rpmpc_max(violation.high, s->excused[row]);
            return RPMPC_OPTIMAL;
        }
        precise_step step;
        precise_longest_step(s, row, multiplier, violation, length, &step);
        if (!(step.length.high < RPMPC_INFINITY)) {
            return RPMPC_INACCURATE;
        }
        rpmpc_two_axpy(s->z, step.length, s->part, length > 0.0F ? s->basis.width : 0);
        rpmpc_two_axpy(s->multipliers, rpmpc_two_signed(-1.0F, step.length), s->coefficients,
                       s->basis.count);
        multiplier = rpmpc_two_add(multiplier, step.length);
        if (step.position >= 0) {
            precise_drop(s, step.position, step.priced);
        } else if (step.priced) {
            precise_turn(s, row, sign);
            return RPMPC_OPTIMAL;
        } else {
            rpmpc_two_copy(s->multipliers + s->basis.count, &multiplier, 1);
            return precise_append(&s->basis, row, sign, s->part) ? RPMPC_OPTIMAL : RPMPC_INACCURATE;
        }
    }
}

#endif
