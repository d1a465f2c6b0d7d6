"""An on/off valve with a dead time, a stroke, and scatter from one move to the next."""

import math
import random
from collections import deque

from simulators.plant.spec import ValveSpec

_BALL_SHUT = 0.15  # of its stroke
_BALL_RANGE = 50.0  # its largest opening over its smallest


class ActuatedValve:
    def __init__(self, spec: ValveSpec, rng: random.Random) -> None:
        self._spec = spec
        self._rng = rng
        self._commanded = False
        self._speed_per_s = 0.0
        self._pending: deque[tuple[float, float]] = deque()  # (start time, speed) of each move
        self.position = 0.0
        self.stuck_open = False
        self.stuck_shut = False

    @property
    def busy(self) -> bool:
        return bool(self._pending) or self._speed_per_s != 0.0

    def command(self, time_s: float, is_open: bool) -> bool:
        """Returns whether this starts a move. A jammed valve stays where it is."""
        jammed = self.stuck_open if self._commanded else self.stuck_shut
        if is_open == self._commanded or jammed:
            return False
        self._commanded = is_open
        spec = self._spec
        travel_s = spec.open_s if is_open else spec.shut_s
        dead_s = max(travel_s * spec.dead_share + self._rng.gauss(0, spec.jitter_s), 0.0)
        speed_per_s = 1 / (travel_s * (1 - spec.dead_share))
        self._pending.append((time_s + dead_s, speed_per_s if is_open else -speed_per_s))
        return True

    def advance(self, time_s: float, dt_s: float) -> float:
        """Move on from `time_s`, and return the mean opening over the step."""
        end_s = time_s + dt_s
        area_s = 0.0
        while self._pending and self._pending[0][0] < end_s:
            start_s, speed_per_s = self._pending.popleft()
            if start_s > time_s:
                area_s += self._stroke(start_s - time_s)
                time_s = start_s
            self._speed_per_s = speed_per_s
        position = (area_s + self._stroke(end_s - time_s)) / dt_s
        if not self._spec.ball:
            return position
        past = (position - _BALL_SHUT) / (1 - _BALL_SHUT)
        return math.pow(_BALL_RANGE, past - 1) if past > 0 else 0.0

    def _stroke(self, dt_s: float) -> float:
        start, speed_per_s = self.position, self._speed_per_s
        if not speed_per_s:
            return start * dt_s
        stop = 1.0 if speed_per_s > 0 else 0.0
        moving_s = (stop - start) / speed_per_s
        if moving_s > dt_s:
            self.position += speed_per_s * dt_s
            return (start + self.position) / 2 * dt_s
        self.position, self._speed_per_s = stop, 0.0
        return (start + stop) / 2 * moving_s + stop * (dt_s - moving_s)
