/* With timing, a byte arrives whether or not the last has been read, and is lost if it has not. */
#include "line.h"

#define USART_ORE 0x08U
#define USART_RXNE 0x20U
#define USART_SENT 0xC0U /* TC and TXE */

static bool has_input(const chip_state *chip)
{
    return chip->wiring.taken < chip->line.input_size;
}

/* Brings the receiver up to the present. Without timing, a byte waits until there is room. */
static void catch_up(chip_state *chip)
{
    chip_wiring *wiring = &chip->wiring;
    line_state *line = &chip->line;
    const bool is_timed = wiring->byte_cycles != 0;
    while (has_input(chip) &&
           (is_timed ? now(chip) >= line->arrival : wiring->usart_ready && !line->is_holding)) {
        const uint8_t byte = line->input[wiring->taken++];
        line->arrival += wiring->byte_cycles;
        if (line->is_holding) {
            wiring->overrun = true;
            wiring->overruns++;
        } else if (wiring->usart_ready) {
            line->held = byte;
            line->is_holding = true;
        } else {
            wiring->unheard = true;
        }
    }
    line->is_busy = has_input(chip);
}

void line_offer(chip_state *chip, const uint8_t *input, uint32_t size)
{
    line_state *line = &chip->line;
    line->input = input;
    line->input_size = size;
    chip->wiring.taken = chip->wiring.sent = 0;
    if (!line->is_busy) {
        line->arrival = now(chip) + chip->wiring.delay_cycles + chip->wiring.byte_cycles;
    }
    line->is_busy = size != 0;
}

void line_reset(chip_state *chip)
{
    chip->line = (line_state){0};
    chip->wiring.overrun = chip->wiring.unheard = false;
}

uint64_t line_next_arrival(chip_state *chip)
{
    catch_up(chip);
    return chip->wiring.byte_cycles != 0 && has_input(chip) ? chip->line.arrival : NEVER;
}

bool line_interrupts(chip_state *chip)
{
    catch_up(chip);
    return chip->wiring.usart_interrupts && (chip->line.is_holding || chip->wiring.overrun);
}

/* A loop that waits for the transmitter is skipped, as far as the next thing that can happen. */
uint32_t line_status(chip_state *chip)
{
    const uint64_t arrival = line_next_arrival(chip);
    const uint64_t sent_by = chip->line.sent_by;
    if (now(chip) < sent_by && (!chip->in_handler || chip->in_fault)) {
        chip->wiring.slept += earlier(sent_by, arrival) - now(chip);
        pause_soon(chip);
    }
    return (now(chip) >= sent_by ? USART_SENT : 0) | (chip->line.is_holding ? USART_RXNE : 0) |
           (chip->wiring.overrun ? USART_ORE : 0);
}

uint8_t line_receive(chip_state *chip)
{
    catch_up(chip);
    chip->line.is_holding = chip->dozed = false;
    return chip->line.held;
}

void line_send(chip_state *chip, uint8_t byte)
{
    chip_wiring *wiring = &chip->wiring;
    if (now(chip) < chip->line.sent_by) {
        raise_event(chip, EVENT_TRANSMITTER_BUSY, 0);
        return;
    }
    chip->line.sent_by = now(chip) + wiring->byte_cycles;
    wiring->output[wiring->sent++] = byte;
    if (wiring->sent >= sizeof wiring->output - PAGE) { /* a block cannot write a page more */
        chip->run_ends = 0;
        pause_soon(chip);
    }
}
