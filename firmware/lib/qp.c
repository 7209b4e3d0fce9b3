/* The rounds that solve a QP: check x, have the solver find a step from it, and take that step.
 *
 * With a well-conditioned H the first step is the solution. Later ones are iterative refinement:
 * rows that have multipliers are held at their limits, which takes their forces out of the
 * gradient and leaves a small problem that float32 resolves afresh. If H is singular, or the solver
 * fails on it, each step also pays for its length, as in the proximal point method. */
#include "qp_state.h"

#define QP_ROUNDS 80
#define QP_FAILURES 10
#define QP_POLISHES 2
#define QP_SPARE_ROWS 16
#define QP_BY_VARIABLE 8
#define QP_BY_ROW 4
#define QP_FINEST_TOLERANCE 5e-7F
#define QP_LEAST_PIVOT 1e-5F
/* Rows are held once their forces explain all but this much of the gradient. */
#define QP_HOLD_BELOW 1e-3F

static bool qp_sizes_are_valid(int variables, int rows)
{
    return variables > 0 && variables <= RPMPC_QP_MAX_VARIABLES && rows >= 0 &&
           rows <= RPMPC_QP_MAX_ROWS;
}

static size_t qp_own_floats(int n, int rows)
{
    const int count = (QP_BY_VARIABLE * n) + (QP_BY_ROW * (rows + n)) + qp_triangle(n);
    return RPMPC_PADDED((size_t)count);
}

static size_t qp_memory(int variables, int rows, int capacity)
{
    const size_t step = rpmpc_qp_step_memory(variables, capacity);
    const size_t cone = rpmpc_qp_cone_memory(variables, rows + variables);
    return (sizeof(float) * qp_own_floats(variables, rows)) + (step > cone ? step : cone);
}

static int qp_least_capacity(int variables, int rows)
{
    const int spare = QP_SPARE_ROWS + (variables / 4);
    return RPMPC_PADDED(variables + (rows < spare ? rows : spare));
}

size_t rpmpc_qp_least_memory(int variables, int rows)
{
    const bool valid = qp_sizes_are_valid(variables, rows);
    return valid ? qp_memory(variables, rows, qp_least_capacity(variables, rows)) : 0;
}

size_t rpmpc_qp_ample_memory(int variables, int rows)
{
    const bool valid = qp_sizes_are_valid(variables, rows);
    return valid ? qp_memory(variables, rows, RPMPC_PADDED(variables + rows)) : 0;
}

static void qp_lay_out_state(qp_state *s, float *floats, size_t size)
{
    const int m = s->qp->rows;
    float **by_variable[QP_BY_VARIABLE] = {&s->x,     &s->best,   &s->scale, &s->residual,
                                           &s->terms, &s->centre, &s->step,  &s->scratch};
    float **by_row[QP_BY_ROW] = {&s->y, &s->lengths, &s->reach, &s->rank};
    s->shared = floats + qp_own_floats(s->n, m);
    qp_fill(floats, 0.0F, (int)qp_own_floats(s->n, m));
    for (int i = 0; i < QP_BY_VARIABLE; i++, floats += s->n) {
        *by_variable[i] = floats;
    }
    for (int i = 0; i < QP_BY_ROW; i++, floats += s->rows) {
        *by_row[i] = floats;
    }
    s->factor = floats;
    s->capacity = qp_least_capacity(s->n, m);
    while (s->capacity < s->rows && qp_memory(s->n, m, s->capacity + 8) <= size) {
        s->capacity += 8;
    }
}

static bool qp_is_well_formed(const rpmpc_qp *qp)
{
    const int n = qp->variables;
    bool good = qp->H != NULL && qp->f != NULL && (qp->G != NULL || qp->rows == 0) &&
                qp_is_finite(qp->constant);
    for (int j = 0; j < n && good; j++) {
        good = qp_is_finite(qp->f[j]) && (qp->start == NULL || qp_is_finite(qp->start[j]));
        for (int k = 0; k <= j && good; k++) {
            good = qp_is_finite(qp_hessian(qp, j, k));
        }
    }
    for (int row = 0; row < qp->rows + n && good; row++) {
        good = qp_lower(qp, row) < RPMPC_INFINITY && qp_upper(qp, row) > -RPMPC_INFINITY;
        for (int j = 0; j < n && good; j++) {
            good = qp_is_finite(qp_entry(qp, row, j));
        }
    }
    return good;
}

