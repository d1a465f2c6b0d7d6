"""Alicat meters and controllers over their ASCII protocol.

Sources: Alicat's serial tutorial and totaliser page; captures from seven real units in GitHub
GraysonBellamy/alicatlib, among its test fixtures.
"""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from drivers.api import DeviceInfo
from drivers.errors import FaultError, GarbledError, MismatchError, RefusedError, printable
from drivers.gas.alicat_frames import (
    Columns,
    FlagWatch,
    Frame,
    FrameColumn,
    columns_from_table,
    default_columns,
    find_frames,
    is_streaming,
    plain_text,
)
from drivers.gas.meter import MeterDriver
from drivers.gas.units import (
    ZERO_CELSIUS_K,
    GasUnit,
    Reference,
    check_gas,
    check_reference,
    parse_unit,
    require_unit,
)
from drivers.readings import GasReading
from drivers.settings.gas_meter import GasMeterSettings
from drivers.transport.answer_time import AnswerTime
from drivers.transport.bus import Bus, Question
from drivers.transport.seven_bit_text import whole_lines

T = TypeVar("T")

_LEAST_TIMEOUT_S = 0.25
_TABLE_END_S = 0.08
_FRAME_BYTES, _MAKER_BYTES, _TABLE_BYTES = 72, 400, 1400
# The table takes most of a second, so it is read often only where no jump would show a change.
_NEAR_ZERO_L, _RECHECK_NEAR_ZERO_S, _RECHECK_S = 20.0, 5.0, 60.0
_FACTORY_CELSIUS = {"s": 25.0, "n": 0.0}
_KPA = {"psi": 6.894757, "kpa": 1.0, "pa": 1e-3, "hpa": 0.1, "mpa": 1e3, "bar": 100.0}
_KPA |= {"mbar": 0.1, "atm": 101.325, "torr": 0.1333224, "mmhg": 0.1333224, "inhg": 3.386389}
_VALUE = r"([-+]?\d+(?:\.\d*)?) +\d+ +"
_VERSION = r"(\d+)v(\d+)|\bGP(?![A-Za-z])"
_GP = 0.0  # the oldest firmware, which has no number
_ANALOG = "takes its setpoint from the analog input; set its setpoint source to serial"
_COUNTING = {1: "counts reverse flow only", 3: "zeroes its total whenever flow stops"}


