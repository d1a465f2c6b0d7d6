"""Monitors of the weight between two weighings, against the course that the feed predicts."""

import math
from collections.abc import Callable

from controller.core import tuning
from controller.core.estimate.feed import Feed, Sight
from controller.core.monitors.view import Check, View
from controller.core.settings import Valve
from controller.core.states import RUNNING
from controller.wording.phrase import Phrase


def _lasting(feed: Feed, excess_kg: Callable[[float, float], float]) -> float:
    """The excess that two readings in a row show, so that no single one can trip."""
    return max(
        min(excess_kg(seen.time_s, seen.load_kg), excess_kg(seen.before_s, seen.before_kg))
        for seen in feed.sights
    )


def _in_a_heap(view: View) -> bool:
    return view.stalled or view.senses.now_s - view.tank.stalled_s < tuning.STALL_S


def _step_kg(feed: Feed, seen: Sight) -> float:
    """The least change of weight that is no noise. Thrust comes and goes with the flow."""
    moving = feed.reduced or seen.time_s < feed.visible_s
    kg_per_s = max(feed.previous.kg_per_s, feed.likely_kg_per_s) if moving else 0.0
    # Where slosh dies slowly, a move swings the tank by more than any weighing has yet shown.
    swing_kg = 2 * feed.noise.swing_kg * (seen.time_s < feed.visible_s)
    return tuning.STEP_BANDS * feed.noise.band_kg + feed.noise.thrust_kg(kg_per_s) + swing_kg


def weight_rise(view: View, feed: Feed) -> Check | None:
    if _in_a_heap(view):
        return None
    return max(
        Check(seen.recent_high_kg - seen.load_kg, _step_kg(feed, seen)) for seen in feed.sights
    )


def weight_drop(view: View, feed: Feed) -> Check | None:
    """A fall that no feed could have made since the reading before."""
    if _in_a_heap(view):
        return None
    checks = []
    for seen in feed.sights:
        flowing = feed.unbent if seen.time_s > feed.visible_s or not feed.reduced else feed.previous
        kg_per_s = flowing.most_kg_per_s
        if view.can_flow and feed.opened_s is None:
            kg_per_s = feed.fastest_kg_per_s
        gap_s = max(
            min(seen.time_s - seen.changed_s, tuning.STEP_GAP_S),
            seen.time_s - seen.before_s,
            0.0,  # a reading that was held back may be older than the feed
        )
        flowed_kg = tuning.STEP_FLOW_RATIO * kg_per_s * (gap_s + tuning.ARRIVAL_S)
        # A scale that missed the last valve move shows all of that flow in one reading.
        if seen.changed_s < min(feed.visible_s, seen.time_s - tuning.MOVING_S):
            most_kg = feed.unbent.ceiling_at(seen.time_s + feed.lag.late_s) + view.demand.hidden_kg
            flowed_kg = max(flowed_kg, most_kg - seen.before_kg)
        checks.append(Check(seen.load_kg - seen.before_kg, _step_kg(feed, seen) + flowed_kg))
    return max(checks, key=lambda check: check.value / check.limit)


def _off_course_kg(view: View, feed: Feed, calmed: float) -> float:
    """How far the load may lie from its anchor, with this share of the slosh gone."""
    noise, anchor = feed.noise, feed.anchor or feed.course
    scatter_kg = max(2 * noise.scatter_kg, noise.division_kg + tuning.COURSE_SD * anchor.scatter_kg)
    slosh_kg = 2 * noise.slosh_kg * (1 - tuning.CALMED_SHARE * calmed)
    strayed_kg = tuning.COURSE_S * anchor.kg_per_s + anchor.error_at(view.senses.now_s)
    return scatter_kg + slosh_kg + strayed_kg


