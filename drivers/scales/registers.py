"""What the registers of a Modbus scale say.

Sources: Laumas TLU, p. 34; LCB, pp. 8 and 17; bench notes in GitHub ayam-brand-IOT/ffa-app. Flintec
FT-10, pp. 52 and 68; FT-11, p. 42.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from typing import NamedTuple, get_args

from drivers.errors import FaultError, OverRangeError
from drivers.maps import ByteOrder, ScaleMap, Value, several
from drivers.scales.frames import KG_PER_UNIT, ScaleFrame, fault, garbled, out_of_range
from drivers.settings.scale import ScaleSettings
from drivers.transport.map_reader import Place, bits_of, check_status, places_of
from drivers.transport.register_numbers import ABSURDLY_SMALL, to_number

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


Parts = Sequence[Sequence[int]]


class Layout(NamedTuple):
    places: Sequence[Place]
    decode: Callable[[Parts], ScaleFrame]  # given the words of each place


def layout(settings: ScaleSettings) -> Layout:
    if (where := settings.map) is not None:
        places = places_of(where.table, [where.weight], several(where.status))
        return Layout(places, partial(_mapped, settings, where))
    if settings.driver == "laumas-modbus":
        stable_bit = 11 if settings.stable_bit is None else settings.stable_bit
        return Layout([Place("holding", 6, 14)], lambda parts: _laumas(stable_bit, parts[0]))
    decimals = settings.decimals
    if decimals is None:
        division = Decimal(f"{settings.division_kg / KG_PER_UNIT[settings.unit or 'kg']:.6g}")
        decimals = max(-int(division.normalize().as_tuple().exponent), 0)
    order = settings.word_order or "high-first"
    weight = Value(address=0, type="int32", word_order=order, scale=10.0**-decimals)
    return Layout([Place("holding", 0, 3)], lambda parts: _flintec(settings, weight, parts[0]))


def _laumas(stable_bit: int, words: Sequence[int]) -> ScaleFrame:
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
    return ScaleFrame(
        (-magnitude if status & 0x80 else magnitude) / scale,
        _LAUMAS_UNITS.get(unit, f"unit {unit}"),
        1 / scale,
        bool(status >> stable_bit & 1),
        _LAUMAS_DIVISIONS[index],
    )


def _flintec(settings: ScaleSettings, weight: Value, words: Sequence[int]) -> ScaleFrame:
    status = words[2]
    if code := status >> 13:
        return _FLINTEC_ERRORS.get(code, fault(f"reports error {code}"))
    if status & 0x01 or not status & 0x02:
        return fault("is busy, or marks its weight as not valid")
    return _weight(settings, weight, words[:2], stable=not status & 0x04)


def _mapped(settings: ScaleSettings, where: ScaleMap, parts: Parts) -> ScaleFrame:
    statuses = several(where.status)
    try:
        check_status(statuses, parts[1:], "is overloaded or underloaded")
    except OverRangeError as error:
        return out_of_range(str(error))
    except FaultError as error:
        return fault(str(error))
    words = [(status, bits_of(word)) for status, (word,) in zip(statuses, parts[1:], strict=True)]
    calm = [status.stable in on for status, on in words if status.stable is not None]
    calm += [status.motion not in on for status, on in words if status.motion is not None]
    weighing = _weight(settings, where.weight, parts[0], all(calm) if calm else None)
    if any(status.negative in on for status, on in words):
        return weighing._replace(value=-abs(weighing.value))
    return weighing


def _weight(
    settings: ScaleSettings, weight: Value, words: Sequence[int], stable: bool | None
) -> ScaleFrame:
    """Bytes in the wrong order make a number that is huge, or else next to nothing."""
    kg_per_unit, division_kg = KG_PER_UNIT[settings.unit or "kg"], settings.division_kg

    def is_round(kg: float) -> bool:
        divisions = kg / division_kg
        return round(divisions) != 0 and abs(divisions - round(divisions)) < 0.02

    number = to_number(words, weight)
    kg = abs(number) * kg_per_unit
    absurd = not (kg == 0 or ABSURDLY_SMALL < kg < 2 * settings.capacity_kg)
    if absurd or 0 < kg < division_kg / 1000:
        for order in get_args(ByteOrder):
            other = to_number(words, weight.model_copy(update={"byte_order": order}))
            other_kg = abs(other) * kg_per_unit
            weighable = division_kg / 2 < other_kg < 2 * settings.capacity_kg
            if weighable and (absurd or is_round(other_kg)):
                return garbled(
                    f"reads {number:.6g}, but {other:.6g} with {_setting(weight, order)}, which is "
                    "the likely cause"
                )
    if not math.isfinite(number):
        return fault("gives no number for its weight")
    if 0 < kg <= ABSURDLY_SMALL:
        return garbled(
            f"reads {number:.6g}, which is no weight; check address, type and byte_order"
        )
    return ScaleFrame(number, stable=stable)


def _setting(weight: Value, order: ByteOrder) -> str:
    if weight.byte_order is None and order in ("ABCD", "CDAB"):
        return f'word_order = "{"high" if order == "ABCD" else "low"}-first"'
    return f'byte_order = "{order}"'
