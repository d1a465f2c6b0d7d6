"""One pressurisation. With the liquid valves shut, the scale checks the gas meter."""

import math

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.instruments import Instruments
from controller.core.messages import Pressurised, RampSample
from controller.core.pressure import PressureBand
from controller.core.settings import Order, Stand
from controller.core.weighing import Weighing

_QUIET_FLOW = 0.02  # of full scale
_QUIET_S = 1.5
_SHORTEST_S = 3.0
_PLATEAU_S = 10.0
_LONGEST_S = 1800.0
_LEAD_IN_S = 2.8
_SAMPLE_S = 0.08
_METER_ALLOWANCE = 0.03  # the gas meter's published limit, and half as much again
HOSE_DIVISIONS = 5


class Ramp:
    def __init__(
        self, stand: Stand, order: Order, seen: Instruments, now_s: float, before: Weighing
    ) -> None:
        self._stand = stand
        self._order = order
        self._seen = seen
        self._before = before
        self._band = PressureBand(order.recipe)
        self._began_s = self._flowed_s = self._rose_s = now_s
        self._plateau_kpa = seen.pressure_kpa or 0.0
        self._missed_gas = False
        self._samples = [
            RampSample(*sample, seen.flow_slpm, seen.pressure_kpa)
            for sample in seen.since(now_s - _LEAD_IN_S)
        ]

    def follow(self, gas_kg_per_l: float, wobble_kg: float, found: Conditions) -> None:
        seen = self._seen
        self._missed_gas = self._missed_gas or seen.gas_missed is not None
        for sample in seen.new_samples:
            last = self._samples[-1]
            gas_kg = (sample.total_l - self._before.total_l) * gas_kg_per_l
            unweighed_kg = gas_kg - (sample.scale_kg - self._before.scale_kg)
            inrush_kg = self._stand.full_scale_slpm / 60 * gas_kg_per_l * 1.5
            allowed_kg = 2 * wobble_kg + inrush_kg + self._hose_limit_kg() + gas_kg / 2
            if abs(sample.scale_kg - last.scale_kg) > 2 * wobble_kg + inrush_kg:
                jump_kg = sample.scale_kg - last.scale_kg
                found[AlarmCode.SCALE_STEP] = f"the weight jumped by {jump_kg:+.4g} kg"
            elif unweighed_kg > allowed_kg and not found:
                code = AlarmCode.GAS_LEAK if unweighed_kg < 2 * gas_kg else AlarmCode.LIQUID_LEAK
                self._disagree(code, gas_kg, gas_kg - unweighed_kg, found)
            if sample.time_s - last.time_s >= _SAMPLE_S:
                self._samples.append(RampSample(*sample, seen.flow_slpm, seen.pressure_kpa))

    def reached(self, now_s: float, found: Conditions) -> bool:
        """Whether the tank has taken all the gas that it will."""
        seen, kpa = self._seen, self._seen.pressure_kpa
        if seen.flow_slpm > _QUIET_FLOW * self._stand.full_scale_slpm or seen.gas_missed:
            self._flowed_s = now_s
        if kpa is None or kpa > self._plateau_kpa + 0.005 * self._order.recipe.pressure_kpa_gauge:
            self._plateau_kpa, self._rose_s = kpa or 0.0, now_s
        if now_s - self._began_s > _LONGEST_S:
            found[AlarmCode.TIMEOUT] = (
                f"pressurising took over {_LONGEST_S:.0f} s, and gas flows at"
                f" {seen.flow_slpm:z.1f} SLPM: look for a gas leak or a weak supply"
            )
        plateau = now_s - self._rose_s > _PLATEAU_S
        if kpa is not None and kpa < self._band.low_kpa:
            if plateau:
                found[AlarmCode.PRESSURE_LOW] = self._band.describe(kpa)
            return False
        quiet = now_s - self._flowed_s > _QUIET_S and now_s - self._began_s > _SHORTEST_S
        return quiet or plateau

    def compare(self, after: Weighing, gas_kg_per_l: float, found: Conditions) -> Pressurised:
        before, order = self._before, self._order
        gas_kg = (after.total_l - before.total_l) * gas_kg_per_l
        weighed_kg = after.scale_kg - before.scale_kg
        rise_kpa = None
        if after.pressure_kpa is not None and before.pressure_kpa is not None:
            rise_kpa = after.pressure_kpa - before.pressure_kpa
        hose_kg, allowed_kg = 0.0, self._hose_limit_kg()
        if order.hose_pull_kg_per_kpa is not None and rise_kpa is not None:
            hose_kg = order.hose_pull_kg_per_kpa * rise_kpa
            allowed_kg = abs(hose_kg) / 4
        allowed_kg += self._stand.division_kg / 3 + 4 * math.hypot(before.sd_kg, after.sd_kg)
        allowed_kg += _METER_ALLOWANCE * abs(gas_kg)
        if abs(weighed_kg - hose_kg - gas_kg) > allowed_kg and not self._missed_gas:
            self._disagree(AlarmCode.GAS_CHECK_FAILED, gas_kg, weighed_kg, found)
        return Pressurised(tuple(self._samples), gas_kg, weighed_kg, rise_kpa)

    def _disagree(
        self, code: AlarmCode, gas_kg: float, weighed_kg: float, found: Conditions
    ) -> None:
        last = self._samples[-1]
        still = [s for s in self._samples if s.time_s >= self._seen.scale_changed_s]
        if still and last.total_l - still[0].total_l > (last.total_l - self._before.total_l) / 3:
            code = AlarmCode.SCALE_FROZEN
        found[code] = f"the meter counted {gas_kg:.3g} kg of gas, the scale {weighed_kg:.3g} kg"

    def _hose_limit_kg(self) -> float:
        stated_kg = self._stand.hose_pull_kg
        return HOSE_DIVISIONS * self._stand.division_kg if stated_kg is None else abs(stated_kg)
