"""What a fill has found out about its stand's feeds and valves, and what it assumes until then."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.core import tuning
from controller.core.estimate.trend import Course
from controller.core.settings import Stand, Valve


class Owed(NamedTuple):
    """The true flow at a stop, of which the scale was showing only a part."""

    kg_per_s: float
    kpa: float | None
    hidden_share: float  # 0: no force was seen, but one may have come during the stop
    witnessed: bool  # by both the gas and the earlier flow. If not, the feed is tried only once


@dataclass(frozen=True)
class Learnt:
    trim_kg_per_s: float | None = None  # through the fine valve, or the coarse if there is none
    trim_error_kg_per_s: float = 0.0
    coarse_kg_per_s: float | None = None  # through both
    slowed: float = 1.0  # the share of the first flow that back-pressure and droop have left
    lag_s: float | None = None  # from opening a valve until the scale shows it
    lag_error_s: float = 0.0
    shut_lag_s: float | None = None
    sounded: bool = False
    least_kg_per_s: float | None = None  # that the full feed has passed, and at what pressure
    least_at_kpa: float | None = None
    roughness: float | None = None  # standard deviation of that flow, as a share of it
    suspect: bool = False  # a fault ended its last run
    owed: Owed | None = None  # by the full feed, until it has passed that again
    trim_fell_by: float = 1.0  # the fine feed's flow was once this many times as high

    @property
    def full_kg_per_s(self) -> float | None:
        return self.coarse_kg_per_s or self.trim_kg_per_s

    @property
    def drift_kg_per_s(self) -> float:
        """The fastest steady drift that the proof weighing has room for."""
        return tuning.DRIFT_FLOW_SHARE * (self.full_kg_per_s or 0.0) / self.slowed

    def resumed(self) -> "Learnt":
        """The gas cannot show a tank that binds from a segment's start, but the old flow can."""
        if self.owed or self.suspect or not (self.roughness and self.least_kg_per_s):
            return self
        owed = Owed(self.least_kg_per_s, self.least_at_kpa, 0.0, witnessed=False)
        return replace(self, owed=owed)

    def without_false_least(self) -> "Learnt":
        """A coarse feed that added next to nothing is no measure of one that has been mended."""
        most_kg_per_s = tuning.LEAST_COARSE_OVER_FINE / 2 * (self.trim_kg_per_s or 0.0)
        sound = (self.least_kg_per_s or math.inf) > most_kg_per_s
        return self if sound else replace(self, least_kg_per_s=None, roughness=None)

    def before_spill(self, course: Course) -> "Learnt":
        """Of an only feed whose pulses showed nothing. Unknown, it could spill as it liked."""
        error_kg_per_s = course.error_kg_per_s + tuning.FLOW_WANDER_SHARE * course.kg_per_s
        return replace(self, trim_kg_per_s=course.kg_per_s, trim_error_kg_per_s=error_kg_per_s)

    def unblocked(self) -> "Learnt":
        """A flow that has failed may have been failing as it was learnt, and come back whole."""
        return replace(self._up_to(self.trim_fell_by), trim_fell_by=1.0)

    def starved(self) -> "Learnt":
        """These flows were learnt at a pressure that may have been far too low."""
        return replace(self._up_to(tuning.STARVED_RATIO), coarse_kg_per_s=None, least_kg_per_s=None)

    def _up_to(self, ratio: float) -> "Learnt":
        kg_per_s, more = self.trim_kg_per_s or 0.0, (ratio - 1) / 2
        return replace(
            self,
            trim_kg_per_s=kg_per_s * (1 + more) or None,
            trim_error_kg_per_s=self.trim_error_kg_per_s + kg_per_s * more,
        )

    @property
    def headroom(self) -> float:
        """The factor by which a flow can grow as the regulator makes up its droop."""
        slowed = max(self.slowed, tuning.DROOP_SHARE)
        return math.sqrt(1 + tuning.DROOP_SHARE / slowed**2)


class Lag(NamedTuple):
    """From a valve's command until the scale shows its effect: its travel plus the delay."""

    middle_s: float
    error_s: float
    tail_s: float  # what a slow filter adds to every wait

    @property
    def late_s(self) -> float:
        return self.middle_s + self.error_s


def lag_of(stand: Stand, learnt: Learnt) -> Lag:
    longest_s, travel_s = stand.scale_delay_s + stand.valve_travel_s, stand.valve_travel_s
    early_s, late_s, delay_s = 0.0, longest_s, stand.scale_delay_s
    if learnt.lag_s is not None:
        lag_s = learnt.lag_s + tuning.LAG_BIAS_S
        error_s = math.hypot(tuning.LAG_TRAVEL_SHARE * travel_s, learnt.lag_error_s)
        # Thrust passes for lag, so what was measured may lie outside the site file's bounds.
        least_s = math.hypot(tuning.LEAST_LAG_TRAVEL_SHARE * travel_s, learnt.lag_error_s)
        early_s = max(lag_s - error_s, min(0.0, lag_s - least_s))
        late_s = max(min(lag_s + error_s, max(longest_s, lag_s + least_s)), least_s)
        delay_s = min(delay_s, late_s)
    tail_s = tuning.TAIL_DELAYS * max(delay_s - tuning.QUICK_FILTER_S, 0.0)
    return Lag((early_s + late_s) / 2, (late_s - early_s) / 2, tail_s)


def blind_s(stand: Stand) -> float:
    """How long a first flow may run before the scale must show it."""
    lag = lag_of(stand, Learnt())
    return lag.late_s + tuning.OPENING_TAIL_S + lag.tail_s


def least_feed_s(stand: Stand, period_s: float) -> float:
    """No feed of this stand may pass a whole load sooner, since it could not be seen in time."""
    seen_s = blind_s(stand) + tuning.FEWEST_POINTS * period_s
    return max(tuning.LEAST_FEED_S, tuning.LEAST_FEED_LAGS * seen_s)


def trim_valves(stand: Stand) -> frozenset[Valve]:
    return frozenset({Valve.FINE if Valve.FINE in stand.valves else Valve.COARSE})


def fastest_trim_kg_per_s(stand: Stand) -> float:
    """Of a slowest feed that has not been seen, whatever the load."""
    slower = tuning.LEAST_COARSE_OVER_FINE if Valve.FINE in stand.valves else 1
    return stand.capacity_kg / tuning.FASTEST_FEED_S / slower


def needs_sounding(stand: Stand, target_kg: float) -> bool:
    """The slowest feed of such a stand, or for such a load, may be too fast to start on."""
    small = target_kg < tuning.SMALL_LOAD_SHARE * stand.capacity_kg
    return small or Valve.FINE not in stand.valves
