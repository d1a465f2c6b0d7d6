"""Faults of the controller's own computer, brought about from outside its process."""

import asyncio
import contextlib
import resource
import signal
import subprocess
from typing import Any

from simulators.plant.faults import Fault, FaultKind

HOST_FAULTS = frozenset(
    {FaultKind.SCAN_STALL, FaultKind.DISK_FULL, FaultKind.CONTROLLER_KILLED, FaultKind.POWER_LOSS}
)
_STALL_S = 1.0


class Host:
    """Acts only on a process that was handed over by whoever started it."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[Any] | None = None

    def begin(self, fault: Fault) -> None:
        duration_s = fault.duration_s
        if fault.kind is FaultKind.SCAN_STALL:
            self._signal(signal.SIGSTOP)
            duration_s = duration_s or _STALL_S
        elif fault.kind is FaultKind.DISK_FULL:
            self._limit_files(full=True)
        else:
            self._signal(signal.SIGKILL)
        if duration_s is not None:
            asyncio.get_running_loop().call_later(duration_s, self.end, fault.kind)

    def end(self, kind: FaultKind) -> None:
        if kind is FaultKind.SCAN_STALL:
            self._signal(signal.SIGCONT)
        elif kind is FaultKind.DISK_FULL:
            self._limit_files(full=False)

    def _signal(self, number: int) -> None:
        if self.process:
            self.process.send_signal(number)

    def _limit_files(self, *, full: bool) -> None:
        """With a size limit of zero every write to a file fails, while pipes and ports work."""
        if self.process and self.process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                _, hard = resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE)
                resource.prlimit(
                    self.process.pid, resource.RLIMIT_FSIZE, (0 if full else hard, hard)
                )
