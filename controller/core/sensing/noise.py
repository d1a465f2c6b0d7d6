"""The scale as it was measured at rest, and the limits that follow from that."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from controller.core import tuning
from controller.core.sensing.weighing import Weighing


@dataclass(frozen=True)
class Noise:
    division_kg: float
    tolerance_kg: float
    noise_kg: float = 0.0  # standard deviation from one reading to the next, without rounding
    wander_kg: float = 0.0  # the same over seconds to minutes
    swing_kg: float = 0.0  # the slosh that a valve's move set off
    measured: bool = False

    def surveyed(self, survey: Weighing) -> Self:
        """With what a leak check showed. A calm spell does not undo an earlier draught."""
        total_kg = survey.unrounded_noise_kg(self.division_kg)
        return replace(
            self,
            noise_kg=max(math.sqrt(max(total_kg**2 - survey.wander_kg**2, 0.0)), self.noise_kg),
            wander_kg=max(lasting_wander_kg(survey), self.wander_kg),
            measured=True,
        )

    def watched(self, proof: Weighing) -> Self:
        """With the draught that a long rest showed, and a short leak check may have missed."""
        long = proof.span_s > tuning.WANDER_UNSEEN_S
        return replace(self, wander_kg=max(proof.wander_kg, self.wander_kg)) if long else self

    def swung(self, weighing: Weighing) -> Self:
        """With the slosh that a weighing showed. Where it dies slowly, each move adds to it."""
        at_rest_kg2 = self.noise_kg**2 + self.wander_kg**2
        more_kg2 = max(weighing.unrounded_noise_kg(self.division_kg) ** 2 - at_rest_kg2, 0.0)
        swing_kg = tuning.SWUNG_SHARE * math.sqrt(2 * more_kg2)
        return replace(self, swing_kg=swing_kg) if swing_kg > self.swing_kg else self

    @cached_property
    def scatter_kg(self) -> float:
        """How far rounding, noise and wander throw one reading."""
        return self.division_kg + tuning.SCATTER_SD * math.hypot(self.noise_kg, self.wander_kg)

    @cached_property
    def slosh_kg(self) -> float:
        """What is allowed on top of that, for all that a tank at rest does not show."""
        least_kg = tuning.SLOSH_TOLERANCES * self.tolerance_kg
        if not self.measured:
            return tuning.UNMEASURED_RATIO * (least_kg + self.scatter_kg) - self.scatter_kg
        return max(least_kg, tuning.SWING_RATIO * self.swing_kg - self.scatter_kg)

    @cached_property
    def band_kg(self) -> float:
        """The noise band: how far one reading may lie from the truth on a sound stand."""
        return self.scatter_kg + self.slosh_kg

    @cached_property
    def sticks_kg(self) -> float:
        """How much can leave the tank while a sound display stands still."""
        division_kg = tuning.FROZEN_DIVISIONS * self.division_kg
        return division_kg + tuning.FROZEN_WANDER_SD * self.wander_kg

    @cached_property
    def progress_kg(self) -> float:
        """A loss of weight that is no flicker."""
        return self.scatter_kg + (tuning.PROGRESS_DIVISIONS - 1) * self.division_kg

    @cached_property
    def coarse(self) -> bool:
        """Whether it pays to resolve less than a division by timing the reading's changes."""
        return self.division_kg > tuning.COARSE_SCALE_TOLERANCES * self.tolerance_kg

    @property
    def windy(self) -> bool:
        """Whether a draught hides, for minutes, any drift that matters."""
        return self.wander_kg > tuning.WINDY_TOLERANCES * self.tolerance_kg

    @property
    def weighing_sd_kg(self) -> float:
        """What no weighing of a few seconds can better."""
        rounded = self.coarse and self.noise_kg < tuning.ROUNDED_DIVISIONS * self.division_kg
        return math.hypot(self.wander_kg, rounded * tuning.ROUNDED_DIVISIONS * self.division_kg)

    def most_wander_kg(self, capacity_kg: float) -> float:
        """Over minutes. A short leak check shows little of a slow, weak draught."""
        return max(self.wander_kg, tuning.UNSEEN_WANDER_CAPACITY * capacity_kg)

    def window_s(self, period_s: float) -> float:
        """The shortest weighing worth making."""
        draught = self.wander_kg / (tuning.DRAUGHT_TOLERANCES * self.tolerance_kg)
        draught_s = min(tuning.DRAUGHT_WINDOW_S * draught**2, tuning.LONGEST_DRAUGHT_WINDOW_S)
        return max(tuning.SHORTEST_WINDOW_S, tuning.WINDOW_PERIODS * period_s) + draught_s

    def thrust_kg(self, kg_per_s: float) -> float:
        return min(tuning.THRUST_S * kg_per_s, tuning.THRUST_TOLERANCES * self.tolerance_kg)


def restlessness(survey: Weighing, noise: Noise) -> tuple[float, float]:
    """A leak check's wander and noise, each over the most that the tolerance bears."""
    noise_kg, tolerance_kg = survey.unrounded_noise_kg(noise.division_kg), noise.tolerance_kg
    return (
        lasting_wander_kg(survey) / (tuning.RESTLESS_TOLERANCES * tolerance_kg),
        noise_kg / (tuning.RESTLESS_NOISE_TOLERANCES * tolerance_kg),
    )


def lasting_wander_kg(survey: Weighing) -> float:
    """A line through a short survey takes up part of a slow draught, so that is put back."""
    return survey.wander_kg * math.sqrt(1 + tuning.WANDER_UNSEEN_S / survey.span_s)
