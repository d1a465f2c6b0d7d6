"""A held line goes on saying why, and an alarm that is only seen goes on holding."""

import pytest

from controller.cli import fill_text
from controller.core.alarm_table import AlarmCode
from controller.core.states import State, Verb
from controller.records.event_log import PAGE, events_page
from controller.records.reader import Records
from controller.stages.forms import load_label
from simulators.plant.faults import Fault, FaultKind
from tests.controller.certificate.recorded import Recorded
from tests.controller.stages.crew import close


def blocked(tmp_path):
    stand = Recorded(tmp_path)
    stand.start()
    stand.run_until(lambda: stand.plant.stage_kg > 5)
    stand.plant.inject(Fault(FaultKind.LINE_BLOCKED, duration_s=5))
    stand.run_until(lambda: stand.state is State.HELD and stand.runner.view.snapshot.at_rest)
    return stand


def test_the_cause_outlasts_its_alarm_until_the_fill_is_resumed(tmp_path):
    stand, code = blocked(tmp_path), AlarmCode.NO_FLOW
    assert stand.runner.notice("op", code) is None
    assert stand.runner.notice("op", code).code == "alarm_not_waiting"
    assert stand.runner.view.noticed == {code}
    assert stand.ask(Verb.RESUME).code == "alarm_latched"
    assert stand.ask(Verb.ACKNOWLEDGE, alarm=code) is None
    view = stand.runner.view
    assert (view.snapshot.alarms, view.noticed) == ((), frozenset())
    assert [(code, detail.code) for code, detail in view.halt.alarms] == [(code, "monitor.sag")]
    assert stand.ask(Verb.RESUME) is None
    assert stand.runner.view.halt is None
    assert stand.ask(Verb.HOLD, "olga") is None
    assert (stand.runner.view.halt.user, stand.runner.view.halt.alarms) == ("olga", ())


def test_the_rest_of_a_stage_holds_at_the_masses_of_the_whole(tmp_path):
    stand = Recorded(tmp_path, recipe={"hold_at_kg": [5, 12, 16]})
    stand.start(label=load_label("S-1"))
    stand.run_out()
    assert stand.ask(Verb.ABORT) is None
    close(stand)

    stand.start(label=load_label("S-1"))
    assert stand.runner.view.next_hold_kg == pytest.approx(12)
    for at_kg, then in [(12, ["The next planned hold is at 16 kg."]), (16, [])]:
        stand.run_out()
        stand.runner.replace_core(stand.plant.time_s)
        stand.run_until(lambda: stand.runner.view.snapshot.at_rest)
        planned, *more = fill_text.hold_notes(stand.runner.view)
        assert (f"planned hold at {at_kg} kg" in planned, more) == (True, then)
        assert stand.plant.stage_kg == pytest.approx(at_kg, abs=0.06)
        assert stand.ask(Verb.RESUME, "next shift") is None
    assert close(stand).verdict == "in_tolerance"
    assert stand.plant.stage_kg == pytest.approx(20, abs=0.06)


def test_the_terminal_warns_of_a_load_that_cannot_end_in_tolerance(tmp_path):
    stand = blocked(tmp_path)
    assert fill_text.past_tolerance(stand.runner.view) is None
    stand.ask(Verb.ACKNOWLEDGE_ALL)
    assert stand.ask(Verb.RESUME) is None
    stand.run_until(lambda: stand.plant.stage_kg > 12)
    stand.plant.inject(Fault(FaultKind.HOSE_BURST))
    stand.run_until(lambda: stand.state is State.HELD and stand.runner.view.snapshot.at_rest)
    least_kg, most_kg = stand.runner.view.range_kg
    assert least_kg <= stand.plant.stage_kg <= most_kg
    assert "can no longer end in tolerance" in fill_text.past_tolerance(stand.runner.view)


def test_the_history_comes_in_pages_and_keeps_the_codes(tmp_path):
    stand = blocked(tmp_path)
    for _ in range(PAGE):
        stand.ask(Verb.RESUME)
    stand.save()
    with Records(stand.data) as records:
        newest = events_page(records, only_alarms=False)
        older = events_page(records, newest["older"], only_alarms=False)
        (alarm,) = events_page(records, only_alarms=True)["events"]
    assert [event["refusal"]["code"] for event in newest["events"]] == ["alarm_latched"] * PAGE
    assert older["older"] is None
    assert not any(event.get("refusal") for event in older["events"])
    assert (alarm["alarm"], alarm["detail"]["code"]) == ("no_flow", "monitor.sag")
