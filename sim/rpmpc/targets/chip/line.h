/* USART3's side of the serial line. Bytes take no time, unless the wiring gives them some. */
#ifndef LINE_H
#define LINE_H

#include "state.h"

/* Takes the bytes that are yet to cross. The receiver counts those that have in `wiring.taken`. */
void line_offer(chip_state *chip, const uint8_t *input, uint32_t size);

void line_reset(chip_state *chip);

/* When the next byte will have arrived; NEVER if none is under way. */
uint64_t line_next_arrival(chip_state *chip);

bool line_interrupts(chip_state *chip);

/* The registers ISR, RDR and TDR. */
uint32_t line_status(chip_state *chip);
uint8_t line_receive(chip_state *chip);
void line_send(chip_state *chip, uint8_t byte);

#endif
