/* An exported controller's signal may be set for now alone, which leaves its preview zero. */
#ifndef RPMPC_PREVIEW_H
#define RPMPC_PREVIEW_H

#include "../kernels/soft_float.h"

/* `given` is `length` values: `signals` for now, and as many for each later sample. Returns them
 * with each signal's present value held, unless it is `previewed`: a later sample of it has not
 * been zero, at this call or before. A caller that looks ahead has shown each value as a later
 * sample before it is due, so only at its first call can it be mistaken for one that does not.
 * `held` may be `given`. */
RPMPC_INLINE const float *rpmpc_hold_unset(const float *given, int signals, int length,
                                           int16_t *previewed, float *held)
{
    bool differs = false;
    for (int i = 0; i < signals; i++) {
        for (int at = i + signals; at < length && previewed[i] == 0; at += signals) {
            previewed[i] = rpmpc_bits_of(given[at]) != 0 ? 1 : 0;
        }
        differs = differs || (previewed[i] == 0 && given[i] != 0.0F);
    }
    for (int at = 0; differs && at < length; at += signals) {
        for (int i = 0; i < signals; i++) {
            held[at + i] = given[previewed[i] != 0 ? at + i : i];
        }
    }
    return differs ? held : given;
}

#endif
