"""One pure rule for each kind of incident: what can be in the stage after it."""

import math
from dataclasses import replace
from typing import NamedTuple

from controller.core import tuning
from controller.core.accounting.absence import Absence
from controller.core.accounting.reckoning import Finding, Reckoning, Upset, between
from controller.core.estimate.feed import Feed, Sight
from controller.core.estimate.trend import Course
from controller.core.messages import Metered
from controller.core.physics import ATMOSPHERE_KPA


def along(feed: Feed, course: Course, shut_s: float) -> Reckoning:
    """What goes in if the load follows `course` until every valve is told to shut."""
    noise, lag = feed.noise, feed.lag
    shows_s = max(shut_s + lag.middle_s, course.time_s)
    likely_kg = course.at(shows_s)
    spread_kg = course.error_at(shows_s) + course.kg_per_s * lag.error_s
    spread_kg += noise.scatter_kg + noise.slosh_kg / 2
    if feed.learnt.lag_s is None:
        spread_kg += noise.thrust_kg(course.kg_per_s)
    seen_kg = feed.sights[0].highest_kg if feed.sights else feed.highest_kg
    return Reckoning(likely_kg, spread_kg, min(seen_kg, likely_kg), likely_kg + spread_kg)


def ceiling_kg(feed: Feed) -> float:
    """The most that a feed now shut has passed, by its fits from before a surge bent them."""
    shut_s, most_kg = feed.moved_s, math.inf
    for course in feed.anchors:
        creep_kg = course.kg_per_s * tuning.FLOW_CREEP_PER_S * (shut_s - course.time_s) ** 2 / 2
        most_kg = min(most_kg, along(feed, course, shut_s).high_kg + creep_kg)
    return most_kg


def widened(reckoning: Reckoning, more_kg: float, *, likely: bool = True) -> Reckoning:
    """Up to `more_kg` may have gone in besides. If that is not `likely`, only the bound moves."""
    half_kg = more_kg / 2 if likely else 0.0
    return replace(
        reckoning,
        likely_kg=reckoning.likely_kg + half_kg,
        spread_kg=reckoning.spread_kg + half_kg,
        high_kg=reckoning.high_kg + more_kg,
    )


def after_late_stop(reckoning: Reckoning, seen_kg: float, late_kg: float) -> Reckoning:
    """The watchdog may end the feed late, or have ended it early in a scan that stood still."""
    late = widened(reckoning, late_kg)
    half_kg = max(late.likely_kg - late.spread_kg - seen_kg, 0.0) / 2
    return replace(
        late,
        likely_kg=late.likely_kg - half_kg,
        spread_kg=late.spread_kg + half_kg,
        low_kg=min(late.low_kg, seen_kg),
    )


def after_crash(reckoning: Reckoning, feed: Feed, watchdog_s: float) -> Reckoning:
    """A dead controller may have run on past this checkpoint, and leaves the rest to a watchdog."""
    return replace(
        reckoning,
        spread_kg=reckoning.spread_kg + feed.course.kg_per_s * tuning.CRASH_SPREAD_S,
        high_kg=reckoning.high_kg + feed.fastest_kg_per_s * (tuning.UNSAVED_S + watchdog_s),
    )


def after_absence(
    reckoning: Reckoning, absence: Absence, seen_kg: float
) -> tuple[Reckoning, float]:
    """Also the most that has left besides what was reckoned. Other losses are left to `resolve`."""
    if absence.as_left(reckoning.likely_kg + reckoning.spread_kg - reckoning.low_kg):
        return reckoning, 0.0
    if gone_kg := absence.gone_by_gas_kg:
        top_kg = reckoning.high_kg + gone_kg
        return after_disagreement(reckoning, reckoning.low_kg, top_kg), gone_kg
    if (since_kg := absence.since_tare_kg) is not None:
        more_kg = max(reckoning.low_kg + since_kg - reckoning.likely_kg - reckoning.spread_kg, 0.0)
        return replace(widened(reckoning, more_kg), upset=Upset.STEP), 0.0
    past = seen_kg > reckoning.high_kg + tuning.STEP_BANDS * absence.slack_kg
    return reckoning, absence.gone_by_scale_kg if past else 0.0


def after_absence_at_rest(booked: Metered, absence: Absence) -> tuple[Metered, float]:
    """The same with no segment open."""
    gone_kg = absence.gone_by_gas_kg or absence.gone_by_scale_kg
    return perhaps_more(booked, gone_kg), gone_kg


