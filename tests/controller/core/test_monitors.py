"""Each monitor alone, just inside its limit and just past it, with the alarm that it raises.

A limit comes from `tuning`, or from the monitor itself and is then held within wide bounds.
"""

import pytest

from controller.core import tuning
from controller.core.alarm_table import AlarmCode as A
from controller.core.demand import Passed, Purpose, Weigh
from controller.core.diagnosis import MEANINGS, diagnose
from controller.core.estimate import drift
from controller.core.estimate.flow_history import FlowHistory, _Flow
from controller.core.estimate.learnt import Learnt, Owed
from controller.core.estimate.rise import Step
from controller.core.estimate.segment import GasMark
from controller.core.estimate.trend import Course
from controller.core.monitors.table import MONITORS, Trip, trips
from controller.core.settings import FEED_VALVES, Valve, Witness
from controller.core.states import State
from tests.controller.core.scene import (
    COARSE_KG_PER_S,
    FINE_KG_PER_S,
    GROSS_KG,
    LOAD_KG,
    NOISE,
    PERIOD_S,
    RECIPE,
    STAND,
    TOTAL_L,
    Scene,
    weighing,
)

BAND_KG, TOLERANCE_KG, GAS_KG_PER_L = NOISE.band_kg, RECIPE.tolerance_kg, 1.25e-3
WITNESSED = {"witness": Witness("stage_scale", 0.1)}


def alarms(monitor, scene):
    check = scene.checks().get(monitor)
    return list(diagnose(trips([(monitor, check)] if check else [])).conditions)


def both_sides(monitor, scene_at, limit, alarm):
    assert alarms(monitor, scene_at(0.98 * limit)) == []
    assert alarms(monitor, scene_at(1.02 * limit)) == [alarm]


def own_limit(monitor, scene, least, most):
    limit = scene.checks()[monitor].limit
    assert least <= limit <= most
    return limit


def changed(scene, part, **values):
    for name, value in values.items():
        assert hasattr(part, name)
        setattr(part, name, value)
    return scene


def test_every_monitor_has_a_test_and_a_meaning():
    assert [name for name in MONITORS if f"test_{name}" not in globals()] == []
    assert {key if isinstance(key, str) else key[0] for key in MEANINGS} == set(MONITORS)


def test_a_step_explains_the_surge_that_comes_with_it():
    surge, step = Trip("surge", "", ""), Trip("weight_drop", "", "")
    assert list(diagnose([surge]).conditions) == [A.HIGH_FLOW]
    assert list(diagnose([surge, step]).conditions) == [A.SCALE_STEP]


# --- Devices ---


def silent(device, **stand):
    return lambda for_s: Scene(stand).scan(for_s, silent=device)


def test_scale_link():
    both_sides("scale_link", silent("scale"), tuning.SCALE_SILENCE_S, A.SCALE_SILENT)


def test_gas_link():
    both_sides("gas_link", silent("gas"), tuning.GAS_SILENCE_S, A.GAS_METER_SILENT)


def test_witness_link():
    limit_s = tuning.GAS_SILENCE_S
    both_sides("witness_link", silent("witness", **WITNESSED), limit_s, A.WITNESS_SILENT)
    assert alarms("witness_link", silent("witness")(60)) == []


def test_io_link():
    both_sides("io_link", silent("io", watchdog_s=0.1), tuning.IO_SILENCE_S, A.IO_LINK_LOST)
    both_sides("io_link", silent("io", watchdog_s=2.0), 2.0, A.IO_LINK_LOST)


def test_emergency_stop():
    assert alarms("emergency_stop", Scene()) == []
    assert alarms("emergency_stop", Scene().scan(0.01, inputs=())) == [A.EMERGENCY_STOP]


def test_permissives():
    scene = Scene({"permissives": frozenset({"fan", "door"})})
    assert alarms("permissives", scene.scan(0.01, inputs=("fan", "door"))) == []
    assert alarms("permissives", scene.scan(0.01, inputs=("fan",))) == [A.PERMISSIVE_LOST]


