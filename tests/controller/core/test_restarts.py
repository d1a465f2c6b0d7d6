"""What cannot be explained after a crash may be in the stage. Each is judged by the true mass."""

import pytest

from controller.core.alarm_table import AlarmCode as A
from controller.core.checkpoint import as_copy
from controller.core.messages import Note, Outcome, Result
from controller.core.states import State, Verb
from simulators.plant.faults import Fault
from simulators.plant.faults import FaultKind as K
from tests.controller.core import mishaps
from tests.controller.core.mishaps import carry_on, hold, kill, restart, vent_by_hand
from tests.controller.core.stands import raised, started

# The first three tanks hold their load twice, so that running dry cannot be what saves the stage.
STANDS = {
    "bench": {"target_kg": 11.0},
    "no transmitter": {"seed": 2, "target_kg": 11.0, "has_transmitter": False},
    "field": {"case": "field", "seed": 4, "target_kg": 480.0, "recipe": {"leak_check_s": 30}},
    "by hand": {"case": "one-output", "target_kg": 400.0},
    "whole bench load": {},
    "full size": {"case": "n2o4"},
}
SMALL = ("bench", "no transmitter")


def loaded(stand, share=0.2):
    rig = started(**STANDS[stand])
    rig.run_until(lambda: rig.plant.stage_kg > share * rig.plant.spec.target_kg)
    return rig


def holds_the_truth(rig, load):
    own_error_kg = 0.0005 * rig.plant.spec.target_kg
    return abs(load.delivered_kg - rig.plant.stage_kg) <= load.doubt_kg + own_error_kg


def ends_in_doubt_and_not_over(rig):
    now, spec = rig.line.snapshot(), rig.plant.spec
    assert A.UNEXPLAINED_LOSS in raised(rig) and rig.ask(Verb.RESUME) is not None
    assert holds_the_truth(rig, now.metered) and not now.may_end_in_tolerance
    result = carry_on(rig)
    assert rig.plant.stage_kg <= spec.target_kg + spec.tolerance_kg
    assert result.outcome is not Outcome.IN_TOLERANCE and holds_the_truth(rig, result.metered)


def ends_good(rig):
    assert rig.line.snapshot().may_end_in_tolerance
    result = carry_on(rig)
    assert result.outcome is Outcome.IN_TOLERANCE and holds_the_truth(rig, result.metered)
    assert abs(rig.plant.stage_kg - result.target_kg) <= rig.plant.spec.tolerance_kg
    return result


def left_alone(rig):
    rig.run_for(60.0)


def switched_off(rig):
    vent_by_hand(rig)
    rig.plant.inject(Fault(K.GAS_TOTAL_RESET))


def refilled(rig):
    vent_by_hand(rig)
    rig.plant.transfer(0.9 * rig.plant.spec.target_kg)


def drawn_off(rig):
    vent_by_hand(rig)
    rig.plant.transfer(-0.2 * rig.plant.spec.target_kg)


def tared(rig):
    rig.plant.inject(Fault(K.SCALE_TARED))


@pytest.mark.parametrize("held", [False, True], ids=["in flow", "in a hold"])
@pytest.mark.parametrize(
    ("stand", "since"),
    [
        *((stand, since) for stand in SMALL for since in (left_alone, switched_off)),
        ("bench", refilled),
        ("field", refilled),
    ],
)
def test_a_restored_backup_does_not_load_the_stage_twice(stand, since, held):
    rig = loaded(stand)
    backup = mishaps.backed_up_and_finished(rig, held=held)
    since(rig)
    restart(rig, backup)
    ends_in_doubt_and_not_over(rig)


def refilled_and_switched_off(rig):
    refilled(rig)
    rig.plant.inject(Fault(K.GAS_TOTAL_RESET))


def refilled_and_pressurised_by_hand(rig):
    refilled(rig)
    rig.run_for(400.0)


@pytest.mark.parametrize(
    ("stand", "since"),
    [
        *((stand, refilled_and_switched_off) for stand in SMALL),
        ("by hand", refilled_and_pressurised_by_hand),
    ],
)
def test_a_refill_does_not_hide_what_went_in_after_a_backup(stand, since):
    rig = loaded(stand)
    backup = mishaps.backed_up_and_finished(rig, held=True)
    since(rig)
    restart(rig, as_copy(backup))
    ends_in_doubt_and_not_over(rig)


@pytest.mark.parametrize("done", [left_alone, vent_by_hand])
def test_a_backup_after_which_nothing_went_in_is_no_doubt(done):
    rig = loaded("bench")
    hold(rig)
    kill(rig)
    done(rig)
    restart(rig, as_copy(rig.on_disk))
    assert ends_good(rig).metered.doubt_kg == 0


def test_a_resume_that_comes_before_the_weighing_is_held_by_it():
    rig = loaded("bench")
    rig._controller.on_disk = mishaps.backed_up_and_finished(rig, held=True)
    full_kg = rig.plant.stage_kg
    rig.plant.clear(K.CONTROLLER_KILLED)
    rig.run_until(lambda: rig.ask(Verb.RESUME) is None)
    assert not rig.line.snapshot().at_rest
    rig.run_for(30.0)
    assert (rig.line.state, rig.plant.stage_kg) == (State.HELD, full_kg)
    assert A.UNEXPLAINED_LOSS in raised(rig)


