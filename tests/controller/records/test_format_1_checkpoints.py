"""Checkpoints that fuelctl 0.1.0 wrote on a simulated bench stand. Never write them again.

Each has the load with which that version came back from it, and the true mass.
"""

import json
from pathlib import Path

import pytest

from controller.core.accounting.reckoning import Upset
from controller.core.line import Line
from controller.core.messages import Checkpoint, Outcome, Result, Scan
from controller.core.settings import Stand
from controller.core.states import RUNNING, Verb
from controller.records.json_form import restore
from simulators.plant.cases import draw
from simulators.plant.faults import Fault, FaultKind
from simulators.plant.plant import Plant
from simulators.virtual.rig import Rig

FROZEN = json.loads(Path(__file__).with_name("format-1-checkpoints.json").read_text())


def test_there_is_one_for_each_kind_of_upset():
    reckonings = [case["checkpoint"]["progress"]["load"]["reckoning"] for case in FROZEN.values()]
    assert {each["upset"] for each in reckonings if each} == set(Upset) - {Upset.FORCE}


@pytest.mark.parametrize("name", FROZEN)
def test_it_comes_back_shut_with_its_load_and_doubt(name):
    case = FROZEN[name]
    line = Line(restore(Stand, case["stand"]), restore(Checkpoint, case["checkpoint"]))
    assert not line.step(Scan(1.0)).valves
    now, then = line.snapshot(), case["came_back"]
    assert now.state == then["state"] == ("aborted" if name == "aborted" else "held")
    saved, load = case["checkpoint"]["progress"], now.metered
    least_kg, most_kg = (then["delivered_kg"] + sign * then["doubt_kg"] for sign in (-1, 1))
    near_kg = 1e-6
    if name in ("surge", "sag"):  # that release left the low end out until a weighing
        least_kg, near_kg = saved["load"]["reckoning"]["low_kg"], 0.01
    assert load.delivered_kg - load.doubt_kg == pytest.approx(least_kg, abs=near_kg)
    assert load.delivered_kg + load.doubt_kg == pytest.approx(most_kg, abs=near_kg)
    hid_nothing = not (saved["running"] or saved["load"]["ledger"]["baseline"])
    assert list(now.fill_alarms) == [*saved["alarms"], *([] if hid_nothing else ["restarted"])]
    assert "restarted" in [alarm.code for alarm in now.alarms]


@pytest.mark.parametrize("name", ["running", "held"])
def test_it_resumes_to_the_end(name):
    """The plant is brought to where that version left it by the same valve moves."""
    case, plant = FROZEN[name], Plant(draw("bench", 1), 1)
    rig = Rig(plant, restore(Stand, case["stand"]))
    for time_s, valves in [*case["moves"], (case["killed_s"] + rig.stand.watchdog_s, [])]:
        plant.advance(time_s - plant.time_s)
        plant.drive(frozenset(valves))
    rig._scans = round(plant.time_s * 100)
    rig._controller.on_disk = restore(Checkpoint, case["checkpoint"])
    plant.inject(Fault(FaultKind.CONTROLLER_KILLED, duration_s=5.0))
    rig.run_for(20.0)
    assert plant.stage_kg == pytest.approx(case["true_kg"], abs=0.1)
    assert rig.line.snapshot().metered.delivered_kg == pytest.approx(plant.stage_kg, abs=0.005)
    assert (rig.ask(Verb.ACKNOWLEDGE_ALL), rig.ask(Verb.RESUME)) == (None, None)
    rig.run_until(lambda: rig.line.state not in RUNNING)
    rig.run_for(2.0)
    (result,) = rig.told(Result)
    assert result.outcome is Outcome.IN_TOLERANCE
    assert plant.stage_kg == pytest.approx(result.target_kg, rel=0.0004)
