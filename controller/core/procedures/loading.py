"""A fill, from Start or Resume to its last feed. A calibration ramp is its first step alone.

Stopping a fill throws its run away. Resume begins a new one, which takes a new baseline.
"""

import math

from controller.core import tuning
from controller.core.demand import ALL_SHUT, Act, Guess, Purpose
from controller.core.estimate.learnt import blind_s, needs_sounding
from controller.core.procedures import cut_off
from controller.core.procedures.room import has_enough, may_try_valves
from controller.core.procedures.settling import prove, settle
from controller.core.procedures.sounding import sound
from controller.core.procedures.steps import Run, Steps
from controller.core.procedures.topping_up import top_up
from controller.core.settings import Valve
from controller.core.states import State


def load(run: Run) -> Steps[None]:
    books, tank, recipe = run.books, run.tank, run.recipe
    yield from _pressurise(run)
    if not run.order.ramp_only:
        if recipe.prime_kg and books.ledger.booked.delivered_kg < -tank.noise.band_kg:
            yield from _prime(run)
        yield from run.enter(State.BASELINE)
        yield from _take_baseline(run)
        if may_try_valves(run.stand, recipe, tank, books):
            yield from _deliver(run)
            if books.next_hold_kg <= run.aim_kg - books.ledger.overstated_kg + 1e-9:
                run.say(f"planned hold at {books.next_hold_kg:g} kg")
                yield from run.once(act=Act.PAUSE)
                yield from run.enter(State.HELD)
        else:
            while not has_enough(recipe, books.metered()):
                yield from run.once(no_room=True)
            yield from run.enter(State.SETTLING)
    yield from run.enter(State.COMPLETE)


def _pressurise(run: Run) -> Steps[None]:
    """Book what is still open, let the gas in, and watch the tank at rest."""
    tank = run.tank
    yield from run.weigh(tuning.SHORTEST_WINDOW_S, purpose=Purpose.SETTLE)
    yield from run.once(act=Act.CLOSE)
    yield from run.until(run.saved)
    run.set_valves(ALL_SHUT, isolation=False)
    yield from run.until(lambda: tank.ramp and tank.ramp.reached)
    yield from run.enter(State.LEAK_CHECK)
    yield from run.weigh(run.recipe.leak_check_s, purpose=Purpose.SURVEY)
    noise, grain, scale = tank.noise, run.senses.grain, run.senses.scale
    run.say(
        f"the scale gives a reading each {scale.period_s:.2g} s, with noise of σ "
        f"{noise.noise_kg:.2g} kg and wander of σ {noise.wander_kg:.2g} kg: a noise band of "
        f"{noise.band_kg:.2g} kg. The gas meter counts in steps of at most {grain.step_l:.2g} L, "
        f"down to {grain.cut_off_slpm:.2g} SLPM or less"
    )


def _prime(run: Run) -> Steps[None]:
    yield from run.enter(State.PRIMING)
    yield from _take_baseline(run)
    yield from _prove_feed_valves(run)
    yield from _feed_until(run, run.feed.trim, 0.0)
    run.set_valves(ALL_SHUT, isolation=False)
    yield from run.weigh(tuning.SHORTEST_WINDOW_S)
    yield from run.once(act=Act.CLOSE)


def _take_baseline(run: Run) -> Steps[None]:
    if baseline := run.tank.last_weighing:
        run.say(f"baseline: {baseline.scale_kg:.4f} kg at {baseline.total_l:.2f} L")
        yield from run.once(act=Act.OPEN)
    yield from run.until(run.saved)


def _prove_feed_valves(run: Run) -> Steps[None]:
    """Open the isolation valve alone: nothing may flow."""
    opens = Valve.ISOLATION not in run.demand.valves
    run.set_valves(ALL_SHUT, isolation=True)
    if run.stand.isolated and opens:
        yield from run.once(act=Act.PROVING)
        yield from run.wait(run.feed.lag.late_s + tuning.RESTING_TAIL_S + _stuck_shows_s(run))
    yield from run.once(act=Act.PROVED)


def _stuck_shows_s(run: Run) -> float:
    """For the flow of a valve that may be open already to stand clear of the noise."""
    feed, clear_kg = run.feed, tuning.STEP_BANDS * run.tank.noise.band_kg
    if stuck_kg_per_s := run.books.memo.stuck_kg_per_s:
        return min(clear_kg / stuck_kg_per_s, tuning.LAST_WINDOW_S)
    if feed.trim != feed.full or feed.learnt.lag_s is not None:
        return 0.0
    # The only feed valve would seem to open at once, and every cut-off would rest on that lag.
    kg_per_s = (feed.learnt.trim_kg_per_s or 0.0) - feed.learnt.trim_error_kg_per_s
    return min(clear_kg / kg_per_s if kg_per_s > 0 else math.inf, tuning.VALVE_PROOF_S)


def _deliver(run: Run) -> Steps[None]:
    learnt = run.feed.learnt
    unseen = learnt.trim_kg_per_s is None and not learnt.sounded
    if unseen and needs_sounding(run.stand, run.recipe.target_kg):
        yield from sound(run)
    if run.proof_kg < run.aim_kg:
        yield from prove(run, (yield from _feed(run, run.proof_kg)))
        yield from run.carry_on()
    reckoned = yield from _feed_and_weigh(run)
    # A feed that was poorly known has stopped far short, and pulses are for the last of the load.
    for _ in range(tuning.MORE_FEEDS):
        if reckoned is None or not _is_far_short(run):
            break
        yield from run.carry_on()
        reckoned = yield from _feed_and_weigh(run)
    yield from top_up(run, reckoned)


