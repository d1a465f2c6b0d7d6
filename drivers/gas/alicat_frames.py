"""Alicat's ASCII data frame, the table that explains it, and its status flags."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from drivers.errors import FaultError, GarbledError, MismatchError, OverRangeError, printable
from drivers.transport.seven_bit_text import whole_lines

_NUMBER = rb"[-+]?\d{1,12}(?:\.\d{0,8})?"
_BODY = rb"((?: +" + _NUMBER + rb"){3,20}) +([A-Za-z][!-~]{0,11})((?: +[A-Z][A-Z\d]{2}){0,16}) *$"
_ROW = re.compile(
    rb"D(?P<row>\d\d) +(?P<statistic>\d{3}) +(?P<name>.+?) +(?:s )?(?:decimal|string|integer)"
    rb" +[\d/]+(?: +\d{3} +\d\d +(?P<unit>\S+))?"
)
_OLD_ROW = re.compile(  # firmware 5v and GP: name, type, least, greatest, unit
    rb"D(?P<row>\d\d?) +(?P<name>[A-Za-z][A-Za-z ]*?) +(?P<type>(?:un)?signed|char|string)"
    rb" +\S+ +\S+ +(?P<unit>\S+)"
)
_MASS_FLOW, _MASS_TOTAL, _FIRST_TEXT_STATISTIC = 5, 9, 700
_OVER_RANGE = {"MOV": "mass flow", "VOV": "volume flow", "POV": "pressure"}


class Frame(NamedTuple):
    fields: tuple[str, ...]
    gas: str
    flags: frozenset[str]

    @property
    def numbers(self) -> tuple[float, ...]:
        return tuple(map(float, self.fields))

    def step(self, position: int) -> float:
        """The worth of a field's last digit."""
        return 10.0 ** -len(self.fields[position].partition(".")[2])


class FrameColumn(NamedTuple):
    position: int
    unit: str = ""  # empty if the meter has not said


class Columns(NamedTuple):
    width: int
    flow: FrameColumn
    total: FrameColumn | None
    setpoint: FrameColumn | None


class _Row(NamedTuple):
    number: int
    name: str
    statistic: int
    unit: str


def plain_text(raw: bytes) -> str:
    """With the ³ of Sm³ as a 3, in Latin-1 or UTF-8."""
    return printable(raw.replace(b"\xc2\xb3", b"3").replace(b"\xb3", b"3"))


def find_frames(heard: bytes, letter: str) -> list[Frame]:
    frame = re.compile(letter.encode() + _BODY)
    return [
        Frame(
            tuple(match[1].decode().split()),
            match[2].decode(),
            frozenset(match[3].decode().split()),
        )
        for line in whole_lines(heard)
        if (match := frame.search(line))
    ]


def is_streaming(heard: bytes) -> bool:
    """A streaming unit leaves out its letter."""
    return any(re.fullmatch(rb"@?" + _BODY, b" " + line) for line in whole_lines(heard))


def columns_from_table(lines: Sequence[bytes]) -> Columns | None:
    """Read the reply to ??D*. None for a layout that is not known."""
    rows = [row for line in lines if (row := _row(line))]
    if not rows:
        return None
    rows = [row for row in rows if not row.name.startswith("*")]
    numbers = [row for row in rows if row.statistic < _FIRST_TEXT_STATISTIC]
    in_order = [row.number for row in rows] == list(range(1, len(rows) + 1))
    if not in_order or not rows or rows[-1] in numbers:  # the gas comes after every number
        raise GarbledError("sent its table of columns with rows missing; check the cable")
    found: dict[str, FrameColumn] = {}
    for position, (_, name, statistic, unit) in enumerate(numbers):
        column = FrameColumn(position, unit)
        if "setp" in name:
            found.setdefault("setpoint", column)
        elif statistic == _MASS_FLOW:
            found.setdefault("flow", column)
        elif statistic == _MASS_TOTAL or ("total" in name and "time" not in name):
            found.setdefault("total", column)
    if "flow" not in found:
        raise MismatchError("has no mass flow in its data; it is no mass flow meter")
    return Columns(len(numbers), found["flow"], found.get("total"), found.get("setpoint"))


def _row(line: bytes) -> _Row | None:
    if match := _ROW.search(line):
        statistic = int(match["statistic"])
    elif match := _OLD_ROW.search(line):
        statistic = _MASS_FLOW if match["name"] == b"Mass" else 0
        if not match["type"].endswith(b"signed"):
            statistic = _FIRST_TEXT_STATISTIC
    else:
        return None
    name, unit = printable(match["name"]).lower(), plain_text(match["unit"] or b"")
    return _Row(int(match["row"]), name, statistic, unit)


def default_columns(width: int, variant: str | None) -> Columns:
    """The factory layout: pressure, temperature, volume flow, mass flow, setpoint, total."""
    if width == 6:
        return Columns(6, FrameColumn(3), FrameColumn(5), FrameColumn(4))
    if width == 5 and variant == "meter":
        return Columns(5, FrameColumn(3), FrameColumn(4), None)
    if width == 5:  # if the fifth is a total after all, nothing is lost by integrating the flow
        return Columns(5, FrameColumn(3), None, FrameColumn(4))
    if width == 4:
        return Columns(4, FrameColumn(3), None, None)
    raise MismatchError(
        f"sends {width} numbers and does not say what they are; set its data frame as delivered"
    )


class FlagWatch:
    """TMF stays until the total is reset, so it spoils only the reading in which it appears."""

    def __init__(self, drives: bool) -> None:
        self._drives = drives
        self._missed_flow: bool | None = None

    def check(self, flags: Collection[str]) -> None:
        newly_missed = "TMF" in flags and self._missed_flow is False
        self._missed_flow = "TMF" in flags
        if "ADC" in flags:
            raise FaultError("reports a converter fault (ADC)")
        for flag, quantity in _OVER_RANGE.items():
            if flag in flags:
                raise OverRangeError(f"has its {quantity} over range ({flag})")
        if newly_missed:
            raise OverRangeError("missed some flow while over range (TMF), so its total is low")
        for flag in ("HLD", "EXH", "OPL"):
            if self._drives and flag in flags:
                raise FaultError(f"is not following its setpoint ({flag}); release its valve")
