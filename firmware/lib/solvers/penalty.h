/* The robust penalty method of Sharma et al. (arXiv:2201.02697), adapted to float32.
 *
 * For a gain K and multiplier estimates e, it minimises the piecewise quadratic
 *
 *     F(z) = |z|^2 / 2 + K / 2 * sum of distance(row value + e / K, [lower, upper])^2
 *
 * from any starting point, feasible or not. The derivative of a row's term is its force. The forces
 * at the minimum become the next estimates, and K grows tenfold, until the point is feasible.
 * rpm.c and rpm_exact.c supply the directions. docs/solvers.md compares this with the paper. */
#ifndef RPMPC_PENALTY_H
#define RPMPC_PENALTY_H

#include "ldp.h"

typedef struct {
    rpmpc_ldp *ldp;
    int variables;
    int rows;
    float gain;
    /* Most rows are far from their bounds. The others, which have a force or an estimate, come
     * first in `order`, and only they are searched. */
    int16_t *order;
    int listed;
    /* By row. The distances are updated by each step and never formed again from z, so they stay
     * precise near zero, where the gain multiplies them. */
    float *estimates;
    float *above; /* value - upper */
    float *below; /* value - lower */
    float *forces;
    float *rates; /* M direction */
    /* By variable. */
    float *gradient;
    float *direction; /* uphill: a step is z -= length * direction */
    float length;
    float size; /* |z|^2 + |forces|^2, with which rounding error grows */
    /* For the method's own use: three vectors and a square matrix, and an index for each row. */
    float *reals;
    int16_t *indices;
} rpmpc_penalty;

/* What has happened since a method last gave a direction. */
typedef enum {
    PENALTY_STEPPED,   /* one step along that direction */
    PENALTY_NEW_ROUND, /* the gain and the estimates have changed */
    PENALTY_RESTART    /* nothing that the method holds is of use */
} rpmpc_penalty_event;

/* Sets `direction` to the inverse of F's Hessian, or of an estimate of it, times `gradient`. */
typedef void rpmpc_penalty_method(rpmpc_penalty *p, rpmpc_penalty_event event);

RPMPC_PRIVATE rpmpc_status rpmpc_penalty_solve(rpmpc_ldp *ldp, rpmpc_penalty_method *method);

#endif
