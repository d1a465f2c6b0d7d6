"""When to replace an OPC UA process that has grown: only while nobody can need it."""

from controller.service.memory import resident_mb

MOST_MB = 400.0  # over twice what the benchmark's clients make it take
IDLE_S = 600.0  # outlasts a crew's pause between two fills


class Renewal:
    def __init__(self) -> None:
        self._busy_s = 0.0

    def note_use(self, now_s: float) -> None:
        """A line is not idle, a command has come, or the process is new."""
        self._busy_s = now_s

    def is_due(self, now_s: float, pid: int) -> bool:
        return now_s - self._busy_s > IDLE_S and resident_mb(pid) > MOST_MB
