"""A total for a meter that gives only its flow."""

from collections import deque
from statistics import median_low

from drivers.settings.gas_meter import GasMeterSettings
from drivers.silence import allowed_silence_s


class Integrator:
    """Sums trapezoids from 0.

    A gap that a fill would ride through is bridged by a straight line. After a longer one the total
    starts again from 0, as a totaliser does after a power cut: no guess passes for a measurement.
    """

    def __init__(self, settings: GasMeterSettings) -> None:
        self._settings = settings
        self._total_l = 0.0
        self._last: tuple[float, float] | None = None
        self._gaps_s = deque([0.0], maxlen=9)

    def total_l(self, time_s: float, flow_slpm: float) -> float:
        """Counts one reading. Flow that reads backwards counts too, or noise would add up."""
        if abs(flow_slpm) < (self._settings.cutoff_slpm or 0.0):
            flow_slpm = 0.0
        if self._last is not None:
            last_s, last_slpm = self._last
            gap_s = time_s - last_s
            if gap_s > allowed_silence_s(self._settings, median_low(self._gaps_s)):
                self._total_l = 0.0
            else:
                # From below zero, a new start would look like gas that had passed.
                self._total_l = max(self._total_l + (last_slpm + flow_slpm) / 2 * gap_s / 60, 0.0)
            self._gaps_s.append(gap_s)
        self._last = time_s, flow_slpm
        return self._total_l
