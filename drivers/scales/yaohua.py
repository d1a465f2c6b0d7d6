"""The continuous formats of Yaohua XK3190 indicators. None has a motion flag.

Sources: XK3190-A23p, pp. 23-24; A26, p. 13; A12(E), p. 13. The A9's layouts are taken from these
sister models, and no manual was found for the A12's form with no check.
"""

import re
from functools import reduce
from operator import xor

from drivers.scales.frames import (
    BAD_NUMBER,
    BAD_PARITY,
    LineParser,
    Parser,
    ScaleFrame,
    from_text,
    garbled,
    out_of_range,
    with_width,
)
from drivers.transport.seven_bit_text import parity_holds, seven_bit

_BAD_CHECK = garbled("sent a frame with wrong check characters; check `frame` and the cable")
_XOR_FRAME = re.compile(rb"\x02([+-]\d{6})([0-4])..\x03", re.DOTALL)
_XOR_FRAME_BYTES = 12
_A12_WIDTH = 7


def _check_characters(covered: bytes) -> bytes:
    return b"%02X" % reduce(xor, covered)


class XorParser(Parser):
    """STX, sign, six digits, the number of decimals, two check characters, ETX."""

    def __init__(self) -> None:
        self._tail = b""

    def feed(self, data: bytes) -> list[ScaleFrame]:
        raw = self._tail + data.replace(b"\0", b"")
        weighings, end = [], 0
        for match in _XOR_FRAME.finditer(seven_bit(raw)):
            end = match.end()
            if not parity_holds(raw[match.start() : end]):
                weighings.append(BAD_PARITY)
            elif match[0][9:11] != _check_characters(match[0][1:9]):
                weighings.append(_BAD_CHECK)
            else:
                scale = 10 ** int(match[2])
                weighings.append(ScaleFrame(int(match[1]) / scale, step=1 / scale))
        self._tail = raw[end:][1 - _XOR_FRAME_BYTES :]
        return weighings


class EqualsParser(Parser):
    """`=` and eight characters, with no end marker and no check.

    A frame counts once what follows shows that it was no longer. Some models send the reversed form
    one character short, which is believed only of a line that never sends a full one.
    """

    def __init__(self, *, reverse: bool) -> None:
        self._reverse = reverse
        self._body: bytearray | None = None
        self._full_seen = False
        self._short_run = 0
        self._first_short: list[ScaleFrame] = []

    def feed(self, data: bytes) -> list[ScaleFrame]:
        weighings = []
        for byte in data.replace(b"\0", b""):
            if byte & 0x7F not in b"0123456789.- ":
                weighings += self._finish()
                self._body = bytearray() if byte & 0x7F == ord("=") else None
            elif self._body is not None and len(self._body) <= 8:
                self._body.append(byte)
        return weighings

    def flush(self) -> list[ScaleFrame]:
        whole = 7 if self._short_run > 1 else 8
        return self._finish() if self._body and len(self._body) >= whole else []

    def _finish(self) -> list[ScaleFrame]:
        body, self._body = bytes(self._body or b""), None
        if len(body) == 7 and self._reverse and not self._full_seen:
            self._short_run += 1
            if self._short_run == 1:
                self._first_short = [self._decode(body)]
                return []
            first, self._first_short = self._first_short, []
            return [*first, self._decode(body)]
        if len(body) != 8:
            return [BAD_NUMBER] if len(body) > 8 else []
        weighing = self._decode(body)
        if not weighing.detail:
            self._full_seen, self._short_run = True, 0
        return [weighing]

    def _decode(self, body: bytes) -> ScaleFrame:
        if not parity_holds(body):
            return BAD_PARITY
        text = seven_bit(body[::-1] if self._reverse else body)
        if len(text) == 8 and text[:1] not in b"0- ":
            return garbled("sent a frame with no sign where one belongs; check `frame`")
        return from_text(text, None)


class A12Parser(LineParser):
    """`WG` or `WN` with two check characters, or on older units `ww` or `wn` with none."""

    frame = re.compile(
        rb"(?:(?P<body>W(?P<kind>[GNWT])(?P<data>[-+ \d.]{6,9})(?P<unit>kg|lb))(?P<check>..)?"
        rb"|(?:OL|LO)23)$",
        re.IGNORECASE,
    )

    def __init__(self) -> None:
        super().__init__()
        self._checks = False

    def _decode(self, match: re.Match[bytes]) -> ScaleFrame | None:
        if match["body"] is None:
            return out_of_range()
        if match["check"] or self._checks:
            if match["check"] != _check_characters(match["body"]):
                return _BAD_CHECK
            self._checks = True
        if match["kind"] in b"Tt":
            return None
        data = match["data"]
        weighing = from_text(data.rstrip(), match["unit"].decode())  # no decimals: a space instead
        if match["check"]:
            return weighing
        return with_width(weighing, len(data), padded=True, doubtful=len(data) < _A12_WIDTH)