def surge(view: View, feed: Feed) -> Check | None:
    if (anchor := feed.anchor) is None or _in_a_heap(view):
        return None
    calmed = 1 - math.exp((feed.moved_s - view.senses.now_s) / tuning.SLOSH_S)
    ahead_kg = _lasting(feed, lambda time_s, kg: kg - anchor.at(time_s))
    return Check(ahead_kg, _off_course_kg(view, feed, calmed))


def sag(view: View, feed: Feed) -> Check | None:
    """A reading that stands still is left to the monitor of a frozen scale."""
    still_s = feed.sights[-1].time_s - feed.changed_s
    if (anchor := feed.anchor) is None or still_s >= tuning.MOVING_S or _in_a_heap(view):
        return None
    behind_kg = _lasting(feed, lambda time_s, kg: anchor.at(time_s) - kg)
    return Check(behind_kg, _off_course_kg(view, feed, 0.0))


def _past_prediction(view: View, feed: Feed) -> Check:
    late_s = tuning.ARRIVAL_S + view.senses.wild.refresh_s / 2 if feed.reduced else 0.0
    past_kg = _lasting(feed, lambda time_s, kg: kg - feed.predicted.ceiling_at(time_s))
    return Check(past_kg, feed.noise.band_kg + late_s * feed.previous.kg_per_s)


def run_on(view: View, feed: Feed) -> Check | None:
    """Past where a valve that shut would have ended the load."""
    if feed.anchor or not view.can_flow or (feed.valves and not feed.reduced) or _in_a_heap(view):
        return None
    about = "a feed valve passes liquid, but was told to shut"
    if feed.reduced:
        trimmed = not feed.valves and Valve.FINE in feed.trim
        about = Phrase("valve_passes", valve=Valve.FINE if trimmed else Valve.COARSE)
    check = _past_prediction(view, feed)
    # Not even the feed before the move could have brought the load this far.
    outran = feed.load_kg > feed.previous.ceiling_at(feed.sights[-1].time_s) + feed.noise.band_kg
    cause = "outran" if outran and feed.reduced else ""
    return Check(check.value, check.limit, cause, about)


def fast_start(view: View, feed: Feed) -> Check | None:
    """Past what the feed that has just opened can pass."""
    if feed.anchor or not feed.valves or feed.reduced or _in_a_heap(view):
        return None
    return _past_prediction(view, feed)


def early_start(view: View, feed: Feed) -> Check | None:
    """A lift passes for an unseen feed, until that is traced back to before its valve opened."""
    return Check(*feed.early) if feed.early and not _in_a_heap(view) else None


def slow_start(view: View, feed: Feed) -> Check | None:
    """The last feeds are too short for the gas to show a force."""
    behind, moving = feed.behind, feed.sights[-1].time_s - feed.changed_s < tuning.MOVING_S
    return Check(*behind) if behind and moving and not _in_a_heap(view) else None


def frozen(view: View, feed: Feed) -> Check | None:
    """The least that has flowed under one reading."""
    if feed.opened_s is None:
        return None
    if not feed.valves:
        return _frozen_as_it_shut(view, feed)
    noise, time_s = feed.noise, feed.sights[-1].time_s
    still_s = time_s - max(feed.changed_s, feed.opened_s + feed.lag.late_s)
    if still_s <= max(tuning.FROZEN_S, tuning.FROZEN_REFRESHES * view.senses.wild.refresh_s):
        return None
    kg_per_s = 0.0 if feed.reduced else feed.previous.least_kg_per_s
    if time_s > feed.visible_s or feed.reduced:
        kg_per_s = max(kg_per_s, feed.course.least_kg_per_s)
    # A short fit understates its scatter now and then.
    scatter_kg = max(feed.course.scatter_kg, tuning.FLOWING_NOISE_RATIO * noise.noise_kg)
    # Noise alone can make a slow scale's few readings equal.
    few = tuning.FROZEN_FEW_READINGS / (1 + still_s / view.senses.wild.refresh_s)
    swing_kg = max(tuning.FROZEN_SCATTERS * (1 + few**2) * scatter_kg, 2 * noise.swing_kg)
    limit_kg = max(
        noise.sticks_kg, tuning.FROZEN_BANDS * noise.band_kg, noise.division_kg + swing_kg
    )
    return Check(kg_per_s * still_s, limit_kg)


