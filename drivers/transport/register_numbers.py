"""Numbers in Modbus registers. pymodbus converts them, but has no order for a register's bytes."""

from collections.abc import Sequence
from typing import Literal, cast

from pymodbus.client.mixin import ModbusClientMixin

from drivers.maps import Value

ABSURDLY_SMALL = 1e-20  # no rounding error, but a float whose bytes are in the wrong order


def to_number(words: Sequence[int], value: Value) -> float:
    raw = ModbusClientMixin.convert_from_registers(_bytes_in_order(words, value), *_coding(value))
    return cast(float, raw) * value.scale + value.offset


def to_words(number: float, value: Value) -> list[int]:
    """One that the type cannot hold becomes the nearest that it can."""
    raw = (number - value.offset) / value.scale
    if value.is_integer:
        counts = 2 ** (16 * value.words)
        least = -counts // 2 if value.type.startswith("int") else 0
        raw = min(max(round(raw), least), least + counts - 1)
    return _bytes_in_order(ModbusClientMixin.convert_to_registers(raw, *_coding(value)), value)


def _coding(value: Value) -> tuple[ModbusClientMixin.DATATYPE, Literal["big", "little"]]:
    low_first = value.order in ("CDAB", "DCBA")
    return ModbusClientMixin.DATATYPE[value.type.upper()], "little" if low_first else "big"


def _bytes_in_order(words: Sequence[int], value: Value) -> list[int]:
    if value.order in ("BADC", "DCBA"):
        return [word >> 8 | (word & 0xFF) << 8 for word in words]
    return list(words)
