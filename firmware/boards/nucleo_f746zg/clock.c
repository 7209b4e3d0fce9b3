/* 216 MHz from the ST-LINK's 8 MHz, else from the internal oscillator; else 16 MHz. */
#include "nucleo.h"

#define INTERNAL_HZ 16000000U
#define FULL_HZ 216000000U
#define WAIT_STATES 7U /* one for each 30 MHz */
#define READS 50000U   /* over 10 ms at 16 MHz; the slowest of these flags takes under 1 ms */

static bool wait_until_set(const volatile uint32_t *status, uint32_t bits)
{
    return wait_for(status, bits, bits, READS);
}

/* The PLL's source and divisor for an input of 2 MHz. */
static uint32_t start_oscillator(void)
{
    RCC_CR |= RCC_CR_HSEBYP; /* the board has no crystal */
    RCC_CR |= RCC_CR_HSEON;
    if (wait_until_set(&RCC_CR, RCC_CR_HSERDY)) {
        return RCC_PLLCFGR_HSE | RCC_PLLCFGR_M(4U);
    }
    RCC_CR &= ~RCC_CR_HSEON;
    return RCC_PLLCFGR_M(8U);
}

static bool start_pll(void)
{
    RCC_PLLCFGR = RCC_PLLCFGR_RESERVED | start_oscillator() | RCC_PLLCFGR_N(216U) |
                  RCC_PLLCFGR_P(2U) | RCC_PLLCFGR_Q(9U);
    RCC_CR |= RCC_CR_PLLON;
    return wait_until_set(&RCC_CR, RCC_CR_PLLRDY);
}

static bool start_over_drive(void)
{
    PWR_CR1 |= PWR_CR1_ODEN;
    if (!wait_until_set(&PWR_CSR1, PWR_CSR1_ODRDY)) {
        return false;
    }
    PWR_CR1 |= PWR_CR1_ODSWEN;
    return wait_until_set(&PWR_CSR1, PWR_CSR1_ODSWRDY);
}

static bool slow_flash(void)
{
    FLASH_ACR = WAIT_STATES;
    return wait_until_set(&FLASH_ACR, WAIT_STATES);
}

void clock_start(void)
{
    enable_clock(&RCC_APB1ENR, RCC_APB1ENR_PWR);
    PWR_CR1 |= PWR_CR1_SCALE1;
    if (!start_pll() || !start_over_drive() || !slow_flash()) {
        return;
    }
    RCC_CFGR = RCC_CFGR_APB1_DIV4 | RCC_CFGR_APB2_DIV2;
    RCC_CFGR |= RCC_CFGR_SW_PLL;
    if (!wait_until_set(&RCC_CFGR, RCC_CFGR_SWS_PLL)) {
        RCC_CFGR = 0;
    }
}

uint32_t board_clock_hz(void)
{
    return (RCC_CFGR & RCC_CFGR_SWS_PLL) != 0 ? FULL_HZ : INTERNAL_HZ;
}

const char *board_clock_source(void)
{
    const bool is_external = board_clock_hz() == FULL_HZ && (RCC_PLLCFGR & RCC_PLLCFGR_HSE) != 0;
    return is_external ? "hse" : "hsi";
}

uint32_t clock_apb1_hz(void)
{
    return board_clock_hz() == FULL_HZ ? FULL_HZ / 4U : INTERNAL_HZ;
}
