/* Replays control steps on one contender, and reports each one's instructions and stack.
 *
 * A request is three words (kind, inputs, floats that follow) and those floats. The answer is four
 * words (status, iterations, instructions, stack) and the inputs. */
#include "board.h"
#include "contender.h"

#define KIND_START 0U
#define PAINT 0xC5C5C5C5U

extern uint32_t link_stack_start[];

void app_report_fault(const board_fault *fault)
{
    (void)fault;
}

static void receive(void *to, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        ((uint8_t *)to)[i] = board_read_byte();
    }
}

static __attribute__((noinline)) void measure(const float *given, float *input, uint32_t *answer)
{
    const uint32_t *top = NULL;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    board_mask_interrupts();
    volatile uint32_t *word = link_stack_start;
    while (word < top) {
        *word++ = PAINT;
    }
    const uint32_t before = board_cycles();
    const uint32_t start = board_cycles();
    const int status = contender_step(given, input);
    const uint32_t end = board_cycles();
    for (word = link_stack_start; word < top && *word == PAINT;) {
        word++;
    }
    board_unmask_interrupts();
    answer[0] = (uint32_t)status;
    answer[1] = contender_iterations();
    answer[2] = (end - start) - (start - before); /* less what reading the counter costs */
    answer[3] = (uint32_t)((uintptr_t)top - (uintptr_t)word);
}

int main(void)
{
    board_init();
    board_watchdog_allow(BOARD_WATCHDOG_LONG_MS);
    size_t room = 0;
    float *input = board_arena(&room);
    for (;;) {
        uint32_t request[3];
        uint32_t answer[4] = {0};
        receive(request, sizeof request);
        if (request[2] > room / sizeof(float)) {
            board_reset();
        }
        receive(input, request[2] * sizeof(float));
        if (request[0] == KIND_START) {
            contender_start(input);
        } else {
            contender_follow(input);
            measure(input + request[1], input, answer);
        }
        board_write((const uint8_t *)answer, sizeof answer);
        board_write((const uint8_t *)input, request[1] * sizeof(float));
    }
}
