"""What every target is: a byte stream to the firmware that can be started, reset and stopped."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, Self

from rpmpc.errors import RpmpcError
from rpmpc.protocol import Identity

CostUnit = Literal["instructions", "cycles", "ticks"] | None


class TargetError(RpmpcError):
    """The target could not be started, or is gone."""


class Target(ABC):
    """Something that runs the firmware. As a context manager, it starts and always stops."""

    name: ClassVar[str]
    cost_unit: CostUnit
    """What the firmware's clock counts here; "ticks" where that is not known."""

    @abstractmethod
    def start(self) -> None:
        """Boot the firmware. Bytes that are written before it listens may be lost."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send bytes to the firmware."""

    @abstractmethod
    def read(self, timeout: float) -> bytes:
        """What the firmware has sent; empty if nothing will come within `timeout` seconds."""

    @abstractmethod
    def reset(self) -> None:
        """Restart the firmware, as the board's reset button does."""

    @abstractmethod
    def stop(self) -> None:
        """Release everything. It is safe to call twice, and after a failed start."""

    @property
    @abstractmethod
    def log(self) -> str:
        """What the emulator, the program or the flashing tool has said. It outlives `stop`."""

    def meet(self, identity: Identity) -> None:
        """Learn what the firmware is, since a user's own may count or restart in another way."""
        if self.cost_unit and not identity.is_stock and not identity.clock_hz:
            self.cost_unit = "ticks"

    def take_over(self, previous: "Target") -> None:
        """Start in place of another target, which is left stopped."""
        previous.stop()
        self.start()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