def _feed_and_weigh(run: Run) -> Steps[Guess | None]:
    run.proof_due = False
    reckoned = yield from _feed(run)
    yield from (prove if run.proof_due else settle)(run, reckoned)
    return reckoned


def _is_far_short(run: Run) -> bool:
    trim_kg_per_s, tolerance_kg = run.feed.learnt.trim_kg_per_s, run.recipe.tolerance_kg
    far_kg = max(tolerance_kg / 2, 2 * tuning.FINE_FEED_S * (trim_kg_per_s or 0.0))
    harmless = run.unshown.likely_kg < tuning.HIDDEN_TOLERANCES * tolerance_kg
    return harmless and run.short_kg > far_kg and run.has_room(trim_kg_per_s)


def _feed(run: Run, pause_kg: float = math.inf) -> Steps[Guess | None]:
    """Run the feeds that there is room for. Returns where they ended, if any ran."""
    feed, learnt = run.feed, run.feed.learnt
    two_feeds, trim_kg_per_s = feed.full != feed.trim, learnt.trim_kg_per_s
    coarse = two_feeds and run.has_room(learnt.coarse_kg_per_s, pause_kg)
    # A slow start measures a fine feed that is poorly known, and may then find room for it.
    known = trim_kg_per_s and learnt.trim_error_kg_per_s < tuning.FIRM_SHARE * trim_kg_per_s
    if not ((coarse and not known) or run.has_room(trim_kg_per_s, pause_kg)):
        if run.books.memo.stuck_kg_per_s:
            yield from _prove_feed_valves(run)
        return None
    yield from _prove_feed_valves(run)
    began_s = run.senses.now_s
    yield from run.enter(State.COARSE if coarse or not two_feeds else State.FINE)
    ran_coarse = coarse and (learnt.coarse_kg_per_s or (yield from _start_slowly(run)))
    if ran_coarse:
        yield from _feed_until(run, feed.full, pause_kg)
    if not ran_coarse or math.isinf(pause_kg):
        if coarse:
            run.set_valves(feed.trim, isolation=True)
            yield from run.enter(State.FINE)
        yield from _feed_until(run, feed.trim, pause_kg)
    # The isolation valve stays open to show that the feed valve has shut, unless one seems stuck.
    now_s = run.senses.now_s
    unconfirmed = feed.reduced and now_s < feed.visible_s + tuning.SHUT_SHOWN_S
    stuck = unconfirmed and feed.load_kg > feed.predicted.ceiling_at(now_s)
    run.set_valves(ALL_SHUT, isolation=not stuck)
    run.fed_s += now_s - began_s
    return cut_off.end_of_feed(feed, now_s)


def _start_slowly(run: Run) -> Steps[bool]:
    """Run the fine feed until it is seen. Returns whether an unseen coarse feed is safe."""
    feed, noise = run.feed, run.feed.noise
    run.set_valves(feed.trim, isolation=True)
    start_kg = feed.load_kg
    worth_s = tuning.COARSE_WORTH_LAGS * blind_s(run.stand)
    yield run.demand
    while cut_off.time_to_cut_s(feed, run.senses, run.aim_kg, run.spare_kg) > 0:
        course, span_s = feed.course, feed.trend.span_s
        seen = feed.fitted and feed.load_kg - start_kg > noise.progress_kg and not feed.stands
        if seen and course.kg_per_s > course.error_kg_per_s and span_s >= tuning.LAG_FIT_S:
            needed_kg = course.most_kg_per_s * tuning.COARSE_OVER_FINE * worth_s
            roomy = run.aim_kg - feed.load_kg > needed_kg
            if course.firm or (roomy and span_s >= tuning.UNSEEN_START_S):
                return roomy
        yield run.demand
    return False


def _feed_until(run: Run, valves: frozenset[Valve], pause_kg: float) -> Steps[None]:
    """Until it must shut to end on the aim, or to end at `pause_kg` if that is sooner."""
    feed, senses = run.feed, run.senses
    run.set_valves(valves, isolation=True)
    if feed.valves != valves:
        yield run.demand
    # The gate may have shut the feed first.
    while feed.valves:
        # A full feed stops far short, and soon shows a frozen scale.
        hidden_kg = run.unshown.likely_kg if valves == feed.trim else 0.0
        left_s = min(
            cut_off.time_to_cut_s(feed, senses, run.aim_kg - hidden_kg, run.spare_kg),
            cut_off.time_to_reach_s(feed, senses, pause_kg),
        )
        if math.isinf(pause_kg):
            room_kg = run.aim_kg + tuning.DRIFT_TOLERANCES * run.spare_kg
            proof_s = cut_off.time_to_proof_s(feed, senses, room_kg, run.books.unproved_s)
            left_s, run.proof_due = min(left_s, proof_s), proof_s < left_s
        if left_s <= 0:
            break
        yield run.demand._replace(next_move_s=senses.now_s + left_s)
    course = feed.course
    run.say(
        f"cut-off at {course.at(senses.now_s):.4f} kg and {course.kg_per_s:.4g} kg/s, "
        f"allowing {feed.lag.middle_s:.2f} s of after-flow"
    )
