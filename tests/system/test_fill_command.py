"""`fuelctl fill` as a real process: refusals, Ctrl-C, and a disk that fails."""

import signal

import pytest

from simulators.live.setup import LineSetup
from simulators.plant.faults import FaultKind
from tests.system import rig


def new_fill(stand, data, *more, **keywords):
    files = ["--site", stand.site_path, "--recipe", stand.line().recipe_path]
    return rig.fuelctl("fill", *files, "--data", data, *more, **keywords)


def assert_refused(done, *words):
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    for word in words:
        assert str(word) in done.stderr


def test_every_fault_at_start_up_comes_in_one_message(tmp_path):
    with rig.stand(tmp_path) as stand:
        line, missing = stand.line(), tmp_path / "no-such-port"
        line.recipe_path.write_text(line.recipe_path.read_text().replace("target_kg", "traget_kg"))
        (tmp_path / "data").touch()
        site = stand.site_path.read_text()
        stand.site_path.write_text(site.replace(line.site_table["scale"]["port"], str(missing)))
        line.inject(FaultKind.GAS_METER_SILENT)
        done = new_fill(stand, tmp_path / "data", "--yes", "--json")
        silent = line.site_table["gas_meter"]["port"]
        assert_refused(done, f"{line.name}.scale", missing, f"{line.name}.gas_meter", silent)
        assert_refused(done, line.recipe_path.name, "traget_kg", "cannot be used as a data folder")
        assert done.stdout == ""
        assert not any(change.outputs_on for change in line.output_log)


@pytest.mark.parametrize(("typed", "told"), [("n\n", "not confirmed"), ("", "--yes")])
def test_nothing_moves_without_a_yes(tmp_path, typed, told):
    with rig.stand(tmp_path) as stand:
        done = new_fill(stand, tmp_path / "data", stdin=typed)
        assert_refused(done, told)
        assert "20 ± " in done.stdout
        assert "SIMULATED" in done.stdout
        assert not any(change.outputs_on for change in stand.line().output_log)


@pytest.mark.lasts_s(40)
def test_ctrl_c_shuts_the_valves_and_the_fill_stays_until_aborted(tmp_path):
    data = tmp_path / "data"
    with rig.stand(tmp_path, recipe={"leak_check_s": 1}) as stand:
        line = stand.line()
        with rig.start_fill(stand, data) as fill:
            rig.wait_until(lambda: line.outputs_on or fill.popen.poll(), "the gas valve")
            assert_refused(new_fill(stand, data, "--yes"), "another controller")
            rig.wait_until(lambda: line.true_kg > 1, "1 kg in the stage", timeout_s=90)
            fill.signal(signal.SIGINT)
            rig.wait_until(lambda: not line.outputs_on, "shut valves", timeout_s=2)
            # The controller shut them, and not the watchdog.
            assert line.device("io").watchdog == "running"
            stopped = fill.wait()
        assert (stopped.returncode, stopped.json["outcome"]) == (1, "held")
        assert stopped.json["delivered_kg"] == pytest.approx(line.true_kg, abs=0.01)

        moves = len(line.output_log)
        assert_refused(new_fill(stand, data, "--yes"), stopped.json["id"], "--resume")
        given = ["--site", stand.site_path, "--data", data, "--json"]
        aborted = rig.fuelctl("fill", "--abort", *given, stdin="y\n")
        assert (aborted.returncode, aborted.json["outcome"]) == (0, "aborted")
        assert aborted.json["delivered_kg"] == pytest.approx(line.true_kg, abs=0.01)
        assert len(line.output_log) == moves
        assert_refused(rig.fuelctl("fill", "--resume", *given), "no fill is unfinished")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGTSTP"])
def test_other_signals_shut_the_valves_too(tmp_path, name):
    with rig.stand(tmp_path) as stand, rig.start_fill(stand, tmp_path / "data") as fill:
        line = stand.line()
        rig.wait_until(lambda: line.outputs_on, "the gas valve")
        fill.signal(getattr(signal, name))
        stopped = fill.wait()
        assert (stopped.returncode, stopped.json["outcome"]) == (1, "held")
        assert not line.outputs_on
        assert line.device("io").watchdog != "tripped"


def test_a_line_that_the_fill_does_not_run_is_watched(tmp_path):
    lines = LineSetup(name="a"), LineSetup(name="b", seed=2), LineSetup(name="c", seed=3)
    with rig.stand(tmp_path, *lines) as stand:
        stand.line("a").inject(FaultKind.IO_LINK_LOST)
        with rig.start_fill(stand, tmp_path / "data", line="c") as fill:
            rig.wait_until(lambda: stand.line("c").outputs_on, "the gas valve")
            stand.line("c").inject(FaultKind.OTHER_LINE_FLOWING)
            held = fill.wait()
    assert (held.returncode, held.json["outcome"]) == (1, "held")
    assert "other_line_flowing" in held.json["alarms"]
    assert "line a is shut: it cannot be watched" in held.stderr


@pytest.mark.lasts_s(30)
def test_a_failing_disk_holds_the_fill_and_leaves_a_sound_record(tmp_path):
    data = tmp_path / "data"
    with rig.stand(tmp_path, recipe={"leak_check_s": 1}) as stand:
        line = stand.line()
        with rig.start_fill(stand, data) as fill:
            rig.wait_until(lambda: line.true_kg > 1, "1 kg in the stage", timeout_s=90)
            line.inject(FaultKind.DISK_FULL)
            rig.wait_until(lambda: not line.outputs_on, "shut valves", timeout_s=5)
            done = fill.wait()
    assert (done.returncode, done.json["outcome"]) == (1, "held")
    assert "disk_fault" in done.json["alarms"]
    assert "Free space" in done.stderr
    assert "NOT on the record" in done.stderr
    assert rig.fuelctl("records", "verify", "--data", data).returncode == 0
    (listed,) = rig.fuelctl("records", "list", "--data", data, "--json").json
    assert (listed["id"], listed["finished"]) == (done.json["id"], False)
