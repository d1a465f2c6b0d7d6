"""What the scale and the gas meter make of the truth: filtered, late, noisy and rounded."""

import cmath
import math
import random
from collections import deque
from collections.abc import Container
from typing import NamedTuple

from simulators.plant.faults import FaultKind
from simulators.plant.spec import PlantSpec

_WILD_KG = (1.0, 30.0)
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


class Weigher:
    def __init__(self, spec: PlantSpec, rng: random.Random, load_kg: float) -> None:
        self._spec = spec
        self._rng = rng
        self._load_kg = self._recent_kg = load_kg
        self._pole_s = spec.filter_s / 2 if spec.two_poles else spec.filter_s
        self._first_kg = self._second_kg = 0.0  # by which each pole is off the load
        self._slosh_kg = 0j
        self._slosh_turn = cmath.exp(
            complex(-1 / spec.slosh_decay_s, math.tau * spec.slosh_hz) * spec.scale_period_s
        )
        self._samples = 0
        self._next_s = spec.scale_period_s
        self._played = rng.randrange(len(spec.recording.times_s)) if spec.recording else 0
        self._in_transit: deque[tuple[float, float, float]] = deque()
        self._zero_kg = self._tare_kg = 0.0
        steps = round(load_kg * (1 + spec.span_error) / spec.division_kg)
        self._held_kg = shown_kg = round(steps * spec.division_kg, 6)
        self.display = ScaleDisplay(0, 0.0, shown_kg, shown_kg, True, False, False)

    def follow(self, time_s: float, dt_s: float, load_kg: float, flowing: bool) -> None:
        """Filter a load that changes steadily over the step, and take the samples that fall due."""
        end_s, kg_per_s = time_s + dt_s, (load_kg - self._load_kg) / dt_s
        while self._next_s < end_s + 1e-9:
            self._filter(self._next_s - time_s, kg_per_s)
            time_s = self._next_s
            self._sample(flowing)
        if end_s - time_s > 1e-9:
            self._filter(end_s - time_s, kg_per_s)
        self._load_kg = load_kg

    def jolt(self) -> None:
        self._slosh_kg += cmath.rect(self._spec.slosh_kg, self._rng.uniform(0, math.tau))

    def _filter(self, dt_s: float, kg_per_s: float) -> None:
        """Exact for a steady change."""
        poles = dt_s / self._pole_s
        lag_kg, left = kg_per_s * self._pole_s, math.exp(-poles)
        first_kg = self._first_kg + lag_kg
        self._first_kg = first_kg * left - lag_kg
        self._second_kg = (self._second_kg + 2 * lag_kg + first_kg * poles) * left - 2 * lag_kg
        self._load_kg += kg_per_s * dt_s

    def _sample(self, flowing: bool) -> None:
        spec, rng, time_s = self._spec, self._rng, self._next_s
        self._slosh_kg *= self._slosh_turn
        noise_kg = rng.gauss(0, spec.noise_in_flow_kg if flowing else spec.noise_at_rest_kg)
        self._samples += 1
        self._next_s = (self._samples + 1) * spec.scale_period_s
        if recording := spec.recording:
            # Forwards and then backwards, so that its two ends make no step.
            last = len(recording.times_s) - 1
            now, then = (
                last - abs(last - n % (2 * last)) for n in (self._played, self._played + 1)
            )
            noise_kg += recording.offsets_kg[now]
            self._next_s = time_s + abs(recording.times_s[then] - recording.times_s[now])
            self._played += 1
        filtered_kg = self._load_kg + (self._second_kg if spec.two_poles else self._first_kg)
        seen_kg = filtered_kg * (1 + spec.span_error) + self._slosh_kg.real + noise_kg
        wild_kg = 0.0
        if spec.wild_per_s and rng.random() < spec.wild_per_s * spec.scale_period_s:
            wild_kg = rng.choice((-1, 1)) * rng.uniform(*_WILD_KG)
        self._in_transit.append((time_s + spec.transport_s, seen_kg, wild_kg))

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
            due_s, seen_kg, wild_kg = self._in_transit.popleft()
            serial = self.display.serial + 1
            if FaultKind.SCALE_FROZEN in faults:
                self.display = self.display._replace(serial=serial, time_s=due_s)
            else:
                gross_kg = seen_kg - self._zero_kg
                if abs(gross_kg - self._held_kg) >= self._spec.sticks_divisions * division_kg:
                    self._held_kg = round(gross_kg / division_kg) * division_kg
                gross_kg = round(self._held_kg + round(wild_kg / division_kg) * division_kg, 6)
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
        self._samples = 0
        self._sensed_nl = 0.0  # in each sample, behind the sensor's lag
        self._follows = 1 - math.exp(-spec.meter_period_s / (spec.meter_lag_s or 1e-9))
        self._in_transit: deque[tuple[float, float]] = deque()
        self._total_nl = spec.meter_start_nl
        self._wraps_at_nl = math.inf
        self.extra_gain = 1.0
        self.display = MeterDisplay(0, 0.0, self._total_nl, 0.0, False)

    def count(self, time_s: float, dt_s: float, true_nl: float) -> None:
        spec, end_s = self._spec, time_s + dt_s
        nl_per_s = true_nl * spec.meter_gain * self.extra_gain / dt_s
        while (due_s := (self._samples + 1) * spec.meter_period_s) < end_s + 1e-9:
            self._counted_nl += nl_per_s * (due_s - time_s)
            self._sensed_nl += (self._counted_nl - self._sensed_nl) * self._follows
            range_nl = spec.full_scale_slpm / 60 * spec.meter_period_s
            counted_nl = self._sensed_nl + spec.meter_zero * range_nl
            if counted_nl < spec.meter_cut_off * range_nl:
                counted_nl = 0.0
            self._in_transit.append((due_s + spec.meter_delay_s, counted_nl))
            self._samples, self._counted_nl, time_s = self._samples + 1, 0.0, due_s
        self._counted_nl += nl_per_s * max(end_s - time_s, 0.0)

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
                flow_nlpm = counted_nl / self._spec.meter_period_s * 60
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
