"""The straight line that the load follows while a feed is open."""

import math
from collections import deque
from typing import NamedTuple

from controller.core import tuning
from controller.core.sensing.noise import Noise


class Course(NamedTuple):
    """The load as the scale will show it, with bounds on the error of each part."""

    time_s: float
    kg: float
    kg_per_s: float
    error_kg: float = 0.0
    error_kg_per_s: float = 0.0
    scatter_kg: float = 0.0  # standard deviation of the readings about it

    @property
    def firm(self) -> bool:
        return self.error_kg_per_s < tuning.FIRM_SHARE * self.kg_per_s

    @property
    def least_kg_per_s(self) -> float:
        return self.kg_per_s - self.error_kg_per_s

    @property
    def most_kg_per_s(self) -> float:
        return self.kg_per_s + self.error_kg_per_s

    def at(self, time_s: float) -> float:
        return self.kg + self.kg_per_s * (time_s - self.time_s)

    def error_at(self, time_s: float) -> float:
        error_kg_per_s = max(self.error_kg_per_s, tuning.FLOW_WANDER_SHARE * self.kg_per_s)
        return self.error_kg + error_kg_per_s * abs(time_s - self.time_s)

    def ceiling_at(self, time_s: float) -> float:
        time_s = max(time_s, self.time_s)
        return self.at(time_s) + self.error_at(time_s)


class _Line:
    """A least-squares line through a queue of points."""

    def __init__(self) -> None:
        self.points: deque[tuple[float, float]] = deque()
        self._t = self._m = self._tt = self._tm = self._mm = 0.0

    @property
    def span_s(self) -> float:
        return self.points[-1][0] - self.points[0][0] if self.points else 0.0

    def push(self, t: float, m: float) -> None:
        self.points.append((t, m))
        self._sum(t, m, 1.0)

    def pop(self) -> None:
        self._sum(*self.points.popleft(), -1.0)

    def fit(self) -> Course:
        """Its error is what the residuals alone would give."""
        count = len(self.points)
        mean_s, mean_kg = self._t / count, self._m / count
        spread = self._tt - self._t * mean_s
        covariance = self._tm - self._t * mean_kg
        kg_per_s = covariance / spread
        residual = max(self._mm - self._m * mean_kg - kg_per_s * covariance, 0.0)
        scatter_kg = math.sqrt(residual / max(count - 2, 1))
        error_kg_per_s = tuning.FIT_SD * scatter_kg / math.sqrt(spread)
        return Course(mean_s, mean_kg, max(kg_per_s, 0.0), 0.0, error_kg_per_s, scatter_kg)

    def _sum(self, t: float, m: float, sign: float) -> None:
        self._t += sign * t
        self._m += sign * m
        self._tt += sign * t * t
        self._tm += sign * t * m
        self._mm += sign * m * m


class Trend:
    """A sliding line. A slow feed gets a longer window, to see through rounding and wander.

    At the instant when a coarse scale's reading changes, the weight is half way between the two
    values. Where such changes are far apart, the line is drawn through them.
    """

    def __init__(self, noise: Noise) -> None:
        self._noise = noise
        self._readings, self._edges = _Line(), _Line()
        self._origin_s = self._origin_kg = 0.0

    @property
    def span_s(self) -> float:
        return self._readings.span_s

    @property
    def moved_kg(self) -> float:
        points = self._readings.points
        return points[-1][1] - points[0][1] if points else 0.0

    def add(self, time_s: float, kg: float, changed: bool) -> None:
        noise, points, edges = self._noise, self._readings.points, self._edges.points
        if not points:
            self._origin_s, self._origin_kg = time_s, kg
        t, m = time_s - self._origin_s, kg - self._origin_kg
        if changed and points and noise.coarse:
            self._edges.push((t + points[-1][0]) / 2, (m + points[-1][1]) / 2)
        self._readings.push(t, m)
        while (span_s := t - points[0][0]) > tuning.USUAL_FIT_S:
            moved_kg = m - points[0][1]
            slow = span_s < tuning.SLOW_FIT_S and moved_kg < tuning.FIT_BANDS * noise.band_kg
            lost = moved_kg < tuning.FIT_SCATTERS * noise.scatter_kg
            if slow or (lost and span_s < tuning.LONGEST_FIT_S):
                break
            if len(points) <= tuning.USUAL_POINTS:
                break
            self._readings.pop()
        while edges and edges[0][0] < points[0][0]:
            self._edges.pop()

    def fit(self) -> Course | None:
        noise, span_s = self._noise, self.span_s
        if len(self._readings.points) < tuning.FEWEST_POINTS or span_s < tuning.SHORTEST_FIT_S:
            return None
        line = self._readings.fit()
        division_kg, wander_kg = noise.division_kg, tuning.FIT_WANDER_SD * noise.wander_kg
        # A staircase of few steps tilts the line, and one of none lies anywhere in its division.
        unresolved_kg = division_kg / (1 + line.kg_per_s * span_s / division_kg)
        error_kg_per_s = (2 * unresolved_kg + wander_kg) / span_s
        error_kg_per_s += line.error_kg_per_s + tuning.FIT_SLOSH_S * noise.band_kg / span_s**2
        line = line._replace(error_kg=unresolved_kg / 2, error_kg_per_s=error_kg_per_s)
        if self._has_edges:
            edges, span_s = self._edges.fit(), self._edges.span_s
            error_kg_per_s = (tuning.EDGE_DIVISIONS * division_kg + wander_kg) / span_s
            error_kg_per_s += edges.error_kg_per_s + tuning.FIT_SLOSH_S * noise.band_kg / span_s**2
            if error_kg_per_s < line.error_kg_per_s:
                line = edges._replace(error_kg_per_s=error_kg_per_s, scatter_kg=line.scatter_kg)
        return line._replace(time_s=self._origin_s + line.time_s, kg=self._origin_kg + line.kg)

    @property
    def _has_edges(self) -> bool:
        edges = self._edges.points
        few = 1 < len(edges) < len(self._readings.points) / tuning.FEWEST_POINTS
        return few and edges[-1][1] - edges[0][1] > self._noise.division_kg * (
            1 - tuning.FIRM_SHARE
        )