def perhaps_more(booked: Metered, kg: float) -> Metered:
    """Up to this much more is in the stage than was booked, or less if it is negative."""
    return replace(
        booked,
        delivered_kg=booked.delivered_kg + kg / 2,
        scale_kg=booked.scale_kg + kg / 2,
        doubt_kg=booked.doubt_kg + abs(kg) / 2,
    )


def after_spill(reckoning: Reckoning, sound_kg: float) -> Reckoning:
    """Whatever has left the tank since the flow was last seen to be sound may be spilt."""
    return replace(reckoning, upset=Upset.SURGE, low_kg=sound_kg)


def after_sag(feed: Feed, now_s: float) -> Reckoning:
    anchor = feed.anchor or feed.course
    ran_on_kg = feed.load_kg + feed.noise.band_kg + tuning.MOVING_S * anchor.kg_per_s
    return replace(along(feed, anchor, now_s), upset=Upset.SAG, ran_on_kg=ran_on_kg)


def after_false_sag(finding: Finding, reckoning: Reckoning, by_gas_kg: float) -> Finding:
    """If the gas has made way for most of what is missing, a weight came on and the feed ran on."""
    if by_gas_kg < (reckoning.likely_kg - finding.load_kg) / 2 or finding.doubt_kg:
        return finding
    return between(finding.load_kg, max(reckoning.likely_kg + reckoning.spread_kg, finding.load_kg))


def after_stuck(feed: Feed, now_s: float, stuck_kg_per_s: float, *, isolated: bool) -> Reckoning:
    """The feed before the last move ran on until now. With no such feed, any may have."""
    shut = along(feed, feed.predicted if feed.reduced else feed.unbent, now_s)
    upset, ran_on_kg = Upset.STUCK, 0.0
    if feed.reduced:
        ran_on = along(feed, feed.previous, now_s)
        ran_on_kg, high_kg = ran_on.likely_kg - ran_on.spread_kg, ran_on.high_kg
    else:
        high_kg = feed.highest_kg + stuck_kg_per_s * (feed.lag.late_s + tuning.MOVING_S)
        upset = Upset.STUCK if feed.learnt.coarse_kg_per_s else Upset.STUCK_UNSEEN
    low_kg, high_kg = shut.likely_kg - shut.spread_kg, max(high_kg, shut.high_kg)
    middle_kg, half_kg = (low_kg + high_kg) / 2, (high_kg - low_kg) / 2
    stuck = Reckoning(middle_kg, half_kg, shut.low_kg, high_kg, upset, ran_on_kg=ran_on_kg)
    shown_s = now_s - feed.predicted.time_s
    kg_per_s = (feed.load_kg - feed.predicted.at(now_s)) / shown_s if shown_s > 0 else math.inf
    if feed.reduced and 0 < kg_per_s < feed.previous.kg_per_s / 2:
        # A faster leak would show again behind the isolation valve, and be booked then.
        most_kg_per_s = feed.learnt.drift_kg_per_s if isolated else math.inf
        kg_per_s = min(tuning.SPILT_RATIO * kg_per_s, most_kg_per_s)
        return replace(stuck, drifted_kg=kg_per_s * (now_s - feed.began_s))
    return stuck


def running_on(reckoning: Reckoning, load_kg: float) -> Reckoning:
    """With no isolation valve nothing ends the flow, so all that leaves may be in the stage."""
    more_kg = load_kg - reckoning.likely_kg - reckoning.spread_kg
    if reckoning.upset == Upset.STUCK:
        reckoning = replace(reckoning, ran_on_kg=math.inf)  # or a leak: no valve can tell
    return widened(reckoning, more_kg) if more_kg > 0 else reckoning


def no_more_than(reckoning: Reckoning, lost_kg: float) -> Reckoning:
    """However wide a valve stood open, it has passed no more than the tank has lost."""
    high_kg = min(reckoning.likely_kg + reckoning.spread_kg, lost_kg)
    low_kg = min(reckoning.low_kg, high_kg)
    half_kg = (high_kg - low_kg) / 2
    return replace(reckoning, likely_kg=low_kg + half_kg, spread_kg=half_kg)


