"""A force that was seen on the tank, and what the feed must show before it is taken to be gone.

A tank that binds hides a share of all that follows. After a Resume the gas would learn that share
as the stand's own, so the feed owes the flow that it truly had before the stop.
"""

from typing import NamedTuple

from controller.core import tuning
from controller.core.estimate.displacement import Displacement
from controller.core.estimate.feed import Feed
from controller.core.estimate.learnt import Owed
from controller.core.sensing.senses import Senses


class Force(NamedTuple):
    hidden_kg: float  # the stage may hold this much more than the scale shows
    untried_kg: float = 0.0  # and this much more, in a rest that is too small to try the feed
    owed: Owed | None = None
    freed_kg: float | None = None  # a load that the scale shows only if the weight has come back


def force_seen(
    senses: Senses, feed: Feed, gas: Displacement | None, target_kg: float
) -> Force | None:
    """As this scan's witnesses have it."""
    lack, owed, kpa = feed.history.lack, feed.learnt.owed, senses.pressure_kpa
    if lack and owed and lack.share > lack.allowed:
        # All of it has been seen, so it needs none of the margin for a force that crept up.
        fed_s = senses.now_s - feed.moved_s + feed.lag.late_s
        hidden_kg = lack.share * lack.owed_kg_per_s * fed_s / tuning.FORCE_DOUBT_RATIO
        again = Owed(lack.owed_kg_per_s, kpa, lack.share, witnessed=True)
        force = _sized(feed, hidden_kg, again, target_kg)
        # A line may pass less than it did, and then the crew's word is all there is.
        return force if owed.witnessed and lack.clear else force._replace(owed=None)
    if (behind := feed.behind) and behind.kg > behind.allowed_kg and feed.last_kg_per_s:
        share = max(1 - feed.course.kg_per_s / feed.last_kg_per_s, tuning.REOPENED_SHARE)
        slowed = Owed(feed.last_kg_per_s, kpa, share, witnessed=False)
        return _sized(feed, behind.kg, slowed, target_kg)
    if (early := feed.early) and early.kg > early.allowed_kg:
        # The lift has bent the fit that found it, so it may be all that this feed has shown.
        shown_kg = feed.load_kg - feed.previous.at(feed.moved_s)
        return Force(-max(early.kg, shown_kg / tuning.FORCE_DOUBT_RATIO))
    return _sized(feed, gas.hidden_kg, gas.owed, target_kg) if gas else None


def _sized(feed: Feed, hidden_kg: float, owed: Owed | None, target_kg: float) -> Force:
    if owed is None or hidden_kg <= 0:
        return Force(hidden_kg)
    lag = feed.lag
    stop_kg = feed.load_kg + feed.course.kg_per_s * lag.late_s
    rest_kg = max(target_kg - stop_kg - hidden_kg, 0.0)
    trial_kg = owed.kg_per_s * (2 * (lag.late_s + lag.tail_s) + feed.history.window_s)
    freed_kg = stop_kg + max(hidden_kg / 2, feed.noise.scatter_kg)
    if feed.valves == feed.full and rest_kg > tuning.PROOF_ROOM_SHARE * target_kg + trial_kg:
        return Force(hidden_kg, 0.0, owed, freed_kg)
    if feed.valves != feed.full and feed.learnt.coarse_kg_per_s is None and rest_kg > target_kg / 2:
        return Force(hidden_kg)  # what shows in a slow start is large, and will show again
    share = min(tuning.FORCE_DOUBT_RATIO * owed.hidden_share, tuning.MOST_BOUND_SHARE)
    return Force(hidden_kg, share * rest_kg, None, freed_kg)