def wrong(stand=None, **signals):
    return lambda for_s: Scene(stand).scan(0.01, **signals).scan(for_s, **signals)


def test_transmitter():
    both_sides("transmitter", wrong(kpa=None), tuning.TRANSMITTER_S, A.PRESSURE_FAULT)
    assert alarms("transmitter", wrong({"has_transmitter": False}, kpa=None)(60)) == []


def test_read_back():
    both_sides("read_back", wrong(outputs=("fine",)), tuning.READ_BACK_S, A.VALVE_MISMATCH)


@pytest.mark.parametrize(
    ("switch", "alarm"), [("coarse_open", A.VALVE_STUCK_OPEN), ("vent_open", A.VALVE_MISMATCH)]
)
def test_limit_switch(switch, alarm):
    stand = {"limit_switches": frozenset({switch}), "valve_travel_s": 4.0}
    limit_s = tuning.SWITCH_TRAVELS * 4.0 + tuning.SWITCH_POLL_S
    both_sides("limit_switch", wrong(stand, inputs=("estop_ok", switch)), limit_s, alarm)


# --- The weight in a feed ---


def test_weight_rise():
    def heavier(kg):
        return Scene().feeding().sees(LOAD_KG - kg, before_kg=LOAD_KG)

    both_sides("weight_rise", heavier, tuning.STEP_BANDS * BAND_KG, A.SCALE_STEP)
    stalled = heavier(50)
    assert alarms("weight_rise", changed(stalled, stalled.view, stalled=True)) == []


def test_weight_drop():
    def lighter(kg):
        return Scene().feeding().sees(LOAD_KG + kg, before_kg=LOAD_KG)

    limit_kg = own_limit("weight_drop", lighter(0), BAND_KG, 3 * BAND_KG + 2 * COARSE_KG_PER_S)
    both_sides("weight_drop", lighter, limit_kg, A.SCALE_STEP)
    stalled = lighter(50)
    assert alarms("weight_drop", changed(stalled, stalled.view, stalled=True)) == []


def ahead(kg):
    return Scene().feeding().sees(LOAD_KG + kg)


def test_surge():
    limit_kg = own_limit("surge", ahead(0), NOISE.scatter_kg, TOLERANCE_KG)
    both_sides("surge", ahead, limit_kg, A.HIGH_FLOW)
    one_reading = Scene().feeding().sees(LOAD_KG + 2 * limit_kg, before_kg=LOAD_KG)
    assert alarms("surge", one_reading) == []


def test_sag():
    limit_kg = own_limit("sag", ahead(0), NOISE.scatter_kg, TOLERANCE_KG)
    both_sides("sag", lambda kg: ahead(-kg), limit_kg, A.NO_FLOW)


def past_prediction(scene, kg):
    ceiling_at, now_s = scene.feed.predicted.ceiling_at, scene.now_s
    return scene.sees(ceiling_at(now_s) + kg, before_kg=ceiling_at(now_s - PERIOD_S) + kg)


def test_run_on():
    def past(kg):
        return past_prediction(Scene().feeding().shut(after_s=4.0), kg)

    limit_kg = own_limit("run_on", past(0), NOISE.scatter_kg, BAND_KG + COARSE_KG_PER_S)
    both_sides("run_on", past, limit_kg, A.VALVE_STUCK_OPEN)
    assert alarms("run_on", past(20)) == [A.VALVE_STUCK_OPEN, A.HIGH_FLOW]
    assert alarms("run_on", past(20).ask(valves=frozenset())) == []


def test_fast_start():
    def past(kg):
        scene = Scene().feeding()
        return past_prediction(changed(scene, scene.feed, anchor=None), kg)

    limit_kg = own_limit("fast_start", past(0), NOISE.scatter_kg, TOLERANCE_KG)
    both_sides("fast_start", past, limit_kg, A.HIGH_FLOW)