def _frozen_as_it_shut(view: View, feed: Feed) -> Check | None:
    """After another stop, the weighing would take such a reading for the load."""
    stopped = view.demand.state not in RUNNING and view.overran_s < feed.moved_s - tuning.STALL_S
    if not (stopped and feed.previous.firm and feed.changed_s < feed.visible_s < view.senses.now_s):
        return None
    ended_s = feed.moved_s + max(feed.lag.middle_s - feed.lag.error_s, 0.0)
    flowed_kg = feed.previous.least_kg_per_s * (ended_s - feed.changed_s)
    return Check(flowed_kg, feed.noise.sticks_kg + feed.noise.band_kg)


def no_flow(view: View, feed: Feed) -> Check | None:
    """The time without progress, against what the slowest feed of any use would need."""
    if not feed.valves:
        return None
    target_kg, coarse_kg_per_s = view.order.recipe.target_kg, feed.learnt.coarse_kg_per_s
    if Valve.COARSE in feed.valves:
        known_kg_per_s = (coarse_kg_per_s or 0.0) * tuning.STALLED_SHARE
        kg_per_s = max(target_kg / tuning.SLOWEST_COARSE_S, known_kg_per_s)
    elif coarse_kg_per_s:
        kg_per_s = coarse_kg_per_s / tuning.MOST_COARSE_OVER_FINE
    else:
        kg_per_s = target_kg / tuning.SLOWEST_FINE_S
    limit_s = tuning.STALLED_RATIO * feed.noise.progress_kg / kg_per_s
    waited_s = tuning.FEWEST_POINTS * view.senses.wild.refresh_s
    return Check(feed.sights[-1].time_s - feed.progressed_s, limit_s + waited_s)


def coarse_adds(view: View, feed: Feed) -> Check | None:
    learnt = feed.learnt
    both = feed.valves == feed.full != feed.trim
    if not (both and feed.fitted and learnt.trim_kg_per_s and feed.course.most_kg_per_s):
        return None
    fine_kg_per_s = learnt.trim_kg_per_s - learnt.trim_error_kg_per_s / 2
    # It did add, and then the reading stood. Taken for a blocked line, that would hide liquid.
    added = feed.load_kg > feed.previous.ceiling_at(feed.changed_s) + feed.noise.band_kg
    still = added and feed.sights[-1].time_s - feed.changed_s >= tuning.MOVING_S
    check = Check(tuning.COARSE_ADDS_RATIO * fine_kg_per_s, feed.course.most_kg_per_s)
    return check._replace(cause="frozen", about="the reading stands") if still else check


def flow_limit(view: View, feed: Feed) -> Check | None:
    limit_kg_per_s = view.order.recipe.max_flow_kg_per_s
    if not (feed.valves and feed.fitted and limit_kg_per_s):
        return None
    return Check(feed.course.least_kg_per_s, limit_kg_per_s)


def flow_rise(view: View, feed: Feed) -> Check | None:
    """Against what the same feed passed before."""
    if not (feed.valves and feed.fitted and feed.learnt.trim_kg_per_s):
        return None
    usual_kg_per_s, error_kg_per_s = feed.expected_flow(feed.valves, drifted=False)
    ratio = max(tuning.SURGE_RATIO, tuning.RECOVERED_RATIO * feed.learnt.headroom)
    # Both fits of a fine feed are short. Added up, their errors would hide a doubled flow.
    errors_kg_per_s = math.hypot(ratio * error_kg_per_s, feed.course.error_kg_per_s)
    return Check(feed.course.kg_per_s, ratio * usual_kg_per_s + errors_kg_per_s)
