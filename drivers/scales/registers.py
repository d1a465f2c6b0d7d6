"""Scales that are read over Modbus: one block of registers, so weight and status agree."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from drivers.link.modbus import pick, to_number
from drivers.maps import RegisterTable, ScaleMap, Value
from drivers.scales.weighing import KG_PER_UNIT, Weighing, fault, garbled, out_of_range
from drivers.settings import ScaleSettings

_LAUMAS_DIVISIONS = [m * 10.0**e for e in range(2, -5, -1) for m in (5, 2, 1)][2:]
_LAUMAS_UNITS = {0: "kg", 1: "g", 2: "t", 3: "lb"}
_FLINTEC_ERRORS = {
    1: out_of_range("has its converter out of range; check the load cells"),
    2: out_of_range("is overloaded"),
    3: out_of_range("is underloaded"),
    4: fault("reports a system fault"),
    5: fault("is in its set-up menu; leave it"),
    6: fault("reports a bad supply voltage"),
}


class Layout(NamedTuple):
    span: range
    table: RegisterTable
    decode: Callable[[Sequence[int]], Weighing]


def layout(settings: ScaleSettings) -> Layout:
    if settings.map is not None:
        return Layout(
            settings.map.span, settings.map.table, partial(_mapped, settings, settings.map)
        )
    if settings.driver == "laumas-modbus":
        stable_bit = 11 if settings.stable_bit is None else settings.stable_bit
        return Layout(range(6, 14), "holding", partial(_laumas, stable_bit))
    decimals = settings.decimals
    if decimals is None:
        division = Decimal(f"{settings.division_kg / KG_PER_UNIT[settings.unit or 'kg']:.6g}")
        decimals = max(-int(division.normalize().as_tuple().exponent), 0)
    order = settings.word_order or "high-first"
    weight = Value(address=0, type="int32", word_order=order, scale=10.0**-decimals)
    return Layout(range(3), "holding", partial(_flintec, settings, weight))


def _laumas(stable_bit: int, words: Sequence[int]) -> Weighing:
    """The gross weight, which a press of the tare key does not change."""
    status, index, unit = words[0], words[7] & 0xFF, words[7] >> 8
    if status & 0x03:
        return fault("reports a load-cell fault" if status & 1 else "reports a converter fault")
    if status & 0x1C:
        return out_of_range("is overloaded")
    if index >= len(_LAUMAS_DIVISIONS):
        return garbled(f"reports division index {index}, which no Laumas has; check `driver`")
    scale = 10 ** max((index - 4) // 3, 0)
    magnitude = words[1] << 16 | words[2]
    if magnitude > 999_999:
        return garbled("reports more counts than a Laumas can; check `driver`")
    return Weighing(
        (-magnitude if status & 0x80 else magnitude) / scale,
        _LAUMAS_UNITS.get(unit, f"unit {unit}"),
        1 / scale,
        bool(status >> stable_bit & 1),
        _LAUMAS_DIVISIONS[index],
    )


def _flintec(settings: ScaleSettings, weight: Value, words: Sequence[int]) -> Weighing:
    status = words[2]
    if code := status >> 13:
        return _FLINTEC_ERRORS.get(code, fault(f"reports error {code}"))
    if status & 0x01 or not status & 0x02:
        return fault("is busy, or marks its weight as not valid")
    return _weight(settings, weight, words[:2], stable=not status & 0x04)


def _mapped(settings: ScaleSettings, where: ScaleMap, words: Sequence[int]) -> Weighing:
    first, bits = where.span.start, where.status
    if bits is None:
        return _weight(settings, where.weight, pick(words, first, where.weight), None)
    on = {bit for bit in range(16) if words[bits.address - first] >> bit & 1}
    if on.intersection(bits.over_range):
        return out_of_range()
    if on.intersection(bits.fault) or not on.issuperset(bits.valid):
        return fault(f"reports a fault (status {words[bits.address - first]:#06x})")
    stable = None
    if bits.stable is not None or bits.motion is not None:
        stable = (bits.stable is None or bits.stable in on) and bits.motion not in on
    weighing = _weight(settings, where.weight, pick(words, first, where.weight), stable)
    return weighing._replace(value=-abs(weighing.value)) if bits.negative in on else weighing


def _weight(
    settings: ScaleSettings, weight: Value, words: Sequence[int], stable: bool | None
) -> Weighing:
    def plausible(number: float) -> bool:
        kg = abs(number) * KG_PER_UNIT[settings.unit or "kg"]
        return kg == 0 or 1e-20 < kg < 2 * settings.capacity_kg

    number = to_number(words, weight)
    if not plausible(number) and plausible(swapped := to_number(words[::-1], weight)):
        return garbled(
            f"reads {number:.6g}, but {swapped:.6g} with its words swapped; the likely cause is "
            f'word_order, now "{weight.word_order}"'
        )
    if not math.isfinite(number):
        return fault("gives no number for its weight")
    return Weighing(number, stable=stable)
