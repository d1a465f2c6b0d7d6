"""For system tests: a live simulated stand, and the real commands as subprocesses."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import pytest

from simulators.live.setup import LineSetup
from simulators.live.stand import LiveStand

# Tests that run several controllers at once take turns, so as not to load the machine together.
several_stands = pytest.mark.xdist_group("several_stands")

_MODULES = {"fuelctl": "controller", "fuelsim": "simulators"}
# These keep time. `fuelctl serve` and `fuelsim bench` do too, and raise their own priority.
_IN_REAL_TIME = {
    "fuelctl": {"fill", "manual", "vent", "weigh", "calibration", "probe"},
    "fuelsim": {"demo", "hil", "run", "serve"},
}


def put_ahead(pid, niceness=-10):
    """Where that is allowed. A service is at -10, and a few would starve what is not."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, niceness)


class _PromptStand(LiveStand):
    """Hardware answers however busy the test machine is. This does what it can to match."""

    def _run(self):
        sys.setswitchinterval(0.0005)
        put_ahead(threading.get_native_id())
        super()._run()


def stand(tmp_path, *lines, scenario=None, site=None, **line_keywords):
    """Use in a `with`. Give LineSetups, or the keywords of one."""
    return _PromptStand(tmp_path / "stand", lines or [LineSetup(**line_keywords)], scenario, site)


def wait_until(condition, what, timeout_s=30.0, every_s=0.02):
    """Returns the condition's first truthy value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise AssertionError(f"waited {timeout_s:g} s for {what}")
        time.sleep(every_s)
    return value


def free_port():
    """Left in TIME_WAIT, so that for a minute the system gives it to no other test."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = server.getsockname()
        with socket.create_connection(address):
            server.accept()[0].close()
        return address[1]


@dataclass(frozen=True)
class Finished:
    returncode: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.stdout.strip(), f"no output; exit {self.returncode}:\n{self.stderr}"
        return json.loads(self.stdout)


class Running:
    """A command whose output is gathered as it comes. Leaving the `with` ends it."""

    def __init__(self, program, args, stdin=None, **popen_keywords):
        self.popen = subprocess.Popen(
            [sys.executable, "-m", _MODULES[program], *map(str, args)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **popen_keywords,
        )
        if _IN_REAL_TIME[program].intersection(args[:1]):
            put_ahead(self.popen.pid)
        with contextlib.suppress(BrokenPipeError), self.popen.stdin:
            self.popen.stdin.write(stdin or "")
        self._stdout, self._stderr = [], []
        self._readers = [
            threading.Thread(target=_gather, args=pair, daemon=True)
            for pair in ((self.popen.stdout, self._stdout), (self.popen.stderr, self._stderr))
        ]
        for reader in self._readers:
            reader.start()

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        if self.popen.poll() is None:
            self.signal(signal.SIGCONT)
            self.signal(signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.popen.wait(3)
            self.kill()
        if kind is not None:
            print(f"--- {' '.join(self.popen.args[2:])}\n{self.stdout}{self.stderr}")

    @property
    def stdout(self):
        return "".join(self._stdout)

    @property
    def stderr(self):
        return "".join(self._stderr)

    def signal(self, number):
        self.popen.send_signal(number)

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def wait(self, timeout_s=60.0):
        self.popen.wait(timeout_s)
        for reader in self._readers:
            reader.join(5)
        return Finished(self.popen.returncode, self.stdout, self.stderr)


def _gather(stream, lines):
    with stream:
        for line in stream:
            lines.append(line)


def start(program, *args, stdin=None, **popen_keywords):
    return Running(program, args, stdin, **popen_keywords)


def fuelctl(*args, timeout_s=60.0, **keywords):
    with start("fuelctl", *args, **keywords) as command:
        return command.wait(timeout_s)


def fuelsim(*args, timeout_s=60.0, **keywords):
    with start("fuelsim", *args, **keywords) as command:
        return command.wait(timeout_s)


def start_fill(live_stand, data_dir, *more_args, line=None, resume=False):
    """`fuelctl fill --yes --json`, attached to the stand so that host faults reach it."""
    what = ["--resume"] if resume else ["--recipe", live_stand.line(line).recipe_path]
    site = ["--site", live_stand.site_path, "--data", data_dir]
    fill = start("fuelctl", "fill", *site, *what, "--yes", "--json", *more_args)
    live_stand.attach(fill.popen)
    return fill
