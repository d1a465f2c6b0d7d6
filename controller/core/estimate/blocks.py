"""Means over a couple of seconds, for witnesses that look at minutes."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.core import tuning
from controller.core.sensing.senses import Senses


class Block(NamedTuple):
    time_s: float
    kg: float
    total_l: float
    kpa: float | None


class Blocks:
    def __init__(self, senses: Senses, span_s: float = tuning.BLOCK_S) -> None:
        self._senses = senses
        self._span_s = span_s
        self._restart()

    def take(self, loads: Sequence[tuple[float, float]]) -> Block | None:
        """`loads` are the times and loads of this scan's newest samples."""
        senses = self._senses
        if senses.new_kpa is not None and (loads or self._count):
            self._kpa += senses.new_kpa
            self._pressures += 1
        if not loads:
            return None
        for (time_s, kg), sample in zip(loads, senses.new_samples[-len(loads) :], strict=True):
            self._time_s += time_s
            self._kg += kg
            self._total_l += sample.total_l
        self._count += len(loads)
        count = self._count
        span_s = 2 * (loads[-1][0] - self._time_s / count) + senses.scale.period_s
        if span_s < self._span_s - 1e-6:
            return None
        kpa = self._kpa / self._pressures if self._pressures else senses.pressure_kpa
        block = Block(self._time_s / count, self._kg / count, self._total_l / count, kpa)
        self._restart()
        return block

    def _restart(self) -> None:
        self._time_s = self._kg = self._total_l = self._kpa = 0.0
        self._count = self._pressures = 0


def slope(blocks: Sequence[Block]) -> float:
    """In kg/s, by least squares."""
    middle_s = sum(block.time_s for block in blocks) / len(blocks)
    spread = sum((block.time_s - middle_s) ** 2 for block in blocks)
    return sum((block.time_s - middle_s) * (block.kg - blocks[0].kg) for block in blocks) / spread


def slope_variance(blocks: Sequence[Block], kg_per_s: float) -> float:
    """Of that slope, were the scatter about it all white noise."""
    middle_s = sum(block.time_s for block in blocks) / len(blocks)
    levels_kg = [block.kg - kg_per_s * (block.time_s - middle_s) for block in blocks]
    level_kg = sum(levels_kg) / len(blocks)
    scatter_kg2 = sum((kg - level_kg) ** 2 for kg in levels_kg) / max(len(blocks) - 2, 1)
    return scatter_kg2 / sum((block.time_s - middle_s) ** 2 for block in blocks)