def test_early_start():
    def lifted(kg):
        scene = Scene().feeding()
        feed = scene.feed
        feed.previous = Course(feed.moved_s, 0.0, 0.0)
        feed._learn_lag(Course(feed.moved_s + 3, 3 * COARSE_KG_PER_S + kg, COARSE_KG_PER_S))
        return scene

    limit_kg = own_limit("early_start", lifted(0), BAND_KG, BAND_KG + 2 * COARSE_KG_PER_S)
    both_sides("early_start", lifted, limit_kg, A.FORCE_ON_TANK)


def test_slow_start():
    def behind(kg, last_kg_per_s=COARSE_KG_PER_S):
        scene = Scene().feeding()
        start = Course(scene.now_s - 10, LOAD_KG - 10 * COARSE_KG_PER_S, COARSE_KG_PER_S)
        changed(scene, scene.feed, predicted=start, last_kg_per_s=last_kg_per_s)
        scene.sees(LOAD_KG - kg)
        return changed(scene, scene.feed, highest_kg=LOAD_KG - kg, _seen_s=scene.now_s)

    limit_kg = own_limit("slow_start", behind(0), BAND_KG, BAND_KG + 2 * COARSE_KG_PER_S)
    both_sides("slow_start", behind, limit_kg, A.FORCE_ON_TANK)
    assert alarms("slow_start", behind(2 * limit_kg, None)) == []
    assert alarms("slow_start", behind(9 * COARSE_KG_PER_S)) == []  # it is blocked


def test_frozen():
    def flowed(kg, kg_per_s=FINE_KG_PER_S):
        scene = Scene().feeding()
        scene.feed.course = scene.feed.course._replace(kg_per_s=kg_per_s, error_kg_per_s=0.0)
        return scene.sees(LOAD_KG, still_s=kg / kg_per_s)

    limit_kg = own_limit("frozen", flowed(1.0), 2 * STAND.division_kg, TOLERANCE_KG / 2)
    both_sides("frozen", flowed, limit_kg, A.SCALE_FROZEN)
    both_sides("frozen", lambda for_s: flowed(5 * for_s, 5), tuning.FROZEN_S, A.SCALE_FROZEN)


def test_blind():
    def displaced(kg):
        scene = Scene().opened()
        scene.feed.move(frozenset({Valve.FINE}))
        scene.scan(5.0).sees(0.0, still_s=5.0)
        gas, senses = scene.tank.gas, scene.senses
        none_kg = gas.unseen_kg(at_most=False)
        senses.total_l += 1.0
        senses.total_l += (kg - none_kg) / (gas.unseen_kg(at_most=False) - none_kg) - 1.0
        return scene

    both_sides("blind", displaced, tuning.BLIND_BANDS * BAND_KG, A.SCALE_FROZEN)


@pytest.mark.parametrize("valves", [FEED_VALVES, frozenset({Valve.FINE})])
def test_no_flow(valves):
    def stopped(for_s):
        scene = Scene().feeding()
        return changed(scene, scene.feed, valves=valves, progressed_s=scene.now_s - for_s)

    both_sides("no_flow", stopped, own_limit("no_flow", stopped(0), 0.5, 90), A.NO_FLOW)


def flowing(kg_per_s, scene=None):
    scene = (scene or Scene()).feeding()
    course = scene.feed.course._replace(kg_per_s=kg_per_s, error_kg_per_s=0.0)
    return changed(scene, scene.feed, course=course)


def test_coarse_adds():
    least_kg_per_s = flowing(1).checks()["coarse_adds"].value
    assert FINE_KG_PER_S < least_kg_per_s < 4 * FINE_KG_PER_S
    both_sides("coarse_adds", lambda slowed: flowing(least_kg_per_s / slowed), 1, A.NO_FLOW)


def test_flow_limit():
    def limited(kg_per_s):
        return flowing(kg_per_s, Scene(recipe={"max_flow_kg_per_s": 1.8}))

    both_sides("flow_limit", limited, 1.8, A.HIGH_FLOW)
    assert alarms("flow_limit", flowing(50)) == []


