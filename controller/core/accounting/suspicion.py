"""A scale that was doubted at a stop is held against the next baseline.

A force that grew from the start is learnt as the stand's own ways, and shows only as it stops
growing: too small, and with the wrong sign. Once the crew has taken it off, the reading gives all
of it.
"""

from dataclasses import dataclass, replace
from typing import Self

from controller.core import tuning
from controller.core.estimate.tank import Tank
from controller.core.incidents import Incident
from controller.core.messages import Metered
from controller.core.physics import ATMOSPHERE_KPA
from controller.core.sensing.weighing import Weighing

_I = Incident
_OF_THE_GAS = (_I.GAS_STOOD, _I.GAS_WRONG)
_MAY_BE_A_LIFT = (_I.FORCE, _I.DISAGREED, _I.STUCK)
_OF_THE_WEIGHT = (_I.STEP, _I.SAG, _I.SPILL, _I.NO_FLOW, *_MAY_BE_A_LIFT)


@dataclass(frozen=True)
class Suspicion:
    """Checkpoints store it."""

    pressed: bool = False  # what the tank may have been, in the last segment
    lifted: bool = False
    scale_kg: float | None = None  # what the next baseline should read, going by the booked load
    lighter_kg: float = 0.0  # it may differ by these within the range that is booked already
    heavier_kg: float = 0.0
    most_lighter_kg: float = 0.0  # more than these besides is no force, but a draw-off or a refill
    most_heavier_kg: float = 0.0
    gas_kg: float = 0.0  # in the tank
    kpa: float | None = None

    def noted(self, incident: Incident, tank: Tank, untried_kg: float) -> Self:
        """`untried_kg`: what a feed may have passed, while none has been seen to be sound."""
        feed, model = tank.feed, tank.displacement
        if feed is None or incident not in _OF_THE_GAS + _OF_THE_WEIGHT:
            return self
        # The gas may have been blamed wrongly. And a lift that was learnt as the fine feed leaves
        # the coarse nothing to add.
        blamed = incident in _OF_THE_GAS and model and abs(model.hidden_kg) > model.limit_kg
        flowing = incident is _I.NO_FLOW and feed.valves != feed.trim and feed.course.firm
        lifted = bool(incident in _MAY_BE_A_LIFT or blamed or flowing or untried_kg)
        # After a spill or a flow that failed, a heavier tank has more likely been refilled.
        pressed = lifted or incident in (_I.SAG, _I.SPILL)
        return replace(
            self,
            pressed=self.pressed or pressed,
            lifted=self.lifted or lifted,
            most_lighter_kg=max(self.most_lighter_kg, untried_kg),
        )

    def explained(self, loss_kg_per_s: float) -> Self:
        """A leak or a drift accounts for a change of weight that goes its way."""
        if loss_kg_per_s > 0:
            return replace(self, pressed=False, most_lighter_kg=0.0)
        return replace(self, lifted=False, most_heavier_kg=0.0) if loss_kg_per_s else self

    def closed(self, tank: Tank, end: Metered, kpa: float | None) -> Self:
        """As the segment ends."""
        segment, share = tank.segment, tuning.MOST_BOUND_SHARE
        if not ((self.pressed or self.lifted) and segment and tank.gas):
            return self
        before, most_kg = segment.before, max(end.delivered_kg + end.doubt_kg, 0.0)
        loss_kg, doubt_kg = end.scale_kg - before.scale_kg, end.doubt_kg - before.doubt_kg
        return replace(
            self,
            scale_kg=segment.baseline.scale_kg - loss_kg / segment.span,
            lighter_kg=self.lighter_kg + doubt_kg,
            heavier_kg=self.heavier_kg + doubt_kg,
            most_lighter_kg=max(most_kg * share / (1 - share) * self.pressed, self.most_lighter_kg),
            most_heavier_kg=(most_kg + tank.noise.band_kg) * self.lifted,
            gas_kg=tank.gas.in_tank_kg,
            kpa=kpa,
        )

    def hid_kg(self, baseline: Weighing, band_kg: float, hose_kg: float) -> float:
        """By how much the load may lie above its range, or below it if this is negative."""
        if self.scale_kg is None:
            return 0.0
        tared_kg = tuning.TARED_SHARE * abs(self.scale_kg) + band_kg + 2 * self.gas_kg + hose_kg
        if abs(baseline.scale_kg) < tared_kg:
            return 0.0
        change = tuning.UNSEEN_SAG_SHARE
        if self.kpa is not None and (kpa := baseline.pressure_kpa) is not None:
            change = abs(kpa - self.kpa) / (kpa + ATMOSPHERE_KPA)
        slack_kg = (tuning.PRESSURE_CHANGE_RATIO * change + tuning.TRANSMITTER_SHARE) * self.gas_kg
        slack_kg += (change + tuning.HOSE_FADE_SHARE) * hose_kg
        lost_kg = self.scale_kg - baseline.scale_kg
        for sign, past_kg, most_kg in (
            (1, lost_kg - self.lighter_kg, self.most_lighter_kg),
            (-1, -lost_kg - self.heavier_kg, self.most_heavier_kg),
        ):
            if band_kg / 2 + slack_kg < past_kg < most_kg:
                return sign * (past_kg * (1 + tuning.MOST_GAS_SHARE) + slack_kg)
        return 0.0

    def past(self, baseline: Weighing) -> "Suspicion":
        """A force may stay through this baseline, and go at the next."""
        whole_kg = self.lighter_kg + self.heavier_kg
        lost_kg = 0.0 if self.scale_kg is None else self.scale_kg - baseline.scale_kg
        lighter_kg = min(max(self.lighter_kg - lost_kg, 0.0), whole_kg)
        return Suspicion(lighter_kg=lighter_kg, heavier_kg=whole_kg - lighter_kg)
