/* What the harness needs of a controller. Every array is in the spec's absolute units. */
#ifndef CONTENDER_H
#define CONTENDER_H

#include <stdbool.h>
#include <stdint.h>

/* `given` is the first input, the first state, and then any options that the contender has. */
void contender_start(const float *given);

/* Tells it which input acts, so that all contenders face the same problem at each step. */
void contender_follow(const float *input);

/* What is counted. `given` is the measurements, references and disturbances. Returns 0 if solved.
 */
int contender_step(const float *given, float *input);

uint32_t contender_iterations(void);

#endif