/* Limits that cross, or that a row of zeros misses. */
static bool qp_has_impossible_row(const qp_state *s)
{
    for (int row = 0; row < s->rows; row++) {
        const qp_room room = rpmpc_qp_room(s, row, s->x, 0.0F);
        const float excess = -rpmpc_min(room.above_lower, room.below_upper);
        if (qp_lower(s->qp, row) > qp_upper(s->qp, row) ||
            (s->lengths[row] == 0.0F && excess > s->slack_tolerance * room.size)) {
            return true;
        }
    }
    return false;
}

/* What a step pays for its length, and how that adapts. */
typedef struct {
    bool proximal;
    float relative;  /* of H's diagonal: what makes H definite in spite of rounding */
    float curvature; /* H's mean diagonal entry, scaled */
    float distance;  /* a first guess at |x / scale| */
    float boldness;  /* how many times that a step may be */
    float floor;
} qp_damping;

/* Finds damping->relative. Returns false if H is further from definite than rounding explains. */
static bool qp_is_convex(qp_state *s, qp_damping *damping)
{
    const rpmpc_qp *qp = s->qp;
    for (int i = 0; i < s->n; i++) {
        const float diagonal = qp_hessian(qp, i, i);
        for (int j = 0; j < s->n && diagonal <= 0.0F; j++) {
            if (qp_hessian(qp, i, j) != 0.0F) {
                return false;
            }
        }
        damping->curvature += diagonal * s->scale[i] * s->scale[i] / (float)s->n;
    }
    damping->proximal = rpmpc_qp_factor(s, 0.0F, 0.0F) < QP_LEAST_PIVOT;
    if (!damping->proximal) {
        return true;
    }
    float relative = RPMPC_EPSILON;
    while (rpmpc_qp_factor(s, relative, 1e-30F) == 0.0F) {
        relative *= 4.0F;
        if (relative > 8.0F * RPMPC_EPSILON * (float)(s->n + 8)) {
            return false;
        }
    }
    damping->relative = 2.0F * relative;
    return true;
}

/* The distance to the furthest limit that excludes the origin, or else to the nearest limit. */
static float qp_first_distance(const qp_state *s)
{
    float furthest = 0.0F;
    float nearest = RPMPC_INFINITY;
    for (int row = 0; row < s->rows; row++) {
        const float limits[2] = {qp_lower(s->qp, row), -qp_upper(s->qp, row)};
        for (int side = 0; side < 2 && s->lengths[row] > 0.0F; side++) {
            const float distance = limits[side] / s->lengths[row];
            furthest = rpmpc_max(distance, furthest);
            nearest = distance < 0.0F ? rpmpc_min(-distance, nearest) : nearest;
        }
    }
    if (furthest > 0.0F) {
        return furthest;
    }
    return qp_is_finite(nearest) ? nearest : 1.0F;
}

/* Factors the step's Hessian, and forms s->centre from s->residual. `pull` is the force that the
 * proximal term should balance at a bold step's end, as in Levenberg and Marquardt's method. */
static bool qp_prepare(qp_state *s, const qp_damping *damping, float pull)
{
    if (damping->proximal) {
        const float size = rpmpc_max(rpmpc_qp_extent(s, s->x), damping->distance);
        const float weight = rpmpc_max(pull / (damping->boldness * size), damping->floor);
        if (rpmpc_qp_factor(s, damping->relative, weight > 0.0F ? weight : 1.0F) == 0.0F) {
            return false;
        }
    }
    qp_copy(s->centre, s->residual, s->n);
    rpmpc_qp_forward(s, s->centre);
    return true;
}

