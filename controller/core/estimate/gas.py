"""The gas of an open segment, against what the gas law allows for the liquid that has left."""

import math

from controller.core import tuning
from controller.core.estimate.feed import Feed
from controller.core.estimate.segment import GasMark, Segment
from controller.core.physics import ATMOSPHERE_KPA, gas_per_liquid
from controller.core.sensing.senses import Senses
from controller.core.settings import Recipe, Valve


class GasBalance:
    def __init__(
        self, senses: Senses, recipe: Recipe, segment: Segment, ullage_gas_kg: float, heard: GasMark
    ) -> None:
        self._senses = senses
        self._recipe = recipe
        self._segment = segment
        self._ullage_gas_kg = ullage_gas_kg
        self._baseline_kpa = segment.baseline.pressure_kpa
        kpa = recipe.pressure_kpa_gauge if self._baseline_kpa is None else self._baseline_kpa
        self._kpa_abs = kpa + ATMOSPHERE_KPA
        molar_mass = senses.stand.gas_molar_mass_kg_per_mol
        self._least = gas_per_liquid(recipe.liquid, kpa, molar_mass, saturated=True)
        self._most = gas_per_liquid(recipe.liquid, kpa, molar_mass, saturated=False)
        self._began_s, self._dark_s = senses.now_s, senses.grain.dark_s
        self._heard_s = self._coarse_s = -math.inf
        self._counted_s = senses.now_s
        self._total_l: float | None = None
        self._idle_slpm = senses.flow_slpm
        self._still = (senses.now_s, senses.total_l, senses.pressure_kpa)
        self.fresh = False  # this scan brought a reading that can be held against the load
        self.heard = self.counted = heard  # the newest reading, and the newest that counted on
        self.stood = False  # its total, for long and up to the stop, so it may be frozen
        self.uncounted_l = 0.0  # what the meter's flow says has passed since
        self.low_kg, self.high_kg = -math.inf, math.inf

    @property
    def still_s(self) -> float:
        return self._heard_s - self._counted_s

    @property
    def in_tank_kg(self) -> float:
        return self._ullage_gas_kg + self._most * max(self.heard.scale_loss_kg, 0.0)

    @property
    def dark_l(self) -> float:
        """The most that has passed under the meter's cut-off."""
        grain = self._senses.grain
        return grain.cut_off_slpm / 60 * (grain.dark_s - self._dark_s)

    @property
    def displaced_kg(self) -> float:
        """The liquid that has left since the baseline, going by gas and pressure alone."""
        gas_kg = self._segment.mark(0.0, self._senses.total_l).gas_kg
        kpa = self._senses.pressure_kpa
        if kpa is None or self._baseline_kpa is None:
            return gas_kg / self._most
        kept = (kpa + ATMOSPHERE_KPA) / self._kpa_abs
        return ((self._ullage_gas_kg + gas_kg) / kept - self._ullage_gas_kg) / self._most

    @property
    def most_displaced_kg(self) -> float:
        """The most that can have left. Only meter and transmitter together set a limit."""
        if self._senses.pressure_kpa is None or not self._senses.gas.good:
            return math.inf
        unsure_kg = tuning.COOLING_SHARE * self._ullage_gas_kg / self._most
        return max(self.displaced_kg, 0.0) * tuning.MOST_GAS_RATIO + unsure_kg

    @property
    def unmetered_kg(self) -> float:
        """With no transmitter, the liquid that can leave on a falling pressure alone."""
        unseen = self._senses.pressure_kpa is None
        return tuning.DROOP_SHARE * self.in_tank_kg / self._most if unseen else 0.0

    def outruns(self, kg_per_s: float) -> bool:
        """Whether far more gas is coming in than this flow of liquid makes room for."""
        gas_kg_per_s = self._senses.flow_slpm / 60 * self._segment.gas_kg_per_l
        return gas_kg_per_s > tuning.PUSHING_GAS_RATIO * self._most * kg_per_s

    def unseen_kg(self, *, at_most: bool) -> float:
        """The liquid that gas has made way for since the scale's reading last changed."""
        senses, (since_s, total_l, before_kpa) = self._senses, self._still
        idle_slpm, step_l = self._idle_slpm or senses.grain.cut_off_slpm, senses.grain.step_l
        if at_most:  # gas may have stopped making up for heat, or have passed uncounted
            idle_slpm = -senses.grain.cut_off_slpm if senses.flow_slpm == 0 else 0.0
        litres = senses.total_l - total_l - idle_slpm / 60 * (senses.now_s - since_s)
        gas_kg = (litres - step_l) * self._segment.gas_kg_per_l
        if senses.pressure_kpa is not None and before_kpa is not None:
            rise_kg = (senses.pressure_kpa - before_kpa) / self._kpa_abs * self.in_tank_kg
            gas_kg -= min(rise_kg, 0.0) if at_most else max(rise_kg, 0.0)
        return gas_kg / self._most

    def take(self, feed: Feed | None, trusted: bool) -> None:
        """`trusted`: the feed's load can be believed."""
        senses = self._senses
        self.fresh = False
        if feed is None:
            return
        if not feed.valves or senses.scale_changed_s > self._still[0]:
            self._still = (senses.now_s, senses.total_l, senses.pressure_kpa)
        if senses.gas.last_good_s == self._heard_s or not senses.gas.good:
            return
        gap_s, self._heard_s = senses.gas.last_good_s - self._heard_s, senses.gas.last_good_s
        if not trusted or senses.gas_missed is not None:
            return
        self.fresh = True
        self.heard = self._segment.mark(feed.load_kg, senses.total_l)
        if Valve.COARSE in feed.valves:
            self._coarse_s = senses.now_s
        if senses.total_l != self._total_l:
            self._total_l, self.uncounted_l = senses.total_l, 0.0
            self.counted, self._counted_s = self.heard, self._heard_s
        elif senses.flow_slpm > tuning.COUNTING_RANGE * senses.stand.full_scale_slpm:
            self.uncounted_l += senses.flow_slpm / 60 * gap_s
        self.stood = self.still_s > tuning.FORCE_SPANS_S[0]
        kg_per_s = max(feed.course.kg_per_s, feed.previous.kg_per_s)
        self._bound(feed.noise.band_kg + (tuning.GAS_SLACK_S + feed.lag.tail_s) * kg_per_s)

    def _bound(self, slack_kg: float) -> None:
        senses, recipe, segment = self._senses, self._recipe, self._segment
        loss_kg, tank_kg, ullage_kg = self.heard.scale_loss_kg, self.in_tank_kg, self._ullage_gas_kg
        if senses.pressure_kpa is not None and self._baseline_kpa is not None:
            change = (senses.pressure_kpa - self._baseline_kpa) / self._kpa_abs
            change_kg = tuning.PRESSURE_CHANGE_RATIO * change * tank_kg
            sag_kg = max(-change_kg, 0.0) + tuning.TRANSMITTER_SHARE * tank_kg
            rise_kg = max(change_kg, 0.0)
        else:
            drooping = math.exp((self._coarse_s - senses.now_s) / tuning.RECOVERY_S)
            sag_kg, rise_kg = tuning.UNSEEN_SAG_SHARE * (tank_kg + drooping * ullage_kg), 0.0
        if segment.before.segments:
            # Vapour that lagged behind an earlier segment now catches up, in the gas's place.
            sag_kg += recipe.liquid.vapour_pressure_kpa / self._kpa_abs * tank_kg
        steps_kg = 2 * senses.grain.step_l * segment.gas_kg_per_l
        least_kg = tuning.LEAST_GAS_RATIO * self._least * (loss_kg - slack_kg)
        self.low_kg = least_kg - sag_kg - steps_kg - self.dark_l * segment.gas_kg_per_l
        to_go = 1 - loss_kg / (tuning.COOLED_CAPACITY * senses.stand.capacity_kg)
        cooling_kg = tuning.COOLING_SHARE * max(to_go, tuning.LEAST_COOLING_SHARE) * ullage_kg
        dry_kg = self._most * (loss_kg + slack_kg)
        sunk_l = tuning.GAS_SINK_RANGE * senses.stand.full_scale_slpm / 60
        sunk_kg = sunk_l * (senses.now_s - self._began_s) * segment.gas_kg_per_l
        most_kg = max(tuning.MOST_GAS_RATIO * dry_kg, dry_kg + sunk_kg)
        self.high_kg = most_kg + rise_kg + cooling_kg + steps_kg
