"""What every target is: a byte stream to the firmware that can be started, reset and stopped."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, Self

from rpmpc.errors import RpmpcError


class TargetError(RpmpcError):
    """The target could not be started, or is gone."""


class Target(ABC):
    """Something that runs the firmware. As a context manager, it starts and always stops."""

    name: ClassVar[str]
    cost_unit: ClassVar[Literal["instructions", "cycles"] | None]
    """What the firmware's cycle counter counts here."""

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
