"""Reads a raw capture of a scale's line."""

import struct
from typing import NamedTuple

from drivers.link.modbus import Expected, find_rtu
from drivers.scales.devices import to_kg
from drivers.scales.parsers import text_parser
from drivers.scales.registers import layout
from drivers.scales.weighing import Weighing, fault
from drivers.settings import ScaleSettings
from drivers.trouble import ReadingError


class Decoded(NamedTuple):
    kg: float | None
    stable: bool | None
    problem: str = ""


def decode_capture(capture: bytes, settings: ScaleSettings) -> list[Decoded]:
    """One entry for each frame that holds a weight, or should have."""
    if settings.is_modbus:
        weighings = _rtu_replies(capture, settings)
    else:
        parser = text_parser(settings)
        weighings = parser.feed(capture) + parser.flush()
    return [_decoded(weighing, settings) for weighing in weighings]


def _rtu_replies(capture: bytes, settings: ScaleSettings) -> list[Weighing]:
    span, table, decode = layout(settings)
    start = bytes([3 if table == "holding" else 4, 2 * len(span)])
    return [
        decode(struct.unpack(f">{len(span)}H", pdu[2:]))
        if pdu.startswith(start)
        else fault(f"answered with exception {pdu[1]}")
        for pdu in find_rtu(capture, settings.modbus_id, Expected(start, 2 + 2 * len(span)))
    ]


def _decoded(weighing: Weighing, settings: ScaleSettings) -> Decoded:
    try:
        return Decoded(to_kg(weighing, settings), weighing.stable)
    except ReadingError as error:
        return Decoded(None, None, str(error))
