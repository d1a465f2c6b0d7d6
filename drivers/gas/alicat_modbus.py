"""Alicat meters and controllers over Modbus, which tells the gas but no unit.

Sources: Alicat's Modbus RTU bulletin (2017) and manual (2023), in GitHub
williamstoy/AlicatMODBUSRTU. Gas numbers other than nitrogen's come from other people's drivers.
"""

import math
from collections.abc import Sequence
from time import monotonic

from drivers.api import DeviceInfo
from drivers.errors import FaultError, MismatchError, OverRangeError
from drivers.gas.alicat_frames import FlagWatch
from drivers.gas.meter import MeterDriver
from drivers.gas.units import check_gas
from drivers.maps import Value
from drivers.readings import GasReading
from drivers.settings.gas_meter import GasMeterSettings
from drivers.transport.bus import Bus
from drivers.transport.modbus import Modbus
from drivers.transport.register_numbers import to_number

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
_HIGHEST_SETPOINT = 1.3  # of full scale
_TELLING_L = 2.0
_OVERRUN, _OVERRUN_S = 0.1, 1.5  # of full scale; far longer than its valve takes


class AlicatModbus(MeterDriver):
    def __init__(self, settings: GasMeterSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        self._modbus = Modbus(bus, settings.modbus_id, self._answer_time)
        self._flags = FlagWatch(self._drives)
        self._last_slot: Value | None = None
        self._total: Value | None = None
        self._on_trial = False  # the fifth slot may be a total or a setpoint
        self._fifth_at_start = 0.0
        self._ignored_setpoints = 0
        self._overrun_since_s = math.inf
        self._wrong_loop = False

    async def _identify(self) -> DeviceInfo:
        gas = self._check_gas((await self._ping())[0])
        if self._last_slot is None:
            total = await self._find_total()
            self._total = total if self._uses_total(total is not None) else None
            self._last_slot = self._total or (_FIFTH if self._drives else _FLOW)
        return DeviceInfo(gas=gas)

    async def _find_total(self) -> Value | None:
        variant = self._settings.variant
        if variant != "meter" and await self._slot(_SIXTH) is not None:
            return _SIXTH
        fifth = await self._slot(_FIFTH)
        if self._drives and (fifth is None or variant == "meter"):
            raise MismatchError(
                'is a meter with no valve, so it cannot serve mode = "pressure-loop"'
            )
        if fifth is None or variant == "controller" or self._drives:
            return None
        if variant is None and not self._settings.integrates:
            if await self._slot(_SETPOINT) == fifth:
                return None
            # Older controllers do not let their setpoint be read, and so look like meters.
            self._on_trial = fifth <= _HIGHEST_SETPOINT * self._settings.full_scale_slpm
            self._fifth_at_start = fifth if self._on_trial else 0.0
        return _FIFTH

    async def _slot(self, value: Value) -> float | None:
        """An unused slot reads NaN over RTU, and is refused over TCP."""
        number = await self._optional(str(value.address), lambda: self._modbus.number(value))
        return None if number is None or math.isnan(number) else number

    async def _ping(self) -> Sequence[int]:
        return await self._modbus.registers(_GAS, 1)

    async def _sample(self) -> GasReading:
        last = self._last_slot or _FLOW
        block = await self._modbus.registers(_GAS, last.address + last.words - _GAS)

        def number(value: Value) -> float:
            return to_number(block[value.address - _GAS :][: value.words], value)

        self._check_gas(block[0])
        status = int(number(_STATUS))
        if status & _TEMPERATURE_OVER_RANGE:
            raise OverRangeError("has its temperature over range (TOV)")
        self._flags.check([flag for flag, mask in _FLAGS.items() if status & mask])
        if self._written_slpm is not None:
            self._check_setpoint(number(_FIFTH) - self._written_slpm)
            self._check_loop(number(_FLOW) - self._written_slpm)
        if self._total is not None and not self._on_trial:
            return self._reading(number(self._total), number(_FLOW))
        reading = self._reading(None, number(_FLOW))
        if self._on_trial and reading.total_l > _TELLING_L:
            self._end_trial(number(_FIFTH) - self._fifth_at_start, reading.total_l)
        return reading._replace(total_l=self._fifth_at_start + reading.total_l)

    def _end_trial(self, moved_l: float, flowed_l: float) -> None:
        """The flow was added to the slot's first value, so the total runs on either way."""
        if not self._uses_total(abs(moved_l / flowed_l - 1) < 0.5):
            self._total = None
        self._on_trial = False

    def _check_gas(self, number: int) -> str:
        return check_gas(_GASES.get(number, f"gas number {number}"), self._settings, thermal=False)

    def _check_setpoint(self, error_slpm: float) -> None:
        taken = abs(error_slpm) <= self._small_slpm
        self._ignored_setpoints = 0 if taken else self._ignored_setpoints + 1
        if self._ignored_setpoints >= 10:
            raise FaultError("ignores its setpoint; set its setpoint source to serial")

    def _check_loop(self, excess_slpm: float) -> None:
        """No register tells what it controls. Set to a pressure, it opens wide at any flow."""
        if excess_slpm <= _OVERRUN * self._settings.full_scale_slpm:
            self._overrun_since_s = math.inf
        else:
            self._overrun_since_s = min(self._overrun_since_s, monotonic())
        if self._wrong_loop or monotonic() > self._overrun_since_s + _OVERRUN_S:
            self._wrong_loop, self._drives, self._demand_slpm = True, False, 0.0
            raise MismatchError(
                "passed far more than its setpoint; set its loop to control mass flow, switch off "
                "any ramp, and start again"
            )

    async def _write_setpoint(self, slpm: float) -> None:
        await self._modbus.write_number(_SETPOINT, slpm)
