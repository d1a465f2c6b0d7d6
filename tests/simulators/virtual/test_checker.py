"""The checker can fail: with an interlock taken out of the core, it does."""

from dataclasses import replace

import pytest

from controller.core import diagnosis
from simulators.plant.cases import draw
from simulators.plant.faults import Fault
from simulators.plant.faults import FaultKind as K
from simulators.virtual.faulted import run_fill, run_seed
from simulators.virtual.hazards import Hazard, Setup


def without(*names):
    """Takes monitors out."""

    def remove(monkeypatch):
        for name in names:
            monkeypatch.setitem(diagnosis.MEANINGS, name, ())
            monkeypatch.setitem(diagnosis.EXPLAINS, name, set())
        for key in [key for key in diagnosis.MEANINGS if key[0] in names]:
            monkeypatch.delitem(diagnosis.MEANINGS, key)

    return remove


def stubbed(name, stub):
    return lambda monkeypatch: monkeypatch.setattr(f"controller.core.{name}", stub)


def trusting_the_disk(monkeypatch):
    """Both the procedure and the gate wait for it."""
    monkeypatch.setattr("simulators.virtual.rig._SYNC_S", 0.5)
    stubbed("cycle.Cycle._all_saved", lambda _: True)(monkeypatch)
    stubbed("cycle.Cycle._baseline_saved", True)(monkeypatch)


@pytest.mark.parametrize(
    ("remove", "fault", "violation"),
    [
        (without("emergency_stop"), Fault(K.EMERGENCY_STOP), "slow stop"),
        (without("run_on", "flow_rise"), Fault(K.VALVE_STUCK_OPEN), "overfill"),
        (
            without("gas_balance", "displacement"),
            Fault(K.GAS_METER_GAIN, size=0.0),
            "false verdict",
        ),
        (trusting_the_disk, Fault(K.FRAME_LOST), "unsaved baseline"),
        (stubbed("line.ALL_SHUT", frozenset({"vent"})), Fault(K.PERMISSIVE_LOST), "uncommanded"),
    ],
)
def test_a_missing_interlock_is_found_out(monkeypatch, remove, fault, violation):
    setup, hazards = Setup(draw("bench", 1)), [Hazard(fault, share=0.01)]
    assert run_fill(setup, 1, hazards).violations == ()
    remove(monkeypatch)
    found = run_fill(setup, 1, hazards).violations
    assert any(text.startswith(violation) for text in found), found


@pytest.mark.parametrize(
    ("safeguard", "fault", "share", "violation"),
    [
        ("creeping_flow", Fault(K.HOSE_BURST, size=1.1), 0.5, "false verdict"),
        ("displacement", Fault(K.SCALE_LEANT_ON, size=5.0, grows_s=60), 0.7, "overfill"),
        ("gain", Fault(K.SCALE_DRIFT, size=0.015), 0.01, "load unknown"),
        ("second_witness", Fault(K.HOSE_LEAK, size=0.02), 0.01, "false verdict"),
    ],
)
def test_a_missing_witness_is_found_out(monkeypatch, safeguard, fault, share, violation):
    spec = replace(
        draw("stage-scale" if safeguard == "second_witness" else "udmh", 1), target_kg=600
    )
    setup, hazards = Setup(spec), [Hazard(fault, share=share)]
    story = run_fill(setup, 1, hazards)
    assert (story.violations, story.below_limits) == ((), None)
    without(safeguard)(monkeypatch)
    if safeguard == "displacement":  # the next baseline would stand in for it
        stubbed("accounting.suspicion.Suspicion.hid_kg", lambda *_: 0.0)(monkeypatch)
    if safeguard == "gain":  # a proof that runs out of patience would stand in for it
        monkeypatch.delitem(diagnosis.MEANINGS, ("unrest", "drifts"))
    found = run_fill(setup, 1, hazards).violations
    assert any(text.startswith(violation) for text in found), found