def test_flow_rise():
    limit = own_limit("flow_rise", flowing(1), 1.1 * COARSE_KG_PER_S, 2 * COARSE_KG_PER_S)
    both_sides("flow_rise", flowing, limit, A.HIGH_FLOW)
    unseen = flowing(50)
    assert alarms("flow_rise", changed(unseen, unseen.feed, learnt=Learnt())) == []


# --- Witnesses. How fine their limits are is proved on whole fills, in test_witnesses.py. ---


def test_creeping_flow():
    def risen(share, fresh=True):
        scene = Scene().feeding()
        return changed(scene, scene.feed.history, fresh=fresh, rise=share, limit=0.04)

    both_sides("creeping_flow", risen, 0.04, A.HIGH_FLOW)
    assert alarms("creeping_flow", risen(0.5, fresh=False)) == []


def test_owed_flow():
    def shown(share):
        learnt = Learnt(FINE_KG_PER_S, owed=Owed(COARSE_KG_PER_S, None, 0.15, witnessed=True))
        scene = Scene().feeding()
        history = FlowHistory(scene.senses, NOISE, learnt, RECIPE.target_kg, carried=True)
        history._try(learnt.owed, _Flow(COARSE_KG_PER_S * (1 - share), None), 0.09)
        return changed(scene, scene.feed, history=history)

    both_sides("owed_flow", shown, tuning.TRIAL_SHARE * 0.15, A.FORCE_ON_TANK)


@pytest.mark.parametrize("sign", [1, -1])
def test_displacement(sign):
    def hidden(kg):
        scene = Scene().feeding()
        return changed(scene, scene.tank.displacement, fresh=True, hidden_kg=sign * kg, limit_kg=3)

    both_sides("displacement", hidden, 3, A.FORCE_ON_TANK)
    distrusted = hidden(30)
    distrusted.books.ledger.distrust(GasMark())
    assert alarms("displacement", distrusted) == []


@pytest.mark.parametrize("sign", [1, -1])
def test_second_witness(sign):
    def apart(kg):
        scene = Scene(WITNESSED).feeding().shut(after_s=30.0)
        scene.tank.standstill.weighing = weighing(GROSS_KG - LOAD_KG)
        return changed(scene, scene.tank.arrival, fresh=True, kg=LOAD_KG + sign * kg)

    limit_kg = own_limit("second_witness", apart(0), 0.001 * LOAD_KG, TOLERANCE_KG / 2)
    both_sides("second_witness", apart, limit_kg, A.WITNESS_DISAGREES)


# --- Pressure and pressurising ---


@pytest.mark.parametrize(("sign", "alarm"), [(1, A.PRESSURE_HIGH), (-1, A.PRESSURE_LOW)])
def test_pressure(sign, alarm):
    def off(kpa, for_s=5.0):
        scene = Scene().feeding().scan(for_s, kpa=630 + sign * kpa)
        scene.tank.take(sound=True)
        return scene

    both_sides("pressure", off, RECIPE.high_kpa - 630, alarm)
    both_sides("pressure", lambda for_s: off(200, for_s), tuning.OUT_OF_BAND_S, alarm)


def test_no_rise():
    def slower(ratio):
        scene = Scene()
        return changed(scene, scene.tank.rise, step=Step(10.0, 2.0 / ratio, least_kpa=2.0))

    both_sides("no_rise", slower, 1, A.GAS_LEAK)


def test_slow_fill():
    def running(for_s):
        scene = Scene()
        return changed(scene, scene.view, running_s=for_s)

    both_sides("slow_fill", running, RECIPE.timeout_s, A.TIMEOUT)
    assert alarms("slow_fill", running(1e6).ask(state=State.HELD)) == []


def test_ramp_step():
    def jumped(kg):
        scene = Scene().pressurising()
        return changed(scene, scene.tank.ramp, jump_kg=-kg)

    limit_kg = own_limit("ramp_step", jumped(0), BAND_KG, TOLERANCE_KG)
    both_sides("ramp_step", jumped, limit_kg, A.SCALE_STEP)


