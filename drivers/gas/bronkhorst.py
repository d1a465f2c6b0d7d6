"""Bronkhorst thermal meters and controllers over Modbus.

Sources: manual 9.17.158, pp. 29 and 37; Modbus slave interface manual, pp. 19-20.
"""

import struct

from drivers.api import DeviceInfo
from drivers.errors import GarbledError, MismatchError, OverRangeError, printable
from drivers.gas.meter import MeterDriver
from drivers.gas.units import GasUnit, Reference, check_gas, check_reference, require_unit
from drivers.maps import Value
from drivers.readings import GasReading
from drivers.settings.gas_meter import GasMeterSettings
from drivers.transport.bus import Bus
from drivers.transport.modbus import Modbus

_MEASURE, _CONTROL_MODE, _COUNTER_MODE, _CONTROL_FUNCTION = 0x0020, 0x0024, 0x0D08, 0x0E6A
_FLUID_NAME, _CAPACITY_UNIT, _COUNTER_UNIT = (0x8188, 5), (0x81F8, 4), (0xE838, 2)
_CAPACITY = Value(address=0x8168, type="float32")
_FMEASURE = Value(address=0xA100, type="float32")
_FSETPOINT = Value(address=0xA118, type="float32")
_REFERENCE_C = Value(address=0xA150, type="float32")
_REFERENCE_BAR = Value(address=0xA158, type="float32")
_COUNTER = Value(address=0xE808, type="float32")
_FULL_SCALE_COUNTS, _TOP_COUNTS = 32000, 41942
_BUS_CONTROL = (0, 18)
_FLOW_CONTROL = (0, 5, 6)  # the last two with a limit on the pressure
_OR_INTEGRATE = "set its counter mode to 1, or write totaliser = false"


class Bronkhorst(MeterDriver):
    def __init__(self, settings: GasMeterSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        self._modbus = Modbus(bus, settings.modbus_id, self._answer_time)
        self._litres = self._flow_slpm = 1.0  # in one of the meter's units
        self._capacity: float | None = None

    async def _identify(self) -> DeviceInfo:
        await self._ping()
        fluid = await self._text(*_FLUID_NAME)
        gas = check_gas(fluid, self._settings, thermal=True) if fluid else ""
        counter_mode = None if self._settings.integrates else await self._word(_COUNTER_MODE)
        if counter_mode == 0:
            raise MismatchError(f"has its counter off, as delivered; {_OR_INTEGRATE}")
        if counter_mode == 2:
            raise MismatchError(f"has a counter that stops at a limit; {_OR_INTEGRATE}")
        unit = await self._read_units()
        capacity = await self._float(_CAPACITY)
        has_measure = await self._word(_MEASURE) is not None
        self._capacity = capacity if has_measure and capacity and capacity > 0 else None
        if self._drives:
            await self._check_control()
        return DeviceInfo(unit=unit, gas=gas)

    async def _check_control(self) -> None:
        if (mode := await self._word(_CONTROL_MODE)) not in (None, *_BUS_CONTROL):
            raise MismatchError(f"is in control mode {mode}; set it to 0, setpoint from the bus")
        if (function := await self._word(_CONTROL_FUNCTION)) not in (None, *_FLOW_CONTROL):
            raise MismatchError(
                f"controls a pressure (control function {function}); set that to 0, flow"
            )

    async def _read_units(self) -> str:
        """The counter's unit is a setting apart from the flow's."""
        settings = self._settings
        if flow_label := await self._text(*_CAPACITY_UNIT):
            flow = require_unit(flow_label, is_flow=True, such_as="ln/min")
            reference = await self._reference(flow)
            self._flow_slpm = flow.factor * reference.litres_at(settings.reference_c)
            if settings.integrates:
                self._keep_unit(flow_label)
                check_reference(flow, reference, settings)
        if settings.integrates:
            return flow_label
        if label := await self._text(*_COUNTER_UNIT):
            self._keep_unit(label)
            total = require_unit(label, is_flow=False, such_as="ln")
            reference = await self._reference(total)
            check_reference(total, reference, settings)
            self._litres = total.factor * reference.litres_at(settings.reference_c)
        return label

    async def _reference(self, unit: GasUnit) -> Reference:
        if unit.basis:  # only an s after the volume means 20 °C: slm, sccm and scfm are at 0 °C
            at_20_c = unit.basis == "s" and not unit.label.lower().startswith("s")
            return Reference(20.0 if at_20_c else 0.0)
        celsius, bar = await self._float(_REFERENCE_C), await self._float(_REFERENCE_BAR)
        if celsius is None or bar is None:
            raise MismatchError(f"does not tell the reference of its {unit.label}; set it to ln")
        return Reference(celsius, bar * 100).checked()

    async def _ping(self) -> float:
        return await self._modbus.number(_FMEASURE if self._settings.integrates else _COUNTER)

    async def _sample(self) -> GasReading:
        flow_slpm = await self._flow()
        if self._settings.integrates:
            return self._reading(None, flow_slpm)
        counter = await self._ping()
        if not 0 <= counter <= 1e7:
            raise GarbledError(f"gives {counter:.4g} for its counter; check `driver` and unit_id")
        return self._reading(counter * self._litres, flow_slpm)

    async def _flow(self) -> float:
        if self._capacity is None:
            flow_slpm = await self._modbus.number(_FMEASURE) * self._flow_slpm
            saturated = flow_slpm >= 1.31 * self._settings.full_scale_slpm
        else:
            # One word, so that over RTU a late reply cannot pass for the counter's two.
            counts = await self._modbus.register(_MEASURE)
            counts -= 0x10000 if counts > _TOP_COUNTS else 0
            flow_slpm = counts / _FULL_SCALE_COUNTS * self._capacity * self._flow_slpm
            saturated = counts >= _TOP_COUNTS - 1
        if saturated:
            raise OverRangeError("has its flow over range, so its counter runs low")
        return flow_slpm

    async def _write_setpoint(self, slpm: float) -> None:
        value = slpm / self._flow_slpm
        await self._modbus.write_number(_FSETPOINT, min(value, self._capacity or value))

    async def _word(self, address: int) -> int | None:
        return await self._optional(hex(address), lambda: self._modbus.register(address))

    async def _float(self, value: Value) -> float | None:
        return await self._optional(hex(value.address), lambda: self._modbus.number(value))

    async def _text(self, address: int, count: int) -> str:
        words = await self._optional(hex(address), lambda: self._modbus.registers(address, count))
        return printable(struct.pack(f">{count}H", *words).partition(b"\0")[0]) if words else ""