/* Limits on variables are kept exactly. A step that cancels x leaves only noise, so x is zero. */
static void qp_advance(qp_state *s, bool held)
{
    const rpmpc_qp *qp = s->qp;
    for (int j = 0; j < s->n; j++) {
        s->x[j] += s->step[j];
    }
    const bool cancelled = rpmpc_qp_extent(s, s->x) < 1e-4F * rpmpc_qp_extent(s, s->step);
    for (int j = 0, row = qp->rows; j < s->n; j++, row++) {
        float x = cancelled ? 0.0F : s->x[j];
        if (held && s->y[row] != 0.0F) {
            x = s->y[row] < 0.0F ? qp_lower(qp, row) : qp_upper(qp, row);
        }
        s->x[j] = rpmpc_min(rpmpc_max(x, qp_lower(qp, row)), qp_upper(qp, row));
    }
}

static rpmpc_status qp_iterate(qp_state *s, qp_damping *damping)
{
    qp_step_options options = {.first = true};
    rpmpc_status failure = RPMPC_INACCURATE;
    float best = RPMPC_INFINITY;
    int passes = 0;
    int failures = 0;
    bool trust = false; /* x came from a step, so its active rows mean something */
    for (int round = 0; round < QP_ROUNDS && failures < QP_FAILURES; round++) {
        const float gradient = rpmpc_qp_residual(s, false);
        qp_errors errors = {RPMPC_INFINITY, RPMPC_INFINITY};
        float pull = gradient;
        options.hold = false;
        if (!options.first) {
            errors = rpmpc_qp_check(s);
            const float rest = rpmpc_qp_residual(s, true);
            const bool stationary = errors.dual <= s->optimality_tolerance;
            options.hold = trust && (stationary || rest <= QP_HOLD_BELOW * gradient);
            pull = rpmpc_qp_residual(s, options.hold);
            pull = stationary ? rpmpc_max(1e-3F * gradient * damping->boldness, pull) : pull;
        }
        rpmpc_status status = qp_prepare(s, damping, pull) ? RPMPC_OPTIMAL : RPMPC_INACCURATE;
#ifdef QP_TRACE
        printf("round %d it %u p %g d %g hold %d widen %d prox %d floor %g pull %g grad %g ext %g "
               "cost %.8g gain %g\n",
               round, s->iterations, errors.primal, errors.dual, options.hold, options.widen,
               damping->proximal, damping->floor, pull, gradient, rpmpc_qp_extent(s, s->x),
               qp_total(rpmpc_qp_cost(s)), qp_dot(s->centre, s->centre, s->n));
#endif
        if (status == RPMPC_OPTIMAL && options.hold && errors.primal <= s->slack_tolerance &&
            errors.dual <= s->optimality_tolerance) {
            const qp_sum cost = rpmpc_qp_cost(s);
            const float gain = qp_dot(s->centre, s->centre, s->n);
            const float error = errors.primal + errors.dual;
            if (gain <= QP_TOLERANCE * cost.size) {
                if (rpmpc_max(errors.primal, errors.dual) <= QP_SHARP &&
                    gain <= QP_SHARP * rpmpc_abs(qp_total(cost))) {
                    return RPMPC_OPTIMAL;
                }
                if (error <= 2.0F * best) {
                    best = error;
                    qp_copy(s->best, s->x, s->n);
                }
                if (++passes > QP_POLISHES) {
                    break;
                }
            }
        }
        status = status == RPMPC_OPTIMAL ? rpmpc_qp_step(s, options) : status;
        if (status == RPMPC_OPTIMAL && !qp_is_finite(rpmpc_qp_length(s->step, s->n))) {
            status = RPMPC_INACCURATE;
        }
#ifdef QP_TRACE
        printf("    status %d step %g\n", status, rpmpc_qp_extent(s, s->step));
#endif
        if (qp_is_late(s) || (status != RPMPC_OPTIMAL && s->settings->max_iterations != 0 &&
                              s->iterations >= s->settings->max_iterations)) {
            failure = qp_is_late(s) ? RPMPC_BUDGET : RPMPC_ITERATION_LIMIT;
            break;
        }
        if (status == RPMPC_OPTIMAL) {
            if (rpmpc_qp_is_ray(s)) {
                return rpmpc_qp_is_infeasible(s) ? RPMPC_INFEASIBLE : RPMPC_UNBOUNDED;
            }
            qp_advance(s, options.hold);
            damping->boldness = rpmpc_min(4.0F * damping->boldness, 1e3F);
            damping->floor = rpmpc_max(0.1F * damping->floor, 1e-12F * damping->curvature);
            options.first = false;
            trust = true;
            continue;
        }
        if (best < RPMPC_INFINITY) {
            break;
        }
        if (failures++ == 0 && rpmpc_qp_is_infeasible(s)) {
            return RPMPC_INFEASIBLE;
        }
        failure = status == RPMPC_ITERATION_LIMIT ? status : RPMPC_INACCURATE;
        if (!options.widen && !options.first) {
            options.widen = true;
            continue;
        }
        trust = false;
        damping->proximal = true;
        damping->relative = rpmpc_max(damping->relative, RPMPC_EPSILON);
        damping->boldness = rpmpc_min(0.1F * damping->boldness, 1.0F);
        damping->floor = rpmpc_max(100.0F * damping->floor, 1e-2F * damping->curvature);
    }
    if (best < RPMPC_INFINITY) {
        qp_copy(s->x, s->best, s->n);
        qp_fill(s->reach, 0.0F, s->rows);
        (void)rpmpc_qp_check(s);
        return RPMPC_OPTIMAL;
    }
    return failures == 0 && rpmpc_qp_is_infeasible(s) ? RPMPC_INFEASIBLE : failure;
}