class Alicat(MeterDriver):
    def __init__(self, settings: GasMeterSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        self._answer_time = AnswerTime(_LEAST_TIMEOUT_S)
        self._letter = settings.letter
        self._flags = FlagWatch(self._drives)
        self._columns = default_columns(6, None)
        self._litres = self._flow_slpm = self._setpoint_slpm = 1.0  # in one of the meter's units
        self._frame_length = 0
        self._flow_step = 0.0
        self._firmware: float | None = None
        self._ignored_setpoints = 0
        self._references: dict[str, tuple[Reference, bool]] = {}

    async def _identify(self) -> DeviceInfo:
        gas = check_gas((await self._ping()).gas, self._settings, thermal=False)
        name = await self._read_name()
        return DeviceInfo(*name, await self._recheck(), gas)

    async def _recheck(self) -> str:
        self._references.clear()
        frame = await self._ping()
        table = await self._ask_lines("??D*", rb"\d +(703 |Gas )", _TABLE_BYTES)
        columns = columns_from_table(table)
        columns = columns or default_columns(len(frame.numbers), self._settings.variant)
        if self._uses_total(columns.total is not None):
            await self._check_totaliser()
        else:
            columns = columns._replace(total=None)
        unit = await self._read_units(columns)
        if self._drives:
            await self._check_control(columns)
        self._columns = columns
        numbers = self._numbers(frame)
        self._flow_step = frame.step(columns.flow.position)
        if columns.total is not None:
            total_l = numbers[columns.total.position] * self._litres
            self._set_step(frame.step(columns.total.position) * self._litres)
            self._recheck_s = _RECHECK_NEAR_ZERO_S if abs(total_l) < _NEAR_ZERO_L else _RECHECK_S
        return unit

    async def _ping(self) -> Frame:
        """With no checksum, only its length shows a lost digit; so a new length must come twice."""
        for _ in range(3):
            frame = await self._ask_frame("")
            length, self._frame_length = self._frame_length, len(" ".join(frame.fields))
            if length == self._frame_length:
                return frame
        raise GarbledError("sends frames of ever-changing length; check the cable")

    async def _sample(self) -> GasReading:
        frame = await self._ping()
        numbers = self._numbers(frame)
        check_gas(frame.gas, self._settings, thermal=False)
        self._flags.check(frame.flags)
        _, flow, total, _ = self._columns
        if total is None and frame.step(flow.position) != self._flow_step:
            self._info = None  # with no total to jump, this is the only sign of another unit
            raise GarbledError("has changed the decimals of its flow")
        return self._reading(
            None if total is None else numbers[total.position] * self._litres,
            numbers[flow.position] * self._flow_slpm,
        )

    async def _write_setpoint(self, slpm: float) -> None:
        value = slpm / self._setpoint_slpm
        numbers = (await self._ask_frame(f"S{value:.3f}")).numbers
        if self._columns.setpoint is None or len(numbers) != self._columns.width:
            return
        error_slpm = (numbers[self._columns.setpoint.position] - value) * self._setpoint_slpm
        taken = abs(error_slpm) <= self._small_slpm
        self._ignored_setpoints = 0 if taken else self._ignored_setpoints + 1
        if self._ignored_setpoints >= 3:
            raise FaultError(
                f"ignores the setpoint {slpm:.4g} SLPM; set its setpoint source to serial, switch "
                "off any ramp, and check full_scale_slpm"
            )

    def _numbers(self, frame: Frame) -> Sequence[float]:
        if len(frame.numbers) != self._columns.width:
            self._info = None
            raise GarbledError(f"sent {len(frame.numbers)} numbers, not {self._columns.width}")
        return frame.numbers

    async def _read_name(self) -> tuple[str, str]:
        """Some firmware ignores VE, and all that was seen gives its version among these lines."""
        lines = await self._ask_lines("??M*", rb" M(09|8 )", _MAKER_BYTES)
        text = "\n".join(map(printable, lines))
        version = re.search(f"(?i:software).*?(?:{_VERSION})", text)
        if version := version or await self._query("VE", f".*?(?:{_VERSION}).*"):
            self._firmware = int(version[1]) + int(version[2]) / 100 if version[1] else _GP
        model = re.search(r"(?i)(?:model|mdl)(?: number)?\W+(\S+)", text)
        serial_number = re.search(r"(?i)serial(?: number| no\b)?\W+(\S+)", text)
        return model[1] if model else "", serial_number[1] if serial_number else ""

    async def _check_totaliser(self) -> None:
        # Firmware that does not know ATC might take it for AT, which resets the total.
        if self._firmware is None or self._firmware < 10:
            return
        if setup := await self._query("TC 1", r"(?:\d+ +)?(\d+) +(\d+) +\d+ +\d+ +\d+"):
            if int(setup[1]) == 1:
                raise MismatchError(
                    "has its totaliser off; switch it on, counting mass flow, or write "
                    "totaliser = false"
                )
            if problem := _COUNTING.get(int(setup[2])):
                raise MismatchError(f"{problem}; set its totaliser to count forward flow")

    async def _read_units(self, columns: Columns) -> str:
        settings = self._settings
        total = await self._unit(columns.total, 9, is_flow=False) if columns.total else None
        flow = await self._unit(columns.flow, 5, is_flow=True)
        counted = total if columns.total else flow
        if counted is not None:
            self._keep_unit(counted.label)
        if (telling := total or flow) is not None:
            reference, told = await self._reference(telling)
            remark = ". If its calibration sheet bears that out, write reference_confirmed = true"
            check_reference(telling, reference, settings, "" if told else remark)
        self._litres = await self._factor(total)
        self._flow_slpm = self._setpoint_slpm = await self._factor(flow)
        if self._drives and columns.setpoint and columns.setpoint.unit:
            setpoint = parse_unit(columns.setpoint.unit)
            if setpoint is None or not setpoint.is_flow or not setpoint.basis:
                raise MismatchError("does not control mass flow; set its loop to mass flow")
            self._setpoint_slpm = await self._factor(setpoint)
        return counted.label if counted else ""

    async def _unit(self, column: FrameColumn, statistic: int, *, is_flow: bool) -> GasUnit | None:
        label = column.unit
        if not label and (told := await self._query_10v05(f"DCU {statistic}", r"\d+ +(\S+)")):
            label = told[1]
        if not label:
            return None
        unit = require_unit(label, is_flow=is_flow, such_as="SLPM" if is_flow else "SL")
        if not unit.basis:
            raise MismatchError(f"measures actual volume ({label}); set it to SL and SLPM")
        return unit

    async def _factor(self, unit: GasUnit | None) -> float:
        if unit is None:
            return 1.0
        reference, _ = await self._reference(unit)
        return unit.factor * reference.litres_at(self._settings.reference_c)

    async def _reference(self, unit: GasUnit) -> tuple[Reference, bool]:
        """And whether the meter told it, as against the factory's setting being assumed."""
        if unit.basis not in self._references:
            self._references[unit.basis] = await self._read_reference(unit)
        return self._references[unit.basis]

    async def _read_reference(self, unit: GasUnit) -> tuple[Reference, bool]:
        basis = unit.basis.upper()
        warmth = await self._query_10v05(f"DCFRT {basis}", _VALUE + r"(?:deg|\W*)([CFK])")
        if warmth is None:
            confirmed = self._settings.reference_confirmed
            celsius = self._settings.reference_c if confirmed else _FACTORY_CELSIUS[unit.basis]
            return Reference(celsius), False
        degrees = float(warmth[1])
        celsius = {"C": degrees, "F": (degrees - 32) / 1.8, "K": degrees - ZERO_CELSIUS_K}[
            warmth[2]
        ]
        units = "|".join(_KPA)
        pressure = await self._query_10v05(f"DCFRP {basis}", _VALUE + f"(?i:({units})a?)")
        reference = Reference(celsius)
        if pressure:
            reference = Reference(celsius, float(pressure[1]) * _KPA[pressure[2].lower()])
        return reference.checked(), True

    async def _check_control(self, columns: Columns) -> None:
        if columns.setpoint is None:
            raise MismatchError(
                'is a meter with no valve, so it cannot serve mode = "pressure-loop"'
            )
        if self._firmware == _GP:
            raise MismatchError(
                'has GP firmware, which takes no setpoint in SLPM; use mode = "meter"'
            )
        if self._firmware is None:  # old firmware takes LSS for L, which locks its keys
            return
        source = await self._query_10v05("LSS", "([A-Z])")
        if source and source[1] == "A":
            raise MismatchError(_ANALOG)

    def _likely_cause(self, heard: bytes) -> str:
        if is_streaming(heard):
            return f"it is streaming; send it @@={self._letter} from a terminal to stop that"
        return super()._likely_cause(heard)

    async def _query_10v05(self, command: str, reply: str) -> re.Match[str] | None:
        if self._firmware is not None and self._firmware < 10.05 - 1e-9:
            return None
        return await self._query(command, reply)

    async def _query(self, command: str, reply: str) -> re.Match[str] | None:
        pattern = re.compile(f"{self._letter} +(?:{reply})")

        def find(heard: bytes) -> list[re.Match[str]]:
            lines = map(plain_text, whole_lines(heard))
            return [match for line in lines if (match := pattern.fullmatch(line))]

        return await self._optional(command, lambda: self._ask(command, find))

    async def _ask_lines(self, command: str, last_row: bytes, size: int) -> list[bytes]:
        """`last_row` is the last that matters; more may follow it, with no end marker."""

        def find(heard: bytes) -> list[list[bytes]]:
            lines = whole_lines(heard)
            return [lines] if any(re.search(last_row, line) for line in lines) else []

        # A serial server may keep the whole table until its last byte is in.
        lines = await self._optional(command, lambda: self._ask(command, find, size, _TABLE_END_S))
        return lines or []

    async def _ask_frame(self, command: str) -> Frame:
        letter = self._letter
        return await self._ask(command, lambda heard: find_frames(heard, letter), shape=letter)

    async def _ask(
        self,
        command: str,
        find: Callable[[bytes], Sequence[T]],
        size: int = _FRAME_BYTES,
        quiet_s: float = 0.0,
        shape: str | None = None,
    ) -> T:
        def find_or_refusal(heard: bytes) -> Sequence[T | None]:
            heard = heard.replace(b"\b", b"")  # GP firmware pads with backspaces
            refusals = (b"?", f"{self._letter} ?".encode())
            return find(heard) or [None for line in whole_lines(heard) if line.strip() in refusals]

        data = f"{self._letter}{command}\r".encode()
        # A setpoint is answered with a data frame too, but must never be held back.
        answer = await self._bus.ask(
            Question(
                data, find_or_refusal, self._answer_time, size, shape, quiet_s, hold_back_s=0.0
            )
        )
        if answer is None:
            raise RefusedError(f"refuses the command {self._letter}{command}")
        return answer
