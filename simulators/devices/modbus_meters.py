"""Gas flow controllers on Modbus: Bronkhorst, and one with a map of its own."""

from collections.abc import Sequence
from typing import Any, ClassVar

from simulators.devices.base import Options
from simulators.devices.flow_meter import GAS_NAMES, FlowMeter
from simulators.devices.modbus import (
    ILLEGAL_ADDRESS,
    READ_HOLDING,
    WRITE_REGISTER,
    WRITE_REGISTERS,
    ModbusError,
    ModbusStandIn,
    flags,
    float_in,
    place,
)


class BronkhorstMeter(FlowMeter, ModbusStandIn):
    DRIVER = "bronkhorst-modbus"
    UNITS: ClassVar = {"ln": (1.0, 0.0), "ls": (1.0, 20.0), "m3n": (1000.0, 0.0)}
    OPTIONS: ClassVar[Options] = {
        "unit_id": int,
        "unit": tuple(UNITS),
        "gas": tuple(GAS_NAMES),
        "counter": bool,
        "analog_setpoint": bool,
        "flow_unit": ("ln/min", "ls/min", "slm"),
        "control_function": tuple(range(7)),
    }
    FUNCTIONS = frozenset({READ_HOLDING, WRITE_REGISTER, WRITE_REGISTERS})
    _FULL_SCALE, _TOP_OF_RANGE = 32000, 41942

    unit = "ln"
    counter = True  # a new instrument has it off
    flow_unit: str | None = None  # a setting apart from the counter's unit
    control_function = 0  # 1 to 4 control a pressure

    @property
    def _flow_label(self) -> str:
        return self.flow_unit or ("ls/min" if self.unit == "ls" else "ln/min")

    @property
    def _slpm_per_unit(self) -> float:
        """In the counter's litres. The maker lists slm among the units at 0 °C."""
        return (273.15 + self.litre_c) / (293.15 if self._flow_label == "ls/min" else 273.15)

    def _run(self) -> bytes:
        if not self.counter:
            self._clear_total()
        return super()._run()

    def _registers(self) -> dict[int, int]:
        capacity = self.plant.spec.full_scale_slpm
        measure = min(round(self.flow_slpm / capacity * self._FULL_SCALE), self._TOP_OF_RANGE)
        flow = self.flow_slpm
        if self.plant.meter.over_range or measure == self._TOP_OF_RANGE:
            measure, flow = self._TOP_OF_RANGE, capacity * self._TOP_OF_RANGE / self._FULL_SCALE
        return {
            0x0020: measure,
            0x0021: round(self._setpoint_slpm / capacity * self._FULL_SCALE),
            0x0024: 1 if self.analog_setpoint else 3 if self._valve_held_shut else 0,
            0x0030: 0,
            0x0D05: 0,
            0x0D06: 0,
            0x0D08: int(self.counter),
            0x0D09: 7,
            0x0E6A: self.control_function,
            **place(0x8168, "f", capacity / self._slpm_per_unit),
            **place(0x8188, "10s", GAS_NAMES[self.gas].encode()),
            **place(0x81F8, "8s", self._flow_label.encode()),
            **place(0xA100, "f", flow / self._slpm_per_unit),
            **place(0xA118, "f", self._setpoint_slpm / self._slpm_per_unit),
            **place(0xE808, "f", self.total if self.counter else 0.0),
            **place(0xE818, "f", 0.0),
            **place(0xE838, "4s", self.unit.encode()),
        }

    def _write_registers(self, address: int, values: Sequence[int]) -> None:
        match address:
            case 0xA118:
                self._set_flow(float_in(values) * self._slpm_per_unit)
            case 0x0021:
                self._set_flow(values[0] / self._FULL_SCALE * self.plant.spec.full_scale_slpm)
            case 0x0024:
                self.analog_setpoint = values[0] == 1
                self._hold_shut(values[0] == 3)
            case 0x0D08:
                self.counter = bool(values[0])
            case 0x0E68:
                self._reset(values[0])
            case 0x000A | 0x0030 | 0x8168 | 0x81F8 | 0xE838:
                self._tamper(f"parameter at {address:#06x}")
            case _:
                raise ModbusError(ILLEGAL_ADDRESS)

    def _reset(self, kind: int) -> None:
        if kind in (1, 3, 4):
            self._clear_total()
        if kind == 4:
            self.counter = False
        if kind == 5:
            self.reboot()


class GenericMeter(FlowMeter, ModbusStandIn):
    """No real product: an integer total of millilitres, low word first, and a status word."""

    DRIVER = "modbus"
    UNITS: ClassVar = {"ml": (0.001, None)}
    OPTIONS: ClassVar[Options] = {
        "unit_id": int,
        "reference_c": float,
        "totaliser": (True, False, "in-parts"),
    }
    FUNCTIONS = frozenset({READ_HOLDING, WRITE_REGISTERS})

    baudrate = 9600
    unit = "ml"
    reference_c = 20.0
    totaliser: bool | str = True  # "in-parts": litres, and then millilitres

    def site_keys(self) -> dict[str, Any]:
        register_map: dict[str, Any] = {
            "total": {"address": 20, "type": "uint32", "word_order": "low-first", "scale": 0.001},
            "flow": {"address": 22, "type": "int16", "scale": 0.1},
            "status": {"address": 23, "valid": [15], "over_range": [1]},
            "setpoint": {"address": 24, "type": "float32"},
        }
        if self.totaliser == "in-parts":
            millilitres = {"address": 21, "type": "uint16", "scale": 0.001}
            register_map["total"] = [{"address": 19, "type": "uint32"}, millilitres]
        elif not self.totaliser:
            del register_map["total"]
        return {**super().site_keys(), "map": register_map}

    def _registers(self) -> dict[int, int]:
        total_ml = round(self.total)
        total = place(20, "I", total_ml % 2**32, "low-first") if self.totaliser else {}
        if self.totaliser == "in-parts":
            total = {**place(19, "I", total_ml // 1000), 21: total_ml % 1000}
        return {
            **total,
            **place(22, "h", round(self.flow_slpm * 10)),
            23: flags({15: True, 1: self.plant.meter.over_range}),
            **place(24, "f", self._setpoint_slpm),
        }

    def _write_registers(self, address: int, values: Sequence[int]) -> None:
        if address != 24:
            raise ModbusError(ILLEGAL_ADDRESS)
        self._set_flow(float_in(values))