def after_leak(reckoning: Reckoning, kg_per_s: float, unseen_s: float, isolated: bool) -> Reckoning:
    """The leak may have begun at any time since a weighing that would have shown it.

    With no isolation valve it may be the feed valve that leaks, into the stage. A tank that gains
    weight has a negative leak: it has hidden some of the load.
    """
    if reckoning.upset in (Upset.SURGE, Upset.SAG):
        reckoning = after_disagreement(reckoning, reckoning.low_kg, reckoning.low_kg)
    half_kg = tuning.HALF_LEAK_SHARE * kg_per_s * unseen_s
    likely_kg, spread_kg = reckoning.likely_kg - half_kg, reckoning.spread_kg + abs(half_kg)
    leaked = replace(reckoning, likely_kg=likely_kg, spread_kg=spread_kg, upset=Upset.LEAK)
    return leaked if isolated else after_spill(leaked, likely_kg - spread_kg)


def after_earlier_leak(booked: Metered, lost_kg: float) -> Metered:
    """The leak check of a resumed fill has found what its last weighing was too short for."""
    return perhaps_more(booked, -2 * tuning.HALF_LEAK_SHARE * lost_kg)


def after_force(reckoning: Reckoning, hidden_kg: float, untried_kg: float = 0.0) -> Reckoning:
    """A witness makes the load `hidden_kg` more than the scale shows. Either may be right."""
    # A force that grew slowly has been taken in part for the stand's own ways.
    other_kg = reckoning.likely_kg + tuning.FORCE_DOUBT_RATIO * hidden_kg + untried_kg
    return after_disagreement(
        reckoning, other_kg - reckoning.spread_kg, other_kg + reckoning.spread_kg
    )


def as_weighed(reckoning: Reckoning, weighed_kg: float, slack_kg: float) -> Reckoning:
    """A weighing that the flow agrees with stands for the flow's own, wider, figure."""
    agreed = reckoning.low_kg - slack_kg <= weighed_kg <= reckoning.high_kg
    return replace(reckoning, likely_kg=weighed_kg, spread_kg=0.0) if agreed else reckoning


def after_disagreement(reckoning: Reckoning, low_kg: float, high_kg: float) -> Reckoning:
    """Another witness has the load between these, and nothing tells which to believe."""
    low_kg = min(low_kg, reckoning.likely_kg - reckoning.spread_kg)
    high_kg = max(high_kg, reckoning.likely_kg + reckoning.spread_kg)
    return Reckoning((low_kg + high_kg) / 2, (high_kg - low_kg) / 2, low_kg, high_kg, Upset.FORCE)


def after_gas_was_right(finding: Finding, seen_kg: float, by_gas_kg: float) -> Finding:
    """A step that brings the scale to the gas's figure may be a force that has gone."""
    if abs(seen_kg - by_gas_kg) > abs(finding.load_kg - by_gas_kg) / 2:
        return finding
    low_kg = min(seen_kg, finding.load_kg - finding.doubt_kg)
    high_kg = max(seen_kg, finding.load_kg + finding.doubt_kg)
    return between(low_kg, high_kg, finding.weighed)


def after_lifting(finding: Finding, before_kg: float, displaced_kg: float) -> Finding:
    """If no room was made in the tank, a weight may have been lifted off it instead."""
    room_made = displaced_kg >= (finding.load_kg - before_kg) / 2
    return finding if room_made else between(before_kg, finding.load_kg)


def after_venting(
    finding: Finding, gas_kg: tuple[float, float], from_kpa: float, to_kpa: float, hose_kg: float
) -> Finding:
    """Gas let out since the stop reads as liquid delivered, and a hose relaxes either way."""
    least_kg, most_kg = (kg * (from_kpa - to_kpa) / (from_kpa + ATMOSPHERE_KPA) for kg in gas_kg)
    doubt_kg = finding.doubt_kg + hose_kg * (1 - to_kpa / from_kpa)
    return between(finding.load_kg - doubt_kg - most_kg, finding.load_kg + doubt_kg - least_kg)


def no_less_than(finding: Finding, least_kg: float) -> Finding:
    """However wide the doubt, no liquid has left the stage."""
    low_kg, high_kg = finding.load_kg - finding.doubt_kg, finding.load_kg + finding.doubt_kg
    return between(max(low_kg, least_kg), max(high_kg, least_kg), finding.weighed)


class Jump(NamedTuple):
    """The first reading of a step, and the flow at that moment."""

    seen: Sight
    size_kg: float
    doubt_kg: float
    band_kg: float
    sized: bool = False  # the readings after it have shown whether it was sharp


