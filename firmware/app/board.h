/* All that the application knows of the hardware. Each folder in boards/ implements it. */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

/* Marks the controller's state: zeroed at start-up, and placed in the fastest RAM left. */
#ifdef __ARM_ARCH_7EM__
#define BOARD_CONTROLLER_STATE __attribute__((section(".rpmpc_controller")))
#else
#define BOARD_CONTROLLER_STATE
#endif

typedef enum {
    BOARD_RESET_POWER_ON = 0,
    BOARD_RESET_PIN = 1,      /* the button, or a debug probe */
    BOARD_RESET_WATCHDOG = 2, /* the firmware hung */
    BOARD_RESET_SOFTWARE = 3, /* board_reset() */
    BOARD_RESET_FAULT = 4,    /* the fault handler, after its report */
} board_reset_cause;

typedef struct {
    uint32_t pc;      /* the instruction that faulted */
    uint32_t lr;      /* its link register */
    uint32_t status;  /* the Cortex-M's CFSR */
    uint32_t address; /* the data address of a bus or memory fault, else 0 */
} board_fault;

#define BOARD_WATCHDOG_SHORT_MS 250U  /* the allowance after board_init() */
#define BOARD_WATCHDOG_LONG_MS 30000U /* the most that can be allowed */

/* Starts the clock, the serial port, the cycle counter and the watchdog. main() calls it first. */
void board_init(void);

/* The next byte from the serial port. Sleeps until one comes, and keeps the watchdog fed. */
uint8_t board_read_byte(void);

/* Sends bytes, and keeps the watchdog fed. Needs no interrupts, so a fault report may use it. */
void board_write(const uint8_t *bytes, size_t count);

/* A counter that wraps at 2^32: cycles on the chip, instructions on an emulator, 0 on the host. */
uint32_t board_cycles(void);

/* The core's clock as it came up, in Hz: 16 MHz if the PLL did not start, 0 on the host. */
uint32_t board_clock_hz(void);

/* A word for what drives that clock, which the host shows. A board need not define this. */
const char *board_clock_source(void);

/* Bracket a measured span, so that no handler is counted in it. They do not nest. */
void board_mask_interrupts(void);
void board_unmask_interrupts(void);

/* Sets how long the firmware may go without reading or writing before the chip is reset.
   The allowance holds until the next call, which costs little if it changes nothing. */
void board_watchdog_allow(uint32_t milliseconds);

board_reset_cause board_last_reset(void);

/* Restarts the chip, once all that was written has left. */
_Noreturn void board_reset(void);

/* The stack's size, and the most of it that has been used since the reset, in bytes. */
uint32_t board_stack_size(void);
uint32_t board_stack_high_water(void);

/* The RAM that the image leaves free: aligned to 8 bytes, and not initialised. */
void *board_arena(size_t *size);

/* Defined by the application. The fault handler calls it on a fresh stack with interrupts
   masked, and resets the chip when it returns. */
void app_report_fault(const board_fault *fault);

/* For tests: executes an undefined instruction. The linker drops it unless it is called. */
_Noreturn void board_provoke_fault(void);

#endif
