"""How much a sound flow strays, measured over parts of one feed's run."""

import math
import statistics
from collections import deque

from controller.core import tuning
from controller.core.estimate.blocks import Block, slope, slope_variance
from controller.core.sensing.senses import Senses


class Roughness:
    """All its figures are shares of the flow."""

    def __init__(self, senses: Senses, pace: float, known_sd: float | None, *, full: bool) -> None:
        """`full`: of the fastest feed. `known_sd`: from its earlier runs."""
        self._senses = senses
        self._pace = pace
        self._full = full
        self._part: list[Block] = []
        self._flows_kg_per_s: deque[float] = deque(maxlen=3)
        self._bends: deque[float] = deque(maxlen=tuning.FLOW_MEMORY_PARTS)
        self._whites: deque[float] = deque(maxlen=tuning.FLOW_MEMORY_PARTS + 2)
        self.sd = known_sd
        self.smooth_sd: float | None = None  # of a flow that is plainly smooth

    @property
    def parts(self) -> int:
        """That `sd` rests on."""
        return len(self._bends) or tuning.FLOW_MEMORY_PARTS

    @property
    def least_sd(self) -> float | None:
        return min((sd for sd in (self.sd, self.smooth_sd) if sd is not None), default=None)

    def take(self, block: Block) -> None:
        """By second differences, which a steady fall or a creeping rise leaves alone."""
        part, flows = self._part, self._flows_kg_per_s
        part.append(block)
        if block.time_s - part[0].time_s < self._pace * tuning.FLOW_PART_S:
            return
        flows.append(kg_per_s := slope(part))
        self._part = [block]
        if (mean := statistics.fmean(flows)) <= 0:
            return
        if len(flows) == flows.maxlen:
            self._measure()
            before, middle, after = flows
            self._bends.append(((before - 2 * middle + after) / mean) ** 2 / 6)
        self._whites.append(slope_variance(part, kg_per_s) / mean**2)
        self.smooth_sd = self._smooth_sd()

    def _measure(self) -> None:
        # The newest two are left out, so that a rise cannot widen its own limit.
        if len(settled := list(self._bends)[:-2]) < tuning.FEWEST_POINTS:
            return
        # In a fast feed, noise and rounding weigh far less in a window than in a part.
        whole, white = statistics.fmean(settled), statistics.fmean(list(self._whites)[2:-2])
        lasting = whole / tuning.FLOW_WHITE_SHARE - white if self._full else whole
        lasting = max(lasting, tuning.FLOW_LASTING_SHARE * whole)
        # That difference is unsure, so it counts only where the limit would be too wide.
        usual = min(whole, (tuning.FLOW_ROUGH_SHARE / tuning.FLOW_SD) ** 2)
        # Short parts miss most of a wander that takes seconds.
        self.sd = math.sqrt(max(min(lasting, whole), usual) / self._pace)

    def _smooth_sd(self) -> float | None:
        """A flow that wanders bends every part, and a split only one or two.

        So the straighter parts tell within a minute what `sd` needs two for, and no split can
        spoil them.
        """
        if not self._full or self._pace < 1 or len(self._bends) < 2:
            return None
        within = math.sqrt(statistics.median_low(self._whites))
        # A flow of a whole number of divisions for each reading rounds to a perfect line.
        senses, part_s = self._senses, tuning.FLOW_PART_S
        rounding_kg = senses.stand.division_kg * math.sqrt(senses.scale.period_s / part_s)
        part_kg = part_s * statistics.fmean(self._flows_kg_per_s)
        within = max(within, tuning.SMOOTH_ROUNDING_SHARE * rounding_kg / part_kg)
        between = math.sqrt(sorted(self._bends)[(len(self._bends) - 1) // 3])
        smooth = within < tuning.SMOOTH_WITHIN_SHARE and between < tuning.SMOOTH_BETWEEN_SHARE
        return tuning.SMOOTH_WANDER_RATIO * within if smooth else None
