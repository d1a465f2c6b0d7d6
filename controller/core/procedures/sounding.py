"""A short pulse first, where the slowest feed may be too fast to start on."""

import math

from controller.core import tuning
from controller.core.demand import Act, Passed
from controller.core.estimate.learnt import fastest_trim_kg_per_s
from controller.core.procedures.steps import Run, Steps


def sound(run: Run) -> Steps[None]:
    """Bound that feed's flow. Where a whole pulse might overfill, pulses grow until one shows."""
    stand, recipe = run.stand, run.recipe
    if run.short_kg < recipe.tolerance_kg / 2:
        return
    whole_s, error_kg = stand.valve_travel_s + tuning.SOUNDING_S, 2 * run.feed.noise.scatter_kg
    safe_s = _room_kg(run) / fastest_trim_kg_per_s(stand)
    tight, next_s = safe_s < whole_s, min(max(safe_s, tuning.SHORTEST_PULSE_S), whole_s)
    # A faster feed could neither be stopped by the scale nor timed to the tolerance.
    useful_kg_per_s = max(
        recipe.target_kg / run.feed.least_feed_s, recipe.tolerance_kg / (2 * tuning.PULSE_JITTER_S)
    )
    most_kg_per_s = min(
        useful_kg_per_s,
        sum(run.feed.expected_flow(run.feed.trim)),
        tuning.SOUNDED_LIMIT_RATIO * (recipe.max_flow_kg_per_s or math.inf),
    )
    while True:
        before_kg = run.books.weighed.kg
        pulse_s = yield from run.pulse(next_s)
        yield from run.weigh(tuning.SHORTEST_WINDOW_S)
        passed_kg = max(run.books.weighed.kg - before_kg, 0.0)
        most_kg = most_kg_per_s * max(pulse_s, whole_s) + error_kg
        yield from run.once(passed=Passed(0.0, 0.0, passed_kg, most_kg, first_pulse=True))
        shown = next_s >= whole_s and passed_kg > tuning.SOUNDING_ERRORS * error_kg
        # Whatever the valve, the longer pulse passes no more than this many times the last.
        next_kg = tuning.SOUNDING_GROWTH_RATIO * (passed_kg + error_kg / 2)
        if not tight or shown or next_kg > _room_kg(run) or next_s > tuning.LONGEST_SOUNDING_S:
            break
        next_s *= tuning.SOUNDING_STEP_RATIO
    low_kg = max(passed_kg - error_kg, 0.0)
    low_kg_per_s = low_kg / (pulse_s + tuning.SOUNDING_TRAVEL_SHARE * stand.valve_travel_s)
    open_s = max(pulse_s - stand.valve_travel_s, tuning.SOUNDING_S * min(pulse_s / whole_s, 1) ** 2)
    high_kg_per_s = min((passed_kg + error_kg) / open_s, 2 * most_kg_per_s)
    # With room to spare, a feed that was lost in the noise is started on as any other.
    flows_kg_per_s = (low_kg_per_s, high_kg_per_s if tight or low_kg else 0.0)
    yield from run.once(sounded_kg_per_s=flows_kg_per_s, act=Act.CARRY_ON)


def _room_kg(run: Run) -> float:
    return run.short_kg + tuning.SPENT_TOLERANCES * run.spare_kg
