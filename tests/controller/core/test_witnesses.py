"""Faults that leave every instrument answering, on whole fills, judged by the true mass."""

import random
from dataclasses import replace

import pytest

from controller.core.alarm_table import AlarmCode as A
from controller.core.messages import Alarm, Outcome, Result
from controller.core.states import State, Verb
from simulators.plant.cases import draw, with_one_valve
from simulators.plant.faults import Fault
from simulators.plant.faults import FaultKind as K
from simulators.plant.field import with_witness
from tests.controller.core.stands import (
    finish,
    flowing,
    idle,
    order,
    raised,
    resume,
    started,
    until_stopped,
)

# Coarse feed takes about ten minutes on each. The second has a 0.2 kg division and slow valves.
REFERENCE, FIELD = {"case": "udmh", "seed": 1}, {"case": "field", "seed": 39}


def held_after(rig, fault):
    began_s = rig.time_s
    rig.plant.inject(fault)
    until_stopped(rig)
    assert rig.line.state is State.HELD
    return rig.time_s - began_s


def mend_and_finish(rig, kind):
    """The stage is never over, and the truth lies in the stated range."""
    rig.plant.clear(kind)
    rig.run_for(30.0)
    resume(rig)
    result, error_percent = finish(rig)
    load, own_error_kg = result.metered, 0.0005 * result.target_kg
    assert error_percent <= 0.3
    assert abs(load.delivered_kg - rig.plant.stage_kg) <= load.doubt_kg + own_error_kg
    assert result.outcome is not Outcome.IN_TOLERANCE or error_percent >= -0.3
    return result


@pytest.mark.parametrize(
    ("stand", "size", "grows_s", "within_s"),
    [(REFERENCE, 1.05, 0, 30), (FIELD, 1.15, 0, 30), (REFERENCE, 1.25, 250, 120)],
)
def test_a_split_hose_is_a_spill(stand, size, grows_s, within_s):
    rig = flowing(450, **stand)
    assert held_after(rig, Fault(K.HOSE_BURST, size=size, grows_s=grows_s)) <= within_s
    assert raised(rig) == [A.HIGH_FLOW]
    mend_and_finish(rig, K.HOSE_BURST)


def test_a_small_split_in_a_smooth_flow_is_seen_in_its_first_minute_and_again_if_unmended():
    """Back-pressure takes off half of such a rise while it is being measured."""
    rig = flowing(70, **REFERENCE, target_kg=450, flow_lost_to_back_pressure=0.25)
    assert held_after(rig, Fault(K.HOSE_BURST, size=1.06)) <= 30
    resume(rig)
    until_stopped(rig)
    assert raised(rig) == [A.HIGH_FLOW, A.HIGH_FLOW]


def test_a_split_that_was_not_mended_is_held_again():
    rig = flowing(300, **REFERENCE, has_transmitter=False)
    held_after(rig, Fault(K.HOSE_BURST, size=1.12))
    resume(rig)
    until_stopped(rig)
    assert raised(rig) == [A.HIGH_FLOW, A.HIGH_FLOW]


@pytest.mark.parametrize(
    ("stand", "fault"),
    [
        (REFERENCE, Fault(K.SCALE_LEANT_ON, size=3.2, grows_s=60)),
        (REFERENCE, Fault(K.SCALE_LEANT_ON, size=-5.0, grows_s=60)),
        (FIELD, Fault(K.SCALE_LEANT_ON, size=-5.0, grows_s=60)),
        (FIELD, Fault(K.TANK_BINDS, size=0.05)),
    ],
)
def test_a_force_on_the_tank_is_told_from_a_spill(stand, fault):
    rig = flowing(600, **stand)
    assert held_after(rig, fault) <= 90
    assert raised(rig) == [A.FORCE_ON_TANK]
    mend_and_finish(rig, fault.kind)


@pytest.mark.parametrize(("case", "at_kg"), [("udmh", 75), ("n2o4", 90)])
def test_a_slow_force_early_in_the_feed_is_not_learnt_as_the_ways_of_the_gas(case, at_kg):
    rig = flowing(at_kg, case=case, target_kg=450)
    size = 3.2 / 60 / rig.plant.flow_kg_per_s
    assert held_after(rig, Fault(K.TANK_BINDS, size=size)) <= 90
    assert raised(rig) == [A.FORCE_ON_TANK]
    assert mend_and_finish(rig, K.TANK_BINDS).metered.doubt_kg < 10


