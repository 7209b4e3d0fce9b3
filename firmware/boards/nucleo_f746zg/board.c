/* Bringing the board up, the cycle counter, and the state of memory. */
#include "nucleo.h"

#define TICKS_PER_SECOND 20U /* several within the watchdog's shortest time */
#define CACHE_SETS 32U       /* 4 KB in 4 ways of 32-byte lines */
#define CACHE_WAYS 4U

/* Both caches power up holding noise. SRAM stays write-back, its default: erratum 1259864. */
static void start_caches(void)
{
    SCB_ICIALLU = 0;
    for (uint32_t set = 0; set < CACHE_SETS; set++) {
        for (uint32_t way = 0; way < CACHE_WAYS; way++) {
            SCB_DCISW = (way << 30) | (set << 5);
        }
    }
    barrier();
    SCB_CCR |= SCB_CCR_IC | SCB_CCR_DC;
    barrier();
}

void cycle_counter_start(void)
{
    SCB_DEMCR |= SCB_DEMCR_TRCENA;
    DWT_LAR = DWT_LAR_KEY;
    DWT_CTRL |= DWT_CTRL_CYCCNTENA;
}

static void start_tick(void)
{
    SYST_RVR = (board_clock_hz() / TICKS_PER_SECOND) - 1U;
    SYST_CVR = 0;
    SYST_CSR = SYST_CSR_CORE_CLOCK | SYST_CSR_TICKINT | SYST_CSR_ENABLE;
}

static void start_leds(void)
{
    enable_clock(&RCC_AHB1ENR, RCC_AHB1ENR_GPIOB);
    GPIOB_MODER |= GPIO_OUTPUT(LED_GREEN) | GPIO_OUTPUT(LED_RED);
    GPIOB_BSRR = BIT(LED_GREEN);
    if (board_last_reset() == BOARD_RESET_FAULT || board_last_reset() == BOARD_RESET_WATCHDOG) {
        GPIOB_BSRR = BIT(LED_RED);
    }
}

void board_init(void)
{
    DBGMCU_CR |= DBGMCU_CR_SLEEP; /* or no debugger can connect during WFI */
    reset_note_cause();
    clock_start();
    watchdog_start();
    start_caches();
    cycle_counter_start();
    start_leds();
    usart_start();
    start_tick();
}

/* The barriers keep the pipeline, or an emulator's block of code, from straddling the read. */
uint32_t board_cycles(void)
{
    uint32_t count = 0;
    __asm__ volatile("isb\n\tldr %0, [%1]\n\tisb" : "=r"(count) : "r"(&DWT_CYCCNT) : "memory");
    return count;
}

void board_mask_interrupts(void)
{
    __asm__ volatile("cpsid i" ::: "memory");
}

void board_unmask_interrupts(void)
{
    __asm__ volatile("cpsie i" ::: "memory");
}

static uint32_t bytes_between(const volatile void *start, const void *end)
{
    return (uint32_t)((uintptr_t)end - (uintptr_t)start);
}

uint32_t board_stack_size(void)
{
    return bytes_between(link_stack_start, link_stack_end);
}

uint32_t board_stack_high_water(void)
{
    const volatile uint32_t *word = link_stack_start;
    while (bytes_between(word, link_stack_end) > 0 && *word == STACK_PAINT) {
        word++;
    }
    return bytes_between(word, link_stack_end);
}

void *board_arena(size_t *size)
{
    *size = bytes_between(link_arena_start, link_arena_end);
    return link_arena_start;
}