@pytest.mark.parametrize(("gas_kg", "alarm"), [(0.0, A.LIQUID_LEAK), (12.0, A.GAS_LEAK)])
def test_ramp_loss(gas_kg, alarm):
    def lost(kg):
        scene = Scene().pressurising().scan(600.0, total_l=TOTAL_L + gas_kg / GAS_KG_PER_L)
        scene.tank.ramp._still_from_l = scene.senses.total_l
        return changed(scene, scene.senses, scale_kg=GROSS_KG + gas_kg - kg)

    limit_kg = own_limit("ramp_loss", lost(0), BAND_KG, TOLERANCE_KG + gas_kg)
    both_sides("ramp_loss", lost, limit_kg, alarm)


@pytest.mark.parametrize("sign", [1, -1])
def test_gas_check(sign):
    def off(kg):
        scene = Scene({"hose_pull_kg": 0.0}).pressurising()
        scene.tank.ramp.finish(weighing(GROSS_KG + 8.0 + sign * kg, TOTAL_L + 8.0 / GAS_KG_PER_L))
        return scene

    # Between the meter's published error, and a reference temperature that is wrong by 25 °C.
    limit_kg = own_limit("gas_check", off(0), 0.02 * 8.0, 0.09 * 8.0)
    both_sides("gas_check", off, limit_kg, A.GAS_CHECK_FAILED)


@pytest.mark.parametrize(
    ("valves", "limit_s"),
    [(STAND.valves, tuning.PLATEAU_S + STAND.valve_travel_s), (FEED_VALVES, tuning.BY_HAND_S)],
)
def test_no_pressure(valves, limit_s):
    def level(for_s):
        return Scene({"valves": valves}).pressurising().scan(for_s, kpa=100.0)

    both_sides("no_pressure", level, limit_s, A.PRESSURE_LOW)


def test_slow_ramp():
    both_sides(
        "slow_ramp", lambda s: Scene().pressurising().scan(s), tuning.LONGEST_RAMP_S, A.TIMEOUT
    )


# --- The gas meter ---


def test_gas_missed():
    def reset(after_s):
        return Scene().opened().scan(after_s, total_l=0.0)

    both_sides("gas_missed", reset, tuning.BRIDGED_GAP_S, A.GAS_TOTAL_CARRIED)


def test_gas_carried():
    def back(litres):
        return Scene().opened().scan(PERIOD_S, total_l=TOTAL_L - litres)

    both_sides("gas_carried", back, tuning.BACKWARD_L, A.GAS_TOTAL_CARRIED)


def test_gas_stands():
    def standing(litres, for_s=10.0):
        scene = Scene().opened()
        for gap_s in (PERIOD_S, for_s):
            scene.scan(gap_s, slpm=litres / for_s * 60)
            scene.tank.gas.take(scene.feed, trusted=True)
        return scene

    def slowly(litres):
        return standing(litres, for_s=litres / 50 * 60)

    limit_l = own_limit("gas_stands", standing(100), 0.2, 10)
    both_sides("gas_stands", slowly, limit_l, A.GAS_METER_FROZEN)
    both_sides("gas_stands", lambda s: standing(100, s), tuning.GAS_STANDS_S, A.GAS_METER_FROZEN)


@pytest.mark.parametrize("sign", [1, -1])
def test_gas_balance(sign):
    def counted(kg):
        scene = Scene().feeding().scan(PERIOD_S)
        scene.senses.total_l += kg / GAS_KG_PER_L
        scene.feed.load_kg = LOAD_KG + kg
        scene.tank.gas.take(scene.feed, trusted=True)
        return scene

    dry_kg = LOAD_KG / 1446 * 1.165 * (630 + 101.3) / 101.3  # nitrogen in the liquid's place
    gas = counted(dry_kg).tank.gas
    assert 0.3 * dry_kg < gas.low_kg < 0.87 * dry_kg and 1.4 * dry_kg < gas.high_kg < 2.5 * dry_kg
    edge_kg = gas.high_kg if sign > 0 else gas.low_kg
    both_sides("gas_balance", lambda far: counted(edge_kg * far**sign), 1, A.GAS_IMPLAUSIBLE)


