/* USART3, which the ST-LINK offers as a serial port: 115200 baud, 8N1. */
#include "nucleo.h"

#define BAUD 115200U
#define TX_PIN 8 /* of port D */
#define RX_PIN 9
#define USART3_FUNCTION 7U
#define RING_SIZE 256U
#define BYTES_PER_FEED 64U
#define RUNNING (USART_CR1_UE | USART_CR1_RE | USART_CR1_TE)

/* The handler alone writes `received`, and the reader alone `taken`. Both wrap. */
static volatile uint8_t ring[RING_SIZE];
static volatile uint32_t received;
static volatile uint32_t taken;
static volatile bool paused;

void usart_start(void)
{
    enable_clock(&RCC_AHB1ENR, RCC_AHB1ENR_GPIOD);
    GPIOD_AFRH |= GPIO_HIGH_FUNCTION(TX_PIN, USART3_FUNCTION);
    GPIOD_AFRH |= GPIO_HIGH_FUNCTION(RX_PIN, USART3_FUNCTION);
    GPIOD_PUPDR |= GPIO_PULL_UP(RX_PIN);
    GPIOD_MODER |= GPIO_ALTERNATE(TX_PIN) | GPIO_ALTERNATE(RX_PIN);

    enable_clock(&RCC_APB1ENR, RCC_APB1ENR_USART3);
    USART3_BRR = (clock_apb1_hz() + (BAUD / 2U)) / BAUD;
    USART3_CR1 = RUNNING | USART_CR1_RXNEIE;
    NVIC_ISER1 = BIT(USART3_IRQ - 32);
}

/* A full ring pauses the interrupt: an emulator, whose bytes take no time, then loses none.
   A byte that the line damages or drops is left to the frame's checksum. */
void usart3_handler(void)
{
    uint32_t count = received;
    const uint32_t full = taken + RING_SIZE;
    for (;;) {
        const uint32_t status = USART3_ISR;
        if ((status & USART_ISR_ERRORS) != 0) {
            USART3_ICR = USART_ISR_ERRORS; /* an overrun interrupts until it is cleared */
        }
        if ((status & USART_ISR_RXNE) == 0) {
            break;
        }
        if (count == full) {
            USART3_CR1 = RUNNING;
            paused = true;
            break;
        }
        ring[count++ % RING_SIZE] = (uint8_t)USART3_RDR;
    }
    received = count;
}

/* WFI ends on a pending interrupt even while it is masked, so no byte slips in before the sleep. */
static __attribute__((noinline)) void wait_for_byte(void)
{
    do {
        watchdog_feed();
        __asm__ volatile("cpsid i" ::: "memory");
        if (paused) {
            paused = false;
            USART3_CR1 = RUNNING | USART_CR1_RXNEIE;
        }
        if (received == taken) {
            __asm__ volatile("dsb\n\twfi" ::: "memory");
        }
        __asm__ volatile("cpsie i\n\tisb" ::: "memory");
    } while (received == taken);
    cycle_counter_keep();
}

uint8_t board_read_byte(void)
{
    const uint32_t next = taken;
    if (received == next) {
        wait_for_byte();
    }
    const uint8_t byte = ring[next % RING_SIZE];
    taken = next + 1U;
    return byte;
}

/* The watchdog bounds the waits here and below. */
void board_write(const uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (i % BYTES_PER_FEED == 0) {
            watchdog_feed();
        }
        while ((USART3_ISR & USART_ISR_TXE) == 0) {
        }
        USART3_TDR = bytes[i];
    }
}

void usart_drain(void)
{
    while ((USART3_ISR & USART_ISR_TC) == 0) {
    }
}
