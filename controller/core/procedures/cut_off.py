"""When a feed must shut: so early that even a valve that sticks cannot overfill the stage."""

import math

from controller.core import tuning
from controller.core.demand import Guess
from controller.core.estimate.feed import Feed
from controller.core.sensing.senses import Senses


def run_on_kg(feed: Feed, senses: Senses, kg_per_s: float) -> float:
    """The most that can follow the expected end of a feed of this flow."""
    lag, noise = feed.lag, feed.noise
    # The controller dies just as it would shut the feed, and leaves that to the watchdog.
    dead_kg = kg_per_s * (senses.stand.watchdog_s + lag.error_s) + noise.scatter_kg
    if not senses.stand.isolated:
        return dead_kg
    # The valve sticks, the scale shows it in two readings, and the isolation valve shuts.
    seen_s = lag.error_s + tuning.ARRIVAL_S + senses.wild.refresh_s + senses.confirm_s / 2
    seen_kg = kg_per_s * seen_s + noise.band_kg
    fine_kg_per_s = sum(feed.expected_flow(feed.trim)) if feed.learnt.trim_kg_per_s else 0.0
    if feed.full != feed.trim and kg_per_s > 2 * fine_kg_per_s:
        # A coarse valve that sticks shows only by what it passes more than the fine feed may.
        hidden_kg = seen_kg + feed.course.error_at(senses.now_s + lag.middle_s) * bool(feed.valves)
        seen_kg += hidden_kg * fine_kg_per_s / (kg_per_s - fine_kg_per_s)
    return max(seen_kg + kg_per_s * lag.late_s, dead_kg)


def stop_short_kg(feed: Feed, senses: Senses, kg_per_s: float, spare_kg: float) -> float:
    """How far short of its aim a feed stops: for safety, and to leave the next step some work."""
    safe_kg = run_on_kg(feed, senses, kg_per_s) - tuning.SPENT_TOLERANCES * spare_kg
    least_kg = kg_per_s * (feed.lag.error_s + tuning.TOP_UP_S)
    if feed.valves != feed.trim:
        least_kg += (tuning.FINE_FEED_S + feed.lag.tail_s) * (feed.learnt.trim_kg_per_s or 0.0)
        least_kg += tuning.FINE_FEED_SCATTERS * feed.noise.scatter_kg
    return max(safe_kg, least_kg)


def time_to_reach_s(feed: Feed, senses: Senses, load_kg: float) -> float:
    """Until this feed must shut to end at about this load."""
    return (load_kg - feed.course.at(senses.now_s + feed.lag.middle_s)) / feed.course.most_kg_per_s


def time_to_cut_s(feed: Feed, senses: Senses, aim_kg: float, spare_kg: float) -> float:
    """Until this feed must shut to stop safely short of the aim."""
    course, shows_s = feed.course, senses.now_s + feed.lag.middle_s
    kg_per_s = course.most_kg_per_s
    left_kg = aim_kg - course.at(shows_s) - course.error_at(shows_s)
    # A guess at an unseen feed is generous already, and a margin on it would end it unseen.
    if not (feed.fitted or feed.reduced or course.error_kg_per_s < course.kg_per_s / 2):
        return left_kg / kg_per_s
    if feed.valves != feed.trim or kg_per_s * feed.lag_sd_s > feed.noise.weighing_sd_kg:
        return (left_kg - stop_short_kg(feed, senses, kg_per_s, spare_kg)) / kg_per_s
    # No weighing could better this cut-off, so it goes for the aim where that is safe.
    safe_kg = left_kg + tuning.SPENT_TOLERANCES * spare_kg - run_on_kg(feed, senses, kg_per_s)
    return min(safe_kg, aim_kg - end_of_feed(feed, senses.now_s).kg) / kg_per_s


def most_drift_kg_per_s(feed: Feed) -> float:
    """What a drift could be hiding of a slow last feed: no more than that lacks of its old flow."""
    learnt = feed.learnt
    if feed.valves != feed.trim or not (learnt.coarse_kg_per_s and learnt.trim_kg_per_s):
        return 0.0
    if feed.noise.windy:
        return 0.0  # no short weighing could show it
    usual_kg_per_s = (learnt.trim_kg_per_s + learnt.trim_error_kg_per_s / 2) * learnt.headroom
    return min(max(usual_kg_per_s - feed.course.kg_per_s, 0.0), learnt.drift_kg_per_s) * feed.fitted


def time_to_proof_s(feed: Feed, senses: Senses, room_kg: float, unproved_s: float) -> float:
    """Until such a drift could have taken all the room that is left."""
    if not (drift_kg_per_s := most_drift_kg_per_s(feed)):
        return math.inf
    left_kg = room_kg - feed.course.at(senses.now_s + feed.lag.late_s) - drift_kg_per_s * unproved_s
    return left_kg / (feed.course.kg_per_s + drift_kg_per_s)


def end_of_feed(feed: Feed, shut_s: float) -> Guess:
    """Where the load most likely ends, if the feed is told to shut then."""
    course, learnt = feed.course, feed.learnt
    lag_s = learnt.shut_lag_s or learnt.lag_s or feed.lag.middle_s
    sd_s = feed.lag_sd_s if learnt.shut_lag_s else math.hypot(feed.lag_sd_s, feed.lag.error_s / 2)
    shows_s = shut_s + lag_s
    sd_kg = math.hypot(course.kg_per_s * sd_s, course.error_at(shows_s) / tuning.FIT_SD)
    return Guess(course.at(shows_s), sd_kg)


def time_to_go_s(feed: Feed, senses: Senses, target_kg: float, tolerance_kg: float) -> float | None:
    """Roughly until the result, for display."""
    course, trim_kg_per_s = feed.course, feed.learnt.trim_kg_per_s
    if not (feed.fitted and course.firm):
        return None
    to_go_s = max(time_to_cut_s(feed, senses, target_kg, tolerance_kg), 0.0)
    if feed.valves != feed.trim and trim_kg_per_s:
        to_go_s += stop_short_kg(feed, senses, course.kg_per_s, tolerance_kg) / trim_kg_per_s
    return to_go_s + tuning.TOPPING_UP_S
