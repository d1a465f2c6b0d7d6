"""Each accounting rule alone, on both sides of what it decides, and the gate."""

import inspect
import math
from dataclasses import replace
from itertools import combinations, product

import pytest
from pytest import approx

from controller.core import gate as gates
from controller.core import tuning
from controller.core.accounting import rules
from controller.core.accounting.absence import Absence
from controller.core.accounting.reckoning import Finding, Reckoning, Upset
from controller.core.estimate.learnt import Learnt
from controller.core.messages import Metered
from controller.core.procedures import cut_off, room
from controller.core.procedures.steps import Run
from controller.core.settings import FEED_VALVES, LIQUID_VALVES, Valve
from tests.controller.core.scene import (
    COARSE_KG_PER_S,
    GROSS_KG,
    LOAD_KG,
    NOISE,
    PERIOD_S,
    RECIPE,
    Scene,
)

RECKONED = Reckoning(likely_kg=100.0, spread_kg=1.0, low_kg=98.0, high_kg=103.0)
BOOKED = Metered(delivered_kg=100.0, scale_kg=99.0, gas_kg=1.0, doubt_kg=0.5)
SLACK_KG, TOLERANCE_KG = 0.5, RECIPE.tolerance_kg


def span(found):
    """From the least to the most that may be in the stage."""
    middle_kg, half_kg = {
        Reckoning: lambda: (found.likely_kg, found.spread_kg),
        Finding: lambda: (found.load_kg, found.doubt_kg),
        Metered: lambda: (found.delivered_kg, found.doubt_kg),
    }[type(found)]()
    return middle_kg - half_kg, middle_kg + half_kg


def settled(reckoning, seen_kg, **more):
    return span(reckoning.resolve(seen_kg, SLACK_KG, **more))


@pytest.mark.parametrize("module", [rules, gates])
def test_every_rule_and_gate_has_a_test(module):
    own = [
        name
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__ and not name.startswith("_")
    ]
    assert own and [name for name in own if f"test_{name}" not in globals()] == []


# --- A weighing against the reckoning ---


@pytest.mark.parametrize(
    ("seen_kg", "believed"), [(97.4, False), (97.6, True), (103.4, True), (103.6, False)]
)
def test_a_weighing_is_believed_only_where_the_flow_can_have_taken_the_load(seen_kg, believed):
    assert (RECKONED.resolve(seen_kg, SLACK_KG) == Finding(seen_kg, 0.0, True)) == believed


def test_a_loss_past_the_reckoning_is_doubt_unless_the_gas_rules_it_out():
    assert settled(RECKONED, 150.0, most_kg=149.6) == approx((99.0, 150.0 + SLACK_KG))
    assert settled(RECKONED, 150.0, most_kg=149.4) == settled(RECKONED, None) == (99.0, 101.0)


# --- Rules ---


def test_along():
    scene = Scene().feeding()
    feed, now_s = scene.feed, scene.now_s
    now, later = (rules.along(feed, feed.course, now_s + wait_s) for wait_s in (0.0, 2.0))
    for lag_s in (feed.lag.middle_s - feed.lag.error_s, feed.lag.late_s):
        assert span(now)[0] < LOAD_KG + COARSE_KG_PER_S * lag_s < span(now)[1] <= now.high_kg
    assert now.spread_kg < TOLERANCE_KG / 2 and now.low_kg <= LOAD_KG
    assert later.likely_kg - now.likely_kg == approx(2.0 * COARSE_KG_PER_S)


def test_ceiling_kg():
    feed = Scene().feeding().shut().feed
    assert rules.ceiling_kg(feed) == math.inf
    sound = feed.previous._replace(time_s=feed.moved_s - 5, kg=LOAD_KG - 5 * COARSE_KG_PER_S)
    feed.anchors.extend([sound, feed.previous._replace(kg=LOAD_KG + 10, kg_per_s=4.0)])
    assert feed.course.kg < rules.ceiling_kg(feed) < feed.course.kg + TOLERANCE_KG


def test_widened():
    likely, bound = (rules.widened(RECKONED, 4.0, likely=likely) for likely in (True, False))
    assert (span(likely), likely.high_kg) == ((99.0, 105.0), 107.0)
    assert (span(bound), bound.high_kg) == ((99.0, 101.0), 107.0)


def test_after_late_stop():
    stopped = rules.after_late_stop(RECKONED, seen_kg=90.0, late_kg=2.0)
    assert span(stopped) == pytest.approx((90.0, span(RECKONED)[1] + 2.0))
    assert settled(stopped, 90.5) == (90.5, 90.5)