@pytest.mark.parametrize(
    ("name", "case", "lost", "hazard"),
    [
        (
            "onsets.Onsets.growths",
            "n2o4",
            0.0,
            Hazard(Fault(K.TANK_BINDS, size=0.0341), share=0.26),
        ),
        (
            "roughness.Roughness._smooth_sd",
            "udmh",
            0.2,
            Hazard(Fault(K.HOSE_BURST, size=1.055), share=0.225),
        ),
    ],
)
def test_a_missing_watch_on_the_early_feed_is_found_out(monkeypatch, name, case, lost, hazard):
    setup = Setup(replace(draw(case, 1), target_kg=450, flow_lost_to_back_pressure=lost))
    assert run_fill(setup, 1, [hazard]).violations == ()
    stubbed(f"estimate.{name}", lambda _: [] if "onsets" in name else None)(monkeypatch)
    assert run_fill(setup, 1, [hazard]).violations


def test_a_mild_burst_in_the_last_second_of_the_feed_is_not_called_good():
    """Seed 1009059 of version 0.1.0, which spilt 80 g unseen."""
    setup = Setup(replace(draw("bench", 1009059), target_kg=16.8))
    hazard = Hazard(Fault(K.HOSE_BURST, size=2.5289977707939055), share=0.9914300994648065)
    assert run_fill(setup, 1009059, [hazard]).violations == ()


@pytest.mark.parametrize(
    ("remove", "seed"),
    [
        (without("owed_flow"), 7001593),
        (without("slow_start"), 7001407),
        (stubbed("procedures.cut_off.most_drift_kg_per_s", lambda _: 0.0), 3000424),
    ],
)
def test_a_missing_trial_of_the_last_feeds_is_found_out(monkeypatch, remove, seed):
    assert run_seed(None, False, seed).violations == ()
    remove(monkeypatch)
    assert any(text.startswith("overfill") for text in run_seed(None, False, seed).violations)


