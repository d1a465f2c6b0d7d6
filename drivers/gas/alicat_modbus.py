"""Alicat meters and controllers over Modbus, which tells the gas but no unit."""

import math
from collections.abc import Sequence

from drivers.api import DeviceInfo
from drivers.gas.alicat_frames import NO_TOTALISER, FlagWatch
from drivers.gas.meter import MeterDriver
from drivers.gas.units import check_gas
from drivers.link.bus import Bus
from drivers.link.modbus import Modbus, pick, to_number
from drivers.maps import Value
from drivers.readings import GasReading
from drivers.settings import GasMeterSettings
from drivers.trouble import FaultError, MismatchError, OverRangeError

_GAS = 1199  # then the status bits, then the measurements
_STATUS = Value(address=1200, type="uint32")
_FLOW = Value(address=1208, type="float32")
_FIFTH = Value(address=1210, type="float32")  # a meter's total, a controller's setpoint
_SIXTH = Value(address=1212, type="float32")  # a controller's total
_SETPOINT = Value(address=1009, type="float32")
_GASES = {0: "air", 1: "argon", 7: "helium", 8: "nitrogen"}
_TEMPERATURE_OVER_RANGE = 0x03
_FLAGS = {"VOV": 0x0C, "MOV": 0x30, "POV": 0x40, "HLD": 0x100, "ADC": 0x200}
_FLAGS |= {"EXH": 0x400, "OPL": 0x800, "TMF": 0x1000}


class AlicatModbus(MeterDriver):
    def __init__(self, settings: GasMeterSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        self._modbus = Modbus(bus, settings.modbus_id)
        self._flags = FlagWatch(self._drives)
        self._total: Value | None = None
        self._ignored_setpoints = 0

    async def _identify(self) -> DeviceInfo:
        gas = self._check_gas((await self._ping())[0])
        self._total = self._total or await self._find_total()
        return DeviceInfo(gas=gas)

    async def _find_total(self) -> Value:
        variant = self._settings.variant
        if variant != "meter" and await self._slot(_SIXTH) is not None:
            return _SIXTH
        fifth = await self._slot(_FIFTH)
        if fifth is None or variant == "controller":
            raise MismatchError(NO_TOTALISER)
        if self._drives:
            raise MismatchError(
                'is no controller with a totaliser, as mode = "pressure-loop" needs'
            )
        if variant is None and await self._slot(_SETPOINT) == fifth:
            raise MismatchError(
                "looks like a controller with no totaliser; if it is a meter with one, write "
                'variant = "meter"'
            )
        return _FIFTH

    async def _slot(self, value: Value) -> float | None:
        """An unused slot reads NaN over RTU, and is refused over TCP."""
        number = await self._optional(str(value.address), lambda: self._modbus.number(value))
        return None if number is None or math.isnan(number) else number

    async def _ping(self) -> Sequence[int]:
        return await self._modbus.registers(_GAS, 1)

    async def _sample(self) -> GasReading:
        total = self._total or _SIXTH
        block = await self._modbus.registers(_GAS, total.address + total.words - _GAS)

        def number(value: Value) -> float:
            return to_number(pick(block, _GAS, value), value)

        self._check_gas(block[0])
        status = int(number(_STATUS))
        if status & _TEMPERATURE_OVER_RANGE:
            raise OverRangeError("has its temperature over range (TOV)")
        self._flags.check([flag for flag, mask in _FLAGS.items() if status & mask])
        if self._written_slpm is not None:
            self._check_setpoint(number(_FIFTH) - self._written_slpm)
        return self._reading(number(total), number(_FLOW))

    def _check_gas(self, number: int) -> str:
        return check_gas(_GASES.get(number, f"gas number {number}"), self._settings, thermal=False)

    def _check_setpoint(self, error_slpm: float) -> None:
        taken = abs(error_slpm) <= self._small_slpm
        self._ignored_setpoints = 0 if taken else self._ignored_setpoints + 1
        if self._ignored_setpoints >= 10:
            raise FaultError("ignores its setpoint; set its setpoint source to serial")

    async def _write_setpoint(self, slpm: float) -> None:
        await self._modbus.write_number(_SETPOINT, slpm)
