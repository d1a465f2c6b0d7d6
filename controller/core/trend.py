"""The straight line that the load follows while a feed is open."""

import math
from collections import deque
from typing import NamedTuple

_SHORTEST_S = 0.5
_USUAL_S = 3.0
_LONGEST_S = 15.0


class Course(NamedTuple):
    """The load as the scale will show it, with bounds on the error of each part."""

    time_s: float
    kg: float
    kg_per_s: float
    error_kg: float = 0.0
    error_kg_per_s: float = 0.0

    @property
    def firm(self) -> bool:
        return self.error_kg_per_s < 0.15 * self.kg_per_s

    def at(self, time_s: float) -> float:
        return self.kg + self.kg_per_s * (time_s - self.time_s)

    def error_at(self, time_s: float) -> float:
        return self.error_kg + self.error_kg_per_s * abs(time_s - self.time_s)

    def ceiling_at(self, time_s: float) -> float:
        time_s = max(time_s, self.time_s)
        return self.at(time_s) + self.error_at(time_s)


class Trend:
    """A sliding least-squares line. A slow feed gets a longer window, to see through rounding."""

    def __init__(self, wobble_kg: float) -> None:
        self._wobble_kg = wobble_kg
        self._points: deque[tuple[float, float]] = deque()
        self._origin_s = self._origin_kg = 0.0
        self._t = self._m = self._tt = self._tm = self._mm = 0.0

    @property
    def span_s(self) -> float:
        return self._points[-1][0] - self._points[0][0] if self._points else 0.0

    def add(self, time_s: float, kg: float) -> None:
        points = self._points
        if not points:
            self._origin_s, self._origin_kg = time_s, kg
        t, m = time_s - self._origin_s, kg - self._origin_kg
        points.append((t, m))
        self._sum(t, m, 1.0)
        while (span_s := t - points[0][0]) > _USUAL_S and len(points) > 8:
            if span_s < _LONGEST_S and m - points[0][1] < 20 * self._wobble_kg:
                break
            self._sum(*points.popleft(), -1.0)

    def fit(self) -> Course | None:
        count, span_s = len(self._points), self.span_s
        if count < 4 or span_s < _SHORTEST_S:
            return None
        mean_s, mean_kg = self._t / count, self._m / count
        spread = self._tt - self._t * mean_s
        covariance = self._tm - self._t * mean_kg
        kg_per_s = covariance / spread
        residual = max(self._mm - self._m * mean_kg - kg_per_s * covariance, 0.0)
        noise_error = 3 * math.sqrt(residual / (count - 2) / spread)
        # Slosh passes for flow in a short window, and leaves no residual to show it.
        slosh_error = 0.75 * self._wobble_kg / span_s**2
        return Course(
            self._origin_s + mean_s,
            self._origin_kg + mean_kg,
            max(kg_per_s, 0.0),
            0.0,
            noise_error + slosh_error,
        )

    def _sum(self, t: float, m: float, sign: float) -> None:
        self._t += sign * t
        self._m += sign * m
        self._tt += sign * t * t
        self._tm += sign * t * m
        self._mm += sign * m * m
