"""Alicat M and MC series over ASCII and over Modbus."""

import re
import string
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from simulators.devices.base import Options, TextStandIn
from simulators.devices.flow_meter import GAS_NAMES, FlowMeter
from simulators.devices.indicator import decimals_of
from simulators.devices.modbus import (
    ILLEGAL_ADDRESS,
    READ_HOLDING,
    READ_INPUT_REGISTERS,
    WRITE_REGISTERS,
    ModbusError,
    ModbusStandIn,
    flags,
    float_in,
    place,
)

_GAS_NUMBERS = {"air": 0, "argon": 1, "helium": 7, "nitrogen": 8}
_TOTAL_CODES = {"SL": 4, "Sm3": 7, "NL": 34}
_TOTAL_DIGITS = 10
_LINE_PSIA = 130.0
_STANDARD_PSIA = 14.696
_GAS_C = 20.0


class _Column(NamedTuple):
    statistic: int
    name: str
    value: float
    decimals: int
    width: int
    unit_code: int
    unit: str


class _Alicat(FlowMeter):
    UNITS: ClassVar = {"SL": (1.0, None), "Sm3": (1000.0, None), "NL": (1.0, 0.0)}
    OPTIONS: ClassVar[Options] = {
        "unit": tuple(UNITS),
        "gas": tuple(GAS_NAMES),
        "reference_c": float,
        "totaliser": bool,
        "controller": bool,
        "analog_setpoint": bool,
        "loop": ("flow", "pressure"),
    }

    unit = "SL"
    totaliser = True
    controller = True
    loop = "flow"

    def _steer(self) -> None:
        """Told to hold a pressure that the tank cannot reach, it opens wide."""
        super()._steer()
        if self.loop == "pressure" and self.plant.gas_setpoint_nlpm:
            self.plant.gas_setpoint_nlpm = self.plant.spec.full_scale_slpm

    @property
    def _flow_unit(self) -> tuple[int, str]:
        return (37, "NLPM") if self.unit == "NL" else (7, "SLPM")

    @property
    def _total_decimals(self) -> int:
        return decimals_of(self.plant.spec.meter_resolution_l / self.UNITS[self.unit][0])

    def _columns(self) -> list[_Column]:
        actual_lpm = self.plant.meter.flow_nlpm * _STANDARD_PSIA / _LINE_PSIA * 293.15 / 273.15
        columns = [
            _Column(2, "Abs Press", _LINE_PSIA, 2, 7, 10, "PSIA"),
            _Column(3, "Flow Temp", _GAS_C, 2, 7, 2, "`C"),
            _Column(4, "Volu Flow", actual_lpm, 2, 7, 7, "LPM"),
            _Column(5, "Mass Flow", self.flow_slpm, 2, 7, *self._flow_unit),
        ]
        if self.controller:
            setpoint = self._setpoint_slpm
            columns.append(
                _Column(37, "Mass Flow Setpt", setpoint, 2, 7, *self._flow_unit)
                if self.loop == "flow"
                else _Column(34, "Abs Press Setpt", setpoint, 2, 7, 10, "PSIA")
            )
        if self.totaliser:
            layout = self._total_decimals, _TOTAL_DIGITS + 2, _TOTAL_CODES[self.unit], self.unit
            columns.append(_Column(9, "Mass Total", self.total, *layout))
        return columns

    def _select_gas(self, number: int) -> bool:
        self._tamper(f"gas {number}")
        for gas, known in _GAS_NUMBERS.items():
            if known == number:
                self.gas = gas
        return number in _GAS_NUMBERS.values()


