"""Interlocks on the weight between two weighings, and the reckoning of what they leave unseen."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.feed import Feed
from controller.core.instruments import Sample
from controller.core.reckoning import Reckoning, Upset
from controller.core.settings import Recipe, Stand, Valve
from controller.core.trend import Course

_ANCHOR_AGE_S = 1.0
_ANCHORS_KEPT = 20
_CREEP_PER_S = 0.005  # a sound flow may grow by this share of itself
_SURGE = 1.4  # over what the same feed passed before
_FROZEN_S = 0.6
_FROZEN_DIVISIONS = 2.5
_UNSEEN_STILL_S = 4.0  # with no flow known yet, how long the reading may stand still
_SLOSH_S = 5.0
_SHARP_S = 0.15


class _Jump(NamedTuple):
    sample: Sample
    load_kg: float
    size_kg: float
    doubt_kg: float


class FeedWatch:
    def __init__(self, stand: Stand, recipe: Recipe, feed: Feed) -> None:
        self._stand = stand
        self._recipe = recipe
        self.feed = feed
        self.isolation_open = False
        self.stopped = False
        self.hidden_kg = 0.0  # what a scale that froze before this watch began could be hiding
        self.scale_froze = False
        self.load_kg = self._highest_kg = feed.course.kg
        self.changed_s = feed.began_s
        self._scale_kg: float | None = None
        self._pace_kg_per_s = 0.0
        # Fits bend towards a fault, so faults are judged against one that is a second or two old.
        self._anchor: Course | None = None
        self._next_anchor: tuple[float, Course] | None = None
        self._anchors: deque[Course] = deque(maxlen=_ANCHORS_KEPT)  # of the last feed to run
        self._anchored_move_s = feed.moved_s
        self._reckoning: Reckoning | None = None  # fixed at the first fault
        self._late_s = 0.0
        self._flow_failed = False
        self._jump: _Jump | None = None

    def check(self, now_s: float, loads: list[tuple[Sample, float]], found: Conditions) -> None:
        feed = self.feed
        if feed.moved_s != self._anchored_move_s:
            self._anchor, self._next_anchor, self._anchored_move_s = None, None, feed.moved_s
            if feed.valves:
                self._anchors.clear()
        changed = False
        for sample, load_kg in loads:
            if self._reckoning is None:
                self._judge(now_s, sample, load_kg, found)
            if self._reckoning is not None:
                self._follow_step(sample, load_kg)
                continue
            feed.take(sample.time_s, load_kg)
            if sample.scale_kg != self._scale_kg:
                gap_s = sample.time_s - self.changed_s
                if self._scale_kg is not None and gap_s > 0.01:
                    pace_kg_per_s = (load_kg - self.load_kg) / gap_s
                    self._pace_kg_per_s += (pace_kg_per_s - self._pace_kg_per_s) / 2
                    changed = True
                self._scale_kg, self.changed_s = sample.scale_kg, sample.time_s
            self.load_kg = load_kg
            if load_kg > self._highest_kg:
                self._highest_kg = load_kg
        if not feed.valves or self._reckoning is not None:
            return
        # A frozen reading must not flatten the course that the cut-off rests on.
        if changed:
            feed.refit()
            self._renew_anchor(now_s)
        if loads:
            self._check_flow(loads[-1][0].time_s, found)
            self._flow_failed = AlarmCode.NO_FLOW in found

    def stop(self, now_s: float, late_s: float) -> None:
        """All valves were told to shut, and may have heard it up to `late_s` late."""
        self._late_s = late_s if self.feed.valves else 0.0
        self.feed.move(now_s, frozenset(), learn=not (self._reckoning or self._flow_failed))
        self.isolation_open, self.stopped = False, True

    def reckon(self, now_s: float) -> Reckoning:
        """What goes in if every valve is shut by `now_s`."""
        if self._reckoning is not None:
            return self._reckoning
        feed = self.feed
        reckoning = self._reckon_along(feed.course, now_s)
        extra_kg = feed.previous.kg_per_s * self._late_s / 2
        return replace(
            reckoning,
            likely_kg=reckoning.likely_kg + extra_kg,
            spread_kg=reckoning.spread_kg + extra_kg,
            high_kg=reckoning.high_kg + 2 * extra_kg,
        )

    def ceiling_kg(self) -> float:
        """The most that a feed now shut has passed, by its fits from before a surge bent them."""
        shut_s, most_kg = self.feed.moved_s, math.inf
        for course in self._anchors:
            creep_kg = course.kg_per_s * _CREEP_PER_S * (shut_s - course.time_s) ** 2 / 2
            most_kg = min(most_kg, self._reckon_along(course, shut_s).high_kg + creep_kg)
        return most_kg

    def valve_stuck(self, now_s: float) -> None:
        """Reckon on the feed before the last move having run on until now."""
        if self._reckoning is not None or not self.isolation_open:
            return
        feed = self.feed
        shut = self._reckon_along(feed.course, now_s)
        upset, ran_on_kg = Upset.STUCK, 0.0
        if feed.reduced:
            stuck_kg_per_s = feed.previous.kg_per_s
            stuck = self._reckon_along(feed.previous, now_s)
            ran_on_kg, high_kg = stuck.likely_kg - stuck.spread_kg, stuck.high_kg
        else:
            stuck_kg_per_s = feed.learnt.stuck_kg_per_s or feed.fastest_kg_per_s()
            high_kg = self._highest_kg + stuck_kg_per_s * (feed.late_s + 0.3)
            upset = Upset.STUCK if feed.learnt.coarse_kg_per_s else Upset.STUCK_UNSEEN
        feed.learnt.stuck_kg_per_s = stuck_kg_per_s
        low_kg, high_kg = shut.likely_kg - shut.spread_kg, max(high_kg, shut.high_kg)
        self._reckoning = Reckoning(
            likely_kg=(low_kg + high_kg) / 2,
            spread_kg=(high_kg - low_kg) / 2,
            low_kg=shut.low_kg,
            high_kg=high_kg,
            upset=upset,
            ran_on_kg=ran_on_kg,
        )

    def spilt(self, now_s: float) -> None:
        """Whatever has left the tank since the flow was last seen to be sound may be spilt."""
        low_kg = self.feed.learnt.sound_kg
        self._reckoning = replace(self.reckon(now_s), upset=Upset.SURGE, low_kg=low_kg)

    def _judge(self, now_s: float, sample: Sample, load_kg: float, found: Conditions) -> None:
        feed, time_s = self.feed, sample.time_s
        wobble_kg, course = feed.wobble_kg, feed.course
        if load_kg < self._highest_kg - 2 * wobble_kg:
            return self._stepped(now_s, sample, load_kg, found)
        if load_kg > self.load_kg + 2 * wobble_kg and not self._catches_up(now_s, sample, load_kg):
            fastest = course if time_s > feed.visible_s or not feed.reduced else feed.previous
            fastest_kg_per_s = fastest.kg_per_s + fastest.error_kg_per_s
            if self.isolation_open and feed.opened_s is None:
                fastest_kg_per_s = feed.fastest_kg_per_s()
            could_flow_kg = 4 * fastest_kg_per_s * (min(time_s - self.changed_s, 1.0) + 0.15)
            if load_kg > self.load_kg + 2 * wobble_kg + could_flow_kg:
                return self._stepped(now_s, sample, load_kg, found)
        if anchor := self._anchor:
            ahead_kg = load_kg - anchor.at(time_s)
            allowed_kg = 2 * wobble_kg + 0.45 * anchor.kg_per_s + anchor.error_at(time_s)
            # Slosh dies away, and a spill must be seen while it is small.
            calm_kg = 1.3 * wobble_kg * (1 - math.exp((feed.moved_s - time_s) / _SLOSH_S))
            if ahead_kg > allowed_kg - calm_kg:
                self._surged(now_s, anchor, found)
            elif ahead_kg < -allowed_kg and time_s - self.changed_s < 0.3:
                found[AlarmCode.NO_FLOW] = f"the flow of {anchor.kg_per_s:.3g} kg/s fell away"
                self._reckoning = replace(
                    self._reckon_along(anchor, now_s),
                    upset=Upset.SAG,
                    ran_on_kg=load_kg + wobble_kg + 0.3 * anchor.kg_per_s,
                )
        elif not feed.valves or time_s < feed.visible_s + 3:
            allowed_kg = wobble_kg + (0.15 * feed.previous.kg_per_s if feed.reduced else 0.0)
            if load_kg > feed.predicted.ceiling_at(time_s) + allowed_kg:
                self._overran(now_s, found)
                # Not even the feed before the move could have brought the load this far.
                outran = load_kg > feed.previous.ceiling_at(time_s) + wobble_kg
                if outran and feed.reduced and self.isolation_open:
                    self._surged(now_s, feed.previous, found)
        return None

    def _catches_up(self, now_s: float, sample: Sample, load_kg: float) -> bool:
        """A scale that missed the last valve move shows all of that flow in one reading."""
        missed = self.changed_s < min(self.feed.visible_s, sample.time_s - 0.3)
        return missed and load_kg <= self.reckon(now_s).high_kg + 2 * self.feed.wobble_kg

    def _overran(self, now_s: float, found: Conditions) -> None:
        feed = self.feed
        if self.isolation_open and (feed.reduced or not feed.valves):
            which = "a feed valve"
            if feed.reduced:
                trimmed = not feed.valves and Valve.FINE in feed.trim
                which = "the fine valve" if trimmed else "the coarse valve"
            found[AlarmCode.VALVE_STUCK_OPEN] = f"{which} passes liquid, but was told to shut"
            self.valve_stuck(now_s)
        elif feed.valves:
            self._surged(now_s, feed.predicted, found)
        # With everything shut, the next weighing says whether it is a leak, a step or a late valve.

    def _surged(self, now_s: float, course: Course, found: Conditions) -> None:
        found[AlarmCode.HIGH_FLOW] = f"the flow rose well past {course.kg_per_s:.3g} kg/s"
        self.spilt(now_s)

    def _stepped(self, now_s: float, sample: Sample, load_kg: float, found: Conditions) -> None:
        feed = self.feed
        jump_kg = load_kg - self.load_kg
        found[AlarmCode.SCALE_STEP] = f"the weight jumped by {-jump_kg:+.4g} kg"
        self._reckoning = replace(self.reckon(now_s), upset=Upset.STEP)
        pace_kg_per_s = max(self._pace_kg_per_s, 0.0)
        flowed_kg = pace_kg_per_s * min(sample.time_s - self.changed_s, 0.25)
        self._jump = _Jump(sample, load_kg, jump_kg - flowed_kg, (feed.wobble_kg + flowed_kg) / 2)
        # A zero or tare lands on nought, which shows at once that the jump is over.
        if abs(sample.scale_kg) < 2 * feed.wobble_kg + 0.5 * pace_kg_per_s < abs(jump_kg) / 10:
            self._bridge(self._jump)

    def _follow_step(self, sample: Sample, load_kg: float) -> None:
        reckoning, jump = self._reckoning, self._jump
        if reckoning is None or reckoning.upset != Upset.STEP:
            return
        step_kg = max(self._highest_kg - load_kg, load_kg - reckoning.high_kg)
        if step_kg > reckoning.step_kg:
            self._reckoning = replace(reckoning, step_kg=step_kg)
        if jump is not None and (since_s := sample.time_s - jump.sample.time_s) > _SHARP_S:
            self._jump = None
            # A step that took one reading has a known size. One that the filter smears has not.
            flowed_kg = max(self._pace_kg_per_s, 0.0) * since_s
            if abs(load_kg - jump.load_kg - flowed_kg) < self.feed.wobble_kg / 2 + 0.35 * flowed_kg:
                self._bridge(jump)

    def _bridge(self, jump: _Jump) -> None:
        if self._reckoning is not None:
            self._reckoning = replace(
                self._reckoning, jump_kg=jump.size_kg, jump_doubt_kg=jump.doubt_kg
            )

    def _check_flow(self, time_s: float, found: Conditions) -> None:
        feed, division_kg = self.feed, self._stand.division_kg
        course = feed.course
        still_s = time_s - max(self.changed_s, (feed.opened_s or 0.0) + feed.late_s)
        if still_s > _FROZEN_S:
            courses = [course] if time_s > feed.visible_s or feed.reduced else []
            courses += [] if feed.reduced else [feed.previous]
            sure_kg_per_s = max(sure.kg_per_s - sure.error_kg_per_s for sure in courses)
            if sure_kg_per_s * still_s > _FROZEN_DIVISIONS * division_kg:
                found[AlarmCode.SCALE_FROZEN] = f"one reading for {still_s:.1f} s, with feed open"
                return
            coarse_s = time_s - max(self.changed_s, feed.visible_s)
            if still_s > _UNSEEN_STILL_S or (Valve.COARSE in feed.valves and coarse_s > 1.0):
                found[AlarmCode.NO_FLOW] = f"one reading for {still_s:.1f} s, with feed open"
                return
        if not feed.fitted:
            return
        self._check_limit(time_s, found)
        if (span_s := feed.trend.span_s) < 2.9:
            return
        if span_s > 8 and course.kg_per_s * span_s < 2 * division_kg:
            found[AlarmCode.NO_FLOW] = f"under two divisions in {span_s:.0f} s"
        elif feed.valves != feed.trim and feed.learnt.trim_kg_per_s is not None:
            fine_kg_per_s = feed.learnt.trim_kg_per_s
            if course.kg_per_s + course.error_kg_per_s < 1.3 * fine_kg_per_s:
                found[AlarmCode.NO_FLOW] = "the coarse valve adds nothing to the fine feed"

    def _check_limit(self, time_s: float, found: Conditions) -> None:
        feed = self.feed
        limit_kg_per_s, why = self._recipe.max_flow_kg_per_s or math.inf, "the recipe allows"
        usual_kg_per_s, error_kg_per_s = feed.expected_flow(feed.valves, drifted=False)
        known_kg_per_s = _SURGE * (usual_kg_per_s + error_kg_per_s)
        if feed.reduced:
            # Both fits of a fine feed are short. Added up, their errors would hide a doubled flow.
            fit_kg_per_s = feed.course.error_kg_per_s
            errors_kg_per_s = math.hypot(error_kg_per_s, fit_kg_per_s)
            known_kg_per_s = _SURGE * usual_kg_per_s + errors_kg_per_s - fit_kg_per_s
        if known_kg_per_s < limit_kg_per_s and feed.learnt.trim_kg_per_s:
            limit_kg_per_s, why = known_kg_per_s, "this feed has never passed"
        if feed.course.kg_per_s - feed.course.error_kg_per_s > limit_kg_per_s:
            found[AlarmCode.HIGH_FLOW] = (
                f"{feed.course.kg_per_s:.3g} kg/s, where {why} {limit_kg_per_s:.3g}"
            )
            self.spilt(time_s)

    def _renew_anchor(self, now_s: float) -> None:
        feed = self.feed
        if not (feed.fitted and feed.course.firm and feed.trend.span_s >= 1.0):
            return
        if self._next_anchor is None or now_s - self._next_anchor[0] >= _ANCHOR_AGE_S:
            self._anchor = self._next_anchor[1] if self._next_anchor else feed.course
            self._next_anchor = (now_s, feed.course)
            self._anchors.append(feed.course)
            # A small surge takes as long to show as the fit takes to bend. A first fine feed has
            # nothing to be compared with.
            proven_s = now_s - _ANCHOR_AGE_S - feed.trend.span_s
            if proven_s > feed.visible_s and (feed.valves == feed.full or feed.reduced):
                feed.learnt.sound_kg = self._anchor.at(proven_s)

    def _reckon_along(self, course: Course, shut_s: float) -> Reckoning:
        feed = self.feed
        shows_s = max(shut_s + feed.lag_s, course.time_s)
        likely_kg = course.at(shows_s)
        spread_kg = course.error_at(shows_s) + course.kg_per_s * feed.lag_error_s
        spread_kg += feed.wobble_kg / 2
        low_kg = min(self._highest_kg, likely_kg)
        high_kg = likely_kg + spread_kg + self.hidden_kg
        half_kg = self.hidden_kg / 2 if self.scale_froze else 0.0
        return Reckoning(likely_kg + half_kg, spread_kg + half_kg, low_kg, high_kg)