@pytest.mark.parametrize(
    ("seed", "fault"),
    [
        (7000589, "scale_frozen"),  # as the coarse feed shows
        (7000759, "scale_zeroed"),  # behind a slow filter, so that it begins like a flow
        (7001502, "scale_silent"),  # before the flow is known, and then vented
        (8000260, "scale_drift"),  # fast enough to pass for a step
        (8001512, "scale_drift"),  # a loss that passes for a stuck valve
        (8201803, "scale_leant_on"),  # taken off during a weighing
        (8202178, "hose_burst"),  # early, and resumed unmended
        (8300230, "regulator_runaway"),  # with no transmitter, so that the flow just rises
        (8300376, "scale_leant_on"),  # in the last seconds of coarse feed
        (8300546, "gas_meter_gain"),  # which passes for a force
        (8302415, "liquid_leak"),  # which passes for a stuck valve
        (8400562, "scale_silent"),  # until after the tank was vented
        (8502139, "hose_burst"),  # which the gas shows before a slow scale does
        (8700899, "scale_frozen"),  # in a fine feed that a coarse scale has hardly seen
        (8703107, "scale_frozen"),  # just as something else stops the feed
        (11009444, "scale_zeroed"),  # in the fit that gives the lag
        (11012137, "supply_short"),  # in a long top-up, which teaches too low a flow
        (11011028, "scale_frozen"),  # through all of the fine feed
        (11007813, "scale_leant_on"),  # as fast as the flow, so that the line seems blocked
        (11008009, "scale_frozen"),  # through a proof weighing and the short feeds after it
        (11013098, "scale_frozen"),  # in a crash, and until after the load was booked
        (11004347, "scale_frozen"),  # in a slow start, where the gas makes it a force
        (11017303, "scale_drift"),  # that three proofs would each let pass
        (12004096, "scale_drift"),  # hidden in one division through a short proof
        (11002187, "valve_stuck_open"),  # and still so when it is tried, with a slow feed
        (12000137, "liquid_leak"),  # in the fine feed, and found only after Resume
        (11003566, "liquid_leak"),  # seen first as a rise in flow
        (11013321, "liquid_leak"),  # seen first by the second witness
        (12002388, "regulator_runaway"),  # with no transmitter, so that the meter is not believed
        (11009409, "gas_meter_frozen"),  # and resumed unmended, so that it passes for a lift
        (11005880, "scale_tared"),  # while the controller was dead
        (12010461, "scale_drift"),  # plain to see in a proof, and just within what it allows
        (12019715, "scale_drift"),  # the same in a light wind
        (12011089, "scale_frozen"),  # and zeroed meanwhile, so that the step hides some flow
        (12021818, "scale_frozen"),  # since before the gas came in, so the baseline is wrong
        (12038830, "scale_drift"),  # in a draught that a short proof cannot tell from it
        (12102381, "tank_binds"),  # from the moment of a hold for another fault
        (12200047, "scale_frozen"),  # until after the tank was vented, and its hose had relaxed
        (12203518, "scale_frozen"),  # just after the first flow showed, which then seems slow
        (12231196, "scale_frozen"),  # the same, with the gas blamed and the thaw taken for a step
        (12135184, "valve_stuck_open"),  # the coarse, and unseen until the fine is shut too
        (12229888, "scale_drift"),  # behind a display that sticks
        (12301581, "scale_drift"),  # from one edge of a coarse division to the next
        (12369964, "scale_drift"),  # so slow that the proof weighing runs out of patience
        (12292431, "liquid_leak"),  # from the fine feed on, which only the last proof can show
        (13002180, "gas_meter_gain"),  # so low that the ramp does not size a small ullage
        (13011868, "hose_burst"),  # resumed unmended, with no transmitter to rule out droop
        (13011530, "liquid_leak"),  # in the slow start, which learns it as the fine flow
        (13017373, "scale_drift"),  # that slosh hid from the weighing before the proof
        (13007330, "scale_leant_on"),  # in the first fit of the coarse feed, and off again
        (13016285, "scale_frozen"),  # with the gas meter, before the gas came in
        (13008908, "scale_leant_on"),  # a lift from the start, for which the gas is blamed
        (14002824, "scale_frozen"),  # for a moment in the first fit, so its thaw passes for a step
        (14000980, "scale_frozen"),  # the same in the slow start
        (14004844, "scale_frozen"),  # in a top-up, on a scale too coarse to show the next ones
        (14001812, "liquid_leak"),  # vented before the gas in the tank was known
        (14009122, "liquid_leak"),  # for a stuck valve, with no isolation valve to tell them apart
        (16005398, "liquid_leak"),  # the same, from the first seconds of the feed
        (17004378, "scale_frozen"),  # as the coarse feed shows, with the gas blamed
        (17001719, "scale_leant_on"),  # a lift just as the coarse feed opens
        (17008952, "line_blocked"),  # and a drift, so that the tank is never weighed
        (20053649, "scale_frozen"),  # the same, for long enough to seem a blocked line
        (24020783, "scale_frozen"),  # and vented just after its thaw, before it is weighed
        (23071771, "scale_leant_on"),  # as fast as a coarse feed that has not been seen
        (25007064, "valve_stuck_open"),  # on a slow stand, while the fine feed goes on
        (25028601, "valve_stuck_open"),  # the same with a fast fine feed that is poorly known
        (27022980, "scale_leant_on"),  # so that the first fit of a feed shows no flow at all
        (27058247, "scale_leant_on"),  # a lift in the first pulse, for which the gas is blamed
        (27082841, "scale_leant_on"),  # that hides the coarse feed from its start
        (26144190, "gas_leak"),  # that goes on through a stuck gas valve after the stop
        (31066592, "scale_leant_on"),  # slower than the flow, and a step once that has stopped
        (31007494, "scale_leant_on"),  # in a first pulse, which the second witness shows
        (32001655, "scale_frozen"),  # until the very scan that ends a weighing
        (32009902, "scale_leant_on"),  # which bends the fits of a slow stand before it is seen
        (32000006, "scale_drift"),  # of a division and a half in the proof, which shows half
        (33002162, "scale_leant_on"),  # a lift that passes for a stuck valve
        (32001631, "valve_stuck_open"),  # the only one, from the start, so that it seems quick
        (33010332, "hose_burst"),  # resumed unmended, and soon hidden by back-pressure
        (63032728, "scale_leant_on"),  # a lift that bends the fit which finds it
        (34006530, "scale_drift"),  # that a false stop for a frozen scale would let the crew mend
        (34006926, "scale_leant_on"),  # in the leak check, which must not pass for noise
        (34007092, "scale_drift"),  # that a gust hides from the first proof, and not the second
        (36000053, "scale_leant_on"),  # a lift as the valves are tried, with no gas to match it
        (36000116, "liquid_leak"),  # as fast as the fine feed, and too slow for a short weighing
        (37004364, "gas_leak"),  # that a proof sees plainly, and a coarse division makes less of
        (37005498, "line_blocked"),  # in the fine feed, which learns the failing flow as its own
        (38009236, "hose_burst"),  # resumed unmended, in an only feed that was never learnt
        (26053390, "scale_frozen"),  # in a crash, and until the next feed has run
        (26059622, "supply_short"),  # and a leak, so that the tank is never weighed
        (26051825, "scale_tared"),  # in a stalled scan, for which the gas meter is not to blame
        (25008604, "valve_stuck_shut"),  # so that the fine feed's flow is learnt for the coarse
        (20102201, "gas_meter_gain"),  # with no transmitter, after a leak check was cut short
        (20010476, "scale_leant_on"),  # a short lift, taken for what a first pulse passed
        (20066923, "scale_leant_on"),  # one that is learnt as the fine feed
        (14005639, "scale_leant_on"),  # a lift that grew from the start, and shows as it ends
        (22015348, "scale_leant_on"),  # the same, and taken off only at a second stop
        (8800901, "gas_supply_lost"),  # with no transmitter, so that the flow is learnt too low
        (8800940, "scale_frozen"),  # in the top-ups of a slow valve
    ],
)
def test_a_fault_that_passes_for_another_leaves_a_true_range(seed, fault):
    story = run_seed(None, False, seed)
    assert fault in story.hazard and story.violations == ()


