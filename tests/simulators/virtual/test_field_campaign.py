"""`fuelsim campaign` on restless stands, and on a user's own recording of a scale."""

import json
import math
import random

import pytest

from simulators.virtual.campaign import Campaign, run_fill
from tests.system.rig import fuelsim


def campaign(*arguments):
    return fuelsim("campaign", *arguments, "--jobs", 1, "--json", timeout_s=240)


@pytest.mark.parametrize("case", ["field", "outdoors"])
def test_fills_finish_unaided_and_their_intervals_hold(case):
    report = campaign("--case", case, "--fills", 3, "--seed", 1).json
    assert (report["unaided_percent"], report["failures"]) == (100, [])
    assert report["product"]["max_percent"] <= 0.15
    assert report["uncertainty"]["stated_covers_percent"] == 100


@pytest.mark.parametrize(
    ("case", "seed"),
    [
        ("field", 56000071),  # slosh that builds up from move to move
        ("one-output", 57000000),  # the transmitter's noise, in a large ullage
    ],
)
def test_what_is_only_noise_stops_no_fill(case, seed):
    assert run_fill(Campaign(case), seed).unaided


def recording(tmp_path, noise_kg, swing_kg):
    rng, path = random.Random(1), tmp_path / "rest.csv"
    weights_kg = (35 + rng.gauss(0, noise_kg) + swing_kg * math.sin(n / 20) for n in range(600))
    rows = (f"{n / 5:.1f},{kg:.4f}" for n, kg in enumerate(weights_kg))
    path.write_text("\n".join(["time_s,kg", *rows]))
    return path


def test_a_recording_is_played_in_place_of_the_scales_own_noise(tmp_path):
    calm = campaign("--case", "bench", "--fills", 2, "--noise", recording(tmp_path, 0.002, 0))
    assert (calm.returncode, calm.json["unaided_percent"]) == (0, 100)
    wild = campaign("--case", "bench", "--fills", 2, "--noise", recording(tmp_path, 0.002, 0.05))
    assert (wild.returncode, wild.json["unaided_percent"]) == (1, 0)
    assert wild.json["fullest_percent"] == -100, json.dumps(wild.json["failures"])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("time_s,kg\n0,1\n1,1\n", "at least 20 readings"),
        ("time_s,kg\n" + "".join(f"{100 * n},1\n" for n in range(30)), "give time_s in seconds"),
        ("time_s,pounds\n0,1\n", "kg"),
    ],
)
def test_a_bad_recording_is_refused(tmp_path, text, complaint):
    (path := tmp_path / "rest.csv").write_text(text)
    done = campaign("--noise", path)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr and "Traceback" not in done.stderr
