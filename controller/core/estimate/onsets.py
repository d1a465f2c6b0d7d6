"""Whether a force has begun to grow, asked of each moment at which it might have.

A filter that learns takes a slow force for the stand's own ways, and little of it is left to miss.
But what it leaves can be worked out, so the misses are matched against that: the generalised
likelihood ratio test for a ramp.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core import tuning

_Floats = NDArray[np.float64]


class Growth(NamedTuple):
    kg: float
    sd_kg: float


@dataclass
class _Onset:
    """For a force of 1 kg/s from this time on."""

    time_s: float
    learnt: _Floats  # what the filter would have added to its sizes
    matched: float = 0.0
    weight: float = 0.0


class Onsets:
    def __init__(self) -> None:
        self._onsets: deque[_Onset] = deque()
        self._time_s = -math.inf

    def clear(self) -> None:
        self._onsets.clear()

    def take(
        self, time_s: float, shapes: _Floats, gain: _Floats, miss_kg: float, miss_kg2: float
    ) -> None:
        """One update of the filter. `miss_kg2`: the variance that it expected of the miss."""
        onsets, self._time_s = self._onsets, time_s
        while onsets and time_s - onsets[0].time_s > tuning.ONSET_MEMORY_S:
            onsets.popleft()
        for onset in onsets:
            left_s = time_s - onset.time_s - float(shapes @ onset.learnt)
            onset.learnt = onset.learnt + gain * left_s
            onset.matched += left_s * miss_kg / miss_kg2
            onset.weight += left_s**2 / miss_kg2
        if not onsets or time_s - onsets[-1].time_s >= tuning.ONSET_GAP_S:
            onsets.append(_Onset(time_s, np.zeros(len(shapes))))

    def growths(self) -> list[Growth]:
        """How large the force is by now, for each onset that is old enough to tell."""
        return [
            Growth(age_s * onset.matched / onset.weight, age_s / math.sqrt(onset.weight))
            for onset in self._onsets
            if (age_s := self._time_s - onset.time_s) >= tuning.FORCE_SPANS_S[0]
        ]
