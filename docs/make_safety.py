"""Write the table of hazards into safety.md. A test fails while it is out of date.

Limits take their figures from `tuning`, and alarms come from the core's own diagnosis.
"""

from pathlib import Path
from typing import NamedTuple

from controller.core import tuning
from controller.core.alarm_table import AlarmCode
from controller.core.diagnosis import MEANINGS

PAGE = Path(__file__).with_name("safety.md")
BEGIN, END = (
    "<!-- python docs/make_safety.py writes this table -->\n",
    "<!-- end of the table -->\n",
)


class Entry(NamedTuple):
    what: str
    limits: dict[str, str]  # by monitor, or by the function or part that stands in for one
    tests: tuple[str, ...]
    not_covered: str


# New ones go at the end, so that the numbers last.
HAZARDS = (
    Entry(
        "The crew or an interlock calls for a stop",
        {"emergency_stop": "the input is off", "permissives": "an input is off"},
        ("test_a_fault_in_coarse_feed_holds_the_fill_until_it_is_mended",),
        "An input that is wired on. Only a hard-wired stop is independent of the PC",
    ),
    Entry(
        "The controller hangs or dies, or loses its I/O block",
        {
            "io_link": "silent for `watchdog_s`, and at least {IO_SILENCE_S:g} s",
            "slow_disk": "the baseline is unsaved after {SAVE_S:g} s",
            "gate": "no liquid before the baseline is on disk",
        },
        (
            "test_a_hung_scan_starves_the_watchdog",
            "test_killed_twice_a_fill_still_ends_on_target",
            "test_a_stall_of_4_s_in_coarse_feed_is_weighed_and_is_no_step",
        ),
        "With `no_watchdog`, the feed runs until someone shuts it",
    ),
    Entry(
        "Liquid moves off the record: a feed runs on, or a backup is restored",
        {
            "after_absence": "more has left than {UNSAVED_S:g} s of flow and the watchdog explain",
            "after_absence_at_rest": "a band more has left than venting explains, and the gas "
            "does not rule it out",
        },
        (
            "test_a_restored_backup_does_not_load_the_stage_twice",
            "test_a_refill_does_not_hide_what_went_in_after_a_backup",
            "test_a_feed_that_ran_on_with_no_watchdog_is_counted_as_doubt",
        ),
        "A backup from before Start. A copy of the whole data folder, made during a fill, is not "
        "known for a backup: a refill since then may hide the load. With no transmitter and no "
        "gas total, a refill to the very same weight",
    ),
    Entry(
        "A valve does not follow its command",
        {
            "read_back": "an output differs for {READ_BACK_S:g} s",
            "limit_switch": "it differs for {SWITCH_TRAVELS:g} × `valve_travel_s` + "
            "{SWITCH_POLL_S:g} s",
        },
        ("test_a_limit_switch_shows_a_valve_that_does_not_open",),
        "An isolation valve that is stuck open shows only on its limit switch",
    ),
    Entry(
        "A feed valve sticks open",
        {
            "run_on": "the load is a band past where the shut should have ended it",
            "no_room": "trying that valve again could overfill",
        },
        (
            "test_the_isolation_valve_ends_a_stuck_feed_within_tolerance",
            "test_the_cut_off_leaves_room_for_a_valve_that_sticks",
        ),
        "With no isolation valve the stage can overfill: the tank is vented, if it has a vent "
        "valve. A valve that opens by itself",
    ),
    Entry(
        "The scale falls silent, or freezes",
        {
            "scale_link": "no good reading for {SCALE_SILENCE_S:g} s, or {SILENCE_PERIODS:g} of "
            "a slow scale's periods",
            "frozen": "one reading for {FROZEN_S:g} s, while at least {FROZEN_DIVISIONS:g} "
            "divisions flow",
            "blind": "the gas makes way for {BLIND_BANDS:g} bands under one reading",
            "blind_pulses": "top-ups pass {FROZEN_DIVISIONS:g} divisions under one reading",
        },
        (
            "test_a_scale_that_freezes_in_a_top_up_cannot_overfill",
            "test_the_gas_tells_a_frozen_scale_from_a_blocked_line_before_any_flow",
        ),
        "In fine feed a frozen scale takes 4–6 s to see. The cut-off goes by the flow meanwhile",
    ),
    Entry(
        "The scale is zeroed, tared or leant on",
        {
            "weight_rise": "{STEP_BANDS:g} bands",
            "weight_drop": "{STEP_BANDS:g} bands more than {STEP_FLOW_RATIO:g} times the flow",
            "early_start": "a new flow, traced back, began a band and more before its valve opened",
            "ramp_step": "{STEP_BANDS:g} bands, while pressurising",
            "dispute": "a weighing is {STEP_BANDS:g} bands outside the dead reckoning",
        },
        ("test_a_zero_or_tare_is_bridged", "test_a_step_of_unknown_size_ends_short_and_says_so"),
        "A smaller step is left to the gas, as a force",
    ),
    Entry(
        "A force grows on the tank: a snagged hose, or binding",
        {
            "displacement": "weight lost and liquid displaced part by {FORCE_TOLERANCES:g} "
            "tolerances, or by more on a restless stand. Both a sudden force and one that has "
            "grown for up to {ONSET_MEMORY_S:g} s are looked for",
            "slow_start": "after the proof weighing, the coarse feed passes {REOPENED_SHARE:.0%} "
            "and a band less than before",
            "owed_flow": "after Resume, {TRIAL_SHARE:.0%} of the flow that was hidden is still "
            "missing, and the weight has not come back. After any other hold, with a transmitter, "
            "the flow is {RESUMED_SHARE:.0%} and its roughness less than before",
        },
        (
            "test_a_force_on_the_tank_is_told_from_a_spill",
            "test_a_slow_force_early_in_the_feed_is_not_learnt_as_the_ways_of_the_gas",
            "test_a_tank_that_still_binds_is_held_again_even_after_a_restart",
        ),
        "**These can overfill:** a force that takes over a minute to pass the tolerance and 3 kg, "
        "and one with no transmitter. In the first two minutes of feed (one on the reference "
        "stand), and from the last half minute of coarse feed on, so can a tank that binds, and a "
        "force that does not reach twice that size in 10 s. "
        "So can a small force that comes during a hold. Less is seen if the tank was under "
        "pressure before Start. A flow that is throttled during a hold is held once, as a force",
    ),
    Entry(
        "The weight drifts: rain, ice or a failing load cell",
        {
            "gain": "at rest, over {LEAK_DIVISIONS:g} divisions and the measured noise. The proof "
            "weighing looks for it with {PROOF_ROOM_SHARE:.0%} of the load to go, again if "
            "the last feed seems slow, and before the result",
        },
        (
            "test_a_steady_drift_is_found_while_there_is_room",
            "test_a_drift_that_begins_after_the_proof_weighing_is_found_in_time",
        ),
        "A drift of more than {PROOF_ROOM_SHARE:.0%} of the load, or one that ends before the "
        "proof weighing. In a wind, a drift of a few tolerances",
    ),
    Entry(
        "A hose bursts or splits",
        {
            "surge": "the load is ahead by its noise and {COURSE_S:g} s of flow",
            "creeping_flow": "the flow over {FLOW_WINDOW_S:g} s is {FLOW_LEAST_SHARE:.0%} above "
            "its least, or more if it is rough. A quick load has shorter windows",
            "flow_rise": "{SURGE_RATIO:g} times what this feed passed before",
            "fast_start": "a band more than a new feed can pass",
            "surplus": "a weighing shows more than the feed can have passed",
            "flow_limit": "`max_flow_kg_per_s`",
        },
        (
            "test_a_split_hose_is_a_spill",
            "test_a_small_split_in_a_smooth_flow_is_seen_in_its_first_minute_and_again_if_unmended",
            "test_a_small_burst_in_fine_feed_is_not_learnt_as_the_flow",
        ),
        "A rise under 15 % (5 % on the reference stand, after a minute of feed), and a "
        "split in the first or last half minute of coarse feed or after it, can leave a short "
        "load that is called good. A flow that is raised during a hold is held as a split",
    ),
    Entry(
        "A hose leaks from the start",
        {
            "second_witness": "the two figures differ by both instruments' uncertainty",
            "witness_link": "no good reading for {GAS_SILENCE_S:g} s",
        },
        ("test_only_a_second_witness_sees_a_hose_that_leaks_from_the_start",),
        "**Unseen with no second witness**, unless the flow passes `max_flow_kg_per_s`",
    ),
    Entry(
        "The tank leaks: in a fill, or while held, complete or idle",
        {
            "leak": "at rest, over {LEAK_DIVISIONS:g} divisions and the measured noise",
            "ramp_loss": "while pressurising, {STEP_BANDS:g} bands and half the gas are missing",
            "no_rise": "gas raises the pressure by under {RISE_SHARE:.0%} of what it would in "
            "the largest ullage",
        },
        (
            "test_a_tank_that_is_left_under_pressure_is_watched",
            "test_a_leak_that_starts_during_the_feed_puts_the_load_in_doubt",
            "test_gas_that_raises_no_pressure_holds_the_fill_within_2_s",
        ),
        "A leak too slow to cost the tolerance. A 3 t tank that is left alone loses 2–11 kg "
        "before the alarm. One under {PUSHED_KPA:g} kPa is not watched. With no transmitter, nor "
        "is an idle one after a restart, or with no vent valve. A tank that has cooled to below "
        "atmospheric pressure can be held as a gas leak while it is pressurised",
    ),
    Entry(
        "The line is blocked, or the tank runs dry",
        {
            "sag": "the load is behind by its noise and {COURSE_S:g} s of flow",
            "no_flow": "no progress in the time that the slowest useful feed needs",
            "coarse_adds": "both feeds pass under {COARSE_ADDS_RATIO:g} times the fine",
            "shortfall": "a weighing shows less than the feed must have passed",
            "supply": "under {SUPPLY_RATIO:.0%} of what is still to load",
            "slow_fill": "`timeout_s`",
        },
        (
            "test_a_fault_of_the_plant_trips_first",
            "test_a_supply_drawn_off_during_a_hold_is_noticed_before_liquid_moves",
        ),
        "No flow from the start takes 20–90 s to see",
    ),
    Entry(
        "The pressure is wrong",
        {
            "pressure": "outside the recipe's band for {OUT_OF_BAND_S:g} s",
            "transmitter": "no signal for {TRANSMITTER_S:g} s",
            "no_pressure": "below the band with no rise for {PLATEAU_S:g} s, or {BY_HAND_S:g} s "
            "with no gas valve",
            "slow_ramp": "pressurising for {LONGEST_RAMP_S:g} s",
        },
        ("test_a_fault_from_the_start_is_caught_before_liquid_moves",),
        "With no transmitter, pressure is not watched",
    ),
    Entry(
        "The gas is miscounted",
        {
            "gas_link": "no good reading for {GAS_SILENCE_S:g} s",
            "gas_stands": "one total for {GAS_STANDS_S:g} s while gas flows",
            "gas_balance": "under {LEAST_GAS_RATIO:g} of a saturated ullage's gas, or over "
            "{MOST_GAS_RATIO:g} of a dry one's, besides droop and cooling",
            "gas_check": "the scale and the meter differ by {METER_LIMIT_SHARE:.0%} of the gas "
            "that pressurised the tank, besides the hose's pull",
            "gas_carried": "the total falls by {BACKWARD_L:g} L, or leaps",
            "gas_missed": "the same after a gap of {BRIDGED_GAP_S:g} s, or over range",
        },
        (
            "test_a_totaliser_that_breaks_its_run_is_carried_over",
            "test_gas_that_passed_the_meter_of_a_dead_controller_is_not_counted",
            "test_with_no_gas_meter_after_a_crash_the_load_is_weighed_and_can_be_given_up",
        ),
        "A wrong gain within those bands. With no transmitter, a tank that is vented by hand "
        "before it has been weighed reads as liquid delivered",
    ),
    Entry(
        "The stand is too restless for its tolerance",
        {
            "restless": "wander of {RESTLESS_TOLERANCES:.2g} or noise of "
            "{RESTLESS_NOISE_TOLERANCES:.2g} tolerances, before liquid moves",
            "unrest": "no standstill in {UNREST_WINDOWS:g} weighings and {UNREST_PATIENCE_S:g} s",
        },
        ("test_restless",),
        "A draught within that raises every limit that is counted in bands",
    ),
    Entry(
        "The stand is changed during a hold",
        {"checkpoint": "other valves, or another division or capacity: flows are learnt afresh"},
        ("test_a_stand_that_was_changed_near_the_end_is_learnt_afresh",),
        "A change that the site file does not show. The fill may end short",
    ),
)


