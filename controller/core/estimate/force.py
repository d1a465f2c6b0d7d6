"""A force that was seen on the tank, and the trial that shows whether it is gone.

A tank that binds hides a share of all that follows. After a Resume the gas would learn that share
as the stand's own, so the feed must show the flow that it truly had before the stop.
"""

from typing import NamedTuple

from controller.core import tuning
from controller.core.estimate.feed import Feed
from controller.core.estimate.learnt import Owed


class Force(NamedTuple):
    hidden_kg: float  # the stage may hold this much more than the scale shows
    untried_kg: float = 0.0  # and this much more, in a rest that is too small to try the feed
    owed: Owed | None = None
    freed_kg: float | None = None  # a load that the scale shows only if the weight has come back


def force_of(feed: Feed, hidden_kg: float, owed: Owed | None, target_kg: float) -> Force:
    if owed is None or hidden_kg <= 0:
        return Force(hidden_kg)
    course, lag = feed.course, feed.lag
    stop_kg = feed.load_kg + course.kg_per_s * lag.late_s
    rest_kg = max(target_kg - stop_kg - hidden_kg, 0.0)
    trial_s = 2 * (lag.late_s + lag.tail_s) + feed.history.window_s
    tried = feed.valves == feed.full and (
        rest_kg > tuning.PROOF_ROOM_SHARE * target_kg + owed.kg_per_s * trial_s
    )
    share = min(tuning.FORCE_DOUBT_RATIO * owed.hidden_share, tuning.MOST_BOUND_SHARE)
    freed_kg = stop_kg + max(hidden_kg / 2, feed.noise.scatter_kg)
    return Force(hidden_kg, 0.0 if tried else share * rest_kg, owed if tried else None, freed_kg)