def test_after_crash():
    feed = Scene().feeding().feed
    crashed = rules.after_crash(RECKONED, feed, watchdog_s=0.5)
    ran_on_kg = 103.0 + COARSE_KG_PER_S * (tuning.UNSAVED_S + 0.5)
    assert crashed.spread_kg > RECKONED.spread_kg
    assert settled(crashed, ran_on_kg) == (ran_on_kg, ran_on_kg)
    assert not crashed.resolve(ran_on_kg + 3 * COARSE_KG_PER_S, SLACK_KG).weighed


def away(lost_kg, gas_kg, **changes):
    """Liquid takes 0.5 to 0.8 % of its mass in gas, and the tank was not let down."""
    return Absence(lost_kg, SLACK_KG, 0.0, gas_kg, 0.01, 0.1, (0.005, 0.008))._replace(**changes)


def test_after_absence():
    def after(lost_kg, gas_kg, **changes):
        return rules.after_absence(RECKONED, away(lost_kg, gas_kg, **changes), 98.0 + lost_kg)

    assert after(5.9, 0.04) == (RECKONED, 0.0)
    assert after(6.1, 0.04)[1] > 6.1  # and the weighing will put it in doubt
    # The gas of 200 kg has passed. The weight is as it should be, or else the tank was refilled.
    assert after(3.4, 1.0) == after(-0.4, 1.0) == (RECKONED, 0.0)
    for refilled, _ in (after(3.6, 1.0), after(-0.6, 1.0), after(2.0, 1.0, opened=True)):
        assert settled(refilled, 100.0) == approx((98.0, 303.0))


@pytest.mark.parametrize(
    ("explained", "unexplained"),
    [
        (away(0.4, None), away(0.6, None)),
        (away(8.4, None, vented_kg=8.0), away(8.6, None, vented_kg=8.0)),
        (away(80, 0.39 * tuning.PUSHED_OUT_SHARE), away(80, 0.41 * tuning.PUSHED_OUT_SHARE)),
        (away(80, 0.0), away(80, 0.0, seeps=True)),
        (away(2000, None, tared=True), away(2000, 1.0, tared=True)),
        (away(-80, 0.10), away(-80, 0.12)),
    ],
    ids=["noise", "venting", "drawn off", "one valve", "a tare", "a refill"],
)
def test_after_absence_at_rest(explained, unexplained):
    assert rules.after_absence_at_rest(BOOKED, explained) == (BOOKED, 0.0)
    booked, gone_kg = rules.after_absence_at_rest(BOOKED, unexplained)
    assert gone_kg > (200 - 1e-9 if unexplained.tared else max(unexplained.lost_kg, 0.0))
    assert span(booked) == approx((99.5, 100.5 + gone_kg))
    assert booked.delivered_kg == approx(booked.scale_kg + booked.gas_kg)


def test_gas_that_the_tank_had_no_room_for_is_stray():
    room_kg = 0.008 * (2.0 + SLACK_KG) + 0.01
    assert [away(2.0, share * room_kg).stray_gas for share in (0.98, 1.02)] == [False, True]


def test_after_spill():
    spilt = rules.after_spill(RECKONED, sound_kg=80.0)
    assert settled(spilt, 100.0) == (80.0, 101.0)
    assert settled(spilt, 120.0) == (80.0, 120.0)


def test_a_spill_is_doubt_before_it_is_weighed_and_after_a_leak():
    spilt = rules.after_spill(RECKONED, 60.0)
    assert settled(spilt, None) == (60, 101)
    assert settled(rules.after_leak(spilt, 0.0, 10.0, True), None) == (60, 101)


def test_a_step_that_may_have_gone_again_leaves_both_loads_possible():
    jumped = replace(RECKONED, upset=Upset.STEP, jump_kg=-3.0, jump_doubt_kg=0.1)
    assert settled(jumped, 99.0) == (99, 102)
    assert settled(jumped, 97.0) == approx((99.9, 100.1))


def test_after_sag():
    scene = Scene().feeding().sees(LOAD_KG - 4.0)
    sagged = rules.after_sag(scene.feed, scene.now_s)
    stopped_kg, ran_on_kg = sagged.ran_on_kg - 0.01, sagged.ran_on_kg + 0.01
    assert LOAD_KG - 4.0 < sagged.ran_on_kg < LOAD_KG
    assert settled(sagged, stopped_kg) == (stopped_kg, stopped_kg)
    # The feed ran on after all, so a weight on the tank may hide some of the load.
    assert settled(sagged, ran_on_kg) == approx((ran_on_kg, span(sagged)[1]))
    assert span(sagged)[1] > LOAD_KG


