/* How a QP's variables are measured: a scale for each, and the Cholesky factor of the Hessian. */
#include "qp_state.h"

#define QP_SCALING_PASSES 24

/* Adds each variable's share of a sum of squares, times `worth`, and returns what was added. */
static float qp_add_shares(float *shares, const float *squares, int n, float worth)
{
    float sum = 0.0F;
    int used = 0;
    for (int j = 0; j < n; j++) {
        sum += squares[j];
        used += squares[j] > 0.0F ? 1 : 0;
    }
    if (used < 2 || !qp_is_finite(sum)) {
        return 0.0F; /* one variable alone says nothing of how it compares with another */
    }
    for (int j = 0; j < n; j++) {
        shares[j] = rpmpc_fma(worth, squares[j] / sum, shares[j]);
    }
    return worth;
}

static void qp_scaled_squares(const qp_state *s, const float *row, float *squares)
{
    for (int j = 0; j < s->n; j++) {
        squares[j] = (row[j] * s->scale[j]) * (row[j] * s->scale[j]);
    }
}

/* Raises the scale of each variable that has too small a share in the rows and the cost. Sinkhorn's
 * balancing would lower the others too, and drifts without end on a sparse matrix. */
static bool qp_balance(qp_state *s)
{
    const rpmpc_qp *qp = s->qp;
    const int n = s->n;
    float *shares = s->step;
    float *squares = s->scratch;
    qp_fill(shares, 0.0F, n);
    for (int j = 0; j < n; j++) {
        squares[j] = qp_hessian(qp, j, j) * s->scale[j] * s->scale[j];
    }
    float total = qp_add_shares(shares, squares, n, 1.0F);
    for (int row = -1; row < qp->rows; row++) {
        qp_scaled_squares(s, row < 0 ? qp->f : qp->G + (row * n), squares);
        total += qp_add_shares(shares, squares, n, 1.0F);
    }
    const float fair = rpmpc_min(0.5F * total / (float)n, 0.5F);
    bool changed = false;
    for (int j = 0; j < n; j++) {
        if (shares[j] > 0.0F && shares[j] < 0.25F * fair) {
            s->scale[j] *= rpmpc_sqrt(fair) / rpmpc_sqrt(shares[j]);
            changed = true;
        }
    }
    return changed;
}

void rpmpc_qp_scale(qp_state *s)
{
    qp_fill(s->scale, 1.0F, s->n);
    for (int pass = 0; pass < QP_SCALING_PASSES && qp_balance(s); pass++) {
        (void)qp_is_late(s);
    }
    for (int row = 0; row < s->rows + s->n; row++) {
        for (int j = 0; j < s->n; j++) {
            s->scratch[j] = qp_entry(s->qp, row, j) * s->scale[j];
        }
        s->lengths[row] = rpmpc_qp_length(s->scratch, s->n);
    }
}

float rpmpc_qp_length(const float *x, int count)
{
    float largest = 0.0F;
    float sum = 0.0F;
    for (int j = 0; j < count; j++) {
        largest = rpmpc_max(rpmpc_abs(x[j]), largest);
    }
    for (int j = 0; j < count; j++) {
        const float part = largest > 0.0F ? x[j] / largest : x[j];
        sum = rpmpc_fma(part, part, sum);
    }
    return largest * rpmpc_sqrt(sum);
}

float rpmpc_qp_factor(qp_state *s, float relative, float absolute)
{
    float least = 1.0F;
    for (int i = 0; i < s->n; i++) {
        float *row = s->factor + qp_triangle(i);
        const float diagonal = qp_hessian(s->qp, i, i);
        const float added =
            rpmpc_max((relative * diagonal) + (absolute / s->scale[i] / s->scale[i]),
                      relative > 0.0F ? FLT_MIN : 0.0F);
        for (int j = 0; j <= i; j++) {
            const float *other = s->factor + qp_triangle(j);
            qp_sum sum = {qp_hessian(s->qp, i, j), j == i ? added : 0.0F, 0.0F};
            for (int k = 0; k < j; k++) {
                sum = qp_add(sum, -row[k], other[k]);
            }
            row[j] = j < i ? qp_total(sum) / other[j] : qp_total(sum);
        }
        if (!(row[i] > 0.0F && qp_is_finite(row[i]))) {
            return 0.0F;
        }
        least = rpmpc_min(row[i] / (diagonal + added), least);
        row[i] = rpmpc_sqrt(row[i]);
    }
    return least;
}

void rpmpc_qp_forward(const qp_state *s, float *x)
{
    for (int i = 0; i < s->n; i++) {
        const float *row = s->factor + qp_triangle(i);
        x[i] = (x[i] - qp_dot(row, x, i)) / row[i];
    }
}

void rpmpc_qp_backward(const qp_state *s, float *x)
{
    for (int i = s->n - 1; i >= 0; i--) {
        const float *row = s->factor + qp_triangle(i);
        x[i] /= row[i];
        for (int j = 0; j < i; j++) {
            x[j] = rpmpc_fma(-x[i], row[j], x[j]);
        }
    }
}
