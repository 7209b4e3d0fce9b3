/* Faults, resets, and telling their causes apart afterwards. */
#include "nucleo.h"

#define MARK 0xB0075E00U

/* MARK + the cause, across a reset that the firmware asked for. In DTCM, so never cached. */
static volatile uint32_t farewell __attribute__((section(".noinit")));
static board_reset_cause last_reset;

static board_reset_cause read_cause(uint32_t flags)
{
    if ((flags & RCC_CSR_BORRSTF) != 0) { /* set at power-on too */
        return BOARD_RESET_POWER_ON;
    }
    if (farewell == MARK + BOARD_RESET_FAULT) {
        return BOARD_RESET_FAULT;
    }
    if (farewell == MARK + BOARD_RESET_SOFTWARE) {
        return BOARD_RESET_SOFTWARE;
    }
    return (flags & RCC_CSR_IWDGRSTF) != 0 ? BOARD_RESET_WATCHDOG : BOARD_RESET_PIN;
}

void reset_note_cause(void)
{
    last_reset = read_cause(RCC_CSR);
    farewell = 0;
    RCC_CSR |= RCC_CSR_RMVF;
}

board_reset_cause board_last_reset(void)
{
    return last_reset;
}

static _Noreturn void restart(board_reset_cause cause)
{
    farewell = MARK + cause;
    usart_drain();
    barrier();
    SCB_AIRCR = SCB_AIRCR_RESET;
    barrier();
    for (;;) {
    }
}

void board_reset(void)
{
    restart(BOARD_RESET_SOFTWARE);
}

static uint32_t fault_address(uint32_t status)
{
    if ((status & SCB_CFSR_BFARVALID) != 0) {
        return SCB_BFAR;
    }
    return (status & SCB_CFSR_MMARVALID) != 0 ? SCB_MMFAR : 0;
}

static __attribute__((used)) _Noreturn void report_fault(uint32_t pc, uint32_t lr)
{
    farewell = MARK + BOARD_RESET_FAULT; /* holds even if the report itself hangs */
    const uint32_t status = SCB_CFSR;
    const board_fault fault = {pc, lr, status, fault_address(status)};
    app_report_fault(&fault);
    restart(BOARD_RESET_FAULT);
}

/* Takes the PC and LR from the exception's frame, unless the stack has overflowed and there is
   none, and goes on from the top of the stack. */
__attribute__((naked)) void fault_handler(void)
{
    __asm__("cpsid i\n\t"
            "movs r0, #0\n\t"
            "movs r1, #0\n\t"
            "movw r2, #:lower16:link_stack_start\n\t"
            "movt r2, #:upper16:link_stack_start\n\t"
            "cmp sp, r2\n\t"
            "itt hs\n\t"
            "ldrhs r0, [sp, #24]\n\t"
            "ldrhs r1, [sp, #20]\n\t"
            "movw r2, #:lower16:link_stack_end\n\t"
            "movt r2, #:upper16:link_stack_end\n\t"
            "mov sp, r2\n\t"
            "b report_fault");
}

void board_provoke_fault(void)
{
    for (;;) {
        __asm__ volatile("udf #0");
    }
}
