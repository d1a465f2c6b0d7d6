"""`fuelsim hil` passes a sound bench, and fails a bad one before any liquid moves."""

import asyncio
import contextlib
import re
from xml.etree import ElementTree

import pytest

from simulators.hil.fill_checks import TRIALS
from simulators.live.setup import DeviceSetup, LineSetup
from tests.system import rig
from tests.system.instruments import Watched, driver, in_a_loop

SHORT_LOAD = {"target_kg": 8, "recipe": {"leak_check_s": 1}}


def start_hil(site_path, *only, stdin=None):
    words = [word for check in only for word in ("--only", check)]
    words += ["--yes"] if stdin is None else []
    return rig.start(
        "fuelsim", "hil", "--site", site_path, *words, "--json", stdin=stdin, cwd=site_path.parent
    )


def run_benches(tmp_path, benches):
    """Runs the suite on several stands at once: each is a set-up and the checks to run on it."""
    with contextlib.ExitStack() as stack:
        runs = []
        for setup, only in benches:
            stand = stack.enter_context(rig.stand(tmp_path / setup.name, setup))
            runs.append((stand.line(), stack.enter_context(start_hil(stand.site_path, *only))))
        finished = [hil.wait(240) for _, hil in runs]
        for line, _ in runs:
            rig.wait_until(lambda line=line: not line.outputs_on, "all outputs off")
        return finished


def not_passed(done):
    return {c["check"]: c["detail"] for c in done.json["checks"] if c["verdict"] != "passed"}


def only_a_little_late(detail):
    """A test machine under load cannot judge reaction times; a bench run does."""
    times = re.fullmatch(r"feed commanded shut after (\S+) s \(limit (\S+) s\)", detail)
    return times and float(times[1]) < float(times[2]) + 0.5


@pytest.mark.lasts_s(100)
@rig.several_stands
def test_the_stand_ins_pass(tmp_path):
    faults = [f"fault.{trial.kind}" for trial in TRIALS]
    faults.append("fault.valve_stuck_open")
    wiring = ["link", "valve", "watchdog", "emergency_stop"]
    shares = [[*wiring, "fill"], faults[:3], faults[3:6], faults[6:]]
    benches = [(LineSetup(f"part{n}", **SHORT_LOAD), only) for n, only in enumerate(shares)]
    finished = run_benches(tmp_path, benches)
    for done in finished:
        assert all(map(only_a_little_late, not_passed(done).values())), done.stderr
    assert finished[0].returncode == 0
    assert "a controller on another PC would be refused" in finished[0].stderr
    assert sum(len(done.json["checks"]) for done in finished) == 11 + len(faults)
    report = ElementTree.parse(tmp_path / "part0/stand/hil-report.xml").find("testsuite")
    assert (report.get("tests"), report.get("failures"), report.get("skipped")) == ("11", "0", "0")


def test_crossed_valves_or_no_watchdog_fail(tmp_path):
    def bench(name, driver, checks, **options):
        return LineSetup(name, io=DeviceSetup(driver, options=options)), [*checks, "fill"]

    crossed, *unguarded = run_benches(
        tmp_path,
        [
            bench("crossed", "wago-750", ["valve.fine", "valve.gas"], crossed=("coarse", "fine")),
            bench("wago", "wago-750", ["watchdog"], watchdog=False),
            bench("beckhoff", "beckhoff-bk9000", ["watchdog"], watchdog=False),
        ],
    )
    assert crossed.returncode == 1
    assert list(not_passed(crossed)) == ["valve.fine", "fill"]
    assert "the plant opened coarse" in not_passed(crossed)["valve.fine"]
    for done in unguarded:
        assert done.returncode == 1
        assert "stayed open" in not_passed(done)["watchdog"]
        assert not_passed(done)["fill"] == "watchdog failed"


def test_nothing_moves_without_a_yes(tmp_path):
    with rig.stand(tmp_path) as stand, start_hil(stand.site_path, "valve", stdin="\n") as hil:
        assert hil.wait().returncode == 2
        assert stand.line().output_log == []


def test_a_stand_that_somebody_is_working_is_left_alone(tmp_path):
    with rig.stand(tmp_path) as stand:
        line = stand.line()
        line.call(lambda _: line.field.force(frozenset({"gas"})))
        with start_hil(stand.site_path, "valve") as hil:
            done = hil.wait()
        assert len(line.output_log) == 1
    assert done.returncode == 2
    assert "gas is open" in done.stderr


@in_a_loop
async def test_a_block_that_another_controller_feeds_is_left_alone(tmp_path):
    with rig.stand(tmp_path) as stand:
        async with Watched(driver(stand.line(), "io", watchdog_s=1.0)) as idle:
            await idle.device.arm()
            idle.wanted = frozenset()
            with start_hil(stand.site_path, "valve") as hil:
                done = await asyncio.to_thread(hil.wait)
            assert stand.line().output_log == []
    assert done.returncode == 2
    assert "another controller is working the block" in done.stderr


@pytest.mark.lasts_s(60)
def test_the_plant_follows_a_real_block(tmp_path):
    """Another stand's I/O plays the hardware: the stand under test knows it only by its address."""
    with rig.stand(tmp_path / "hardware") as hardware:
        real = ["--real", "io", "--site", hardware.site_path]
        with rig.start("fuelsim", "serve", *real, "--json", cwd=tmp_path) as serve:
            rig.wait_until(lambda: serve.stdout.endswith("}\n"), "the stand")
            checks = ["watchdog", "fault.emergency_stop", "fault.controller_killed"]
            with start_hil(tmp_path / "stand/site.toml", *checks) as hil:
                done = hil.wait(120)
        assert any("coarse" in change.outputs_on for change in hardware.line().output_log)
    left = not_passed(done)
    assert "real io" in left.pop("fault.emergency_stop")
    assert all(map(only_a_little_late, left.values())), done.stderr
