"""A leak that has just been found at rest, and how much of the load it may have been.

A gain in weight is a leak with the other sign.
"""

import math
from typing import NamedTuple

from controller.core import tuning
from controller.core.accounting import rules
from controller.core.accounting.memo import Memo
from controller.core.accounting.reckoning import Reckoning, Upset
from controller.core.demand import Demand, can_flow
from controller.core.estimate.tank import Tank
from controller.core.sensing.senses import Senses
from controller.core.sensing.weighing import Weighing
from controller.core.states import RUNNING


class Unwatched(NamedTuple):
    """The metering time since each kind of watch."""

    proof_s: float
    survey_s: float
    survey_span_s: float  # how long that leak check was, at the least


class Leak:
    def __init__(self, senses: Senses, tank: Tank, memo: Memo) -> None:
        self._senses = senses
        self._tank = tank
        self._memo = memo
        drift = tank.standstill.drift
        self.kg_per_s = kg_per_s = drift.over.loss_kg_per_s if drift else 0.0
        self.of_gas = bool(drift and drift.gas and kg_per_s > 0)
        # Too slow for the shortest weighing to be sure of seeing it.
        window_s = tank.noise.window_s(senses.scale.period_s)
        last = tank.last_weighing
        blur_kg = 2 * tuning.STILL_SD * last.loss_sd_kg_per_s * last.span_s if last else 0.0
        self.slow = abs(kg_per_s) * window_s < tank.noise.sticks_kg + blur_kg
        # The feed valve may be what leaks, and then the liquid is in the stage.
        self.seeps = not senses.stand.isolated and kg_per_s >= 0

    @property
    def earlier_kg(self) -> float:
        """With no segment open: what it may have taken of the last."""
        kg_per_s, memo = self.kg_per_s, self._memo
        return kg_per_s * memo.unproven_s * self.slow + memo.stuck_kg * (kg_per_s >= 0)

    def seeped(self) -> tuple[Weighing, float] | None:
        """The last weighing, and all that the tank has lost since."""
        tank, drift = self._tank, self._tank.standstill.drift
        if (ramp := tank.ramp) is not None:
            return ramp.before, ramp.gas_kg - ramp.weighed_kg + self._senses.stand.most_hose_pull_kg
        return drift and (tank.last_weighing or drift.over, drift.over.loss_kg)

    def is_news(self, reckoning: Reckoning, *, upset: bool) -> bool:
        """A gain after an upset is the force that was seen to begin, and is booked already."""
        # But one that is slower than the flow shows as a step only once the feed has shut.
        flow_kg_per_s = self._tank.fastest_seen_kg_per_s or 0.0
        hid = reckoning.upset == Upset.STEP and -self.kg_per_s < flow_kg_per_s
        booked = upset and (self.seeps or (self.kg_per_s < 0 and not hid))
        return reckoning.upset != Upset.LEAK and not booked

    def reckoned(
        self, reckoning: Reckoning, demand: Demand, unwatched: Unwatched, *, upset: bool
    ) -> Reckoning:
        """Of the open segment."""
        tank, feed, kg_per_s = self._tank, self._tank.feed, self.kg_per_s
        if feed and kg_per_s > 0:
            lost_kg = feed.load_kg + tank.noise.band_kg
            stuck = reckoning.upset in (Upset.STUCK, Upset.STUCK_UNSEEN)
            if stuck or (reckoning.upset == Upset.NONE and reckoning.likely_kg > lost_kg):
                reckoning = rules.no_more_than(reckoning, lost_kg)
        unseen_s = self._unweighed_s(demand, unwatched)
        # So fast a leak stops the feed as it begins, and none can have outrun the flow.
        share = abs(kg_per_s) / (tank.fastest_seen_kg_per_s or math.inf)
        if share > (self._seen_share(reckoning) if upset else 1.0):
            unseen_s = min(unseen_s, tuning.FLOW_WINDOW_S / max(share, 1.0))
        reckoning = rules.after_leak(reckoning, kg_per_s, unseen_s, not self.seeps)
        if feed and kg_per_s > 0 and can_flow(self._senses.stand, demand):
            return rules.running_on(reckoning, feed.load_kg + kg_per_s * tank.resting_s)
        return reckoning

    def _seen_share(self, reckoning: Reckoning) -> float:
        """Of the flow. A first fine feed has no past, and learns a leak as its own."""
        feed = self._tank.feed
        if feed is None:
            return tuning.SEEN_LEAK_SHARE
        if reckoning.upset in (Upset.SURGE, Upset.FORCE):
            return min(tuning.SEEN_LEAK_SHARE, feed.history.limit or 1.0)
        untried = feed.trim != feed.full and feed.learnt.coarse_kg_per_s is None
        return 1.0 if untried and feed.sound_kg < 0 else tuning.SEEN_LEAK_SHARE

    def _unweighed_s(self, demand: Demand, unwatched: Unwatched) -> float:
        """Since the last weighing that would have shown it."""
        tank, memo, kg_per_s = self._tank, self._memo, self.kg_per_s
        if self.slow and kg_per_s:
            missed = abs(kg_per_s) < tuning.PROOF_MISSED_RATIO * memo.unseen_kg_per_s
            earlier_s = max(memo.drifted_kg / kg_per_s, memo.proved_s * missed, 0.0)
            unproved_s = unwatched.proof_s + earlier_s
            shown = abs(kg_per_s) * unwatched.survey_span_s > tuning.STEP_BANDS * tank.noise.band_kg
            return min(unproved_s, unwatched.survey_s) if shown else unproved_s
        if tank.feed is not None and demand.state in RUNNING:
            return self._senses.now_s - max(tank.feed.began_s, tank.weighed_s)
        return memo.unweighed_s