def after_step(reckoning: Reckoning, feed: Feed) -> tuple[Reckoning, Jump]:
    seen = max(feed.sights, key=lambda seen: abs(seen.load_kg - seen.before_kg))
    band_kg, kg_per_s = feed.noise.band_kg, max(seen.pace_kg_per_s, 0.0)
    gap_s = max(
        min(seen.time_s - seen.changed_s, tuning.BRIDGE_FLOW_S), seen.time_s - seen.before_s
    )
    flowed_kg, jump_kg = kg_per_s * gap_s, seen.load_kg - seen.before_kg
    # Over an outage, the flow may have ended at any time.
    likely_kg = flowed_kg / 2 if gap_s > tuning.SLOWEST_PERIOD_S else flowed_kg
    jump = Jump(seen, jump_kg - likely_kg, (band_kg + flowed_kg) / 2, band_kg)
    # A zero or tare lands on nought, which shows at once that the jump is over.
    nought_kg = tuning.STEP_BANDS * band_kg + kg_per_s * max(2 * tuning.BRIDGE_FLOW_S, gap_s)
    at_nought = abs(seen.scale_kg) < nought_kg < abs(jump_kg) / tuning.ZERO_RATIO
    # A reading that had frozen brings with it all that flowed meanwhile, in no known share.
    behind_kg = feed.unbent.at(seen.time_s) - seen.before_kg - flowed_kg
    stood = seen.before_s - seen.changed_s > tuning.FROZEN_S and behind_kg > band_kg
    more_kg = _thawed_kg(seen, feed) - reckoning.likely_kg - reckoning.spread_kg
    bent = at_nought or more_kg <= 0
    if not bent:
        reckoning, stood = widened(reckoning, more_kg), stood or more_kg > band_kg
    if jump_kg < 0 and feed.valves and not feed.anchor and not at_nought:
        # A weight that came on with the flow has flattened all that was fitted of it.
        top_kg = reckoning.likely_kg + reckoning.spread_kg
        more_kg = along(feed, feed.predicted, seen.time_s).high_kg - top_kg
        reckoning = widened(reckoning, max(more_kg, 0.0))
    jump = jump._replace(sized=stood)
    # A step that takes seconds has bent the course by the time that it is seen.
    bent_kg = feed.bent_kg * bent
    if bent and feed.valves and not feed.reduced and len(feed.anchors) < tuning.FEWEST_POINTS:
        bent_kg = min(bent_kg, feed.predicted.kg - reckoning.likely_kg + reckoning.spread_kg)
    reckoning = replace(
        reckoning,
        likely_kg=reckoning.likely_kg + bent_kg / 2,
        spread_kg=reckoning.spread_kg + abs(bent_kg) / 2,
        high_kg=reckoning.high_kg + max(bent_kg, 0.0),
        low_kg=min(reckoning.low_kg, reckoning.likely_kg + bent_kg),
        upset=Upset.STEP,
    )
    if at_nought and not stood:
        reckoning = replace(reckoning, jump_kg=jump.size_kg, jump_doubt_kg=jump.doubt_kg)
    return reckoning, jump


def _thawed_kg(seen: Sight, feed: Feed) -> float:
    """Where the load ends if this step is a frozen reading that has come back."""
    still_s = seen.time_s - seen.changed_s
    if still_s <= tuning.MOVING_S:
        return -math.inf
    # The gas that it took may have gone uncounted too.
    hid_kg = min((seen.load_kg - seen.before_kg) * (1 + tuning.MOST_GAS_SHARE), seen.unshown_kg)
    flowing = feed.valves or seen.time_s < feed.visible_s
    coming_kg = hid_kg / still_s * 2 * feed.lag.late_s if flowing else 0.0
    return seen.before_kg + hid_kg + coming_kg


def following_step(reckoning: Reckoning, jump: Jump, later: Sight) -> tuple[Reckoning, Jump]:
    seen = jump.seen
    step_kg = max(seen.highest_kg - later.load_kg, later.load_kg - reckoning.high_kg)
    if step_kg > reckoning.step_kg:
        reckoning = replace(reckoning, step_kg=step_kg)
    if jump.sized or (since_s := later.time_s - seen.time_s) <= tuning.SHARP_S:
        return reckoning, jump
    # A step that took one reading has a known size. One that the filter smears has not.
    flowed_kg = max(seen.pace_kg_per_s, 0.0) * since_s
    allowed_kg = jump.band_kg / 2 + tuning.BRIDGE_FLOW_SHARE * flowed_kg
    whole = abs(jump.size_kg) > tuning.STEP_BANDS * allowed_kg
    if whole and abs(later.load_kg - seen.load_kg - flowed_kg) < allowed_kg:
        reckoning = replace(reckoning, jump_kg=jump.size_kg, jump_doubt_kg=jump.doubt_kg)
    return reckoning, jump._replace(sized=True)
