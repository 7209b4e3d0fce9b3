#include "two_float.h"

RPMPC_PRIVATE RPMPC_NOINLINE rpmpc_two rpmpc_two_add(rpmpc_two a, rpmpc_two b)
{
    const rpmpc_two sum = rpmpc_two_sum(a.high, b.high);
    return rpmpc_two_sum(sum.high, sum.low + (a.low + b.low));
}

RPMPC_PRIVATE RPMPC_NOINLINE rpmpc_two rpmpc_two_fma(rpmpc_two a, rpmpc_two b, rpmpc_two sum)
{
    return rpmpc_two_normal(rpmpc_two_accumulate(sum, a, b));
}

RPMPC_PRIVATE RPMPC_NOINLINE rpmpc_two rpmpc_two_divide(rpmpc_two a, rpmpc_two b)
{
    const float quotient = a.high / b.high;
    const float rest = rpmpc_fma(-quotient, b.high, a.high) + rpmpc_fma(-quotient, b.low, a.low);
    return rpmpc_two_sum(quotient, rest / b.high);
}

RPMPC_PRIVATE RPMPC_NOINLINE rpmpc_two rpmpc_two_dot(const rpmpc_two *x, const rpmpc_two *y,
                                                     int count)
{
    rpmpc_two sum = rpmpc_two_of(0.0F, 0.0F);
    for (const rpmpc_two *end = x + count; x != end; x++, y++) {
        sum = rpmpc_two_accumulate(sum, *x, *y);
    }
    return rpmpc_two_normal(sum);
}

RPMPC_PRIVATE RPMPC_NOINLINE rpmpc_two rpmpc_two_row_dot(rpmpc_two sum, const float *high,
                                                         const float *low, const rpmpc_two *x,
                                                         int count)
{
    for (int j = 0; j < count; j++) {
        sum = rpmpc_two_accumulate(sum, rpmpc_two_of(high[8 * j], low[8 * j]), x[j]);
    }
    return rpmpc_two_normal(sum);
}

RPMPC_PRIVATE RPMPC_NOINLINE void rpmpc_two_axpy(rpmpc_two *y, rpmpc_two scale, const rpmpc_two *x,
                                                 int count)
{
    for (const rpmpc_two *end = x + count; x != end; x++, y++) {
        *y = rpmpc_two_normal(rpmpc_two_accumulate(*y, scale, *x));
    }
}

RPMPC_PRIVATE RPMPC_NOINLINE void rpmpc_two_row_axpy(rpmpc_two *y, rpmpc_two scale,
                                                     const float *high, const float *low, int count)
{
    for (int j = 0; j < count; j++) {
        y[j] = rpmpc_two_accumulate(y[j], scale, rpmpc_two_of(high[8 * j], low[8 * j]));
    }
}

RPMPC_PRIVATE RPMPC_NOINLINE void rpmpc_two_clear(rpmpc_two *x, int count)
{
    for (const rpmpc_two *end = x + count; x != end; x++) {
        x->high = x->low = 0.0F;
    }
}
