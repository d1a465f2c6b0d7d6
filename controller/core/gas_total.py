"""A gas total that only ever counts on, made from a totaliser that may wrap or reset."""

from dataclasses import dataclass

from drivers.readings import GasReading

_BRIDGED_GAP_S = 2.0
_BACKWARD_L = 1.0  # a meter that counts both ways may creep back by this much


@dataclass
class GasTotal:
    """Stored in checkpoints."""

    shown_l: float | None = None  # what the meter last said
    carried_l: float = 0.0

    @property
    def total_l(self) -> float:
        return (self.shown_l or 0.0) + self.carried_l

    def take(self, reading: GasReading, gap_s: float, full_scale_slpm: float) -> str | None:
        """Count a good reading. Returns what happened if the totaliser broke its run."""
        before_l, self.shown_l = self.shown_l, reading.total_l
        if before_l is None:
            return None
        step_l = reading.total_l - before_l
        if -_BACKWARD_L <= step_l <= 1.5 * full_scale_slpm / 60 * (gap_s + 1.0):
            return None
        bridge_l = max(reading.flow_slpm, 0.0) / 60 * gap_s if self.bridges(gap_s) else 0.0
        self.carried_l += bridge_l - step_l
        return f"the total went from {before_l:.1f} L to {reading.total_l:.1f} L"

    @staticmethod
    def bridges(gap_s: float) -> bool:
        """Whether the flow says well enough what passed in such a gap."""
        return gap_s <= _BRIDGED_GAP_S