def alarms_of(monitor: str) -> list[str]:
    meanings = (m for key, m in MEANINGS.items() if monitor in (key, key[0]))
    return list({code: None for each in meanings for code in each if isinstance(code, AlarmCode)})


def row(number: int, hazard: Entry) -> str:
    alarms = {code: None for name in hazard.limits for code in alarms_of(name)}
    if "after_absence" in hazard.limits:
        alarms[AlarmCode.UNEXPLAINED_LOSS] = None
    cells = (
        f"H{number}",
        hazard.what,
        "<br>".join(f"`{name}`: {limit}" for name, limit in hazard.limits.items()),
        " ".join(f"`{code}`" for code in alarms),
        "<br>".join(f"`{test}`" for test in hazard.tests),
        hazard.not_covered,
    )
    return f"| {' | '.join(cells)} |\n".format(**vars(tuning)).replace("%", " %").replace("  ", " ")


def page() -> str:
    before, _, rest = PAGE.read_text("utf-8").partition(BEGIN)
    head = "| | Hazard | Monitor and limit | Alarms | Test | Not covered |\n" + "|---" * 6 + "|\n"
    rows = "".join(row(number, hazard) for number, hazard in enumerate(HAZARDS, 1))
    return f"{before}{BEGIN}\n{head}{rows}\n{END}{rest.partition(END)[2]}"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