class AlicatAscii(_Alicat, TextStandIn):
    DRIVER = "alicat"
    OPTIONS: ClassVar[Options] = {
        **_Alicat.OPTIONS,
        "unit_id": tuple(string.ascii_uppercase),
        "firmware": ("10v20", "8v17"),
    }

    unit_id = "A"
    firmware = "10v20"

    def _reply(self, command: str) -> str:
        command = command.upper()
        if not command.startswith(self.unit_id):
            return ""
        order = command[1:].removeprefix("$$").strip()
        old = self.firmware == "8v17"
        if old and order == "VE":
            return ""
        if old and order.startswith("L"):  # it reads no further than the L
            self._tamper(f"{order}, which locks its keys")
            lines = [self._frame() + " LCK"]
        elif self._obey(order):
            lines = [self._frame()]
        else:
            lines = [] if old and not order.startswith("??") else self._tell(order)
        return "".join(f"{self.unit_id} {line}\r" for line in lines) or "?\r"

    def _obey(self, order: str) -> bool:
        """Carry out an order that is answered with a data frame."""
        if (setpoint := re.fullmatch(r"S ?([-+]?\d+\.?\d*)", order)) and self.controller:
            self._set_flow(float(setpoint[1]))
        elif order in ("HC", "C") and self.controller:
            self._hold_shut(order == "HC")
        elif order in ("T", "T 1") and self.totaliser:
            self._clear_total()
        elif order == "V":
            self._tamper("flow tare")
        elif gas := re.fullmatch(r"GS? ?(\d+)", order):
            return self._select_gas(int(gas[1]))
        else:
            return order == ""
        return True

    def _tell(self, order: str) -> list[str]:
        flow_unit = "{} {}".format(*self._flow_unit)
        if self.controller and (setpoint := re.fullmatch(r"LS( [-+]?\d+\.?\d*)?", order)):
            if setpoint[1]:
                self._set_flow(float(setpoint[1]))
            return [f"{self._setpoint_slpm:+07.2f} {self._setpoint_slpm:+07.2f} {flow_unit}"]
        counted = 5 if self.totaliser else 1
        answers = {
            "??D*": self._layout(),
            "??M*": self._maker(),
            "VE": ["10v20.0-R24 Jan  1 2025,00:00:00"],
            "R122": ["122 = 37"],
            "GS": [f"{_GAS_NUMBERS[self.gas]} {GAS_NAMES[self.gas]} {self.gas.title()}"],
            "LSS": ["A" if self.analog_setpoint else "S"] if self.controller else [],
            "TC 1": [f"1 {counted} 0 3 {_TOTAL_DIGITS} {self._total_decimals}"],
            "TCR": ["0"],
            "DCU 5": [flow_unit],
            "DCU 9": [f"{_TOTAL_CODES[self.unit]} {self.unit}"] if self.totaliser else [],
            "FPF 5": [f"{self.plant.spec.full_scale_slpm:+07.2f} {flow_unit}"],
            "DCFRT S": [f"{self.reference_c:+07.2f} 2 `C"],
            "DCFRT N": ["+000.00 2 `C"],
            "DCFRP S": [f"{_STANDARD_PSIA:+08.3f} 10 PSIA"],
            "DCFRP N": [f"{_STANDARD_PSIA:+08.3f} 10 PSIA"],
        }
        return answers.get(order, [])

    def _frame(self) -> str:
        fields = [f"{c.value:+0{c.width}.{c.decimals}f}" for c in self._columns()]
        raised = {
            "MOV": self.plant.meter.over_range,
            "HLD": self._valve_held_shut,
            "TMF": self._missed_flow,
            "OVR": self._wrapped,
        }
        return " ".join([*fields, f"{GAS_NAMES[self.gas]:>6}", *(f for f in raised if raised[f])])

    def _layout(self) -> list[str]:
        rows = ["ID_ NAME______________________ TYPE_______ WIDTH NOTES___________________"]
        rows.append(f"700 {'Unit ID':26} {'string':11} {1:5}")
        rows += [
            f"{c.statistic:03} {c.name:26} {'s decimal':11} {f'{c.width}/{c.decimals}':>5} "
            f"{c.unit_code:03} 02 {c.unit}"
            for c in self._columns()
        ]
        rows.append(f"703 {'Gas':26} {'string':11} {6:5}")
        rows += [
            f"702 {'*Status':26} {'string':11} {3:5} {f}" for f in ("MOV", "HLD", "TMF", "OVR")
        ]
        return [f"D{number:02} {row}" for number, row in enumerate(rows)]

    def _maker(self) -> list[str]:
        model = f"{'MC' if self.controller else 'M'}-{self.plant.spec.full_scale_slpm:g}SLPM"
        rows = ["Simulated", "-", "-", "-", f"Model Number {model}", "Serial Number 000001"]
        rows += ["-", "-", "-", f"Software Revision {self.firmware}.0-R24"]
        return [f"M{number:02} {row}" for number, row in enumerate(rows)]

    def unasked(self) -> bytes:
        """A frame from another unit on the same line."""
        other = "Z" if self.unit_id != "Z" else "Y"
        return f"{other} +014.70 +020.00 +000.00 +000.00 +000.00 +000001.0     N2\r".encode()


class AlicatRegisters(_Alicat, ModbusStandIn):
    DRIVER = "alicat-modbus"
    # Its registers carry no units, so the totals must be litres.
    OPTIONS: ClassVar[Options] = {
        **_Alicat.OPTIONS,
        "unit": ("SL", "NL"),
        "unit_id": int,
        "setpoint_readable": bool,
    }
    FUNCTIONS = frozenset({READ_HOLDING, READ_INPUT_REGISTERS, WRITE_REGISTERS})
    _COMMAND, _SETPOINT, _GAS, _STATUS, _FIRST_SLOT, _SLOTS = 999, 1009, 1199, 1200, 1202, 20
    _BAD_COMMAND, _BAD_SETTING = 0x8001, 0x8002

    setpoint_readable = True  # the 2017 bulletin has it write-only

    _last_command = (0, 0)

    def site_keys(self) -> dict[str, Any]:
        return {**super().site_keys(), **({} if self.controller else {"variant": "meter"})}

    def _registers(self) -> dict[int, int]:
        registers = dict(enumerate(self._last_command, self._COMMAND))
        if not self.over_tcp:
            registers |= dict.fromkeys(range(self._FIRST_SLOT, 1202 + 2 * self._SLOTS), 0xFFFF)
        for slot, column in enumerate(self._columns()):
            registers |= place(self._FIRST_SLOT + 2 * slot, "f", column.value)
        if self.controller and self.setpoint_readable:
            registers |= place(self._SETPOINT, "f", self._setpoint_slpm)
        status = {
            4: self.plant.meter.over_range,
            7: self._wrapped,
            8: self._valve_held_shut,
            12: self._missed_flow,
        }
        registers[self._GAS] = _GAS_NUMBERS[self.gas]
        return registers | place(self._STATUS, "I", flags(status))

    def _write_registers(self, address: int, values: Sequence[int]) -> None:
        if address == self._SETPOINT and self.controller:
            self._set_flow(float_in(values))
        elif address == self._COMMAND:
            command, argument = (*values, 0)[:2]
            self._last_command = command, self._command(command, argument)
        else:
            raise ModbusError(ILLEGAL_ADDRESS)

    def _command(self, command: int, argument: int) -> int:
        match command:
            case 1:
                return 0 if self._select_gas(argument) else self._BAD_SETTING
            case 4:
                self._tamper("tare")
            case 5:
                self._clear_total()
            case 6:
                self._hold_shut(argument == 1)
            case _:
                return self._BAD_COMMAND
        return 0
