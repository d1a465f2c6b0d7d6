"""Interlocks on the gas meter while a segment is open."""

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.instruments import Instruments
from controller.core.ledger import GasMark, Ledger
from controller.core.physics import ATMOSPHERE_KPA, gas_per_liquid
from controller.core.settings import Recipe, Stand

# The published trial fills took up to 40 % more gas than a dry ullage holds.
_LEAST, _MOST = 0.9, 1.42
_UNSEEN_DROOP = 0.08  # of absolute pressure, where there is no transmitter
_COOLING = 0.15  # share of the ullage's gas that may follow as the heat of compression leaves
_FROZEN_S = 2.0


class GasWatch:
    def __init__(
        self, stand: Stand, recipe: Recipe, ledger: Ledger, ullage_gas_kg: float, last: GasMark
    ) -> None:
        self._stand = stand
        self._recipe = recipe
        self._ledger = ledger
        self._ullage_gas_kg = ullage_gas_kg
        self._baseline_kpa = ledger.baseline.pressure_kpa if ledger.baseline else None
        kpa = recipe.pressure_kpa_gauge if self._baseline_kpa is None else self._baseline_kpa
        self._kpa_abs = kpa + ATMOSPHERE_KPA
        self._least, self._most = (
            gas_per_liquid(recipe.liquid, kpa, stand.gas_molar_mass_kg_per_mol, saturated=wet)
            for wet in (True, False)
        )
        self.last_heard = self._last_counted = last
        self._heard_s = self._counted_s = -1.0
        self._total_l: float | None = None
        self._uncounted_l = 0.0

    def gas_in_tank_kg(self) -> float:
        return self._ullage_gas_kg + self._most * max(self.last_heard.scale_loss_kg, 0.0)

    def liquid_for_kg(self, litres: float) -> float:
        return litres * self._ledger.gas_kg_per_l / self._most

    def displaced_kg(self, seen: Instruments) -> float:
        """The liquid that has left since the baseline, going by gas and pressure alone."""
        gas_kg = self._ledger.mark(0.0, seen.total_l).gas_kg
        if seen.pressure_kpa is not None and self._baseline_kpa is not None:
            drop = (self._baseline_kpa - seen.pressure_kpa) / self._kpa_abs
            gas_kg += drop * self._ullage_gas_kg
        return gas_kg / self._most

    def check(
        self, seen: Instruments, load_kg: float, slack_kg: float | None, found: Conditions
    ) -> None:
        """`slack_kg` is how far the load may be out of step with the gas; None if it is unknown."""
        if seen.gas_missed:
            self._ledger.distrust(self.last_heard)
            found[seen.gas_missed] = seen.gas_break or "gas passed uncounted"
        if seen.gas.last_good_s == self._heard_s or not seen.gas.good:
            return
        gap_s, self._heard_s = seen.gas.last_good_s - self._heard_s, seen.gas.last_good_s
        if slack_kg is None:
            return
        self.last_heard = self._ledger.mark(load_kg, seen.total_l)
        if seen.total_l != self._total_l:
            self._total_l, self._uncounted_l = seen.total_l, 0.0
            self._last_counted, self._counted_s = self.last_heard, self._heard_s
        elif seen.flow_slpm > self._stand.full_scale_slpm / 100:
            self._uncounted_l += seen.flow_slpm / 60 * gap_s
        still_s = self._heard_s - self._counted_s
        low_kg, high_kg = self._band_kg(seen.pressure_kpa, slack_kg)
        gas_kg = self.last_heard.gas_kg
        # Two litres clears the coarsest totaliser's step.
        flowed = self._uncounted_l > max(2.0, 0.003 * self._stand.full_scale_slpm)
        if still_s > _FROZEN_S and (flowed or gas_kg < low_kg):
            self._ledger.distrust(self._last_counted)
            found[AlarmCode.GAS_METER_FROZEN] = f"one total for {still_s:.1f} s"
        elif not low_kg <= gas_kg <= high_kg:
            self._ledger.distrust(GasMark(0.0, 0.0))
            found[AlarmCode.GAS_IMPLAUSIBLE] = (
                f"{gas_kg:.3g} kg counted, where {max(low_kg, 0):.3g} to {high_kg:.3g} kg would fit"
            )

    def _band_kg(self, pressure_kpa: float | None, slack_kg: float) -> tuple[float, float]:
        recipe, booked = self._recipe, self._ledger.booked
        loss_kg = self.last_heard.scale_loss_kg
        sag, rise = _UNSEEN_DROOP, 0.0
        if pressure_kpa is not None and self._baseline_kpa is not None:
            change = 1.5 * (pressure_kpa - self._baseline_kpa) / self._kpa_abs
            sag, rise = max(-change, 0.0) + 0.02, max(change, 0.0)
        if booked.segments:
            # Vapour that lagged behind an earlier segment now catches up, in the gas's place.
            sag += recipe.liquid.vapour_pressure_kpa / self._kpa_abs
        to_go = max(1 - (booked.delivered_kg + loss_kg) / recipe.target_kg, 0.1)
        tank_kg = self.gas_in_tank_kg()
        steps_kg = 0.001 * self._stand.full_scale_slpm * self._ledger.gas_kg_per_l
        return (
            _LEAST * self._least * (loss_kg - slack_kg) - sag * tank_kg - steps_kg,
            _MOST * self._most * (loss_kg + slack_kg)
            + rise * tank_kg
            + _COOLING * to_go * self._ullage_gas_kg
            + steps_kg,
        )
