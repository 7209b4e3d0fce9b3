"""A record of the bytes that crossed the wire."""

from collections import deque

from rpmpc.protocol.frames import KIND_NAMES, Splitter

SENT = ">"
RECEIVED = "<"


class Transcript(deque[tuple[str, bytes]]):
    """The latest writes and reads, as (SENT or RECEIVED, bytes). Old ones drop out."""

    def text(self) -> str:
        """A line for each: the direction, the bytes in hex, and the frames that they complete."""
        splitters = {SENT: Splitter(), RECEIVED: Splitter()}
        lines = []
        for direction, data in self:
            frames = ", ".join(
                f"{KIND_NAMES.get(frame.kind, hex(frame.kind))} {frame.sequence}"
                if frame
                else "a damaged frame"
                for frame in splitters[direction].feed(data)
            )
            lines.append(f"{direction} {data.hex()}  {frames}".rstrip() + "\n")
        return "".join(lines)