@pytest.mark.parametrize(("stand", "size"), [(REFERENCE, 0.25), (FIELD, 0.2), (REFERENCE, 0.6)])
def test_a_tank_that_still_binds_is_held_again_even_after_a_restart(stand, size):
    rig = flowing(600, **stand)
    held_after(rig, Fault(K.TANK_BINDS, size=size))
    rig.run_for(30.0)
    rig.plant.inject(Fault(K.CONTROLLER_KILLED, duration_s=5))
    resume(rig)
    until_stopped(rig)
    assert A.RESTARTED in raised(rig) and raised(rig)[-1] is A.FORCE_ON_TANK
    mend_and_finish(rig, K.TANK_BINDS)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_force_that_was_misjudged_is_sized_when_it_is_taken_off_even_after_a_restart(sign):
    """It grows from the start, so the gas learns it as the stand's own, and sees only its end."""
    rig = flowing(2, **REFERENCE)
    held_after(rig, Fault(K.SCALE_LEANT_ON, size=sign * 20.0, grows_s=80))
    rig.run_for(30.0)
    rig.plant.inject(Fault(K.CONTROLLER_KILLED, duration_s=5))
    rig.run_for(30.0)
    rig.plant.clear(K.SCALE_LEANT_ON)
    resume(rig)
    until_stopped(rig)
    assert rig.line.state is State.HELD and raised(rig)[-1] is A.FORCE_ON_TANK
    assert any("changed since the stop" in str(alarm.detail) for alarm in rig.told(Alarm))
    while not rig.told(Result):
        resume(rig)
        until_stopped(rig)
        rig.run_for(2.0)
    assert A.HIGH_FLOW not in raised(rig)
    load = rig.told(Result)[0].metered
    assert abs(load.delivered_kg - rig.plant.stage_kg) <= load.doubt_kg + 0.5
    assert rig.plant.stage_kg <= 1.003 * rig.plant.spec.target_kg


def test_a_crew_that_never_frees_the_tank_cannot_overfill():
    rig = flowing(800, **REFERENCE)
    held_after(rig, Fault(K.TANK_BINDS, size=0.25))
    while not rig.told(Result):
        resume(rig)
        until_stopped(rig)
    assert raised(rig).count(A.FORCE_ON_TANK) > 2
    assert finish(rig)[1] <= 0.3


def test_a_tank_that_was_under_pressure_before_start_fills_and_is_still_watched():
    rig = started("n2o4", 8500156)
    rig.run_until(lambda: rig.line.state is State.LEAK_CHECK)
    rig.ask(Verb.ABORT)
    rig.run_until(lambda: rig.ask(Verb.RESET) is None and rig.line.state is State.IDLE)
    rig.start(order(rig))
    rig.events.clear()
    rig.run_until(lambda: rig.plant.stage_kg > 400 or raised(rig))
    assert raised(rig) == []
    assert held_after(rig, Fault(K.SCALE_LEANT_ON, size=6.0, grows_s=60)) <= 85
    assert raised(rig) == [A.FORCE_ON_TANK]


def test_a_snag_that_is_left_on_costs_no_second_hold():
    rig = flowing(600, **REFERENCE)
    held_after(rig, Fault(K.SCALE_LEANT_ON, size=3.2, grows_s=12))
    resume(rig)
    assert finish(rig)[1] <= 0.3
    assert raised(rig).count(A.FORCE_ON_TANK) == 1


def test_a_split_is_seen_in_a_feed_of_half_a_minute():
    rig = flowing(10)
    assert held_after(rig, Fault(K.HOSE_BURST, size=1.2)) < 10
    assert raised(rig) == [A.HIGH_FLOW]
    mend_and_finish(rig, K.HOSE_BURST)


@pytest.mark.parametrize("share", [0.01, 0.024])
def test_a_drift_that_begins_after_the_proof_weighing_is_found_in_time(share):
    rig = flowing(18.6)
    rig.run_until(lambda: rig.line.state is State.FINE and rig.plant.flow_kg_per_s)
    held_after(rig, Fault(K.SCALE_DRIFT, size=share * rig.plant.spec.coarse_kg_per_s))
    mend_and_finish(rig, K.SCALE_DRIFT)


@pytest.mark.parametrize(
    ("stand", "share", "code"),
    [
        (REFERENCE, 0.018, A.FORCE_ON_TANK),
        (FIELD, 0.006, A.FORCE_ON_TANK),
        (REFERENCE, -0.01, A.LIQUID_LEAK),
    ],
)
def test_a_steady_drift_is_found_while_there_is_room(stand, share, code):
    rig = flowing(1, **stand)
    held_after(rig, Fault(K.SCALE_DRIFT, size=share * rig.plant.spec.coarse_kg_per_s * 0.8))
    assert raised(rig) == [code]
    assert not rig.line.snapshot().may_end_in_tolerance or abs(share) < 0.007
    mend_and_finish(rig, K.SCALE_DRIFT)


def test_a_sound_fill_says_what_could_have_gone_unseen():
    result, _ = finish(started(**REFERENCE))
    load = result.metered
    assert 0 < load.unseen_drift_kg < 2.7 and 0 < load.unseen_force_kg < 3
    assert 0 < load.unseen_spill_kg < 0.05 * 900


