"""M = M_scale + L·ρ·β, summed over segments that each start from their own baseline."""

import math
from dataclasses import replace

from controller.core import tuning
from controller.core.accounting.reckoning import Finding
from controller.core.estimate.segment import GasMark, Segment
from controller.core.messages import Metered
from controller.core.physics import BUOYANCY_FACTOR, gas_per_liquid
from controller.core.sensing.weighing import Weighing
from controller.core.settings import Order, Stand


class Ledger:
    def __init__(self, stand: Stand, order: Order, gas_kg_per_l: float) -> None:
        self._stand = stand
        self._order = order
        self._gas_kg_per_l = gas_kg_per_l
        # What fills the empty delivery line leaves the tank but never reaches the stage.
        prime_kg = order.recipe.prime_kg
        self.booked = Metered(delivered_kg=-prime_kg, scale_kg=-prime_kg)
        self.segment: Segment | None = None
        self.distrust_from: GasMark | None = None  # the meter can be believed up to here
        self.resolved: Weighing | None = None  # the baseline, placed within its division

    @property
    def overstated_kg(self) -> float:
        """What the open segment's own figures have too much.

        Its baseline was rounded, and doubt may have been booked since it opened.
        """
        if (segment := self.segment) is None:
            return 0.0
        rounded_kg = segment.baseline.scale_kg - (self.resolved or segment.baseline).scale_kg
        return rounded_kg + segment.before.delivered_kg - self.booked.delivered_kg

    def open(self, baseline: Weighing) -> None:
        span = BUOYANCY_FACTOR if self._stand.buoyancy else 1.0
        self.segment = Segment(baseline, self.booked, span, self._gas_kg_per_l)

    def close(self, metered: Metered) -> None:
        self.booked = metered
        self.segment = self.distrust_from = self.resolved = None

    def distrust(self, mark: GasMark) -> None:
        if self.distrust_from is None or mark.scale_loss_kg < self.distrust_from.scale_loss_kg:
            self.distrust_from = mark

    def account(
        self,
        finding: Finding,
        total_l: float,
        end: Weighing | None = None,
        unmetered_from: GasMark | None = None,
    ) -> Metered:
        """The load if the open segment ended here. Changes nothing."""
        booked, segment = self.booked, self.segment
        if segment is None:
            return booked
        baseline = self.resolved or segment.baseline
        rounded_kg = segment.baseline.scale_kg - baseline.scale_kg
        terms = segment.mark(finding.load_kg - rounded_kg, total_l)
        scale_kg, gas_kg = terms.scale_loss_kg, terms.gas_kg
        estimated_kg = doubt_kg = 0.0
        if trusted := self.distrust_from or unmetered_from:
            estimated_kg = self._gas_per_loss(trusted) * max(scale_kg - trusted.scale_loss_kg, 0.0)
            doubt_kg = tuning.ESTIMATE_DOUBT_SHARE * estimated_kg
            if not self._stand.has_transmitter:
                # The meter may be right, and the pressure too high.
                counted_kg = (gas_kg - trusted.gas_kg) * (1 + tuning.METER_LIMIT_SHARE)
                most_kg = min(counted_kg, tuning.OVERPRESSED_RATIO * estimated_kg)
                more_kg = max(most_kg - estimated_kg - doubt_kg, 0.0) / 2
                estimated_kg, doubt_kg = estimated_kg + more_kg, doubt_kg + more_kg
            gas_kg = trusted.gas_kg + estimated_kg
        change_kpa = booked.pressure_change_kpa
        if end and end.pressure_kpa is not None and baseline.pressure_kpa is not None:
            rise_kpa = end.pressure_kpa - baseline.pressure_kpa
            scale_kg += rise_kpa * (self._order.hose_pull_kg_per_kpa or 0.0)
            change_kpa = (change_kpa or 0.0) + rise_kpa
        return replace(
            booked,
            delivered_kg=booked.delivered_kg + scale_kg + gas_kg,
            scale_kg=booked.scale_kg + scale_kg,
            gas_kg=booked.gas_kg + gas_kg,
            standard_litres=booked.standard_litres + gas_kg / self._gas_kg_per_l,
            estimated_gas_kg=booked.estimated_gas_kg + estimated_kg,
            doubt_kg=booked.doubt_kg + finding.doubt_kg + doubt_kg,
            segments=booked.segments + 1,
            weighing_sd_kg=math.hypot(
                booked.weighing_sd_kg, baseline.sd_kg, (end or baseline).sd_kg
            ),
            weighing_samples=booked.weighing_samples
            + baseline.samples
            + (end.samples if end else 0),
            pressure_change_kpa=change_kpa,
        )

    def _gas_per_loss(self, trusted: GasMark) -> float:
        """This segment's own ratio where it has one, held within what the gas law allows."""
        recipe, molar_mass = self._order.recipe, self._stand.gas_molar_mass_kg_per_mol
        least, most = (
            gas_per_liquid(recipe.liquid, recipe.pressure_kpa_gauge, molar_mass, saturated=wet)
            for wet in (True, False)
        )
        if trusted.scale_loss_kg < tuning.OWN_RATIO_SHARE * recipe.target_kg:
            return (least + most) / 2
        return min(max(trusted.gas_kg / trusted.scale_loss_kg, least), tuning.MOST_GAS_RATIO * most)
