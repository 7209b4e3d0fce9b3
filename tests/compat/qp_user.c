/* A program written for qp.h at commit a34b81b. It prints each solver's answer to qptest. */
#include <math.h>
#include <stdio.h>

#include "qp.h"

_Static_assert(RPMPC_INFEASIBLE == 6 && RPMPC_UNBOUNDED == 7 && RPMPC_NONCONVEX == 8, "stored");
_Static_assert(RPMPC_SOLVER_RPM == 0 && RPMPC_SOLVER_ASM == 1, "the protocol's");
_Static_assert(RPMPC_SOLVER_IPM == 2 && RPMPC_SOLVER_RPM_EXACT == 3, "the protocol's");
_Static_assert(RPMPC_QP_MAX_VARIABLES >= 2000 && RPMPC_QP_MAX_ROWS >= 28000, "promised");

int main(void)
{
    static const float H[] = {8, 2, 2, 10}, f[] = {1.5F, -2}, G[] = {-2, -1, -1, 2}, w[] = {-2, 6};
    static const float none[] = {-INFINITY, -INFINITY}, zero[] = {0, 0}, far[] = {20, 1000};
    static void *memory[512]; /* as in the manual */
    const rpmpc_solver *solvers[] = {&rpmpc_asm, &rpmpc_rpm, &rpmpc_ipm, &rpmpc_rpm_exact};
    if (rpmpc_qp_least_memory(2, 2) > rpmpc_qp_ample_memory(2, 2)) {
        return 1;
    }

    /* By position, so that a new field may only come last. */
    const rpmpc_qp qp = {2, 2, H, f, G, w, none, zero, far, 1.0F, false, far};
    for (int i = 0; i < 4; i++) {
        float x[2], multipliers[4];
        const rpmpc_settings settings = {solvers[i], 500, 0.0F, 0.0F, NULL, 0, 0};
        rpmpc_qp_solution solution = {x, multipliers, 0.0F, {0, 0}};
        const rpmpc_status status =
            rpmpc_qp_solve(&qp, &settings, memory, sizeof memory, &solution);
        printf("%d %.3f %.3f %.3f\n", status, solution.objective, x[1], multipliers[0]);
    }

    const rpmpc_qp named = {.variables = 2,
                            .rows = 2,
                            .H = H,
                            .f = f,
                            .G = G,
                            .w = w,
                            .lower = none,
                            .x_min = zero,
                            .x_max = far,
                            .constant = 1.0F,
                            .packed = false,
                            .start = far};
    const rpmpc_settings settings = {
        .solver = &rpmpc_asm, .max_iterations = 0, .slack_tolerance = 0, .optimality_tolerance = 0};
    float x[2];
    rpmpc_qp_solution solution = {.x = x, .multipliers = NULL};
    return rpmpc_qp_solve(&named, &settings, memory, sizeof memory, &solution);
}