static rpmpc_status qp_run(qp_state *s)
{
    qp_damping damping = {.boldness = 10.0F};
    rpmpc_qp_scale(s);
    if (!qp_is_convex(s, &damping)) {
        return RPMPC_NONCONVEX;
    }
    if (qp_has_impossible_row(s)) {
        return RPMPC_INFEASIBLE;
    }
    damping.distance = qp_first_distance(s);
    damping.floor = damping.proximal ? 1e-3F * damping.curvature : 0.0F;
    return qp_iterate(s, &damping);
}

static float qp_tolerance(float chosen, rpmpc_info *info)
{
    if (chosen > 0.0F && chosen < QP_FINEST_TOLERANCE) {
        info->tolerance_raised = 1;
    }
    return chosen > 0.0F ? rpmpc_max(chosen, QP_FINEST_TOLERANCE) : QP_TOLERANCE;
}

rpmpc_status rpmpc_qp_solve(const rpmpc_qp *qp, const rpmpc_settings *settings, void *memory,
                            size_t size, rpmpc_qp_solution *solution)
{
    const size_t least = rpmpc_qp_least_memory(qp->variables, qp->rows);
    solution->info = (rpmpc_info){0};
    solution->objective = 0.0F;
    if (least == 0 || size < least || settings->solver == NULL || !qp_is_well_formed(qp)) {
        return RPMPC_BAD_INPUT;
    }
    qp_state s = {
        .qp = qp,
        .settings = settings,
        .n = qp->variables,
        .rows = qp->rows + qp->variables,
        .started = settings->clock != NULL ? settings->clock() : 0,
        .slack_tolerance = qp_tolerance(settings->slack_tolerance, &solution->info),
        .optimality_tolerance = qp_tolerance(settings->optimality_tolerance, &solution->info),
    };
    qp_lay_out_state(&s, memory, size);
    const rpmpc_status status = qp_run(&s);
    qp_copy(solution->x, s.x, s.n);
    if (solution->multipliers != NULL) {
        qp_copy(solution->multipliers, s.y, s.rows);
    }
    solution->objective = qp_total(rpmpc_qp_cost(&s));
    solution->info.iterations = s.iterations;
    return status;
}