@pytest.mark.parametrize(
    ("name", "stub", "seed"),
    [
        ("accounting.rules.after_false_sag", lambda finding, *_: finding, 11007813),
        ("accounting.standing_reading.StandingReading.hid_kg", lambda *_: 0.0, 11013098),
        ("accounting.books.Books._book_frozen_baseline", lambda _: None, 12021818),
        ("accounting.suspicion.Suspicion.hid_kg", lambda *_: 0.0, 14005639),
        ("estimate.learnt.Learnt.resumed", lambda learnt: learnt, 12102381),
        ("estimate.drift._hidden_kg", lambda *_: 0.0, 12301581),
        ("procedures.topping_up.watch", lambda *_, **__: iter(()), 12292431),
    ],
)
def test_a_missing_doubt_of_the_scale_is_found_out(monkeypatch, name, stub, seed):
    """The test of faults that pass for others has these seeds, with nothing taken out."""
    stubbed(name, stub)(monkeypatch)
    if name.endswith("after_false_sag"):  # the next baseline would stand in for it
        stubbed("accounting.suspicion.Suspicion.hid_kg", lambda *_: 0.0)(monkeypatch)
    found = run_seed(None, False, seed).violations
    assert any(text.startswith(("overfill", "false verdict", "load unknown")) for text in found)


def test_a_flow_of_one_division_a_reading_is_not_taken_for_a_smooth_one():
    story = run_seed(None, False, 38001328)
    assert story.healthy and story.false_trip is None


@pytest.mark.parametrize(
    "seed",
    [
        12115480,  # a frozen scale and meter: the line seems blocked, and the thaw may be a step
        19032494,
        38004439,  # a tare in a long stall, at any time in which the watchdog may have tripped
    ],
)
def test_what_two_faults_have_hidden_is_in_the_range(seed):
    story = run_seed(None, False, seed)
    assert story.outcome == "under" and story.doubt_percent > 10
    assert [text for text in story.violations if not text.startswith("needless doubt")] == []
