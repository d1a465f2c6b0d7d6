"""What the counts of an analogue input say, and when they say nothing."""

from collections.abc import Collection

from drivers.errors import FaultError, OverRangeError
from drivers.maps import BEYOND_SPAN, NumberType
from drivers.transport.map_reader import bits_of
from drivers.transport.register_numbers import ABSURDLY_SMALL

# Input modules clamp. Those of 12 bits keep the three lowest for status, so they stop this soon.
_CLAMPS_AT = {"int16": 0x7FF8, "uint16": 0xFFF8}
_SHORT_CLAMPS = (0x3FF, 0xFFF, 0x1FFF, 0x3FFF)  # of converters whose bits stand at the low end


def fraction_of_span(
    counts: float, raw: tuple[float, float], kind: NumberType, fault_bits: Collection[int]
) -> float:
    """0 at the low end of `raw` and 1 at the high end. Raises for what is no measurement."""
    if 0 < abs(counts) < ABSURDLY_SMALL:
        raise FaultError(f"reads {counts:g}, which is no measurement; check byte_order and type")
    low, high = raw
    fraction = (counts - low) / (high - low)
    clamped = counts >= _CLAMPS_AT.get(kind, float("inf")) or (
        counts == high and high in _SHORT_CLAMPS
    )
    if clamped or fraction > 1 + BEYOND_SPAN:
        raise OverRangeError(f"reads {counts:g}, at the top of its input's range or above `raw`")
    if not fraction >= -BEYOND_SPAN:  # NaN too
        raise FaultError(f"reads {counts:g}, below `raw`; check its wires")
    if fault_bits and bits_of(int(counts) & 0xFFFF).intersection(fault_bits):
        raise FaultError(f"reads {int(counts):#06x}, with a fault bit set; check its wires")
    return fraction
