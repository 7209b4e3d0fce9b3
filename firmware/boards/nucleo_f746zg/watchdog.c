/* The independent watchdog. Its times are nominal: its oscillator runs at 17 to 47 kHz. */
#include "nucleo.h"

#define MS_PER_COUNT 8U       /* 32 kHz / 256 */
#define UPDATE_READS 4000000U /* an update takes up to 5 counts */

static uint32_t allowed_ms;

static void set_timeout(uint32_t milliseconds)
{
    IWDG_KR = IWDG_KR_UNLOCK;
    IWDG_PR = IWDG_PR_DIV256;
    IWDG_RLR = (milliseconds + MS_PER_COUNT - 1U) / MS_PER_COUNT;
    (void)wait_for(&IWDG_SR, IWDG_SR_UPDATING, 0, UPDATE_READS);
    watchdog_feed();
    allowed_ms = milliseconds;
}

void watchdog_start(void)
{
    IWDG_KR = IWDG_KR_START;
    set_timeout(BOARD_WATCHDOG_SHORT_MS);
}

void board_watchdog_allow(uint32_t milliseconds)
{
    if (milliseconds < BOARD_WATCHDOG_SHORT_MS) {
        milliseconds = BOARD_WATCHDOG_SHORT_MS;
    } else if (milliseconds > BOARD_WATCHDOG_LONG_MS) {
        milliseconds = BOARD_WATCHDOG_LONG_MS;
    }
    if (milliseconds != allowed_ms) {
        watchdog_feed();
        set_timeout(milliseconds);
    }
}
