"""The reckoning of one open segment: which rule each incident of the feed calls for."""

import math
from dataclasses import replace

from controller.core import tuning
from controller.core.accounting import rules
from controller.core.accounting.memo import Memo
from controller.core.accounting.reckoning import Reckoning, Upset
from controller.core.estimate.feed import Feed
from controller.core.estimate.tank import Tank
from controller.core.incidents import Incident
from controller.core.sensing.senses import Senses


class Reckoner:
    def __init__(self, senses: Senses, tank: Tank, fixed: Reckoning | None = None) -> None:
        self._senses = senses
        self._tank = tank
        self.fixed = fixed  # from the first incident on
        self._late_kg: tuple[float, float] | None = None
        self._hidden_kg = 0.0
        self._most_kg = math.inf
        self._froze = False
        self._jump: rules.Jump | None = None
        self._first: tuple[float, Reckoning] | None = None  # when the first incident came

    def now(self, shut_s: float) -> Reckoning:
        """What is in the stage if every valve has been told to shut by `shut_s`."""
        if self.fixed is not None:
            return self.fixed
        if (feed := self._tank.feed) is None:
            raise RuntimeError("an open segment has neither a feed nor a reckoning")
        return self._along(feed, shut_s, before_this_scan=False)

    def carry_on(self, hidden_kg: float) -> None:
        self._hidden_kg, self._froze = hidden_kg, False

    def leave_to_watchdog(self, feed: Feed) -> None:
        self._late_kg = feed.highest_kg, feed.course.kg_per_s * self._senses.stand.watchdog_s

    def freeze(self, feed: Feed) -> None:
        self._froze = True
        if (gas := self._tank.gas) and feed.is_first_flow:
            # No flow is known to reckon by, so the gas bounds what is likely.
            shown_kg = gas.unseen_kg(at_most=True) + feed.noise.band_kg
            self._most_kg = feed.load_kg + tuning.BLIND_BANDS * shown_kg + gas.unmetered_kg

    def book(self, incident: Incident, feed: Feed, memo: Memo, *, can_flow: bool) -> bool:
        """Returns whether it has put the load in question."""
        tank, now_s = self._tank, self._senses.now_s
        if self.fixed is not None and incident is not Incident.SPILL:
            return False
        reckoning = self.fixed or self._along(feed, now_s)
        if incident is Incident.SPILL:
            history = feed.history
            # A rise that has crept up is sized by the flow's history, and a sudden one is not.
            crept = self.fixed is None and history.fresh and history.rise > history.limit
            sound_kg = feed.load_kg - history.most_spilt_kg
            sound_kg = sound_kg if crept else min(sound_kg, memo.sound_kg)
            self.fixed = rules.after_spill(reckoning, sound_kg)
        elif incident is Incident.STEP and feed.sights:
            self.fixed, self._jump = rules.after_step(reckoning, feed)
            if self._jump.size_kg > self._jump.seen.unshown_kg and self._most_kg < math.inf:
                self.fixed = rules.no_more_than(self.fixed, self._most_kg)  # it is no mere thaw
        elif incident is Incident.SAG:
            self.fixed = rules.after_sag(feed, now_s)
        elif incident is Incident.FORCE and (force := tank.force):
            self.fixed = rules.after_force(reckoning, force.hidden_kg, force.untried_kg)
        elif incident is Incident.DISAGREED:
            self.fixed = self._after_disagreement(reckoning, feed)
        elif incident is Incident.STUCK and can_flow:
            unseen_kg_per_s = memo.stuck_kg_per_s or feed.fastest_kg_per_s
            memo.stuck_kg_per_s = feed.previous.kg_per_s if feed.reduced else unseen_kg_per_s
            if feed.reduced and feed.load_kg > feed.previous.ceiling_at(now_s):
                # It may be the coarse valve, whose shut had not yet been seen.
                memo.stuck_kg_per_s = max(memo.stuck_kg_per_s, feed.learnt.full_kg_per_s or 0.0)
            isolated = self._senses.stand.isolated
            self.fixed = rules.after_stuck(feed, now_s, memo.stuck_kg_per_s, isolated=isolated)
            if isolated and feed.reduced:
                tank.standstill.stuck_kg_per_s = feed.previous.kg_per_s
        if self.fixed is not None:
            self._first = self._first or (now_s, reckoning)
        return self.fixed is not None or incident is Incident.NO_FLOW

    def book_lack_of_gas(self, feed: Feed, memo: Memo) -> bool:
        """Until a feed has been seen to run, nothing else vouches for the scale."""
        unseen = feed.opened_s is None or feed.learnt.trim_kg_per_s is None
        # A flow through a shut valve is held against the gas when it is weighed.
        stuck = self.fixed is not None and self.fixed.upset == Upset.STUCK_UNSEEN
        untried = unseen and memo.sound_kg <= 0 and not stuck
        return untried and self.book(Incident.SPILL, feed, memo, can_flow=True)

    def follow(self, feed: Feed, memo: Memo) -> None:
        """The readings after an incident say more about it."""
        fixed = self.fixed
        if fixed is None or not feed.sights:
            return
        if self._jump is not None:
            for sight in feed.sights:
                fixed, self._jump = rules.following_step(fixed, self._jump, sight)
            self.fixed = fixed
        elif self._first and self._was_zeroed(feed, *self._first):
            self.fixed, memo.stuck_kg_per_s = replace(self._first[1], upset=Upset.STEP), 0.0
        elif not self._senses.stand.isolated and fixed.upset not in (Upset.SAG, Upset.STEP):
            self.fixed = rules.running_on(fixed, feed.load_kg)

    def _was_zeroed(self, feed: Feed, since_s: float, then: Reckoning) -> bool:
        """Behind a slow filter a zero begins like a flow. But no flow reaches nought so soon."""
        senses = self._senses
        fastest_kg_per_s = senses.stand.capacity_kg / tuning.FASTEST_FEED_S
        flowed_kg = fastest_kg_per_s * (senses.now_s - since_s + feed.lag.late_s)
        at_nought = abs(senses.scale_kg) < tuning.STEP_BANDS * feed.noise.band_kg
        return at_nought and feed.load_kg > then.high_kg + flowed_kg

    def _after_disagreement(self, reckoning: Reckoning, feed: Feed) -> Reckoning | None:
        tank, arrival = self._tank, self._tank.arrival
        if arrival is None or arrival.kg is None:
            return None
        rests = not feed.valves and self._senses.now_s > feed.visible_s
        if (weighing := tank.standstill.weighing) and (segment := tank.segment):
            weighed_kg = segment.weighed_kg(weighing)
            reckoning = rules.as_weighed(reckoning, weighed_kg, feed.noise.band_kg)
        elif rests and feed.learnt.trim_kg_per_s is None:
            # The guess at a first pulse is no third witness.
            reckoning = replace(reckoning, likely_kg=feed.load_kg, spread_kg=feed.noise.band_kg)
        coming_kg = feed.recent_kg_per_s(arrival.lag_s) * (arrival.lag_s + feed.lag.late_s)
        low_kg, high_kg = arrival.kg - arrival.uncertainty_kg, arrival.kg + arrival.uncertainty_kg
        return rules.after_disagreement(reckoning, low_kg, high_kg + coming_kg)

    def _along(self, feed: Feed, shut_s: float, *, before_this_scan: bool = True) -> Reckoning:
        reckoning = rules.along(feed, feed.unbent if before_this_scan else feed.course, shut_s)
        reckoning = rules.widened(reckoning, self._hidden_kg, likely=self._froze)
        if self._froze or self._most_kg < reckoning.high_kg:
            # A reading that stands may also be a flow that has ended.
            low_kg = reckoning.low_kg - feed.noise.scatter_kg  # the highest reading has noise in it
            reckoning = rules.no_more_than(replace(reckoning, low_kg=low_kg), self._most_kg)
        return rules.after_late_stop(reckoning, *self._late_kg) if self._late_kg else reckoning
