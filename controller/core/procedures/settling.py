"""Weighing after a feed, and the proof that the scale has not drifted while it ran."""

import math

from controller.core import tuning
from controller.core.accounting.rules import ceiling_kg
from controller.core.demand import ALL_SHUT, Act, Guess, Passed, Purpose
from controller.core.procedures.cut_off import stop_short_kg
from controller.core.procedures.steps import Run, Steps
from controller.core.states import State


def settle(run: Run, reckoned: Guess | None) -> Steps[None]:
    """`reckoned` is where the feed should have ended, and None if none ran."""
    books = run.books
    yield from run.enter(State.SETTLING)
    yield from run.weigh(run.window_s, reckoned)
    reckoning = books.reckoning(run.senses.now_s)
    missing_kg = reckoning.likely_kg - books.weighed.kg
    most_kg = max(min(reckoning.spread_kg, ceiling_kg(run.feed) - reckoning.likely_kg), 1e-9)
    if reckoned is not None and run.senses.scale_changed_s < run.feed.began_s:
        run.not_shown(missing_kg, missing_kg - reckoning.spread_kg, missing_kg + most_kg)
    elif reckoned is not None and stood_still(run):
        run.not_shown(missing_kg, 0.0, missing_kg)
    passed = Passed(missing_kg, reckoning.spread_kg, -missing_kg, most_kg, run.unshown.least_kg)
    yield from judge(run, passed, reckoned, sound=reckoned is not None)


def prove(run: Run, reckoned: Guess | None) -> Steps[None]:
    """A steady drift or leak shows only at rest, so look for one while there is still room."""
    feed = run.feed
    yield from run.enter(State.SETTLING)
    if reckoned is not None:
        yield from run.wait(feed.visible_s + tuning.SHUT_SHOWN_S - run.senses.now_s)
    run.set_valves(ALL_SHUT, isolation=False)
    yield from settle(run, reckoned)
    yield from watch(run, reckoned)


def watch(run: Run, reckoned: Guess | None, *, last: bool = False) -> Steps[None]:
    to_go_s = 0.0 if last or run.tank.noise.windy else _to_go_s(run)
    yield from run.weigh(run.books.unproved_s, reckoned, Purpose.PROOF, to_go_s)
    most_g_per_s = 1000 * (run.tank.standstill.proved_kg_per_s or 0.0)
    run.say(f"proof weighing: no drift or leak of more than {most_g_per_s:.2g} g/s")


def _to_go_s(run: Run) -> float:
    learnt, short_kg = run.feed.learnt, max(run.short_kg, 0.0)
    feed_s = 0.0
    if (kg_per_s := learnt.coarse_kg_per_s) and run.has_room(kg_per_s):
        fine_kg = stop_short_kg(run.feed, run.senses, kg_per_s, run.spare_kg)
        feed_s, short_kg = (short_kg - fine_kg) / kg_per_s, fine_kg
    feed_s += short_kg / learnt.trim_kg_per_s if learnt.trim_kg_per_s else 0.0
    return min(feed_s, run.books.metering_s) + tuning.TOP_UP_RESTS * run.tank.resting_s


def judge(run: Run, passed: Passed, reckoned: Guess | None, *, sound: bool) -> Steps[None]:
    """Hand the weighing to the monitors. A drift is looked for before the flow is blamed."""
    passed = _with_earlier_surplus(run, passed)
    if passed.surplus_kg > passed.most_surplus_kg or passed.missing_kg > passed.most_missing_kg:
        yield from look_for_leak(run, reckoned)
    yield from run.once(passed=passed)
    if sound and passed.surplus_kg < passed.most_missing_kg / 2:
        yield from run.once(act=Act.SOUND)


def _with_earlier_surplus(run: Run, passed: Passed) -> Passed:
    """Feeds in a row that each pass nearly too much are no chance, and together may matter."""
    earlier, run.suspect = run.suspect, None
    if passed.surplus_kg < passed.most_surplus_kg / 2:
        return passed
    run.suspect = passed
    if earlier is None or passed.surplus_kg > passed.most_surplus_kg:
        return passed
    most_kg = max(
        math.hypot(earlier.most_surplus_kg, passed.most_surplus_kg),
        tuning.SPENT_TOLERANCES * run.recipe.tolerance_kg,
    )
    surplus_kg = earlier.surplus_kg + passed.surplus_kg
    return passed._replace(surplus_kg=surplus_kg, most_surplus_kg=most_kg)


def look_for_leak(run: Run, reckoned: Guess | None) -> Steps[None]:
    """Weigh for long enough to show a leak that could have taken the tolerance since the proof."""
    if last := run.tank.last_weighing:
        drift_kg = tuning.SEEN_LEAK_DIVISIONS * run.stand.division_kg + last.noise_kg
        window_s = drift_kg * run.books.unproved_s / run.recipe.tolerance_kg
        if window_s > last.span_s + tuning.RETRY_S:
            yield from run.weigh(min(window_s, tuning.LAST_WINDOW_S), reckoned)


def stood_still(run: Run) -> bool:
    """The reading has not changed since the last valve move had to have shown."""
    return run.senses.scale_changed_s < run.feed.moved_s + run.feed.lag.late_s
