"""One fill with a fault in it, watched by the checker from Start to result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from controller.config.uncertainty_settings import StatedErrors
from controller.core.alarm_table import ALARMS
from controller.core.messages import Alarm, AlarmState, Note, Result, StateChanged
from controller.core.settings import Order
from controller.core.states import State
from controller.metrology.budget import fill_budget
from simulators.plant.faults import Fault
from simulators.plant.plant import Plant
from simulators.scenario import Scenario, Script
from simulators.virtual.detection import Strike, below_limits, due_s, strike_of
from simulators.virtual.hazards import Hazard, Setup, draw_hazards, draw_setup, is_healthy
from simulators.virtual.invariants import Checker
from simulators.virtual.operator import Operator
from simulators.virtual.rig import Rig
from simulators.virtual.site import recipe_for, stand_for

_LONGEST_S = 40_000.0  # outlasts the slowest fill, with a time-out after each Resume
_CAREFUL_S = 3.5  # every scan is run for this long after a fault strikes


@dataclass(frozen=True)
class Story:
    seed: int
    stand: str
    hazard: str
    fault: str
    healthy: bool
    struck: bool
    below_limits: str | None  # why the stand could not be bound to see it
    violations: tuple[str, ...]
    false_trip: str | None
    outcome: str
    error_percent: float  # true mass against target
    doubt_percent: float
    covered: bool  # the stated interval holds the true mass
    log: tuple[str, ...]


class _Striker:
    def __init__(self, rig: Rig, hazards: Sequence[Hazard]) -> None:
        self._rig = rig
        self._waiting = list(hazards)
        self._entered_s: dict[State, float] = {}

    def due(self, time_s: float, true_kg: float) -> list[Fault]:
        if not self._waiting:
            return []
        self._entered_s.setdefault(self._rig.line.state, time_s)
        fired = [hazard for hazard in self._waiting if self._is_due(hazard, time_s, true_kg)]
        for hazard in fired:
            self._waiting.remove(hazard)
        return [hazard.fault for hazard in fired]

    def _is_due(self, hazard: Hazard, time_s: float, true_kg: float) -> bool:
        if hazard.state is None:
            return true_kg > hazard.share * self._rig.plant.spec.target_kg
        entered_s = self._entered_s.get(hazard.state)
        return entered_s is not None and time_s >= entered_s + hazard.delay_s


def run_seed(scenario: Scenario | None, with_log: bool, seed: int) -> Story:
    setup = draw_setup(seed)
    story = run_fill(setup, seed, scenario or draw_hazards(setup.spec, seed))
    if scenario is None and is_healthy(seed):
        story = replace(story, healthy=True)
    else:
        story = replace(story, false_trip=None)
    return story if with_log else replace(story, log=())


def run_fill(setup: Setup, seed: int, trouble: Sequence[Hazard] | Scenario) -> Story:
    spec = setup.spec
    plant = Plant(spec, seed)
    rig = Rig(plant, stand_for(spec, limit_switches=setup.limit_switches))
    recipe = replace(
        recipe_for(spec), leak_check_s=setup.leak_check_s, max_flow_kg_per_s=setup.max_flow_kg_per_s
    )
    hazards = () if isinstance(trouble, Scenario) else trouble
    script = Script(trouble) if isinstance(trouble, Scenario) else _Striker(rig, trouble)
    checker, operator, order = Checker(rig, recipe), Operator(rig, seed), Order(f"s{seed}", recipe)
    rig.start(order)
    strikes: list[Strike] = []
    opened_s: float | None = None
    ended_s, coarse_shut_s = _LONGEST_S, 0.0
    flowed_kg, crept_at_rest_kg = math.nan, 0.0
    while rig.time_s < ended_s:
        if opened_s is None and plant.outputs_on:
            opened_s = rig.time_s
        if "coarse" not in plant.outputs_on:
            coarse_shut_s = rig.time_s
        if plant.flow_kg_per_s:
            flowed_kg = plant.false_kg - plant.spilt_kg
        elif "vent" in plant.outputs_on:
            flowed_kg = math.nan
        elif not math.isnan(flowed_kg):
            crept_kg = abs(plant.false_kg - plant.spilt_kg - flowed_kg)
            crept_at_rest_kg = max(crept_at_rest_kg, crept_kg)
        elapsed_s = -1.0 if opened_s is None else rig.time_s - opened_s
        for fault in script.due(elapsed_s, plant.stage_kg):
            strikes.append(strike_of(fault, plant, rig.time_s - coarse_shut_s))
            if hazards and (by_s := due_s(setup, strikes[-1])) is not None:
                checker.expect_stop(by_s, fault.kind)
            plant.inject(fault)
            rig.take_care(_CAREFUL_S)
        operator.act()
        rig.step()
        checker.check()
        # A fill that was killed before anything was saved has simply never begun.
        over = rig.line.state is State.IDLE or any(type(e) is Result for e in rig.outputs.events)
        if over and rig.alive:
            ended_s = min(ended_s, rig.time_s + 3.0)
    result = next(iter(rig.told(Result)), None)
    if result is None and (plant.stage_kg or rig.line.state is not State.IDLE):
        checker.violated("no result", f"the line is {rig.line.state}")
    trips = [alarm for alarm in rig.told(Alarm) if ALARMS[alarm.code].holds]
    outcome = result.outcome.value if result else "not begun"
    covered = True
    if result:
        stated_kg = fill_budget(rig.stand, order, result.metered, StatedErrors()).uncertainty_kg
        covered = abs(result.metered.delivered_kg - plant.stage_kg) <= stated_kg
    struck = [(s.time_s, f"FAULT {s.fault.kind} at {s.stage_kg:.4f} kg") for s in strikes]
    truth = (rig.time_s, f"TRUTH {plant.stage_kg:.4f} kg in the stage")
    return Story(
        seed=seed,
        stand=str(setup),
        hazard=" and ".join(map(str, hazards)) or "the scenario",
        fault=_named(strikes) if hazards else "scenario",
        healthy=False,
        struck=bool(strikes),
        below_limits=below_limits(setup, strikes, crept_at_rest_kg) if hazards else None,
        violations=tuple(checker.violations.values()),
        false_trip=f"{trips[0].code}: {trips[0].detail}" if trips else _unless_good(outcome),
        outcome=outcome,
        error_percent=100 * (plant.stage_kg / spec.target_kg - 1),
        doubt_percent=100 * result.metered.doubt_kg / spec.target_kg if result else 0.0,
        covered=covered,
        log=tuple(f"{at_s:8.2f} s  {text}" for at_s, text in sorted([*struck, *_log(rig), truth])),
    )


def _named(strikes: Sequence[Strike]) -> str:
    return strikes[0].fault.kind.value if len(strikes) == 1 else "two at once"


def _unless_good(outcome: str) -> str | None:
    return None if outcome == "in_tolerance" else f"it ended {outcome}"


def _log(rig: Rig) -> list[tuple[float, str]]:
    lines = []
    for time_s, event in rig.events:
        match event:
            case StateChanged(_, new):
                lines.append((time_s, str(new)))
            case Alarm(code, AlarmState.UNACKNOWLEDGED, detail):
                lines.append((time_s, f"alarm {code}: {detail}"))
            case Note(text):
                lines.append((time_s, text))
            case Result(outcome=outcome, metered=load):
                figure = f"{load.delivered_kg:.4f} kg, of which {load.doubt_kg:.4f} in doubt"
                lines.append((time_s, f"result {outcome}: {figure}"))
    return lines
