/* The types that the plans of all controllers share. */
#ifndef RPMPC_PLAN_H
#define RPMPC_PLAN_H

/* Where a plan stands towards a limit. The numbers are part of the UART protocol. */
enum {
    RPMPC_BELOW = -2,    /* a hard limit is violated: the step is relaxed, or was stopped early */
    RPMPC_AT_LOWER = -1, /* the limit is active; a soft one is then reached or passed */
    RPMPC_WITHIN = 0,
    RPMPC_AT_UPPER = 1,
    RPMPC_ABOVE = 2
};

#endif
