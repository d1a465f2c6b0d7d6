"""What the scale and the gas meter make of the truth: filtered, late, noisy and rounded."""

import cmath
import math
import random
from collections import deque
from collections.abc import Container
from typing import NamedTuple

from simulators.plant.faults import FaultKind
from simulators.plant.spec import PlantSpec

SCALE_PERIOD_S = 0.1
_OVER_RANGE = 1.28  # of full scale


class ScaleDisplay(NamedTuple):
    serial: int
    time_s: float
    kg: float  # net
    gross_kg: float
    stable: bool
    overloaded: bool
    unit_changed: bool


class MeterDisplay(NamedTuple):
    """Litres at 0 °C, not rounded: each device has its own reference temperature."""

    serial: int
    time_s: float
    total_nl: float
    flow_nlpm: float
    over_range: bool


class Scale:
    def __init__(self, spec: PlantSpec, rng: random.Random, load_kg: float) -> None:
        self._spec = spec
        self._rng = rng
        self._load_kg = self._filtered_kg = self._recent_kg = load_kg
        self._slosh_kg = 0j
        self._slosh_turn = cmath.exp(
            complex(-1 / spec.slosh_decay_s, math.tau * spec.slosh_hz) * SCALE_PERIOD_S
        )
        self._in_transit: deque[tuple[float, float]] = deque()
        self._zero_kg = self._tare_kg = 0.0
        shown_kg = round(round(load_kg / spec.division_kg) * spec.division_kg, 6)
        self.display = ScaleDisplay(0, 0.0, shown_kg, shown_kg, True, False, False)

    def follow(self, dt_s: float, load_kg: float) -> None:
        """A first-order filter, exact for a load that changes steadily over the step."""
        filter_s = self._spec.filter_s
        lag_kg = (load_kg - self._load_kg) / dt_s * filter_s
        behind_kg = self._filtered_kg - self._load_kg + lag_kg
        self._filtered_kg = load_kg - lag_kg + behind_kg * math.exp(-dt_s / filter_s)
        self._load_kg = load_kg

    def jolt(self) -> None:
        self._slosh_kg += cmath.rect(self._spec.slosh_kg, self._rng.uniform(0, math.tau))

    def sample(self, time_s: float, flowing: bool) -> None:
        spec = self._spec
        self._slosh_kg *= self._slosh_turn
        noise_kg = self._rng.gauss(0, spec.noise_in_flow_kg if flowing else spec.noise_at_rest_kg)
        seen_kg = self._filtered_kg * (1 + spec.span_error) + self._slosh_kg.real + noise_kg
        self._in_transit.append((time_s + spec.transport_s, seen_kg))

    def zero(self) -> None:
        self._zero_kg += self.display.gross_kg
        self._tare_kg = 0.0

    def tare(self) -> None:
        self._tare_kg = self.display.gross_kg

    def show(self, time_s: float, faults: Container[FaultKind]) -> list[ScaleDisplay]:
        """The readings that have come through by now."""
        shown = []
        division_kg = self._spec.division_kg
        while self._in_transit and self._in_transit[0][0] <= time_s:
            due_s, seen_kg = self._in_transit.popleft()
            serial = self.display.serial + 1
            if FaultKind.SCALE_FROZEN in faults:
                self.display = self.display._replace(serial=serial, time_s=due_s)
            else:
                gross_kg = round(round((seen_kg - self._zero_kg) / division_kg) * division_kg, 6)
                self._recent_kg += (seen_kg - self._recent_kg) / 10
                self.display = ScaleDisplay(
                    serial,
                    due_s,
                    round(gross_kg - self._tare_kg, 6) if self._tare_kg else gross_kg,
                    gross_kg,
                    abs(seen_kg - self._recent_kg) < division_kg,
                    FaultKind.SCALE_OVERLOAD in faults or seen_kg > self._spec.capacity_kg,
                    FaultKind.SCALE_UNIT_CHANGED in faults,
                )
            shown.append(self.display)
        return shown


class Meter:
    def __init__(self, spec: PlantSpec) -> None:
        self._spec = spec
        self._counted_nl = 0.0  # since the last sample
        self._in_transit: deque[tuple[float, float]] = deque()
        self._total_nl = spec.meter_start_nl
        self._wraps_at_nl = math.inf
        self.extra_gain = 1.0
        self.display = MeterDisplay(0, 0.0, self._total_nl, 0.0, False)

    def count(self, true_nl: float) -> None:
        self._counted_nl += true_nl * self._spec.meter_gain * self.extra_gain

    def sample(self, time_s: float) -> None:
        self._in_transit.append((time_s + self._spec.meter_delay_s, self._counted_nl))
        self._counted_nl = 0.0

    def reset(self) -> None:
        self._total_nl = 0.0

    def wrap_after(self, more_nl: float) -> None:
        self._wraps_at_nl = self._total_nl + more_nl

    def show(self, time_s: float, faults: Container[FaultKind]) -> list[MeterDisplay]:
        shown = []
        while self._in_transit and self._in_transit[0][0] <= time_s:
            due_s, counted_nl = self._in_transit.popleft()
            serial = self.display.serial + 1
            if FaultKind.GAS_METER_FROZEN in faults:
                self.display = self.display._replace(serial=serial, time_s=due_s)
            else:
                flow_nlpm = counted_nl / (2 * SCALE_PERIOD_S) * 60
                limit_nlpm = _OVER_RANGE * self._spec.full_scale_slpm
                over = flow_nlpm > limit_nlpm or FaultKind.GAS_METER_OVER_RANGE in faults
                # A saturated sensor misses part of the flow.
                self._total_nl += counted_nl / 2 if over else counted_nl
                if self._total_nl >= self._wraps_at_nl:
                    self._total_nl -= self._wraps_at_nl
                    self._wraps_at_nl = math.inf
                self.display = MeterDisplay(
                    serial, due_s, self._total_nl, limit_nlpm if over else flow_nlpm, over
                )
            shown.append(self.display)
        return shown
