"""The end of a fill: top up in timed pulses, and look for a leak."""

import math

from controller.core import tuning
from controller.core.demand import ALL_SHUT, Act, Guess, Passed
from controller.core.estimate.feed import Feed
from controller.core.procedures.dosing import Doser
from controller.core.procedures.settling import judge, look_for_leak, stood_still, watch
from controller.core.procedures.steps import Run, Steps
from controller.core.settings import Valve
from controller.core.states import State


def top_up(run: Run, reckoned: Guess | None) -> Steps[None]:
    """`reckoned` is where the last feed should have ended, and None if none ran."""
    books, noise, spare_kg = run.books, run.tank.noise, run.spare_kg
    fed = reckoned is not None
    doser = _doser(run.feed, run, drifted=not fed)
    kg_per_s, lacking_kg = doser.kg_per_s, 0.0
    flow_kg_per_s, error_kg_per_s = run.feed.expected_flow(run.feed.trim)
    least_kg_per_s = flow_kg_per_s - error_kg_per_s
    slow = run.tank.resting_s > tuning.SLOW_REST_S
    for more_pulses in reversed(range(run.recipe.max_top_ups)):
        if slow and run.short_kg < tuning.ENOUGH_TOLERANCES * spare_kg:
            break
        # Were the scale frozen, this much would still be within tolerance, and would show it.
        hidden_kg, blind_kg = run.unshown.likely_kg, run.unshown.most_kg
        safe_kg = max(run.short_kg - hidden_kg, -tuning.PULSE_SHOWS_TOLERANCES * spare_kg)
        safe_kg += tuning.SPENT_TOLERANCES * spare_kg
        wanted_kg = min(run.short_kg, safe_kg)
        pulse_s = doser.plan_s(wanted_kg, spare_kg, _grain_kg(run), more_pulses)
        # The doser learns from a frozen scale that its pulses are far too short.
        blind_room_kg = run.short_kg + tuning.SPENT_TOLERANCES * spare_kg - blind_kg
        if pulse_s is not None and blind_kg and kg_per_s * pulse_s > blind_room_kg:
            pulse_s = blind_room_kg / kg_per_s
            if doser.expected_kg(pulse_s) < noise.division_kg:
                break  # it would not show whether the scale is alive
        if pulse_s is None:
            break
        # A drift passes for a valve that opens late, and each pulse would make it up.
        if lacking_kg > tuning.LACKING_TOLERANCES * spare_kg and not noise.windy:
            yield from watch(run, reckoned)
            lacking_kg = 0.0
        before, began_s = books.weighed, run.senses.now_s
        yield from run.enter(State.TOPPING_UP)
        pulse_s = yield from run.pulse(pulse_s)
        yield from run.enter(State.SETTLING)
        expected_kg, sd_kg = doser.expected_kg(pulse_s), doser.sd_kg(pulse_s)
        reckoned = Guess(before.kg + expected_kg, math.hypot(before.sd_kg, sd_kg))
        yield from run.weigh(run.window_s, reckoned)
        missing_kg = reckoned.kg - books.weighed.kg
        lacking_kg += kg_per_s * pulse_s - (expected_kg - missing_kg)
        run.say(f"top-up of {pulse_s:.2f} s passed {expected_kg - missing_kg:.4f} kg")
        # What is missing counts twice, since the next pulse is lengthened for it.
        hidden_kg = 2 * missing_kg + 2 * sd_kg
        if run.senses.scale_changed_s < began_s:
            open_s = max(pulse_s - run.stand.valve_travel_s, 0.0)
            least_kg = max(expected_kg - doser.error_kg(pulse_s) / 2, least_kg_per_s * open_s)
            run.not_shown(hidden_kg, least_kg, kg_per_s * pulse_s)
        elif stood_still(run):
            # It may have frozen in this pulse.
            still_s = run.feed.moved_s + run.feed.lag.late_s - run.senses.scale_changed_s
            lacks_kg = kg_per_s * pulse_s - (expected_kg - missing_kg)
            run.not_shown(hidden_kg, 0.0, min(lacks_kg, kg_per_s * still_s))
        allowed_kg = doser.error_kg(pulse_s) + max(2 * noise.scatter_kg, noise.band_kg / 2)
        passed = Passed(missing_kg, allowed_kg, -missing_kg, allowed_kg, run.unshown.least_kg)
        yield from judge(run, passed, reckoned, sound=fed)
        sd_kg = math.hypot(books.weighed.sd_kg, noise.weighing_sd_kg)
        doser.learn(pulse_s, expected_kg - missing_kg, sd_kg)
    run.set_valves(ALL_SHUT, isolation=False)
    if run.short_kg > run.recipe.tolerance_kg and run.unshown.most_kg:
        # A load is not called short on a reading that has stood while liquid was sent.
        yield from run.once(passed=Passed(0.0, 0.0, 0.0, 0.0, run.short_kg + noise.sticks_kg))
    if run.unshown.most_kg > noise.scatter_kg + run.recipe.tolerance_kg / 2:
        yield from run.once(act=Act.UNSHOWN, hidden_kg=run.unshown.most_kg)
    if noise.windy:
        yield from look_for_leak(run, reckoned)
    else:
        yield from watch(run, reckoned, last=True)


def _doser(feed: Feed, run: Run, *, drifted: bool) -> Doser:
    learnt, offset_s = feed.learnt, 0.0
    # The lag was measured on the coarse valve, which says little of a fine one.
    travel_s = run.stand.valve_travel_s if Valve.FINE in feed.trim else feed.travel_s
    if learnt.lag_s and learnt.shut_lag_s and feed.travel_s > tuning.QUICK_VALVE_S:
        offset_s = max(min(learnt.shut_lag_s - learnt.lag_s, 0.0), -feed.travel_s / 2)
    return Doser(*feed.expected_flow(feed.trim, drifted=drifted), travel_s, offset_s)


def _grain_kg(run: Run) -> float:
    """What the load is known to: a division, or less where a coarse scale has been resolved."""
    noise = run.tank.noise
    resolved_kg = 2 * run.books.weighed.sd_kg if noise.coarse else noise.division_kg
    return max(resolved_kg, 2 * noise.wander_kg)
