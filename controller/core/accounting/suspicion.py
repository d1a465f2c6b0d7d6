"""A scale that was doubted at a stop is held against the next baseline.

A force that grew from the start is learnt as the stand's own ways, and shows only as it stops
growing: too small, and with the wrong sign. Once the crew has taken it off, the reading gives all
of it.
"""

from typing import NamedTuple, Self

from controller.core import tuning
from controller.core.estimate.segment import Segment
from controller.core.messages import Metered
from controller.core.physics import ATMOSPHERE_KPA
from controller.core.sensing.weighing import Weighing


class Suspicion(NamedTuple):
    """Checkpoints store it."""

    scale_kg: float  # what the scale should read, going by the booked load
    doubt_kg: float
    most_lighter_kg: float  # more than these is no force, but a refill or a draw-off
    most_heavier_kg: float
    gas_kg: float  # in the tank
    kpa: float | None

    @classmethod
    def of(
        cls, segment: Segment, end: Metered, gas_kg: float, kpa: float | None, *, lifted: bool
    ) -> Self:
        """`lifted`: so may the tank have been. After other stops it is more likely refilled."""
        before, share = segment.before, tuning.MOST_BOUND_SHARE
        loss_kg, doubt_kg = end.scale_kg - before.scale_kg, end.doubt_kg - before.doubt_kg
        most_kg = max(loss_kg + doubt_kg, 0.0)
        scale_kg = segment.baseline.scale_kg - loss_kg / segment.span
        lighter_kg, heavier_kg = most_kg * share / (1 - share), most_kg * lifted
        # A force from an earlier stop may have stayed until now, and is in that stop's range.
        doubt_kg += 2 * before.doubt_kg
        return cls(scale_kg, doubt_kg, lighter_kg, heavier_kg, gas_kg, kpa)

    def hid_kg(self, baseline: Weighing, band_kg: float, hose_kg: float) -> float:
        """By how much the load may lie above its range, or below it if this is negative."""
        change = tuning.UNSEEN_SAG_SHARE
        if self.kpa is not None and (kpa := baseline.pressure_kpa) is not None:
            change = abs(kpa - self.kpa) / (kpa + ATMOSPHERE_KPA)
        slack_kg = (tuning.PRESSURE_CHANGE_RATIO * change + tuning.TRANSMITTER_SHARE) * self.gas_kg
        slack_kg += (change + tuning.HOSE_FADE_SHARE) * hose_kg
        lighter_kg = self.scale_kg - baseline.scale_kg
        past_kg = abs(lighter_kg) - self.doubt_kg
        most_kg = self.most_lighter_kg if lighter_kg > 0 else self.most_heavier_kg
        nought_kg = tuning.TARED_SHARE * abs(self.scale_kg) + band_kg + 2 * self.gas_kg + hose_kg
        if abs(baseline.scale_kg) < nought_kg or not band_kg / 2 + slack_kg < past_kg < most_kg:
            return 0.0
        past_kg = past_kg * (1 + tuning.MOST_GAS_SHARE) + slack_kg
        return past_kg if lighter_kg > 0 else -past_kg
