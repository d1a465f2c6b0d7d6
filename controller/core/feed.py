"""The liquid valves since the last weighing, and where they are taking the load.

Every valve move shows on the scale one lag later: the valve's travel plus the scale's delay. The
load therefore follows straight courses that meet one lag after each move. A new course is first
predicted from the old one, then fitted to the readings once they can show it.
"""

from dataclasses import dataclass

from controller.core.settings import Recipe, Stand, Valve
from controller.core.trend import Course, Trend

COARSE_OVER_FINE = 20  # a coarse feed that has not been seen is assumed to be this fast
_UNSEEN_FEED_S = 30  # an unseen first feed is assumed to need this long for the whole load
LEAST_FEED_S = 10  # a feed that passes the whole load sooner is too fast for it
_SMALL_LOAD = 0.08  # of the scale's capacity
_USUAL_COARSE_OVER_FINE = 8
_LAG_FIT_S = 1.5
_FINE_FEED_S = 8  # long enough to measure the fine flow afresh
_TOPPING_UP_S = 20


@dataclass
class Learnt:
    """What this fill has found out about the stand. Stored in checkpoints."""

    trim_kg_per_s: float | None = None  # through the fine valve, or the coarse if there is none
    trim_error_kg_per_s: float = 0.0
    coarse_kg_per_s: float | None = None  # through both
    lag_s: float | None = None
    stuck_kg_per_s: float = 0.0  # through a valve that has failed to shut
    sounded: bool = False
    unproven_s: float = 0.0  # of booked metering that no leak check has followed yet
    sound_kg: float = 0.0  # the load up to which the flow is known to have been as it should


