"""Reads a raw capture of a scale's line."""

from typing import NamedTuple

from drivers.errors import ReadingError
from drivers.maps import MAX_REGISTERS_PER_READ
from drivers.scales.continuity import checked_together
from drivers.scales.frames import ScaleFrame, fault
from drivers.scales.indicators import to_kg
from drivers.scales.parsers import text_parser
from drivers.scales.registers import layout
from drivers.settings.scale import ScaleSettings
from drivers.transport.map_reader import joined
from drivers.transport.modbus import find_rtu


class DecodedCapture(NamedTuple):
    kg: float | None
    stable: bool | None
    problem: str = ""


def decode_capture(capture: bytes, settings: ScaleSettings) -> list[DecodedCapture]:
    """One entry for each frame that holds a weight, or should have."""
    if settings.is_modbus:
        weighings = _rtu_replies(capture, settings)
    else:
        parser = text_parser(settings)
        weighings = checked_together(parser.feed(capture) + parser.flush(), settings.unit)
    return [_decoded(weighing, settings) for weighing in weighings]


def _rtu_replies(capture: bytes, settings: ScaleSettings) -> list[ScaleFrame]:
    places, decode = layout(settings)
    block, *others = joined(places, MAX_REGISTERS_PER_READ)
    if others:
        raise ValueError("its map takes several requests, whose replies cannot be told apart")
    start = bytes([3 if block.table == "holding" else 4, 2 * block.size])
    return [
        fault(f"answered with exception {reply.exception_code}")
        if reply.isError()
        else decode([block.pick(reply.registers, place) for place in places])
        for reply in find_rtu(capture, settings.modbus_id, (start,))
    ]


def _decoded(weighing: ScaleFrame, settings: ScaleSettings) -> DecodedCapture:
    try:
        return DecodedCapture(to_kg(weighing, settings), weighing.stable)
    except ReadingError as error:
        return DecodedCapture(None, None, str(error))
