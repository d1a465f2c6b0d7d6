"""What every gas flow controller does: count at its own reference, and follow a setpoint."""

import math
from typing import Any, ClassVar

from simulators.devices.base import StandIn
from simulators.plant.faults import FaultKind

GAS_NAMES = {"air": "Air", "argon": "Ar", "helium": "He", "nitrogen": "N2"}
_ICE_POINT_K = 273.15


class FlowMeter(StandIn):
    SILENCED_BY = FaultKind.GAS_METER_SILENT
    # Each unit of total: its size in litres, and its reference unless that is a setting.
    UNITS: ClassVar[dict[str, tuple[float, float | None]]]

    baudrate = 19200
    unit: str
    gas = "nitrogen"  # the one selected on the device, whatever is in the pipe
    reference_c = 25.0
    analog_setpoint = False

    _setpoint_slpm = 0.0
    _valve_held_shut = False
    _cleared_at_nl = 0.0
    _last_total_nl = 0.0
    _missed_flow = False
    _wrapped = False

    def site_keys(self) -> dict[str, Any]:
        spec = self.plant.spec
        return {
            "gas": spec.gas,
            "reference_c": self.litre_c,
            "full_scale_slpm": spec.full_scale_slpm,
            "mode": "pressure-loop" if spec.pressure_loop else "meter",
        }

    @property
    def litre_c(self) -> float:
        fixed_c = self.UNITS[self.unit][1]
        return self.reference_c if fixed_c is None else fixed_c

    @property
    def total(self) -> float:
        """In `unit`."""
        self._watch_total()
        resolution_l = self.plant.spec.meter_resolution_l
        litres = (self.plant.meter.total_nl - self._cleared_at_nl) * self._litres_per_nl
        return math.floor(litres / resolution_l) * resolution_l / self.UNITS[self.unit][0]

    @property
    def flow_slpm(self) -> float:
        return self.plant.meter.flow_nlpm * self._litres_per_nl

    @property
    def _litres_per_nl(self) -> float:
        return 1 + self.litre_c / _ICE_POINT_K

    def _run(self) -> bytes:
        self._watch_total()
        self._missed_flow |= self.plant.meter.over_range
        return b""

    def _watch_total(self) -> None:
        total_nl = self.plant.meter.total_nl
        if total_nl < self._last_total_nl:
            self._cleared_at_nl = 0.0
            self._wrapped = self.plant.faulty(FaultKind.GAS_TOTAL_WRAP)
            self._missed_flow &= self._wrapped
        self._last_total_nl = total_nl

    def _set_flow(self, slpm: float) -> None:
        if not self.analog_setpoint and math.isfinite(slpm):
            self._setpoint_slpm = min(max(slpm, 0.0), self.plant.spec.full_scale_slpm)
            self._steer()

    def _hold_shut(self, held: bool) -> None:
        self._valve_held_shut = held
        self._steer()

    def _steer(self) -> None:
        self.field.catch_up()
        slpm = 0.0 if self._valve_held_shut else self._setpoint_slpm
        self.plant.gas_setpoint_nlpm = slpm / self._litres_per_nl

    def _clear_total(self) -> None:
        self._cleared_at_nl = self._last_total_nl = self.plant.meter.total_nl
        self._missed_flow = self._wrapped = False

    def _lose_power(self) -> None:
        self._clear_total()
        self._setpoint_slpm = 0.0
        self._hold_shut(False)
