/* The vector table, and what runs before main(). */
#include "chip.h"

#define SCB_CFSR (*(volatile uint32_t *)0xE000ED28U)
#define SCB_CPACR (*(volatile uint32_t *)0xE000ED88U)
#define PAINT 0xA5A5A5A5U

/* From the linker script. With volatile, no loop here becomes a call to a C library. */
extern volatile uint32_t stack_start[], stack_end[], data_start[], data_end[], data_image[];
extern volatile uint32_t bss_start[], bss_end[];

void reset_handler(void)
{
    volatile uint32_t *in_use = NULL;
    __asm__ volatile("mov %0, sp" : "=r"(in_use));
    SCB_CPACR |= 0xFU << 20; /* the FPU */
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    for (volatile uint32_t *word = stack_start; word < in_use; word++) {
        *word = PAINT;
    }
    for (volatile uint32_t *to = data_start, *from = data_image; to < data_end; to++, from++) {
        *to = *from;
    }
    for (volatile uint32_t *word = bss_start; word < bss_end; word++) {
        *word = 0;
    }
    (void)main();
}

uint32_t stack_size(void)
{
    return (uintptr_t)stack_end - (uintptr_t)stack_start;
}

uint32_t stack_high_water(void)
{
    const volatile uint32_t *word = stack_start;
    while (word < stack_end && *word == PAINT) {
        word++;
    }
    return (uintptr_t)stack_end - (uintptr_t)word;
}

/* `frame` is what the core stacked: r0 to r3, r12, lr, pc and xPSR. After an overflow it is not
   in RAM. */
__attribute__((used)) static void end_in_fault(const volatile uint32_t *frame)
{
    const bool is_stacked = frame >= stack_start;
    report_fault(is_stacked ? frame[6] : 0, is_stacked ? frame[5] : 0, SCB_CFSR);
    chip_restart();
}

/* Carries on in the lowest part of the stack, which is valid even if the stack pointer is not. */
__attribute__((naked)) static void fault_handler(void)
{
    __asm__("mov r0, sp\n\tldr r1, =stack_start + 1024\n\tmov sp, r1\n\tb end_in_fault");
}

__attribute__((section(".vectors"), used)) static const struct {
    volatile uint32_t *stack;
    void (*exceptions[15])(void);
    void (*interrupts[CHIP_UART_IRQ + 1])(void);
} vectors = {
    stack_end,
    {reset_handler, fault_handler, fault_handler}, /* reset, NMI and hard fault */
    {[CHIP_TIMER_IRQ] = timer_handler, [CHIP_UART_IRQ] = uart_handler},
};