def test_after_false_sag():
    stopped = Finding(96.0, 0.0, weighed=True)
    assert rules.after_false_sag(stopped, RECKONED, by_gas_kg=1.9) == stopped
    assert span(rules.after_false_sag(stopped, RECKONED, by_gas_kg=2.1)) == (96.0, 101.0)


def test_perhaps_more():
    assert span(rules.perhaps_more(BOOKED, 4.0)) == (99.5, 104.5)
    assert span(rules.perhaps_more(BOOKED, -4.0)) == (95.5, 100.5)


def test_a_reading_below_the_empty_tank_is_a_tare_and_only_what_followed_it_counts():
    for since_kg, most_kg in ((0.0, 101.0), (2.0, 101.0), (40.0, 138.0)):
        tared = away(900.0, None, tared=True, since_tare_kg=since_kg)
        assert settled(rules.after_absence(RECKONED, tared, 998.0)[0], 998.0) == (99.0, most_kg)


def test_after_stuck():
    scene = Scene().feeding().shut(after_s=6.0)
    feed = scene.feed
    stuck = rules.after_stuck(feed, scene.now_s, COARSE_KG_PER_S, isolated=True)
    wide_open_kg = feed.course.kg + 6.0 * COARSE_KG_PER_S
    assert span(stuck)[0] < feed.course.kg < stuck.ran_on_kg < wide_open_kg < span(stuck)[1]
    assert stuck.resolve(stuck.ran_on_kg + 0.01, SLACK_KG).doubt_kg == 0
    assert settled(stuck, stuck.ran_on_kg - 0.01)[0] < feed.course.kg  # it may have been a spill
    unseen = Scene().opened().sees(2.0)
    assert unseen.feed.learnt == Learnt()
    stuck = rules.after_stuck(unseen.feed, unseen.now_s, 3.0, isolated=True)
    assert stuck.upset is Upset.STUCK_UNSEEN and span(stuck)[0] <= 0 < 2.0 + 3.0 < span(stuck)[1]


def test_running_on():
    assert rules.running_on(RECKONED, 100.9) == RECKONED
    assert span(rules.running_on(RECKONED, 101.1)) == approx((99.0, 101.1))


def test_no_more_than():
    assert span(rules.no_more_than(RECKONED, 101.1)) == approx((98.0, 101.0))
    assert span(rules.no_more_than(RECKONED, 100.9)) == approx((98.0, 100.9))
    assert span(rules.no_more_than(RECKONED, 90.0)) == approx((90.0, 90.0))


def test_after_leak():
    """10 kg in all, if it began at once, or none if it began just now."""
    low_kg, high_kg = settled(rules.after_leak(RECKONED, 0.1, 100.0, isolated=True), 150.0)
    assert 85.0 < low_kg <= 89.0 and high_kg == approx(101.0)
    low_kg, high_kg = settled(rules.after_leak(RECKONED, -0.1, 100.0, isolated=True), 50.0)
    assert low_kg == approx(99.0) and 111.0 <= high_kg < 115.0
    low_kg, high_kg = settled(rules.after_leak(RECKONED, 0.1, 100.0, isolated=False), 150.0)
    assert low_kg <= 89.0 and high_kg == approx(150.0)


def test_after_earlier_leak():
    leaked, gained = (rules.after_earlier_leak(BOOKED, kg_per_s * 100) for kg_per_s in (0.1, -0.1))
    assert 85.0 < span(leaked)[0] <= 89.5 and span(leaked)[1] == approx(100.5)
    assert span(gained)[0] == approx(99.5) and 110.5 <= span(gained)[1] < 115.0
    assert leaked.delivered_kg == approx(leaked.scale_kg + leaked.gas_kg)


def test_after_force():
    doubt_kg = tuning.FORCE_DOUBT_RATIO * 4.0
    assert doubt_kg >= 4.0
    assert settled(rules.after_force(RECKONED, 4.0), 100.0) == approx((99.0, 101.0 + doubt_kg))
    assert settled(rules.after_force(RECKONED, -4.0), 100.0) == approx((99.0 - doubt_kg, 101.0))


