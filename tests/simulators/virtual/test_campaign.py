"""Small campaigns through the real command. The full-size figures are in docs/evidence.md."""

import json
import subprocess
import sys

import pytest


def fuelsim(*arguments):
    command = [sys.executable, "-m", "simulators", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def report_of(*arguments):
    done = fuelsim(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("case", ["n2o4", "udmh"])
def test_the_product_beats_both_simpler_ways(case):
    report = report_of("campaign", "--case", case, "--fills", 10, "--seed", 1)
    product = report["product"]
    assert product["rms_percent"] <= 0.009 and product["max_percent"] <= 0.018
    assert product["rms_percent"] < report["plain_threshold"]["rms_percent"]
    assert 0.45 < report["scale_only"]["mean_percent"] < 0.65
    assert report["time_over_coarse_only"]["max"] <= 1.15


def test_a_calibration_on_the_scale_takes_out_the_meters_gain(tmp_path):
    plot = tmp_path / "errors.svg"
    report = report_of("campaign", "--case", "udmh", "--fills", 6, "--calibrated", "--plot", plot)
    assert report["product"]["rms_percent"] <= 0.004
    assert "<svg" in plot.read_text("utf-8")


def test_the_stated_interval_holds_the_true_mass_with_a_span_error():
    report = report_of("campaign", "--case", "bench", "--fills", 40, "--span-error")
    assert report["uncertainty"]["stated_covers_percent"] >= 95


def test_the_figures_do_not_depend_on_the_number_of_processes():
    one, two = (
        report_of("campaign", "--case", "bench", "--fills", 4, "--jobs", jobs) for jobs in (1, 2)
    )
    assert one == two


def test_an_unknown_case_is_refused():
    done = fuelsim("campaign", "--case", "lox")
    assert (done.returncode, done.stdout) == (2, "")
    assert "use one of n2o4" in done.stderr


def test_faulted_fills_break_no_invariant():
    report = report_of("faults", "--fills", 35, "--seed", 2)
    assert (report["fills"], report["healthy"]) == (35, 10)
    assert (report["violations"], report["false_trips"], report["failures"]) == (0, 0, [])
    below = sum(row["fills"] for row in report["below_limits"].values())
    assert report["faulted"] + below + report["never_struck"] == 25
    assert report["finished"] > report["faulted"] / 2 > 7


def test_a_scenario_file_strikes_every_fill(tmp_path):
    scenario = tmp_path / "stop.toml"
    scenario.write_text('[[fault]]\nkind = "emergency_stop"\nat_kg = 3\n')
    done = fuelsim("faults", "--only", 5, "--scenario", scenario)
    assert done.returncode == 0
    assert "alarm emergency_stop" in done.stdout and "result in_tolerance" in done.stdout


def test_a_failure_prints_its_seed(tmp_path):
    scenario = tmp_path / "both.toml"
    stuck = '[[fault]]\nkind = "valve_stuck_open"\nvalve = "{}"\nat_kg = 3\n'
    scenario.write_text(stuck.format("coarse") + stuck.format("isolation"))
    done = fuelsim("faults", "--only", 1, "--scenario", scenario)
    assert done.returncode == 1
    assert "FAILED, seed 1" in done.stdout and "overfill" in done.stdout


def test_a_fill_waits_for_the_first_reading_of_a_slow_scale():
    report = report_of("campaign", "--case", "slow-scale", "--fills", 3, "--seed", 54)
    assert report["product"]["max_percent"] < 0.05
