"""Whether USART3 and its pins are set up so that the ST-LINK's serial port understands them."""

from dataclasses import dataclass

from rpmpc.targets.chip.registers import Register, Registers, bits
from rpmpc.targets.chip.rules import Rule, require

BAUD = 115200
TOLERANCE = 0.02  # our half of the 4% or so that a receiver of 8N1 takes
PINS = {"TX": 8, "RX": 9}
ALTERNATE, USART3_FUNCTION = 2, 7
ENABLED = 0b1101  # UE, RE and TE
NOT_8N = 1 << 28 | 1 << 12 | 1 << 10  # M1, M0 and PCE
OVER8 = 1 << 15
OVERRUN = 1 << 3  # in ISR and ICR
BYTE_SECONDS = 10 / BAUD


@dataclass(frozen=True)
class LineTiming:
    """Bytes cross at the baud rate, and a burst waits `usb_delay` seconds, each way, for USB."""

    usb_delay: float = 0.001  # a frame of full-speed USB


def is_enabled(registers: Registers) -> bool:
    clocked = bits(registers[Register.RCC_APB1ENR], 18)
    return bool(clocked) and registers[Register.USART3_CR1] & ENABLED == ENABLED


def interrupts_on_byte(registers: Registers) -> bool:
    return bool(bits(registers[Register.USART3_CR1], 5) & bits(registers[Register.NVIC_ISER1], 7))


def check_line(registers: Registers, apb1_mhz: float) -> None:
    for signal, pin in PINS.items():
        mode = bits(registers[Register.GPIOD_MODER], 2 * pin, 2)
        function = bits(registers[Register.GPIOD_AFRH], 4 * (pin - 8), 4)
        require(
            (mode, function) == (ALTERNATE, USART3_FUNCTION),
            Rule.PIN_FUNCTION,
            f"PD{pin} has mode {mode} and function {function}, "
            f"but USART3's {signal} needs mode {ALTERNATE} and function {USART3_FUNCTION}",
        )
    control, setting = registers[Register.USART3_CR1], registers[Register.USART3_BRR]
    divisor = (setting >> 4 << 3 | setting & 7) if control & OVER8 else setting
    baud = apb1_mhz * 1e6 / divisor if divisor else 0
    require(
        abs(baud / BAUD - 1) <= TOLERANCE,
        Rule.BAUD_RATE,
        f"a BRR of {setting} at {apb1_mhz:g} MHz gives {baud:.0f} baud, not {BAUD}",
    )
    require(not control & NOT_8N, Rule.BAUD_RATE, "the frame is not 8 bits without parity")