def test_after_disagreement():
    assert settled(rules.after_disagreement(RECKONED, 90.0, 92.0), 100.0) == (90.0, 101.0)
    assert settled(rules.after_disagreement(RECKONED, 108.0, 110.0), 100.0) == (99.0, 110.0)


def test_after_gas_was_right():
    reckoned = Finding(100.0, 1.0, weighed=False)
    assert rules.after_gas_was_right(reckoned, 80.0, by_gas_kg=87.0) == reckoned
    assert span(rules.after_gas_was_right(reckoned, 80.0, by_gas_kg=86.0)) == (80.0, 101.0)


def test_after_lifting():
    weighed = Finding(120.0, 0.0, weighed=True)
    assert rules.after_lifting(weighed, 100.0, displaced_kg=10.1) == weighed
    assert span(rules.after_lifting(weighed, 100.0, displaced_kg=9.9)) == (100.0, 120.0)


def test_after_venting():
    weighed, share = Finding(100.0, 0.0, weighed=True), 630 / 731.325
    assert rules.after_venting(weighed, (4.0, 12.0), 630.0, 630.0, 3.0) == weighed
    vented = rules.after_venting(weighed, (4.0, 12.0), 630.0, 0.0, 0.0)
    assert span(vented) == approx((100 - 12 * share, 100 - 4 * share))
    pulled = rules.after_venting(weighed, (0.0, 12.0), 630.0, 0.0, 3.0)
    assert span(pulled) == approx((97 - 12 * share, 103.0))


def test_no_less_than():
    assert span(rules.no_less_than(Finding(101.0, 3.0, True), 100.0)) == (100.0, 104.0)
    assert span(rules.no_less_than(Finding(90.0, 3.0, True), 100.0)) == (100.0, 100.0)
    assert span(rules.no_less_than(Finding(104.0, 3.0, True), 100.0)) == (101.0, 107.0)


def stepped(jump_kg):
    scene = Scene().feeding()
    before = rules.along(scene.feed, scene.feed.course, scene.now_s)
    scene.sees(LOAD_KG + jump_kg, before_kg=LOAD_KG - COARSE_KG_PER_S * PERIOD_S)
    return rules.after_step(before, scene.feed)


def test_after_step():
    """Only a jump that lands on nought is known at once to be over."""
    tare_kg = GROSS_KG - LOAD_KG
    tared, _ = stepped(tare_kg - tuning.STEP_BANDS * NOISE.band_kg)
    found = tared.resolve(tared.likely_kg + tared.jump_kg, SLACK_KG)
    assert found.weighed and found.load_kg == approx(tared.likely_kg) and found.doubt_kg < 1.0
    lifted, jump = stepped(tare_kg - 3 * tuning.STEP_BANDS * NOISE.band_kg)
    assert not lifted.resolve(lifted.likely_kg + jump.size_kg, SLACK_KG).weighed


@pytest.mark.parametrize(("smeared_bands", "sized"), [(0.45, True), (0.7, False)])
def test_following_step(smeared_bands, sized):
    """A step has a known size if the reading after it has moved by the flow alone."""
    reckoning, jump = stepped(-40.0)
    since_s = 1.1 * tuning.SHARP_S
    load_kg = jump.seen.load_kg + COARSE_KG_PER_S * since_s - smeared_bands * NOISE.band_kg
    later = jump.seen._replace(time_s=jump.seen.time_s + since_s, load_kg=load_kg)
    reckoning, jump = rules.following_step(reckoning, jump, later)
    assert jump.sized and reckoning.resolve(reckoning.likely_kg - 40, SLACK_KG).weighed == sized
    assert reckoning.resolve(reckoning.likely_kg, SLACK_KG).doubt_kg == 0  # the weight was lifted


# --- Room, the cut-off and the gate ---


@pytest.mark.parametrize("doubt_tolerances", [0.0, 0.7, 0.9, 1.1, 50.0])
def test_the_aim_leaves_room_for_all_of_the_doubt(doubt_tolerances):
    booked = replace(BOOKED, doubt_kg=doubt_tolerances * TOLERANCE_KG)
    aim_kg = room.aim_kg(RECIPE, booked)
    assert room.room_kg(RECIPE, aim_kg, booked.doubt_kg) > 0
    assert (aim_kg == RECIPE.target_kg) == (doubt_tolerances <= tuning.SPENT_TOLERANCES)