@pytest.mark.parametrize("done", [switched_off, refilled, drawn_off, tared])
@pytest.mark.parametrize("stand", SMALL)
def test_what_a_crew_does_in_a_hold_with_the_controller_off_is_no_doubt(stand, done):
    rig = loaded(stand, 0.95)
    hold(rig)
    kill(rig)
    done(rig)
    restart(rig)
    assert ends_good(rig).metered.doubt_kg == 0


def test_a_planned_hold_is_booked_before_a_terminal_can_leave_it():
    rig = started(recipe={"hold_at_kg": (5.0,)})
    rig.run_until(lambda: rig.line.state is State.HELD and rig.line.snapshot().at_rest)
    rig.run_for(0.3)
    kill(rig)
    tared(rig)
    restart(rig)
    result = ends_good(rig)
    assert result.metered.doubt_kg == 0 and A.RESTARTED not in result.alarms


def test_what_the_controller_saw_in_a_hold_is_no_news_after_a_power_cut():
    rig = loaded("bench")
    hold(rig)
    drawn_off(rig)
    rig.run_for(15.0)
    kill(rig)
    switched_off(rig)
    restart(rig)
    assert ends_good(rig).metered.doubt_kg == 0


@pytest.mark.parametrize(
    ("stand", "to_share"), [("bench", 0.8), ("no transmitter", 0.8), ("full size", 0.28)]
)
def test_a_feed_that_ran_on_with_no_watchdog_is_counted_as_doubt(stand, to_share):
    rig = loaded(stand)
    mishaps.run_on(rig, to_share * rig.plant.spec.target_kg)
    restart(rig)
    ends_in_doubt_and_not_over(rig)


@pytest.mark.parametrize(
    ("stand", "change"),
    [
        ("whole bench load", mishaps.remove_fine_valve),
        ("no transmitter", lambda rig: mishaps.change_division(rig, 0.01)),
    ],
)
def test_a_stand_that_was_changed_near_the_end_is_learnt_afresh(stand, change):
    rig = loaded(stand, 0.975)
    hold(rig)
    kill(rig)
    change(rig)
    restart(rig)
    assert any("learnt afresh" in note.text for note in rig.told(Note))
    assert rig.on_disk.progress["learnt"]["lag_s"] is None
    ends_good(rig)


@pytest.mark.parametrize(
    ("stand", "share"), [*(("bench", n / 10) for n in range(2, 7)), ("field", 0.2)]
)
def test_a_stall_of_4_s_in_coarse_feed_is_weighed_and_is_no_step(stand, share):
    rig = loaded(stand, share)
    rig.plant.inject(Fault(K.SCAN_STALL, duration_s=4.0))
    rig.run_for(40.0)
    load = rig.line.snapshot().metered
    assert raised(rig)[0] is A.SCAN_OVERRUN and A.SCALE_STEP not in raised(rig)
    assert load.doubt_kg == 0 and holds_the_truth(rig, load)
    ends_good(rig)


def test_a_reading_that_was_booked_while_frozen_is_still_doubted_after_another_restart():
    rig = loaded("bench", 0.975)
    rig.run_until(lambda: rig.plant.flow_kg_per_s)
    rig.plant.inject(Fault(K.SCALE_FROZEN))
    for _ in range(2):
        kill(rig)
        rig.run_for(1.0)
        restart(rig)
    rig.plant.clear(K.SCALE_FROZEN)
    rig.run_for(5.0)
    assert A.UNEXPLAINED_LOSS in raised(rig) and holds_the_truth(rig, rig.line.snapshot().metered)


@pytest.mark.parametrize(("stand", "litres"), [("bench", 80), (SMALL[1], 20), ("field", 1600)])
def test_gas_that_passed_the_meter_of_a_dead_controller_is_not_counted(stand, litres):
    rig = loaded(stand)
    kill(rig)
    mishaps.pass_gas(rig, litres)
    left_alone(rig)
    restart(rig)
    assert A.GAS_ESTIMATED in ends_good(rig).alarms


@pytest.mark.parametrize("stand", [*SMALL, "field"])
def test_with_no_gas_meter_after_a_crash_the_load_is_weighed_and_can_be_given_up(stand):
    rig = loaded(stand)
    kill(rig)
    rig.plant.inject(Fault(K.GAS_METER_SILENT))
    restart(rig)
    assert rig.line.snapshot().at_rest and A.GAS_METER_SILENT in rig.ask(Verb.RESUME)
    assert rig.ask(Verb.ABORT) is None
    rig.run_for(1.0)
    (result,) = rig.told(Result)
    assert result.outcome is Outcome.ABORTED and holds_the_truth(rig, result.metered)
    assert result.metered.doubt_kg < rig.plant.spec.tolerance_kg
