/* A stand-in for the application, through which the tests reach all of board.h.
   A command is one letter and a 32-bit argument; a reply is 32-bit words. */
#include "board.h"

void *memmove(void *to, const void *from, size_t count);
void *memset(void *to, int byte, size_t count);

static volatile uint32_t zeroed;
static volatile uint32_t initialised = 1234;
static const volatile uint32_t table[2] __attribute__((section(".rpmpc_tables"))) = {55, 66};
static volatile uint32_t controller[20000] BOARD_CONTROLLER_STATE;

static void send(uint32_t word)
{
    board_write((const uint8_t *)&word, sizeof word);
}

static uint32_t receive(void)
{
    uint32_t word = 0;
    for (uint32_t shift = 0; shift < 32; shift += 8) {
        word |= (uint32_t)board_read_byte() << shift;
    }
    return word;
}

void app_report_fault(const board_fault *fault)
{
    send(fault->pc);
    send(fault->status);
}

/* Seven instructions a turn, with an IT block, a float and a store among them. */
static uint32_t time_loop(uint32_t turns)
{
    board_mask_interrupts();
    const uint32_t start = board_cycles();
    __asm__ volatile("1: tst %0, #1\n\tit eq\n\taddeq r3, r3, #1\n\tvfma.f32 s0, s1, s2\n\t"
                     "str r3, [%1]\n\tsubs %0, #1\n\tbne 1b"
                     : "+r"(turns)
                     : "r"(controller)
                     : "r3", "s0", "cc", "memory");
    const uint32_t spent = board_cycles() - start;
    board_unmask_interrupts();
    return spent;
}

/* Each turn has two divisions, a square root, and a read of four bytes from flash. */
static __attribute__((noinline)) uint32_t divide(uint32_t turns)
{
    static const uint32_t in_flash = 7;
    board_mask_interrupts();
    __asm__ volatile("1: ldr r3, [%1]\n\tudiv r3, r3, %0\n\tvdiv.f32 s0, s1, s2\n\t"
                     "vsqrt.f32 s0, s1\n\tsubs %0, #1\n\tbne 1b"
                     : "+r"(turns)
                     : "r"(&in_flash)
                     : "r3", "s0", "cc", "memory");
    board_unmask_interrupts();
    return turns;
}

/* Gives 2, unless the IT block's conditions reach the code after the branch. */
static uint32_t load_in_it_block(uint32_t address)
{
    uint32_t sum = 0;
    __asm__ volatile("cmp %0, #0\n\tite eq\n\tldreq r3, [%1]\n\tmovne %0, #9\n\tb 1f\n"
                     "1: add.w %0, %0, #1\n\tadd.w %0, %0, #1"
                     : "+r"(sum)
                     : "r"(address)
                     : "r3", "cc");
    return sum;
}

static __attribute__((noinline)) uint32_t descend(uint32_t depth)
{
    volatile uint32_t frame[25];
    __asm__ volatile("" : : "r"(frame)); /* or Clang keeps only the word that is used */
    frame[0] = depth;
    return depth == 0 ? 0 : descend(depth - 1) + frame[0];
}

static void echo(uint8_t *arena, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        arena[i] = board_read_byte();
    }
    board_write(arena, count);
}

/* The argument's bytes: to, from, count, and a value to fill with instead, unless it is 0. */
static void move_or_fill(uint8_t *arena, uint32_t argument)
{
    const uint8_t *part = (const uint8_t *)&argument;
    for (uint32_t i = 0; i < 64; i++) {
        arena[i] = (uint8_t)i;
    }
    if (part[3] == 0) {
        memmove(arena + part[0], arena + part[1], part[2]);
    } else {
        memset(arena + part[0], part[3], part[2]);
    }
    board_write(arena, 64);
}

static void obey(uint8_t command, uint32_t argument)
{
    size_t size = 0;
    uint8_t *arena = board_arena(&size);
    switch (command) {
    case 'a':
        send((uint32_t)arena);
        send(size);
        break;
    case 'b':
        board_reset();
    case 'c':
        send(time_loop(argument));
        break;
    case 'e':
        echo(arena, argument);
        break;
    case 'f':
        board_provoke_fault();
    case 'h':
        for (;;) {
        }
    case 'i':
        send(zeroed++);
        send(initialised++);
        send(table[1]);
        send(controller[19999]++);
        break;
    case 'j':
        ((void (*)(void))argument)();
        break;
    case 'k':
        send(board_clock_hz());
        break;
    case 'l':
        board_watchdog_allow(argument);
        send(argument);
        break;
    case 'm':
        move_or_fill(arena, argument);
        break;
    case 'p':
        send(divide(argument));
        break;
    case 'r':
        send(*(volatile uint32_t *)argument);
        break;
    case 's':
        (void)descend(argument);
        send(board_stack_high_water());
        break;
    case 't':
        send(load_in_it_block(argument));
        break;
    case 'w':
        *(volatile uint32_t *)argument = receive();
        send(0);
        break;
    case 'z':
        for (;;) {
            __asm__ volatile("wfi");
        }
    default:
        break;
    }
}

int main(void)
{
    board_init();
    send(0xB0070000U + board_last_reset());
    for (;;) {
        const uint8_t command = board_read_byte();
        obey(command, receive());
    }
}
