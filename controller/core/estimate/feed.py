"""The feed valves since the last weighing, and where they are taking the load.

Every valve move shows on the scale one lag later. The load therefore follows straight courses that
meet one lag after each move. A new course is first predicted from the old one, then fitted to the
readings once they can show it.
"""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from controller.core import tuning
from controller.core.demand import Guess
from controller.core.estimate.flow_history import FlowHistory
from controller.core.estimate.learnt import (
    Learnt,
    fastest_trim_kg_per_s,
    lag_of,
    least_feed_s,
    needs_sounding,
    trim_valves,
)
from controller.core.estimate.segment import Segment
from controller.core.estimate.trend import Course, Trend
from controller.core.sensing.noise import Noise
from controller.core.sensing.senses import Senses
from controller.core.settings import Valve


class Sight(NamedTuple):
    """One reading as a load, beside what was known before it."""

    time_s: float
    scale_kg: float
    load_kg: float
    before_s: float
    before_kg: float
    highest_kg: float
    changed_s: float
    pace_kg_per_s: float
    recent_high_kg: float  # at rest it follows a slow drift, which is no step
    unshown_kg: float = 0.0  # the most that can have flowed since the reading last changed


class Gap(NamedTuple):
    kg: float
    allowed_kg: float


class Feed:
    def __init__(
        self, senses: Senses, target_kg: float, learnt: Learnt, noise: Noise, load_kg: float
    ) -> None:
        self._senses = senses
        self._stand = stand = senses.stand
        self._target_kg = target_kg
        self.noise = noise
        self.learnt = self._given = learnt
        self._unlagged = (-math.inf, learnt)  # when the lag was last learnt, and what went before
        self.lag = lag_of(stand, learnt)
        self.trim = trim_valves(stand)
        self.full = self.trim | {Valve.COARSE}
        self.valves: frozenset[Valve] = frozenset()
        self.began_s = self.moved_s = self.visible_s = self.changed_s = now_s = senses.now_s
        self.opened_s: float | None = None  # when a feed valve first opened
        self.course = self.predicted = self.previous = Course(now_s, load_kg, 0.0)
        self.unbent = self.course  # the course before this scan's readings
        self.reduced = self.fitted = False
        self.trend = Trend(noise)
        self.history = FlowHistory(senses, noise, learnt, target_kg, carried=False)
        self.sights: list[Sight] = []  # this scan's
        self.load_kg = self.highest_kg = self._recent_high_kg = self._start_kg = load_kg
        self.progressed_s, self._progress_kg = now_s, load_kg
        self.anchor: Course | None = None  # a firm fit that is a second or two old
        self.anchors: deque[Course] = deque(maxlen=tuning.ANCHORS_KEPT)  # of the last feed to run
        self.sound_kg = -math.inf  # the flow was as it should be up to this load
        self.start_error: Guess | None = None  # what the scale made the load, less the truth
        self.last_kg_per_s: float | None = None  # of the full feed, as it ran before this weighing
        self.ended_kg_per_s: float | None = None  # the same since, if it ran for long enough
        self.early: Gap | None = None  # for one scan: a new flow's load at its valve's command
        self.unshown_kg = 0.0  # by no fit, since a standing reading flattens that
        self._bent_kg = self._changed_kg_per_s = 0.0
        self._bound_kg_per_s = 0.0  # the most that the open valves pass
        self._lingering_kg_per_s = 0.0  # and this much more, until the last move has shown
        self._anchored_s = -math.inf
        self._seen_s = now_s
        self._scale_kg: float | None = None
        self._pace_kg_per_s = 0.0
        self._first: Course | None = None  # the first firm fit since the last move

    @property
    def likely_kg_per_s(self) -> float:
        """The flow, leaving out guesses that are only bounds."""
        learnt = self.learnt
        if self.fitted or not self.valves:
            return self.course.kg_per_s
        if self.valves == self.trim:
            return self.course.kg_per_s if learnt.trim_kg_per_s else 0.0
        return learnt.coarse_kg_per_s or tuning.USUAL_COARSE_OVER_FINE * self.previous.kg_per_s

    @property
    def is_first_flow(self) -> bool:
        return bool(self.valves) and self.learnt.trim_kg_per_s is None and not self.course.firm

    @property
    def blind_s(self) -> float:
        """How long a feed has run under the last reading, if no flow has been seen yet."""
        changed_s = self.sights[0].changed_s if self.sights else self.changed_s
        if self.opened_s is None or self.learnt.trim_kg_per_s or self.anchors:
            return 0.0
        until_s = self._seen_s if self.valves else self.moved_s
        blind_s = until_s - max(changed_s, self.opened_s)
        return blind_s if blind_s > self.lag.late_s + tuning.FROZEN_S else 0.0

    @property
    def stands(self) -> bool:
        """The reading has stood through most of the fit, which then says nothing of the flow."""
        return self.blind_s > self.trend.span_s / 2

    @property
    def fastest_kg_per_s(self) -> float:
        """The most that any feed of this stand is taken to pass."""
        return sum(self.expected_flow(self.full))

    @property
    def least_feed_s(self) -> float:
        return least_feed_s(self._stand, self._senses.scale.period_s)

    @property
    def bent_kg(self) -> float:
        """How far the load by an older course lies ahead of the load by the newest."""
        shows_s = self._senses.now_s + self.lag.middle_s
        if self.anchor is None:
            # A move hands it on to its prediction.
            ahead_kg = self._bent_kg + self.predicted.at(shows_s) - self.unbent.at(shows_s)
            return ahead_kg if self.reduced and not self.fitted else 0.0
        # A fit that has lost its firmness has been bending for long, and its anchor with it.
        anchors = [self.anchor] if self.unbent.firm else [self.anchor, *self.anchors]
        ahead_kg = max(anchor.at(shows_s) for anchor in anchors) - self.unbent.at(shows_s)
        if (behind := self.behind) and behind.kg > behind.allowed_kg / 2:
            return max(ahead_kg, tuning.SPILT_RATIO * behind.kg)
        return ahead_kg

    @property
    def behind(self) -> Gap | None:
        """How far a feed that has opened again is behind its last flow, and may be."""
        kg_per_s, start = self.last_kg_per_s, self.predicted
        if not kg_per_s or self.valves != self.full or self._seen_s < self.visible_s:
            return None
        due_kg = kg_per_s * (self._seen_s - start.time_s)
        passed_kg = self.highest_kg - start.kg
        if passed_kg < due_kg / tuning.LEAST_COARSE_OVER_FINE + self.noise.scatter_kg:
            return None  # the line is blocked, or the valve has not opened
        allowed_kg = start.error_kg + tuning.REOPENED_SHARE * due_kg + self.noise.band_kg
        return Gap(due_kg - passed_kg, allowed_kg + self.noise.thrust_kg(kg_per_s))

    def recent_kg_per_s(self, within_s: float) -> float:
        """The larger of the flows that an instrument this far behind may be showing."""
        before = self.previous.kg_per_s if self._senses.now_s < self.visible_s + within_s else 0.0
        return max(self.course.most_kg_per_s, before)

    def take(self, segment: Segment) -> None:
        self.sights, self.unbent, self.early = [], self.course, None
        for time_s, scale_kg, total_l in self._senses.new_samples:
            self._see(time_s, scale_kg, segment.load_kg(scale_kg, total_l))
        self.history.take(
            [(seen.time_s, seen.load_kg) for seen in self.sights if seen.time_s > self.visible_s]
        )
        if self.sights and self.valves:
            # A frozen reading must not flatten the course that the cut-off rests on.
            still_s, kg_per_s = self._seen_s - self.changed_s, self.course.least_kg_per_s
            if self.learnt.trim_kg_per_s and (self.reduced or self.valves == self.trim):
                if not still_s:
                    self._changed_kg_per_s = self.course.kg_per_s
                kg_per_s = max(kg_per_s, self._changed_kg_per_s / tuning.LATE_CHANGE_RATIO)
            if kg_per_s * still_s < self.noise.division_kg:
                self._refit()

    def move(self, valves: frozenset[Valve], *, sound: bool = True, blind: bool = False) -> None:
        """A feed that was not `sound` teaches nothing. `blind`: the scale had frozen in it."""
        now_s, self._bent_kg = self._senses.now_s, self.bent_kg
        if blind and not self.course.firm:
            self.course = self.predicted
        elif sound:
            self._learn_flow()
        learnt_s, before = self._unlagged
        if not sound and now_s - learnt_s < tuning.ANCHOR_AGE_S:
            # The fault may have been in the fit that gave it.
            self.learnt = replace(self.learnt, lag_s=before.lag_s, lag_error_s=before.lag_error_s)
            self.lag = lag_of(self._stand, self.learnt)
        if self.valves == self.full:
            self.learnt = self.history.kept_in(self.learnt, sound=sound)
            if self.history.limit and (least_kg_per_s := self.learnt.least_kg_per_s):
                self.ended_kg_per_s = min(least_kg_per_s, self.course.kg_per_s)
        if valves:
            self.history = FlowHistory(
                self._senses, self.noise, self.learnt, self._target_kg, carried=valves == self.full
            )
        else:
            self.history.end()
        lag, old = self.lag, self.course
        shows_s = now_s + lag.middle_s
        kg_per_s, error_kg_per_s = self.expected_flow(valves)
        change_kg_per_s = abs(kg_per_s - old.kg_per_s) + error_kg_per_s + old.error_kg_per_s
        error_kg = old.error_at(shows_s) + change_kg_per_s * lag.error_s
        if self.learnt.lag_s is None:
            error_kg += self.noise.thrust_kg(old.kg_per_s)
        self.previous = old
        self._bound_kg_per_s, before_kg_per_s = kg_per_s + error_kg_per_s, self._bound_kg_per_s
        if now_s < self.moved_s + lag.late_s:
            before_kg_per_s += self._lingering_kg_per_s
        self._lingering_kg_per_s = max(before_kg_per_s - self._bound_kg_per_s, 0.0)
        self.course = Course(shows_s, old.at(shows_s), kg_per_s, error_kg, error_kg_per_s)
        self.predicted = self.unbent = self.course
        self._changed_kg_per_s = kg_per_s
        self.reduced = valves < self.valves
        if self.opened_s is None:
            self.opened_s = now_s
        tail_s = tuning.SHUTTING_TAIL_S if self.reduced else tuning.OPENING_TAIL_S
        self.visible_s = self.progressed_s = now_s + lag.late_s + tail_s + lag.tail_s
        self.valves, self.moved_s = valves, now_s
        self.trend, self.fitted, self._first = Trend(self.noise), False, None
        self.anchor, self._anchored_s = None, -math.inf
        if valves:
            self.anchors.clear()

    def fell_short(self) -> None:
        """A weighing shows that the flow failed, so a lower one that it taught is forgotten."""
        given = self._given
        if (given.trim_kg_per_s or 0.0) > (self.learnt.trim_kg_per_s or 0.0):
            self.learnt = replace(
                self.learnt,
                trim_kg_per_s=given.trim_kg_per_s,
                trim_error_kg_per_s=given.trim_error_kg_per_s,
                trim_fell_by=given.trim_fell_by,
                slowed=given.slowed,
            )

    def expected_flow(
        self, valves: frozenset[Valve], *, drifted: bool = True
    ) -> tuple[float, float]:
        """A feed's flow and its error. It may have `drifted` since it was measured."""
        learnt = self.learnt
        if not valves:
            return 0.0, 0.0
        trim, error, coarse = (
            learnt.trim_kg_per_s,
            learnt.trim_error_kg_per_s,
            learnt.coarse_kg_per_s,
        )
        if trim is None:
            trim = error = self._unseen_trim_kg_per_s / 2
        drift = tuning.FLOW_DRIFT_SHARE
        if learnt.headroom * tuning.RECOVERED_RATIO > 1 + 2 * drift:
            drift = learnt.headroom * tuning.RECOVERED_RATIO - 1 - drift
        if valves == self.trim:
            if coarse is not None and error > tuning.FIRM_SHARE * trim:
                most = coarse / tuning.LEAST_COARSE_OVER_FINE
                trim, error = min(trim, most), min(error, most)
            return trim, math.hypot(error, drift * trim) if drifted else error
        if coarse is None:
            # Where the load has room for a still faster feed, that need not be a fault.
            assumed = tuning.COARSE_OVER_FINE * (trim + error)
            roomy = (self._target_kg - self.course.kg) / self.least_feed_s
            return (min(max(assumed, roomy), 2 * assumed) / 2,) * 2
        return coarse, drift * coarse

    @property
    def _unseen_trim_kg_per_s(self) -> float:
        stand, kg_per_s = self._stand, self._target_kg / self.least_feed_s
        if not needs_sounding(stand, self._target_kg):
            return kg_per_s / tuning.UNSEEN_FINE_RATIO
        # The last of a stage's load says nothing of the feeds, which were sized for all of it.
        return kg_per_s if self.learnt.sounded else max(kg_per_s, fastest_trim_kg_per_s(stand))

    def _see(self, time_s: float, scale_kg: float, load_kg: float) -> None:
        gap_s = max(time_s - self._seen_s, 0.0)
        lingers_s = min(max(self.moved_s + self.lag.late_s - self._seen_s, 0.0), gap_s)
        self.unshown_kg += self._bound_kg_per_s * gap_s + self._lingering_kg_per_s * lingers_s
        self.sights.append(
            Sight(
                time_s,
                scale_kg,
                load_kg,
                self._seen_s,
                self.load_kg,
                self.highest_kg,
                self.changed_s,
                self._pace_kg_per_s,
                self._recent_high_kg,
                self.unshown_kg,
            )
        )
        changed = scale_kg != self._scale_kg
        if changed:
            if self._scale_kg is not None:
                self.unshown_kg = 0.0
            if self._scale_kg is not None and time_s > self.changed_s:
                pace_kg_per_s = (load_kg - self.load_kg) / (time_s - self.changed_s)
                self._pace_kg_per_s += (pace_kg_per_s - self._pace_kg_per_s) / 2
            self._scale_kg, self.changed_s = scale_kg, time_s
        if time_s < self.visible_s:
            self._progress_kg = load_kg
        elif self.valves:
            self.trend.add(time_s, load_kg, changed)
            if load_kg > self._progress_kg + self.noise.progress_kg:
                self.progressed_s, self._progress_kg = time_s, load_kg
        if load_kg > self._recent_high_kg:
            self._recent_high_kg = load_kg
        elif not self.valves:
            # Taken for a step, a drift would not be booked for the time that it was hidden.
            rise_kg = self._recent_high_kg - load_kg
            kg_per_s = max(rise_kg / tuning.STEP_MEMORY_S, self.learnt.drift_kg_per_s)
            self._recent_high_kg -= min(kg_per_s * gap_s, rise_kg)
        self._seen_s, self.load_kg = time_s, load_kg
        if load_kg > self.highest_kg:
            self.highest_kg = load_kg

    def _refit(self) -> None:
        fit, predicted = self.trend.fit(), self.predicted
        if fit is None:
            return
        unseen = (
            self.reduced and self.trend.moved_kg < tuning.SEEN_DIVISIONS * self.noise.division_kg
        )
        if not self.fitted and (unseen or fit.error_kg_per_s > predicted.error_kg_per_s):
            # The readings give the level long before they give the flow.
            if self.reduced:
                self.course = predicted._replace(
                    time_s=fit.time_s, kg=fit.kg, error_kg=fit.error_kg
                )
            return
        self.course, self.fitted = fit, True
        # An anchor that is not renewed would hold a falling flow to its old course.
        if not (fit.firm or self.anchor) or self.trend.span_s < tuning.ANCHOR_AGE_S:
            return
        if self._first is None and self.trend.span_s >= tuning.LAG_FIT_S and fit.kg_per_s:
            self._first = fit
            self._learn_lag(fit)
        if self._senses.now_s - self._anchored_s >= tuning.ANCHOR_AGE_S:
            self._renew_anchor(fit)

    def _renew_anchor(self, fit: Course) -> None:
        now_s = self._senses.now_s
        self.anchor = self.anchors[-1] if self.anchors else fit
        self.anchors.append(fit)
        self._anchored_s = now_s
        self._bound_kg_per_s = max(each.most_kg_per_s for each in self.anchors)
        # A small surge takes as long to show as the fit takes to bend. A first fine feed has
        # nothing to be compared with.
        proven_s = now_s - tuning.ANCHOR_AGE_S - self.trend.span_s
        if proven_s > self.visible_s and (self.valves == self.full or self.reduced):
            self.sound_kg = self.anchor.at(proven_s)

    def _learn_flow(self) -> None:
        learnt, course = self.learnt, self.course
        if not self.fitted or course.kg_per_s <= tuning.SEEN_SHARE * course.error_kg_per_s:
            return
        if self.stands:
            return
        slowed = min(course.kg_per_s / self._first.kg_per_s, 1.0) if self._first else 1.0
        if self.valves == self.trim:
            fell_by = learnt.trim_fell_by * (learnt.trim_kg_per_s or 0.0) / course.kg_per_s
            self.learnt = replace(
                learnt,
                trim_fell_by=1.0 if self.trim == self.full else max(fell_by, 1.0),
                trim_kg_per_s=course.kg_per_s,
                trim_error_kg_per_s=course.error_kg_per_s,
                slowed=learnt.slowed * (slowed if self.trim == self.full else 1.0),
            )
        elif course.firm:
            # Back-pressure slows both feeds alike.
            self.learnt = replace(
                learnt,
                coarse_kg_per_s=course.kg_per_s,
                trim_kg_per_s=learnt.trim_kg_per_s and learnt.trim_kg_per_s * slowed,
                slowed=learnt.slowed * slowed,
            )

    def _learn_lag(self, fit: Course) -> None:
        """The lag is where the courses on either side of the move meet."""
        stand, old, moved_s = self._stand, self.previous, self.moved_s
        gain_kg_per_s = fit.kg_per_s - old.kg_per_s
        moved_kg_per_s = -gain_kg_per_s if self.reduced else gain_kg_per_s
        if moved_kg_per_s <= max(fit.kg_per_s, old.kg_per_s) / 2:
            return
        lag_s = (old.at(moved_s) - fit.at(moved_s)) / gain_kg_per_s
        longest_s = stand.scale_delay_s + stand.valve_travel_s
        if self.reduced:
            if 0 < lag_s < longest_s:
                self.learnt = replace(self.learnt, shut_lag_s=lag_s)
            return
        meet_s = moved_s + max(lag_s, 0.0)
        errors_kg = (fit.error_at(meet_s), old.error_at(meet_s), self.noise.scatter_kg)
        error_s = math.hypot(*errors_kg) / 2 / gain_kg_per_s
        thrust_s = self.noise.thrust_kg(fit.kg_per_s) / gain_kg_per_s
        sure_kg = 2 * (error_s + thrust_s) * gain_kg_per_s + self.noise.band_kg
        self.early = Gap(-lag_s * gain_kg_per_s, sure_kg)
        better = self.learnt.lag_s is None or error_s < self.learnt.lag_error_s
        if error_s < longest_s / 2 and -thrust_s - error_s < lag_s < 2 * longest_s:
            if self.valves == self.full or better:
                self._unlagged = (self._senses.now_s, self.learnt)
                self.learnt = replace(self.learnt, lag_s=lag_s, lag_error_s=error_s)
                self.lag = lag_of(stand, self.learnt)
            self._place_start(lag_s)

    def _place_start(self, lag_s: float) -> None:
        """The first fine feed, traced back to where it began, places the baseline's weight."""
        fine, opened_s = self.previous, self.opened_s
        if self.noise.coarse and opened_s is not None and fine.kg_per_s > fine.error_kg_per_s:
            began_s = opened_s + lag_s
            sd_kg = math.hypot(
                fine.kg_per_s * self.lag_sd_s, fine.error_at(began_s) / tuning.FIT_SD
            )
            self.start_error = Guess(fine.at(began_s) - self._start_kg, sd_kg)

    @property
    def travel_s(self) -> float:
        """The valves' travel: the site file's bound, or less where the lag shows it to be."""
        lag_s, bound_s = self.learnt.lag_s, self._stand.valve_travel_s
        if lag_s is None:
            return bound_s
        return min(bound_s, tuning.TRAVEL_OVER_LAG * max(lag_s, 0.0) + tuning.QUICK_VALVE_S)

    @property
    def lag_sd_s(self) -> float:
        """How well the lag of one valve's move foretells another's."""
        return math.hypot(tuning.LAG_SD_TRAVEL_SHARE * self.travel_s, tuning.LAG_SD_S)
