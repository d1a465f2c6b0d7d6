"""Toledo standard continuous output: STX, three status bytes, weight, tare, CR, checksum.

Sources: Mettler ICS425a manual, p. 50; WildCat manual, p. 6-5; Ohaus Defender 5000 manual, p. 80;
for sum8, GitHub EziosWJ/weigh-bridge.
"""

import re

from drivers.scales.frames import (
    BAD_NUMBER,
    BAD_PARITY,
    Parser,
    ScaleFrame,
    fault,
    garbled,
    out_of_range,
)
from drivers.settings.scale import Checksum
from drivers.transport.seven_bit_text import parity_holds, seven_bit

_CR = 0x0D
_WINDOW_BYTES = 64
# Fairbanks clears bit 5 of the second status byte, so that one may be anything.
_FRAME = re.compile(rb"\x02[\x20-\x3f].[\x20-\x7f](?:[ -~]{6}|[ -~]{12})\r\Z", re.DOTALL)
_DIGITS = re.compile(rb" *\d+")
_UNITS = {1: "g", 2: "t", 3: "oz"}
_INCREMENTS = {2: 2, 3: 5}  # x1 says no more than the decimals do
_BAD_CHECKSUM = garbled("sent a frame with a wrong checksum; check `checksum` and the cable")


class ToledoParser(Parser):
    def __init__(self, checksum: Checksum = "standard") -> None:
        self._checksum = checksum
        self._window = bytearray()
        self._unchecked = b""  # a frame that waits for its checksum, which may equal STX or CR

    def feed(self, data: bytes) -> list[ScaleFrame]:
        weighings = []
        for byte in data:
            if self._unchecked:
                sound = self._sum_holds(self._unchecked, byte)
                if not sound and byte == 0:
                    continue
                weighings.append(_decode(self._unchecked) if sound else _BAD_CHECKSUM)
                self._unchecked = b""
                if sound:
                    continue
            self._window.append(byte)
            del self._window[:-_WINDOW_BYTES]
            if byte & 0x7F == _CR and (frame := self._take_frame()):
                if self._checksum == "none":
                    weighings.append(_decode(frame))
                else:
                    self._unchecked = frame
        return weighings

    def _take_frame(self) -> bytes:
        for raw in (bytes(self._window), bytes(self._window).replace(b"\0", b"")):
            if match := _FRAME.search(seven_bit(raw)):
                self._window.clear()
                return raw[match.start() :]
        return b""

    def _sum_holds(self, frame: bytes, check: int) -> bool:
        if self._checksum == "standard":
            return (sum(frame) + check) & 0x7F == 0
        mask = 0xFF if frame.isascii() else 0x7F
        return (sum(frame[:-1]) - check) & mask == 0


def _decode(raw: bytes) -> ScaleFrame:
    if not parity_holds(raw):
        return BAD_PARITY
    frame = seven_bit(raw)
    swa, swb, swc = frame[1:4]
    if swb & 0x04:
        return out_of_range()
    if swb & 0x40:
        return fault("has not found its zero since power-up; look at its display")
    if swc & 0x10:
        return fault("is in expanded (x10) display; switch that off")
    if not _DIGITS.fullmatch(frame[4:10]):
        return BAD_NUMBER
    # Dummy zeros are among the digits already, and the increment is no multiplier.
    decimals = (swa & 7) - 2
    counts = -int(frame[4:10]) if swb & 0x02 else int(frame[4:10])
    step = 10.0**-decimals
    increment = _INCREMENTS.get(swa >> 3 & 3)
    unit = _UNITS.get(swc & 7, f"unit {swc & 7}") if swc & 7 else "kg" if swb & 0x10 else "lb"
    division = step * increment if increment else None
    return ScaleFrame(counts / 10 ** max(decimals, 0), unit, step, not swb & 0x08, division)