def test_resume_is_warned_of_once_the_load_cannot_end_in_tolerance():
    def may(load_kg, doubt_kg):
        return room.may_end_in_tolerance(RECIPE, Metered(load_kg, doubt_kg=doubt_kg))

    most_doubt_kg = (1 + tuning.SPENT_TOLERANCES) / 2 * TOLERANCE_KG
    assert may(500.0, 0.98 * most_doubt_kg) and not may(500.0, 1.02 * most_doubt_kg)
    assert may(1700 + 0.98 * TOLERANCE_KG, 0.0) and not may(1700 + 1.02 * TOLERANCE_KG, 0.0)


@pytest.mark.parametrize(("kg_per_s", "travel_s"), list(product([0.15, 1.5, 6.0], [0.5, 5.0])))
@pytest.mark.parametrize("valves", [FEED_VALVES, frozenset({Valve.FINE})])
def test_the_cut_off_leaves_room_for_a_valve_that_sticks(valves, kg_per_s, travel_s):
    scene = Scene({"valve_travel_s": travel_s}).feeding()
    feed, senses, aim_kg = scene.feed, scene.senses, RECIPE.target_kg
    feed.valves, feed.course = valves, feed.course._replace(kg_per_s=kg_per_s, error_kg_per_s=0.0)
    while (left_s := cut_off.time_to_cut_s(feed, senses, aim_kg, TOLERANCE_KG)) > 1e-3:
        feed.course = feed.course._replace(kg=feed.course.kg + kg_per_s * left_s)
    # The shut is as late as it can be, is then missed, and the isolation valve is as late again.
    stuck_kg = feed.course.at(senses.now_s + 2 * feed.lag.late_s + 2 * PERIOD_S) + NOISE.band_kg
    assert 0.9 * aim_kg < stuck_kg <= aim_kg + TOLERANCE_KG


def test_the_cut_off_leaves_room_for_the_watchdog():
    scene = Scene({"watchdog_s": 5.0}).feeding()
    assert cut_off.run_on_kg(scene.feed, scene.senses, 2.0) > 5.0 * 2.0


@pytest.mark.parametrize("doubt_tolerances", [0.0, 0.4, 0.8, 50.0])
def test_doubt_and_run_on_do_not_spend_the_tolerance_twice(doubt_tolerances):
    scene, doubt_kg = Scene(), doubt_tolerances * TOLERANCE_KG
    scene.books.ledger.booked = replace(BOOKED, doubt_kg=doubt_kg)
    run = Run(scene.senses, scene.order, scene.tank, scene.books, saved=lambda: True)
    assert run.aim_kg + run.spare_kg + doubt_kg == approx(RECIPE.target_kg + TOLERANCE_KG)


EVERY_DEMAND = [frozenset(some) for n in range(len(Valve) + 1) for some in combinations(Valve, n)]
ROOMS_KG = (-1.0, 0.0, math.nan, 1e-9)


def test_gate():
    for wanted, held, saved, room_kg in product(EVERY_DEMAND, *[(False, True)] * 2, ROOMS_KG):
        valves = gates.gate(wanted, held=held, baseline_saved=saved, room_kg=room_kg)
        may_open = {
            Valve.GAS: not held,
            Valve.ISOLATION: not held and saved,
            **dict.fromkeys(FEED_VALVES, not held and saved and room_kg == 1e-9),
        }
        assert valves == {valve for valve in wanted if may_open.get(valve)}


def test_vent_gate():
    for wanted in EVERY_DEMAND:
        assert gates.vent_gate(wanted, stopped=False) == wanted & {Valve.VENT}
        assert not gates.vent_gate(wanted, stopped=True)


def test_manual_gate():
    for wanted, held, saved, booked, room_kg in product(
        EVERY_DEMAND, *[(False, True)] * 3, ROOMS_KG
    ):
        terms = {"held": held, "baseline_saved": saved, "room_kg": room_kg}
        valves = gates.manual_gate(wanted, all_booked=booked, **terms)
        assert valves - {Valve.VENT} == gates.gate(wanted, **terms)
        may_vent = booked and not held and not valves & LIQUID_VALVES
        assert (Valve.VENT in valves) == (Valve.VENT in wanted and may_vent)


def test_as_weighed():
    for seen_kg in (97.6, 102.9):
        assert span(rules.as_weighed(RECKONED, seen_kg, SLACK_KG)) == (seen_kg, seen_kg)
    for seen_kg in (97.4, 103.1):
        assert rules.as_weighed(RECKONED, seen_kg, SLACK_KG) == RECKONED
