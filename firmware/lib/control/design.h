/* What generated code gives the control step: constant tables, and a controller's memory.
 *
 * Signals are measured from the operating point, in the order
 *
 *     parameters = (state or its estimate, previous input, disturbances, references). */
#ifndef RPMPC_DESIGN_H
#define RPMPC_DESIGN_H

#include "../solvers/ldp.h"

/* Matrices are in blocks of eight rows, unless they say otherwise. */
typedef struct {
    int states; /* with an observer, its disturbances too */
    int plant_states;
    int inputs;
    int disturbances;
    int references;
    int measurements; /* 0 if the state is measured */
    int features;

    const float *origin; /* the operating point of the parameters, then of the measurements */
    bool has_origin;
    const float *rounding; /* by parameter: its error's share of an input's range, for each unit */
    float origin_error;    /* the same, from rounding the operating point */

    /* (features, unconstrained input) = bias + gain * parameters. While |features|^2 < radius no
     * limit is violated; otherwise the rows' offsets are centre + reach * features. */
    const float *bias;
    const float *gain;
    float radius;
    const float *centre;
    const float *reach;
    rpmpc_rows rows;
    const float *first; /* input += first * z; row by row, inputs x inputs */
    float unit;         /* the narrowest range of an input or limit, in units of z */
    float input_unit;   /* the narrowest range of an input */

    /* Rows on which the inputs act so weakly that float32 cannot hold them accurately. */
    int fragile_count;
    const int16_t *fragile;
    /* Other hard rows, on which only some input of this sample acts that weakly. */
    int lever_count;
    const int16_t *levers;
    uint32_t (*reserve)(const rpmpc_solver *solver); /* the default of rpmpc_settings.reserve */

    const float *input_lower;
    const float *input_upper;
    const float *max_move;

    const float *innovation; /* += measurement; over (estimate, previous input, disturbances) */
    const float *correction; /* the Kalman gain */
    const float *prediction; /* the estimate's change; over (estimate, input, disturbances) */
} rpmpc_design;

/* A controller's memory. Arrays are padded to whole blocks. */
typedef struct {
    rpmpc_settings *settings;
    rpmpc_info *info;
    float *previous;   /* the last input, in absolute units */
    float *estimate;   /* (state, input, disturbances) at the last step */
    float *parameters; /* this and `features` last for one step */
    float *innovation;
    float *features;
    float *offset;
    float *z;
    float *untried; /* the start of z, before the levers are tried; not padded */
    float *reals;
    int16_t *indices;
    int16_t *stepped; /* 0 until the estimate is a sample old */
} rpmpc_memory;

#endif
