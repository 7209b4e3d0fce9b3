/* The dual active-set method of Goldfarb and Idnani (1983), for the least-distance form.
 *
 * An active row is signed so that it reads a . z >= b. Then z = A' multipliers, every multiplier
 * is positive, and z is the optimum for the active rows alone. Each iteration moves toward one
 * violated row, and either reaches it or drops a row whose multiplier falls to zero.
 *
 * A priced row whose multiplier reaches its price is given up. Its force stays in z, and its bounds
 * are turned round to require the violation, so that the same steps can take it back. */
#include "basis.h"
#include "ldp.h"
#include "solvers.h"

/* A projection that leaves less than this of a unit row has lost digits, and is repeated. */
#define ASM_REPEAT_BELOW 0.02F
/* The relative rounding error of a projection. */
#define ASM_NOISE (4.0F * RPMPC_EPSILON)
#define ASM_REFINEMENTS 3
/* A run goes on while each row is violated by at least this fraction of the one before. */
#define ASM_RUN 0.1F

/* What ldp->indices holds. */
enum { ASM_COUNT, ASM_WIDTH, ASM_ACTIVE };

typedef struct {
    rpmpc_ldp *ldp;
    const rpmpc_rows *rows; /* its bounds are the turned ones when rows have prices */
    rpmpc_basis basis;
    int16_t *active;
    float *signs;            /* +1 at a lower bound, -1 at an upper */
    rpmpc_combination point; /* z and the multipliers */
    rpmpc_combination entering;
    rpmpc_combination freed;
    float *values;
    float tolerance;
    float repeat_below;
    int given_up; /* rows */
} asm_state;

RPMPC_INLINE float asm_bound(const rpmpc_rows *rows, int row, float sign)
{
    return (sign > 0.0F ? rows->lower : rows->upper)[row];
}