class Feed:
    def __init__(
        self,
        stand: Stand,
        target_kg: float,
        learnt: Learnt,
        wobble_kg: float,
        start: Course,
    ) -> None:
        self._stand = stand
        self._target_kg = target_kg
        self.learnt = learnt
        self.wobble_kg = wobble_kg
        self.trim = frozenset({Valve.FINE if Valve.FINE in stand.valves else Valve.COARSE})
        self.full = self.trim | {Valve.COARSE}
        # The slowest feed of such a stand, or for such a load, may be too fast to start on.
        self.needs_sounding = self.full == self.trim or target_kg < _SMALL_LOAD * stand.capacity_kg
        self.valves: frozenset[Valve] = frozenset()
        self.began_s = start.time_s
        self.opened_s: float | None = None  # when a feed valve first opened
        self.moved_s = self.visible_s = start.time_s
        self.course = self.predicted = self.previous = start
        self.reduced = False
        self.fitted = False
        self.trend = Trend(wobble_kg)
        self._first_kg_per_s: float | None = None

    @property
    def lag_s(self) -> float:
        # The lag is measured on opening, where flow that falls off makes it read a little short.
        measured_s = self.learnt.lag_s
        return self._longest_lag_s / 2 if measured_s is None else measured_s + 0.1

    @property
    def lag_error_s(self) -> float:
        if self.learnt.lag_s is None:
            return self._longest_lag_s / 2
        return 0.8 * self._stand.valve_travel_s

    @property
    def late_s(self) -> float:
        """By this long after a move, the scale shows it."""
        return self.lag_s + self.lag_error_s

    @property
    def likely_kg_per_s(self) -> float:
        """The flow, leaving out guesses that are only bounds."""
        if self.fitted or not self.valves:
            return self.course.kg_per_s
        if self.valves == self.trim:
            return self.course.kg_per_s if self.learnt.trim_kg_per_s else 0.0
        return self.learnt.coarse_kg_per_s or _USUAL_COARSE_OVER_FINE * self.previous.kg_per_s

    @property
    def is_first_flow(self) -> bool:
        return bool(self.valves) and not self.fitted and self.learnt.trim_kg_per_s is None

    @property
    def _longest_lag_s(self) -> float:
        return self._stand.scale_delay_s + self._stand.valve_travel_s

    def move(self, now_s: float, valves: frozenset[Valve], *, learn: bool = True) -> None:
        if valves == self.valves:
            return
        if learn:
            self._learn_flow()
        old, shows_s = self.course, now_s + self.lag_s
        kg_per_s, error_kg_per_s = self.expected_flow(valves)
        change_kg_per_s = abs(kg_per_s - old.kg_per_s) + error_kg_per_s + old.error_kg_per_s
        error_kg = old.error_at(shows_s) + change_kg_per_s * self.lag_error_s
        self.previous = old
        self.course = Course(shows_s, old.at(shows_s), kg_per_s, error_kg, error_kg_per_s)
        self.predicted = self.course
        self.reduced = valves < self.valves
        if self.opened_s is None:
            self.opened_s = now_s
        # The scale's filter takes longer to forget a fast feed than to show a new one.
        self.visible_s = now_s + self.late_s + (1.2 if self.reduced else 0.3)
        self.valves, self.moved_s = valves, now_s
        self.trend, self.fitted, self._first_kg_per_s = Trend(self.wobble_kg), False, None

    def take(self, time_s: float, load_kg: float) -> None:
        if self.valves and time_s >= self.visible_s:
            self.trend.add(time_s, load_kg)

    def refit(self) -> None:
        fit = self.trend.fit()
        if fit is None:
            return
        if not self.fitted and fit.error_kg_per_s > self.course.error_kg_per_s:
            return
        self.course, self.fitted = fit, True
        if self._first_kg_per_s is None and fit.firm and self.trend.span_s >= _LAG_FIT_S:
            self._first_kg_per_s = fit.kg_per_s
            self._learn_lag(fit)

    def stop_short_kg(self, kg_per_s: float, tolerance_kg: float) -> float:
        """How far short to stop, so that a valve that stays open is caught within tolerance."""
        caught_kg = kg_per_s * (self.lag_error_s + 0.2 + self.late_s) + self.wobble_kg
        # The least margin leaves the next, slower step enough to work with.
        least_kg = kg_per_s * (self.lag_error_s + 1.1)
        if self.valves != self.trim:
            least_kg += _FINE_FEED_S * (self.learnt.trim_kg_per_s or 0.0)
        return max(caught_kg - 0.8 * tolerance_kg, least_kg)

    def time_to_cut_s(self, now_s: float, aim_kg: float, tolerance_kg: float | None) -> float:
        """Until this feed must shut. With a tolerance it stops short; without, at the aim."""
        course, shows_s = self.course, now_s + self.lag_s
        fastest_kg_per_s = course.kg_per_s + course.error_kg_per_s
        left_kg = aim_kg - course.at(shows_s)
        if tolerance_kg is not None:
            left_kg -= course.error_at(shows_s)
            # A guess at an unseen feed is generous already, and a margin on it would end it unseen.
            if self.fitted or self.reduced or course.error_kg_per_s < course.kg_per_s / 2:
                left_kg -= self.stop_short_kg(fastest_kg_per_s, tolerance_kg)
        return left_kg / fastest_kg_per_s

    def time_to_go_s(self, now_s: float, recipe: Recipe) -> float | None:
        """Roughly until the result, for display."""
        course, trim_kg_per_s = self.course, self.learnt.trim_kg_per_s
        if not (self.fitted and course.firm):
            return None
        to_go_s = max(self.time_to_cut_s(now_s, recipe.target_kg, recipe.tolerance_kg), 0.0)
        if self.valves != self.trim and trim_kg_per_s:
            to_go_s += self.stop_short_kg(course.kg_per_s, recipe.tolerance_kg) / trim_kg_per_s
        return to_go_s + _TOPPING_UP_S

    def fastest_kg_per_s(self) -> float:
        """The most that any feed of this stand is taken to pass."""
        return sum(self.expected_flow(self.full))

    def expected_flow(
        self, valves: frozenset[Valve], *, drifted: bool = True
    ) -> tuple[float, float]:
        """A feed's flow and its error. It may have `drifted` since it was measured."""
        learnt = self.learnt
        if not valves:
            return 0.0, 0.0
        trim, error = learnt.trim_kg_per_s, learnt.trim_error_kg_per_s
        if trim is None:
            whole_s = LEAST_FEED_S if self.needs_sounding else _UNSEEN_FEED_S
            trim = error = self._target_kg / whole_s / 2
        coarse = learnt.coarse_kg_per_s
        if valves == self.trim:
            if coarse is not None and error > 0.15 * trim:
                trim, error = min(trim, coarse / 4), min(error, coarse / 4)
            return trim, max(error, 0.2 * trim) if drifted else error
        if coarse is None:
            # Where the load has room for a still faster feed, that need not be a fault.
            assumed = COARSE_OVER_FINE * (trim + error)
            roomy = (self._target_kg - self.course.kg) / LEAST_FEED_S
            return (min(max(assumed, roomy), 2 * assumed) / 2,) * 2
        return coarse, 0.2 * coarse

    def _learn_flow(self) -> None:
        learnt, course = self.learnt, self.course
        if not self.fitted or course.kg_per_s < course.error_kg_per_s / 4:
            return
        if self.valves == self.trim:
            learnt.trim_kg_per_s = course.kg_per_s
            learnt.trim_error_kg_per_s = course.error_kg_per_s
        elif course.firm:
            learnt.coarse_kg_per_s = course.kg_per_s
            if learnt.trim_kg_per_s and self._first_kg_per_s:
                # Back-pressure slows both feeds alike.
                learnt.trim_kg_per_s *= course.kg_per_s / self._first_kg_per_s

    def _learn_lag(self, fit: Course) -> None:
        gain_kg_per_s = fit.kg_per_s - self.previous.kg_per_s
        # Only a large rise in flow stands clear enough of the slosh.
        if self.reduced or gain_kg_per_s < 1.25 * self.wobble_kg:
            return
        lag_s = (self.previous.at(self.moved_s) - fit.at(self.moved_s)) / gain_kg_per_s
        if -self.lag_error_s / 2 < lag_s < 2 * self._longest_lag_s:
            self.learnt.lag_s = max(lag_s, 0.0)
