"""One frame from a scale, whatever its protocol."""

import re
from abc import ABC, abstractmethod
from typing import NamedTuple

from drivers.readings import Quality
from drivers.transport.seven_bit_text import LineSplitter, parity_holds, seven_bit

KG_PER_UNIT = {
    "kg": 1.0,
    "g": 1e-3,
    "mg": 1e-6,
    "t": 1e3,
    "lb": 0.45359237,
    "oz": 0.45359237 / 16,
    "lb:oz": 0.45359237 / 16,  # counted in ounces
}
HIDDEN_UNIT = ""  # the frame has a place for its unit, and leaves it blank
_SPELLINGS = {"lbs": "lb", "kgs": "kg"}


class ScaleFrame(NamedTuple):
    """`value` and `step` are in `unit`. None stands for what the frame does not say."""

    value: float = 0.0
    unit: str | None = None
    step: float | None = None  # the worth of the last digit
    stable: bool | None = None
    division: float | None = None
    quality: Quality = Quality.GOOD
    detail: str = ""
    width: int | None = None  # of its number, where the format leaves that to the model
    padded: bool = False  # with spaces or zeros, so that the width stays as it is
    doubtful: bool = False  # a width that a lost digit is likelier to explain, unless it repeats


def garbled(detail: str) -> ScaleFrame:
    return ScaleFrame(quality=Quality.GARBLED, detail=detail)


def fault(detail: str) -> ScaleFrame:
    return ScaleFrame(quality=Quality.DEVICE_FAULT, detail=detail)


def out_of_range(detail: str = "is overloaded or underloaded") -> ScaleFrame:
    return ScaleFrame(quality=Quality.OVER_RANGE, detail=detail)


BAD_PARITY = garbled("sent a frame with a parity error; check the cable and the baud rate")
BAD_NUMBER = garbled("sent a damaged weight; check the cable and the baud rate")

_NUMBER = re.compile(rb" *+([+-]?) *+(\d{1,20})(?:[.,](\d{0,20}))?")
_PADDED = re.compile(rb"[-+ ] |[-+ ]?0\d| [-+]")  # one space alone may be a separator, or a plus


def from_text(number: bytes, unit: str | None, stable: bool | None = None) -> ScaleFrame:
    match = _NUMBER.fullmatch(number)
    if match is None:
        return BAD_NUMBER
    sign, whole, fraction = match.groups(b"")
    scale = 10 ** len(fraction)
    unit = unit and _SPELLINGS.get(unit.lower(), unit.lower())
    return ScaleFrame(int(sign + whole + fraction) / scale, unit, 1 / scale, stable)


def is_padded(number: bytes) -> bool:
    return bool(_PADDED.match(number))


def with_width(
    weighing: ScaleFrame, width: int, padded: bool, doubtful: bool = False
) -> ScaleFrame:
    if weighing.quality is not Quality.GOOD:
        return weighing
    return weighing._replace(width=width, padded=padded, doubtful=doubtful)


class Parser(ABC):
    """Bytes in, frames out. How the bytes are split makes no difference, and memory is bounded."""

    @abstractmethod
    def feed(self, data: bytes) -> list[ScaleFrame]: ...

    def flush(self) -> list[ScaleFrame]:
        """The line has gone quiet, which is the only end that some frames have."""
        return []


class LineParser(Parser):
    """For frames that end a line. What stands before one on its line is passed over."""

    frame: re.Pattern[bytes]

    def __init__(self) -> None:
        self._lines = LineSplitter()

    def feed(self, data: bytes) -> list[ScaleFrame]:
        weighings = []
        for line in map(self._tidy, self._lines.feed(data)):
            if match := self.frame.search(seven_bit(line)):
                weighing = (
                    self._decode(match) if parity_holds(line[match.start() :]) else BAD_PARITY
                )
                if weighing is not None:
                    weighings.append(weighing)
        return weighings

    def _tidy(self, line: bytes) -> bytes:
        return line

    @abstractmethod
    def _decode(self, match: re.Match[bytes]) -> ScaleFrame | None:
        """None for a sound line that holds no weight."""
