"""That the benchmark runs and measures. Its figures depend on the machine, so none is judged."""

import contextlib
import signal
from pathlib import Path

import pytest

from simulators.bench.usage import children
from tests.system import rig


@pytest.mark.lasts_s(30)
def test_the_benchmark_loads_the_service_and_reports():
    done = rig.fuelsim("bench", "--seconds", "15", "--json", timeout_s=200)
    figures = done.json
    assert done.returncode == (0 if figures["targets_met"] else 1)
    assert figures["scans"] > figures["missed_scans"] >= 0
    for name in ("lateness_p99_ms", "bare_loop_p99_ms", "reading_to_write_p99_ms", "logins"):
        assert figures[name] > 0
    assert figures["timed_holds"] > 0
    assert 0 < figures["hold_to_write_p50_ms"] <= figures["hold_to_write_p99_ms"]
    assert "Traceback" not in done.stderr


def test_told_to_end_it_leaves_no_service_running():
    def services():
        found = []
        for pid in children(bench.popen.pid):
            with contextlib.suppress(OSError):
                if b"serve" in Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0"):
                    found.append(pid)
        return found

    with rig.start("fuelsim", "bench") as bench:
        (service,) = rig.wait_until(services, "its service", timeout_s=90, every_s=0.2)
        bench.signal(signal.SIGTERM)
        assert "Traceback" not in bench.wait().stderr
    assert not Path(f"/proc/{service}").exists()