# --- At rest ---


def lost(kg, **changes):
    scene, over = Scene(), weighing(loss_kg_per_s=kg / 30.0, **changes)
    return changed(scene, scene.tank.standstill, drift=drift.of(over, NOISE, STAND, 630.0))


def test_leak():
    limit_kg = own_limit("leak", lost(0), 2 * STAND.division_kg, BAND_KG)
    both_sides("leak", lost, limit_kg, A.LIQUID_LEAK)
    assert alarms("leak", lost(5.0, gas_kg_per_s=5.0 / 30.0)) == [A.GAS_LEAK]
    assert alarms("leak", lost(-5.0)) == []


def test_gain():
    limit_kg = own_limit("gain", lost(0), 2 * STAND.division_kg, BAND_KG)
    both_sides("gain", lambda kg: lost(-kg), limit_kg, A.FORCE_ON_TANK)
    assert alarms("gain", lost(5.0)) == []


@pytest.mark.parametrize(
    ("kind", "tolerances"),
    [("wander_kg", tuning.RESTLESS_TOLERANCES), ("noise_kg", tuning.RESTLESS_NOISE_TOLERANCES)],
)
def test_restless(kind, tolerances):
    def surveyed(kg):
        scene = Scene()
        return changed(scene, scene.tank.standstill, survey=weighing(span_s=1e5, **{kind: kg}))

    both_sides("restless", surveyed, tolerances * TOLERANCE_KG, A.SCALE_UNSTEADY)


def test_unrest():
    def waited(for_s):
        scene = Scene()
        return changed(scene, scene.tank.standstill, unrest_s=for_s, patience_s=40.0)

    both_sides("unrest", waited, 40.0, A.SCALE_UNSTEADY)


def test_dispute():
    def weighed(short_kg):
        scene = Scene().feeding().shut()
        books, standstill = scene.books, scene.tank.standstill
        books.follow(scene.view.demand._replace(weigh=Weigh(Purpose.LOAD, 3.0)), frozenset())
        low_kg = books.reckoning(scene.now_s).low_kg
        standstill.weighing = weighing(GROSS_KG - low_kg + short_kg)
        books.take(frozenset(), saved=True)
        return scene

    both_sides("dispute", weighed, tuning.STEP_BANDS * BAND_KG, A.SCALE_STEP)


def passed(*figures):
    return Scene().feeding().shut().ask(passed=Passed(*figures))


def test_shortfall():
    def missing(kg, moved=True):
        scene = passed(kg, 0.5, -kg, 0.5)
        return changed(scene, scene.senses, scale_changed_s=scene.now_s if moved else 0.0)

    both_sides("shortfall", missing, 0.5, A.NO_FLOW)
    assert alarms("shortfall", missing(1.0, moved=False)) == [A.SCALE_FROZEN]


def test_surplus():
    both_sides("surplus", lambda kg: passed(-kg, 0.5, kg, 0.5), 0.5, A.HIGH_FLOW)


def test_blind_pulses():
    both_sides("blind_pulses", lambda kg: passed(0, 9, 0, 9, kg), NOISE.sticks_kg, A.SCALE_FROZEN)


def test_no_room():
    assert alarms("no_room", Scene()) == []
    assert alarms("no_room", Scene().ask(no_room=True)) == [A.VALVE_STUCK_OPEN]


def test_supply():
    def needing(kg):
        scene = Scene({"empty_kg": GROSS_KG - 1000.0}, {"target_kg": kg})
        scene.tank.survey = scene.tank.standstill.weighing = weighing()
        return scene

    both_sides("supply", needing, 1000.0 / tuning.SUPPLY_RATIO, A.SUPPLY_LOW)


def test_slow_disk():
    def waited(for_s, saved=False):
        scene = Scene().opened().scan(for_s)
        scene.books.take(frozenset(), saved)
        return scene

    both_sides("slow_disk", waited, tuning.SAVE_S, A.TIMEOUT)
    assert alarms("slow_disk", waited(600.0, saved=True)) == []
