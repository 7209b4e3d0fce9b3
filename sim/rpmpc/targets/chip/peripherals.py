"""The chip's registers as the firmware sees them, and what follows from them for the core."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from rpmpc.targets.chip import usart
from rpmpc.targets.chip.clocks import Clocks
from rpmpc.targets.chip.core import Core
from rpmpc.targets.chip.registers import Register, after_reset, bits
from rpmpc.targets.chip.rules import Rule, RuleBroken, require

CLOCK_GATES = {
    "GPIOB": (Register.RCC_AHB1ENR, 1),
    "GPIOD": (Register.RCC_AHB1ENR, 3),
    "USART3": (Register.RCC_APB1ENR, 18),
    "PWR": (Register.RCC_APB1ENR, 28),
}
CLOCK_TREE = ("RCC", "PWR", "FLASH")
LSI_HZ = 32000
WATCHDOG_UPDATE_SECONDS = 5 * 256 / LSI_HZ  # five counts, at the slowest
WATCHDOG_UPDATING = {Register.IWDG_PR: 1, Register.IWDG_RLR: 2}  # their bits of IWDG_SR
TRCENA, DBG_SLEEP = 1 << 24, 1
WATCHDOG_UNLOCK, WATCHDOG_RELOAD, WATCHDOG_START = 0x5555, 0xAAAA, 0xCCCC
DWT_KEY = 0xC5ACCE55
SYSTEM_RESET = 0x05FA0004
DATA_CACHE_LINES = {way << 30 | line << 5 for way in range(4) for line in range(32)}


class SoftwareReset(Exception):
    """The firmware asked for a reset."""


class Peripherals:
    """All registers from one reset to the next. The core itself serves those of every step."""

    def __init__(
        self,
        core: Core,
        reset_flags: int,
        *,
        external_clock: bool,
        timing: usart.LineTiming | None,
    ) -> None:
        self._core, self._timing = core, timing
        self.registers = after_reset()
        self.registers[Register.RCC_CSR] = reset_flags
        self.clocks = Clocks(self.registers, external_clock=external_clock)
        self._watchdog_runs = False
        self._watchdog_updated_at = 0
        self._stale_cache_lines = set(DATA_CACHE_LINES)
        self._instruction_cache_stale = True
        self._on_write: dict[Register, Callable[[int], None]] = {
            Register.IWDG_KR: self._watchdog_key,
            Register.IWDG_PR: partial(self._update_watchdog, Register.IWDG_PR),
            Register.IWDG_RLR: partial(self._update_watchdog, Register.IWDG_RLR),
            Register.USART3_ICR: self._clear_overrun,
            Register.USART3_TDR: lambda _: self.check_serial_line(),
            Register.DWT_CTRL: self._check_counter_unlocked,
            Register.DWT_CYCCNT: self._set_counter,
            Register.NVIC_ICER1: self._disable_interrupts,
            Register.SCB_AIRCR: self._reset_if_asked,
            Register.SCB_CCR: self._check_caches_invalidated,
            Register.SCB_DCISW: self._stale_cache_lines.discard,
            Register.SCB_ICIALLU: self._invalidate_instruction_cache,
        }
        self._wire()

    def read(self, address: int) -> int:
        register, peripheral = self._reach(address)
        if peripheral in CLOCK_TREE:
            return self.clocks.read(register)
        if register is Register.DWT_CYCCNT:  # while it counts, the core answers
            self._check_counter_unlocked()
            raise RuleBroken(Rule.CYCLE_COUNTER_LOCKED, "CYCCNT is read without CYCCNTENA")
        if register is Register.IWDG_SR:
            return self._await_watchdog_update()
        if register is Register.SCB_CFSR:
            return int(self._core.wiring.fault_status)
        return self.registers[register]

    def write(self, address: int, value: int) -> None:
        register, peripheral = self._reach(address)
        if react := self._on_write.get(register):
            react(value)
        if peripheral in CLOCK_TREE:
            self.clocks.write(register, value)
        elif register is Register.NVIC_ISER1:
            self.registers[register] |= value
        elif register not in (Register.USART3_ISR, Register.IWDG_SR):
            self.registers[register] = value
        self._wire()
        if register is Register.IWDG_KR and value in (WATCHDOG_START, WATCHDOG_RELOAD):
            self._core.feed_watchdog()

    def check_serial_line(self) -> None:
        usart.check_line(self.registers, self.clocks.apb_mhz(1))

    def visit_debugger(self, *, asleep: bool) -> None:
        """It connects without a reset, and clears TRCENA when it leaves, as pyOCD does."""
        require(
            not asleep or self.registers[Register.DBGMCU_CR] & DBG_SLEEP,
            Rule.DEBUG_SLEEP,
            "a debugger cannot reach the chip, which sleeps without DBG_SLEEP in DBGMCU_CR",
        )
        self.registers[Register.SCB_DEMCR] &= ~TRCENA
        self._wire()

    def _reach(self, address: int) -> tuple[Register, str]:
        try:
            register = Register(address)
        except ValueError:
            detail = f"{address:#010x} is no register that the model of the chip has"
            raise RuleBroken(Rule.UNMAPPED_ADDRESS, detail) from None
        peripheral = register.name.partition("_")[0]
        if peripheral in CLOCK_GATES:
            enable, bit = CLOCK_GATES[peripheral]
            detail = f"{register.name} is touched before bit {bit} of {enable.name} is set"
            require(bits(self.registers[enable], bit), Rule.PERIPHERAL_CLOCK, detail)
        return register, peripheral

    def _wire(self) -> None:
        """Tell the core what the registers now mean."""
        registers, wiring = self.registers, self._core.wiring
        wiring.vector_table = registers[Register.SCB_VTOR]
        wiring.fpu_on = bits(registers[Register.SCB_CPACR], 20, 4) == 0xF
        wiring.counting = bits(registers[Register.SCB_DEMCR], 24) & registers[Register.DWT_CTRL]
        wiring.usart_ready = False
        if usart.is_enabled(registers):
            with suppress(RuleBroken):  # it is broken only once a byte is to cross
                self.check_serial_line()
                wiring.usart_ready = True
        wiring.usart_interrupts = wiring.usart_ready and usart.interrupts_on_byte(registers)
        if self._timing:
            wiring.byte_cycles = self._cycles(usart.BYTE_SECONDS)
            wiring.delay_cycles = self._cycles(self._timing.usb_delay)
        wiring.watchdog_unlocked = registers[Register.IWDG_KR] == WATCHDOG_UNLOCK
        wiring.watchdog_period = self._watchdog_period() if self._watchdog_runs else 0
        tick = registers[Register.SYST_CSR]
        tick_period = (bits(registers[Register.SYST_RVR], 0, 24) + 1) * (1 if tick & 4 else 8)
        wiring.tick_period = tick_period if tick & 3 == 3 else 0

    def _cycles(self, seconds: float) -> int:
        return round(self.clocks.core_mhz * 1e6 * seconds)

    def _clear_overrun(self, flags: int) -> None:
        if flags & usart.OVERRUN:
            self._core.wiring.overrun = False

    def _watchdog_period(self) -> int:
        divisor = 4 << min(bits(self.registers[Register.IWDG_PR], 0, 3), 6)
        counts = bits(self.registers[Register.IWDG_RLR], 0, 12) + 1
        return self._cycles(divisor * counts / LSI_HZ)

    def _watchdog_key(self, key: int) -> None:
        self._watchdog_runs |= key == WATCHDOG_START

    def _update_watchdog(self, register: Register, _: int) -> None:
        unlocked = self.registers[Register.IWDG_KR] == WATCHDOG_UNLOCK
        require(unlocked, Rule.WATCHDOG_LOCKED, "it is set without 0x5555 in IWDG_KR")
        require(
            not self.registers[Register.IWDG_SR] & WATCHDOG_UPDATING[register],
            Rule.WATCHDOG_UPDATE,
            f"{register.name} is set again before IWDG_SR has shown its last update to be done",
        )
        self.registers[Register.IWDG_SR] |= WATCHDOG_UPDATING[register]
        if self._timing:
            now = self._core.wiring.instructions + self._core.wiring.slept
            self._watchdog_updated_at = now + self._cycles(WATCHDOG_UPDATE_SECONDS)

    def _await_watchdog_update(self) -> int:
        """With timing, a read stands for all that are made in half a byte's time."""
        updating, wiring = self.registers[Register.IWDG_SR], self._core.wiring
        if updating:
            wiring.slept += wiring.byte_cycles // 2
            if wiring.instructions + wiring.slept >= self._watchdog_updated_at:
                self.registers[Register.IWDG_SR] = 0
        return updating

    def _check_counter_unlocked(self, _: int = 0) -> None:
        rule = Rule.CYCLE_COUNTER_LOCKED
        require(bits(self.registers[Register.SCB_DEMCR], 24), rule, "DEMCR.TRCENA is not set")
        require(self.registers[Register.DWT_LAR] == DWT_KEY, rule, "DWT_LAR lacks 0xC5ACCE55")

    def _set_counter(self, value: int) -> None:
        self._check_counter_unlocked()
        self._core.wiring.counter_offset = (value - self._core.wiring.instructions) % 2**32

    def _disable_interrupts(self, interrupts: int) -> None:
        self.registers[Register.NVIC_ISER1] &= ~interrupts

    def _reset_if_asked(self, value: int) -> None:
        if value & 0xFFFF0004 == SYSTEM_RESET:
            raise SoftwareReset

    def _invalidate_instruction_cache(self, _: int) -> None:
        self._instruction_cache_stale = False

    def _check_caches_invalidated(self, control: int) -> None:
        caches = (
            ("data", 16, self._stale_cache_lines),
            ("code", 17, self._instruction_cache_stale),
        )
        for name, bit, stale in caches:
            detail = f"the {name} cache is enabled before all of it is invalidated"
            require(not (bits(control, bit) and stale), Rule.CACHE_INVALIDATION, detail)
