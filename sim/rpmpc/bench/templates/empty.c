/* No controller: the image whose size is taken from every other's. */
#include "contender.h"

void contender_start(const float *given)
{
    (void)given;
}

void contender_follow(const float *input)
{
    (void)input;
}

int contender_step(const float *given, float *input)
{
    *input = *given;
    return 0;
}

uint32_t contender_iterations(void)
{
    return 0;
}
