"""M = M_scale + L·ρ·β, summed over segments that each start from their own baseline."""

import math
from dataclasses import dataclass, replace
from typing import Any

from controller.core.messages import Metered
from controller.core.physics import BUOYANCY_FACTOR, gas_mass_kg, gas_per_liquid
from controller.core.reckoning import Finding
from controller.core.settings import Order, Stand
from controller.core.weighing import Weighing

_ESTIMATE_DOUBT = 0.5  # share of estimated gas that may be wrong


@dataclass(frozen=True)
class GasMark:
    """A point in a segment up to which the gas meter can be believed."""

    scale_loss_kg: float
    gas_kg: float


def fields_of(flat: object) -> dict[str, Any]:
    """`dataclasses.asdict` without its deep copy, which is too slow for a scan."""
    return dict(vars(flat))


class Ledger:
    def __init__(self, stand: Stand, order: Order) -> None:
        self._stand = stand
        self._order = order
        self._span = BUOYANCY_FACTOR if stand.buoyancy else 1.0
        self.gas_kg_per_l = gas_mass_kg(order.gas_gain, stand.gas_density_g_per_l, stand.beta)
        # What fills the empty delivery line leaves the tank but never reaches the stage.
        prime_kg = order.recipe.prime_kg
        self.booked = Metered(delivered_kg=-prime_kg, scale_kg=-prime_kg)
        self.baseline: Weighing | None = None
        self.distrust_from: GasMark | None = None
        self._origin_kg = 0.0

    def open(self, baseline: Weighing) -> None:
        self.baseline, self.distrust_from = baseline, None
        self._origin_kg = (
            self.booked.delivered_kg
            + baseline.scale_kg * self._span
            - baseline.total_l * self.gas_kg_per_l
        )

    def close(self, metered: Metered) -> None:
        self.booked, self.baseline, self.distrust_from = metered, None, None

    def load_kg(self, scale_kg: float, total_l: float) -> float:
        """The whole load, taking both instruments at their word."""
        return self._origin_kg - scale_kg * self._span + total_l * self.gas_kg_per_l

    def mark(self, load_kg: float, total_l: float) -> GasMark:
        """The open segment's two terms."""
        gas_kg = (total_l - self.baseline.total_l) * self.gas_kg_per_l if self.baseline else 0.0
        return GasMark(load_kg - self.booked.delivered_kg - gas_kg, gas_kg)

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
        booked, baseline = self.booked, self.baseline
        if baseline is None:
            return booked
        terms = self.mark(finding.load_kg, total_l)
        scale_kg, gas_kg, estimated_kg = terms.scale_loss_kg, terms.gas_kg, 0.0
        if trusted := self.distrust_from or unmetered_from:
            estimated_kg = self._gas_per_loss(trusted) * max(scale_kg - trusted.scale_loss_kg, 0.0)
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
            standard_litres=booked.standard_litres + gas_kg / self.gas_kg_per_l,
            estimated_gas_kg=booked.estimated_gas_kg + estimated_kg,
            doubt_kg=booked.doubt_kg + finding.doubt_kg + _ESTIMATE_DOUBT * estimated_kg,
            segments=booked.segments + 1,
            weighing_sd_kg=math.hypot(
                booked.weighing_sd_kg, baseline.sd_kg, (end or baseline).sd_kg
            ),
            weighing_samples=booked.weighing_samples
            + baseline.samples
            + (end.samples if end else 0),
            pressure_change_kpa=change_kpa,
        )

    def save(self) -> dict[str, Any]:
        return {
            "booked": fields_of(self.booked),
            "baseline": self.baseline and fields_of(self.baseline),
            "distrust_from": self.distrust_from and fields_of(self.distrust_from),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.booked = Metered(**saved["booked"])
        if saved["baseline"]:
            self.open(Weighing(**saved["baseline"]))
        if saved["distrust_from"]:
            self.distrust_from = GasMark(**saved["distrust_from"])

    def _gas_per_loss(self, trusted: GasMark) -> float:
        """This segment's own ratio where it has one, held within what the gas law allows."""
        recipe, molar_mass = self._order.recipe, self._stand.gas_molar_mass_kg_per_mol
        least, most = (
            gas_per_liquid(recipe.liquid, recipe.pressure_kpa_gauge, molar_mass, saturated=wet)
            for wet in (True, False)
        )
        if trusted.scale_loss_kg < recipe.target_kg / 10:
            return (least + most) / 2
        return min(max(trusted.gas_kg / trusted.scale_loss_kg, least), 1.4 * most)
