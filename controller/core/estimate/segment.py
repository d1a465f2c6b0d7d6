"""A stretch of metering from one baseline, in which M = M_scale + L·ρ·β holds."""

from dataclasses import dataclass

from controller.core.messages import Metered
from controller.core.sensing.weighing import Weighing


@dataclass(frozen=True)
class GasMark:
    """A point in a segment, by its two terms."""

    scale_loss_kg: float = 0.0
    gas_kg: float = 0.0


@dataclass(frozen=True)
class Segment:
    baseline: Weighing
    before: Metered  # the load at the baseline
    span: float  # true mass over what the scale shows
    gas_kg_per_l: float

    def load_kg(self, scale_kg: float, total_l: float) -> float:
        """The whole load, taking both instruments at their word."""
        baseline = self.baseline
        loss_kg = (baseline.scale_kg - scale_kg) * self.span
        return self.before.delivered_kg + loss_kg + (total_l - baseline.total_l) * self.gas_kg_per_l

    def weighed_kg(self, weighing: Weighing) -> float:
        return self.load_kg(weighing.scale_kg, weighing.total_l)

    def total_l(self, mark: GasMark) -> float:
        return self.baseline.total_l + mark.gas_kg / self.gas_kg_per_l

    def mark(self, load_kg: float, total_l: float) -> GasMark:
        gas_kg = (total_l - self.baseline.total_l) * self.gas_kg_per_l
        return GasMark(load_kg - self.before.delivered_kg - gas_kg, gas_kg)