def test_gas_that_raises_no_pressure_holds_the_fill_within_2_s():
    rig = started("n2o4")
    rig.plant.inject(Fault(K.TRANSMITTER_FROZEN))
    rig.run_until(lambda: rig.plant.meter.flow_nlpm > 100)
    began_s = rig.time_s
    until_stopped(rig)
    assert (raised(rig), rig.time_s - began_s <= 2) == ([A.GAS_LEAK], True)


def witnessed(kind):
    return with_witness(draw("bench", 1), kind, random.Random(1)).witness


@pytest.mark.parametrize("kind", ["stage_scale", "liquid_meter"])
def test_a_second_witness_agrees_with_a_sound_fill_across_a_crash(kind):
    rig = flowing(witness=witnessed(kind), line_holdup_kg=0.8)
    rig.plant.inject(Fault(K.CONTROLLER_KILLED, duration_s=5))
    resume(rig)
    result, _ = finish(rig)
    load = result.metered
    assert result.outcome is Outcome.IN_TOLERANCE
    assert abs(load.witness_kg - rig.plant.stage_kg) <= load.witness_uncertainty_kg < 0.05


@pytest.mark.parametrize("share", [0.005, 0.2])
def test_only_a_second_witness_sees_a_hose_that_leaks_from_the_start(share):
    alone = started()
    alone.plant.inject(Fault(K.HOSE_LEAK, size=share))
    assert finish(alone)[0].outcome is Outcome.IN_TOLERANCE
    rig = started(witness=witnessed("stage_scale"))
    held_after(rig, Fault(K.HOSE_LEAK, size=share))
    assert raised(rig) == [A.WITNESS_DISAGREES]
    assert mend_and_finish(rig, K.HOSE_LEAK).outcome is Outcome.UNDER


def held():
    rig = flowing()
    rig.ask(Verb.HOLD)
    return rig


def complete():
    rig = started()
    finish(rig)
    return rig


def reset():
    rig = complete()
    rig.ask(Verb.RESET)
    return rig


@pytest.mark.parametrize("left", [held, complete, reset])
def test_a_tank_that_is_left_under_pressure_is_watched(left):
    rig = left()
    rig.run_for(120)
    rig.plant.inject(Fault(K.SCALE_LEANT_ON, size=2.0, duration_s=20))
    rig.run_for(60)
    assert raised(rig) == []
    rig.plant.inject(Fault(K.LIQUID_LEAK, size=0.03))
    rig.run_for(15)
    assert raised(rig) == [A.LIQUID_LEAK]


def test_a_vented_tank_may_be_drawn_off():
    rig = idle()
    for _ in range(60):
        rig.plant.transfer(-0.03)
        rig.run_for(1)
    assert raised(rig) == []


def test_what_one_valve_may_have_let_through_in_a_hold_is_doubt():
    rig = flowing(valves=with_one_valve(draw("bench", 1)).valves, has_fine=False)
    rig.ask(Verb.HOLD)
    rig.run_for(30)
    rig.plant.inject(Fault(K.LIQUID_LEAK, size=0.02))
    rig.run_until(lambda: rig.line.state is State.VENTING, 30)
    rig.run_until(lambda: rig.line.state is State.HELD)
    rig.plant.clear(K.LIQUID_LEAK)
    rig.run_for(30)
    load = rig.line.snapshot().metered
    assert rig.plant.tank.kpa_gauge < 5  # the push was taken away
    assert load.delivered_kg + load.doubt_kg >= rig.plant.stage_kg + rig.plant.spilt_kg - 0.03


def test_each_planned_hold_is_made_once_and_costs_no_accuracy():
    rig = idle()
    rig.start(order(rig, hold_at_kg=(5.0, 19.8)))
    for at_kg in (5.0, 19.8):
        until_stopped(rig)
        rig.run_for(1)
        rig.plant.inject(Fault(K.CONTROLLER_KILLED, duration_s=3))
        rig.run_for(10)
        now = rig.line.snapshot()
        assert (now.state, now.planned_hold_kg) == (State.HELD, at_kg)
        assert rig.plant.stage_kg == pytest.approx(at_kg, abs=0.06)
        resume(rig)
    result, error_percent = finish(rig)
    assert result.outcome is Outcome.IN_TOLERANCE and abs(error_percent) < 0.05


def test_a_hold_just_short_of_the_target_does_not_keep_the_fill_from_ending():
    rig = idle()
    rig.start(replace(order(rig), recipe=replace(order(rig).recipe, hold_at_kg=(19.99,))))
    until_stopped(rig)
    resume(rig)
    assert finish(rig)[0].outcome is Outcome.IN_TOLERANCE
