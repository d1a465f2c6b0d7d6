"""Faults of the controller's own computer."""

import asyncio
import contextlib
import json
import resource
import signal
import subprocess
from typing import Any

from simulators.plant.faults import Fault, FaultKind

HOST_FAULTS = frozenset(
    {
        FaultKind.SCAN_STALL,
        FaultKind.TASK_EXCEPTION,
        FaultKind.DISK_FULL,
        FaultKind.CONTROLLER_KILLED,
        FaultKind.POWER_LOSS,
    }
)
STALL_S = 1.0


class Host:
    """Acts only on a controller that was handed over.

    That is a `process`, by whoever started it, or a `guest`: `fuelsim run`, which is sent each
    fault and does it to itself.
    """

    def __init__(self) -> None:
        self.process: subprocess.Popen[Any] | None = None
        self.guest: asyncio.StreamWriter | None = None

    def reaches(self, kind: FaultKind) -> bool:
        from_outside = self.process is not None and kind is not FaultKind.TASK_EXCEPTION
        return self.guest is not None or from_outside

    def begin(self, fault: Fault) -> None:
        kind, duration_s = fault.kind, fault.duration_s
        if self.guest:
            self._tell_guest(kind, on=True, duration_s=duration_s)
        elif kind is FaultKind.SCAN_STALL:
            self._signal(signal.SIGSTOP)
            duration_s = duration_s or STALL_S
        elif kind is FaultKind.DISK_FULL:
            self._limit_files(full=True)
        else:
            self._signal(signal.SIGKILL)
        if duration_s is not None:
            asyncio.get_running_loop().call_later(duration_s, self.end, kind)

    def end(self, kind: FaultKind) -> None:
        if self.guest:
            self._tell_guest(kind, on=False)
        elif kind is FaultKind.SCAN_STALL:
            self._signal(signal.SIGCONT)
        elif kind is FaultKind.DISK_FULL:
            self._limit_files(full=False)

    def _tell_guest(self, kind: FaultKind, *, on: bool, duration_s: float | None = None) -> None:
        if self.guest and kind in HOST_FAULTS:
            order = {"kind": kind, "on": on, "duration_s": duration_s}
            self.guest.write(json.dumps(order).encode() + b"\n")

    def _signal(self, number: int) -> None:
        if self.process:
            self.process.send_signal(number)

    def _limit_files(self, *, full: bool) -> None:
        if self.process and self.process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                limit_files(self.process.pid, full=full)


def limit_files(pid: int, *, full: bool) -> None:
    """With a size limit of zero every write to a file fails, while pipes and ports work."""
    _, hard = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0 if full else hard, hard))
