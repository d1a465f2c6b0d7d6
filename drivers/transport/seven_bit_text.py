"""Seven-bit text as it comes off a real line."""

import re

MAX_LINE_BYTES = 256

_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))
_LINE_END = re.compile(rb"[\r\n\x8d\x8a]")


def seven_bit(raw: bytes) -> bytes:
    return raw.translate(_SEVEN_BITS)


def parity_holds(raw: bytes) -> bool:
    """Bit 7 is unused, or it is a parity or stop bit that is right on every byte."""
    return len({byte >> 7 for byte in raw}) <= 1 or len({byte.bit_count() & 1 for byte in raw}) == 1


class LineSplitter:
    """Ends a line at CR or LF, drops NULs and empty lines, and keeps the tail of a long one."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, partial = _LINE_END.split(self._partial + data.translate(None, b"\0"))
        self._partial = partial[-MAX_LINE_BYTES:]
        return [line[-MAX_LINE_BYTES:] for line in lines if line]


def whole_lines(heard: bytes) -> list[bytes]:
    """The finished lines, with bit 7 cleared where it is a parity bit."""
    return [seven_bit(line) if parity_holds(line) else line for line in LineSplitter().feed(heard)]