/* Drops an active row; s->freed becomes the direction that this opens. */
static float asm_drop(asm_state *s, int position)
{
    const float square = basis_remove(&s->basis, position, s->freed);
    const int count = s->basis.count;
    float *multipliers = s->point.coefficients;
    float *coefficients = s->entering.coefficients;
    for (int i = position; i < count; i++) {
        s->active[i] = s->active[i + 1];
        s->signs[i] = s->signs[i + 1];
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

/* Gives up the bound that a row is held at, or takes back one that was given up. */
static void asm_turn(asm_state *s, int row, float sign)
{
    const rpmpc_rows *original = s->ldp->rows;
    float *lower = s->values + (8 * original->block_count) + row;
    float *upper = lower + (8 * original->block_count);
    int16_t *turned = s->active + RPMPC_PADDED(original->variables) + row;
    if (*turned != 0) {
        *lower = original->lower[row];
        *upper = original->upper[row];
    } else {
        *lower = sign > 0.0F ? -RPMPC_INFINITY : original->upper[row];
        *upper = sign > 0.0F ? original->lower[row] : RPMPC_INFINITY;
    }
    *turned ^= 1;
    s->given_up += *turned != 0 ? 1 : -1;
}

/* Finds how far each active row is from its bound, and returns the largest distance. */
RPMPC_INLINE float asm_gaps(const asm_state *s, const float *values)
{
    float largest = 0.0F;
    float *gaps = s->entering.x;
    for (int i = 0; i < s->basis.count; i++) {
        const int row = s->active[i];
        const float sign = s->signs[i];
        gaps[i] = sign * (values[row] - asm_bound(s->rows, row, sign));
        largest = rpmpc_max(rpmpc_abs(gaps[i]), largest);
    }
    return largest;
}

/* Closes the gaps, then drops rows until no multiplier is negative. This is both the warm start
 * and a step of iterative refinement. */
static rpmpc_status asm_settle(asm_state *s)
{
    basis_subtract(&s->basis, s->point, s->entering.x);
    for (;;) {
        const float *multipliers = s->point.coefficients;
        float lowest = 0.0F;
        int position = -1;
        for (int i = 0; i < s->basis.count; i++) {
            if (multipliers[i] < lowest) {
                lowest = multipliers[i];
                position = i;
            }
        }
        if (position < 0) {
            return RPMPC_OPTIMAL;
        }
        const rpmpc_status stop = rpmpc_begin_iteration(s->ldp);
        if (stop != RPMPC_OPTIMAL) {
            return stop;
        }
        asm_drop(s, position);
        asm_move(s, s->point, -lowest, s->freed);
    }
}

/* Whether the entering part is only rounding error. If so it is made exact. */
static bool asm_is_dependent(asm_state *s, float square)
{
    float *coefficients = s->entering.coefficients;
    const int count = s->basis.count;
    const float noise = ASM_NOISE * ASM_NOISE * (1.0F + rpmpc_square(coefficients, count));
    if (square > noise && count < s->rows->variables) {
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
    return (asm_step){length, position, false};
}

static asm_step asm_limit_by_prices(const asm_state *s, asm_step step, float entering_room)
{
    if (entering_room < step.length) {
        step = (asm_step){entering_room, -1, true};
    }
    for (int i = 0; i < s->basis.count; i++) {
        const float rate = s->entering.coefficients[i];
        const float room = rpmpc_price_of(s->ldp, s->active[i]) - s->point.coefficients[i];
        if (rate > 0.0F && step.length * rate > room) {
            step = (asm_step){rpmpc_max(room / rate, 0.0F), i, true};
        }
    }
    return step;
}

/* Leaves in s->entering the part of its row that is orthogonal to the active rows. */
RPMPC_INLINE float asm_project(asm_state *s)
{
    float square = 1.0F;
    rpmpc_clear(s->entering.coefficients, s->basis.count + 1);
    for (int pass = 0; pass < 2; pass++) {
        basis_subtract(&s->basis, s->entering, NULL);
        square = rpmpc_square(s->entering.x, s->basis.width);
        if (square >= s->repeat_below) {
            break;
        }
    }
    return square;
}

/* Brings in a violated row, which s->entering.x holds, dropping others on the way. */
RPMPC_INLINE rpmpc_status asm_enter(asm_state *s, int row, float sign, float violation)
{
    rpmpc_status stop = rpmpc_begin_iteration(s->ldp);
    if (stop != RPMPC_OPTIMAL) {
        return stop;
    }
    float square = asm_project(s);
    float multiplier = 0.0F;
    while (stop == RPMPC_OPTIMAL) {
        const bool dependent = (square < ASM_REPEAT_BELOW || s->basis.count == s->rows->variables) &&
                               asm_is_dependent(s, square);
        const float inverse = dependent ? RPMPC_INFINITY : 1.0F / square;
        square = dependent ? 0.0F : square;
        asm_step step = asm_limit_by_signs(s, dependent ? inverse : violation * inverse);
        if (dependent && step.position < 0 && multiplier == 0.0F &&
            violation <= RPMPC_DEGENERATE_SLACK * s->ldp->slack_tolerance) {
            s->tolerance = rpmpc_max(2.0F * violation, s->tolerance);
            return RPMPC_OPTIMAL;
        }
        if (s->ldp->price > 0.0F) {
            step = asm_limit_by_prices(s, step, rpmpc_price_of(s->ldp, row) - multiplier);
        }
        if (!(step.length < RPMPC_INFINITY)) {
            return RPMPC_INFEASIBLE;
        }
        asm_move(s, s->point, step.length, s->entering);
        multiplier += step.length;
        if (step.position < 0 && step.priced) {
            asm_turn(s, row, sign);
            return RPMPC_OPTIMAL;
        }
        if (step.position < 0) {
            const int last = s->basis.count;
            s->active[last] = (int16_t)row;
            s->signs[last] = sign;
            s->point.coefficients[last] = multiplier;
            basis_append(&s->basis, s->entering, square, inverse);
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

/* Enters the block's worst row. A limit that binds tends to bind at the next sample too, so that
 * row is then tried alone, which saves a scan of them all. */
static rpmpc_status asm_enter_run(asm_state *s, rpmpc_violation worst)
{
    const rpmpc_rows *rows = s->rows;
    int row = 8 * worst.block;
    while ((unsigned)row % 8 != 7 && s->values[row] - rows->upper[row] != worst.amount &&
           rows->lower[row] - s->values[row] != worst.amount) {
        row++;
    }
    const float sign = s->values[row] > rows->upper[row] ? -1.0F : 1.0F;
    float violation = worst.amount;
    for (bool first = true; row >= 0; first = false) {
        rpmpc_clear(s->entering.x, rows->variables);
        const int width = rpmpc_gather_row(s->entering.x, rows, row, sign);
        if (!first) {
            const float least = rpmpc_max(ASM_RUN * violation, s->tolerance);
            violation = (sign * (asm_bound(rows, row, sign) - s->ldp->offset[row])) -
                        rpmpc_dot(s->entering.x, s->point.x, width);
            if (!(violation > least)) {
                break;
            }
        }
        basis_widen(&s->basis, width);
        const rpmpc_status status = asm_enter(s, row, sign, violation);
        if (status != RPMPC_OPTIMAL) {
            return status;
        }
        row = rows->successors != NULL ? rows->successors[row] : -1;
    }
    return RPMPC_OPTIMAL;
}

/* Iterates until no row is violated and every active row is at its bound. */
RPMPC_INLINE rpmpc_status asm_iterate(asm_state *s)
{
    rpmpc_ldp *ldp = s->ldp;
    rpmpc_status status = RPMPC_OPTIMAL;
    int refinements = 0;
    rpmpc_clear(s->point.x, s->rows->variables);
    rpmpc_clear(s->point.coefficients, s->rows->variables);
    if (s->basis.count > 0) {
        asm_gaps(s, ldp->offset);
        status = asm_settle(s);
    }
    while (status == RPMPC_OPTIMAL) {
        const int width = s->basis.width;
        const rpmpc_violation worst =
            rpmpc_evaluate(s->rows, s->point.x, width, ldp->offset, s->values);
        const float square = rpmpc_square(s->point.x, width);
        if (!(square < RPMPC_INFINITY)) {
            return RPMPC_INACCURATE;
        }
        s->tolerance = rpmpc_resolvable(s->tolerance, square);
        if (worst.amount > s->tolerance) {
            status = asm_enter_run(s, worst);
        } else if (asm_gaps(s, s->values) <= s->tolerance) {
            ldp->strain = square + rpmpc_square(s->point.coefficients, s->basis.count);
            return s->given_up > 0 ? RPMPC_RELAXED : RPMPC_OPTIMAL;
        } else if (++refinements > ASM_REFINEMENTS) {
            return RPMPC_INACCURATE;
        } else {
            status = rpmpc_begin_iteration(ldp);
            status = status == RPMPC_OPTIMAL ? asm_settle(s) : status;
        }
    }
    return status;
}

/* The same rows, with bounds that asm_turn may change. */
static void asm_allow_turning(asm_state *s, rpmpc_rows *turned)
{
    *turned = *s->ldp->rows;
    const int count = 8 * turned->block_count;
    float *lower = s->values + count;
    float *upper = lower + count;
    int16_t *flags = s->active + RPMPC_PADDED(turned->variables);
    for (int row = 0; row < count; row++) {
        lower[row] = turned->lower[row];
        upper[row] = turned->upper[row];
        flags[row] = 0;
    }
    turned->lower = lower;
    turned->upper = upper;
    s->rows = turned;
}

static rpmpc_status asm_solve(rpmpc_ldp *ldp)
{
    const int n = (int)RPMPC_PADDED((unsigned)ldp->rows->variables);
    float *reals = ldp->reals;
    asm_state s;
    s.ldp = ldp;
    s.rows = ldp->rows;
    s.active = ldp->indices + ASM_ACTIVE;
    s.basis.count = ldp->indices[ASM_COUNT];
    s.basis.width = s.basis.count > 0 ? ldp->indices[ASM_WIDTH] : 0;
    s.basis.stride = 8 * ldp->rows->variables;
    s.basis.squares = reals;
    s.basis.inverses = reals += n;
    s.signs = reals += n;
    s.point = (rpmpc_combination){ldp->z, reals += n};
    s.freed.x = reals += n;
    s.freed.coefficients = reals += n;
    s.entering.x = reals += n;
    s.entering.coefficients = reals += n;
    s.basis.v = reals += n + 8;
    s.basis.u = reals += n * ldp->rows->variables;
    s.values = reals + (n * (n + 8) / 2);
    s.repeat_below = ASM_REPEAT_BELOW;

    rpmpc_rows turned;
    rpmpc_status status = RPMPC_INACCURATE;
    /* If the basis has lost its orthogonality, start again and repeat every projection. */
    for (int attempt = 0; attempt < 2 && status == RPMPC_INACCURATE; attempt++) {
        if (attempt > 0 || ldp->price > 0.0F) {
            s.basis.count = s.basis.width = 0;
            s.repeat_below = 1.0F;
        }
        if (ldp->price > 0.0F) {
            asm_allow_turning(&s, &turned);
        }
        s.given_up = 0;
        s.tolerance = ldp->slack_tolerance;
        status = asm_iterate(&s);
    }
    /* The rows found so far are worth keeping even if time ran out. */
    const bool keep = ldp->price == 0.0F && status != RPMPC_INACCURATE && status != RPMPC_INFEASIBLE;
    ldp->indices[ASM_COUNT] = (int16_t)(keep ? s.basis.count : 0);
    ldp->indices[ASM_WIDTH] = (int16_t)s.basis.width;
    return status;
}

RPMPC_PRIVATE const rpmpc_solver rpmpc_asm = {asm_solve, 100, 20, 1e4F};
