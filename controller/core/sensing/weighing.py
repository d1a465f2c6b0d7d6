"""The weight of a tank at rest, resolved finer than one division, and how restless it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core import tuning

_Floats = NDArray[np.float64]

# In divisions: where the true weight may lie about the mean, and how noisy the scale may be.
_OFFSETS = np.linspace(-0.6, 0.6, 49)
_NOISES = np.geomspace(0.07, 0.6, 7)
_BINS_PER_DIVISION = 100
_STRAY_CHANCE = 1e-3  # keeps one stray reading from deciding the matter
_STRAY_BINS = 500  # a reading this far from the mean is stray at every offset and noise
_Z = np.linspace(-6, 6, 241)
_NORMAL_CDF = np.array([(1 + math.erf(z / math.sqrt(2))) / 2 for z in _Z])


class Sample(NamedTuple):
    """A believed weight, with the gas total that stood when it arrived."""

    time_s: float
    scale_kg: float
    total_l: float


@dataclass(frozen=True)
class Weighing:
    """`scale_kg` is what an ideal scale would show when the gas total stands at `total_l`."""

    scale_kg: float
    total_l: float
    sd_kg: float
    samples: int
    noise_kg: float  # all scatter about a straight line, rounding included
    # How fast the tank loses mass that the gas meter does not explain.
    loss_kg_per_s: float
    loss_sd_kg_per_s: float
    gas_kg_per_s: float
    span_s: float
    pressure_kpa: float | None
    wander_kg: float = 0.0  # the part of the scatter that averaging over seconds leaves
    flickers: bool = False  # it showed two neighbouring values at most
    changes: int = 0  # of the reading, in the quarter of the window that has fewest

    @property
    def loss_kg(self) -> float:
        return self.loss_kg_per_s * self.span_s

    def unrounded_noise_kg(self, division_kg: float) -> float:
        return 0.0 if self.flickers else math.sqrt(max(self.noise_kg**2 - division_kg**2 / 12, 0))


def weigh(
    samples: Sequence[Sample], division_kg: float, gas_kg_per_l: float, pressure_kpa: float | None
) -> Weighing | None:
    """Average a window of samples, or give None if it has too few."""
    kept = _thinned(samples)
    if len(kept) < tuning.FEWEST_SAMPLES:
        return None
    time_s, shown_kg, total_l = np.fromiter(chain.from_iterable(kept), float).reshape(-1, 3).T
    # Gas still entering raises the weight, so each sample is brought to the last one's gas.
    to_come_kg = (total_l[-1] - total_l) * gas_kg_per_l
    level_kg = shown_kg + to_come_kg
    # A taper keeps slosh of any period out of both the mean and the slope.
    weights = np.sin(np.pi * (np.arange(len(kept)) + 0.5) / len(kept))
    weights /= weights.sum()
    mean_kg = float(weights @ level_kg)
    centred_s = time_s - weights @ time_s
    slope_weights = weights * centred_s / (weights @ centred_s**2)
    slope_kg_per_s = float(slope_weights @ (level_kg - mean_kg))
    residuals_kg = level_kg - mean_kg - slope_kg_per_s * centred_s
    noise_kg = math.sqrt(weights @ residuals_kg**2)
    sd_kg = noise_kg * math.sqrt(weights @ weights)
    span_s = float(time_s[-1] - time_s[0])
    # A drift dithers the rounding as noise does.
    swept = abs(slope_kg_per_s) * span_s > tuning.LEAK_DIVISIONS * division_kg
    if noise_kg < tuning.DITHER_DIVISIONS * division_kg and not swept:
        offset, sd = _undo_rounding((level_kg - mean_kg) / division_kg, weights / weights.max())
        mean_kg, sd_kg = mean_kg + offset * division_kg, max(sd * division_kg, sd_kg)
    flickers = bool(np.ptp(shown_kg) < 1.5 * division_kg)
    return Weighing(
        scale_kg=mean_kg,
        total_l=float(total_l[-1]),
        sd_kg=sd_kg,
        samples=len(kept),
        noise_kg=noise_kg,
        loss_kg_per_s=-slope_kg_per_s,
        loss_sd_kg_per_s=max(noise_kg, tuning.HIDDEN_DIVISIONS * division_kg)
        * math.sqrt(slope_weights @ slope_weights),
        gas_kg_per_s=float(to_come_kg[0]) / span_s,
        span_s=span_s,
        pressure_kpa=pressure_kpa,
        wander_kg=0.0 if flickers else _wander_kg(residuals_kg, span_s, division_kg),
        flickers=flickers,
        changes=min(int(part.sum()) for part in np.array_split(np.diff(shown_kg) != 0, 4)),
    )


def sharpen(weighing: Weighing, off_kg: float, sd_kg: float, division_kg: float) -> Weighing:
    """Place a weight within its division, given other evidence that it is `off_kg` heavier."""
    share = weighing.sd_kg**2 / (weighing.sd_kg**2 + sd_kg**2)
    most_kg = min(2 * weighing.sd_kg, division_kg / 2)
    return replace(
        weighing,
        scale_kg=weighing.scale_kg + min(max(share * off_kg, -most_kg), most_kg),
        sd_kg=weighing.sd_kg * math.sqrt(1 - share),
    )


def _thinned(samples: Sequence[Sample]) -> Sequence[Sample]:
    if len(samples) < 2:
        return samples
    gap_s = (samples[-1].time_s - samples[0].time_s) / (len(samples) - 1)
    stride = max(tuning.INDEPENDENT_S / gap_s, len(samples) / tuning.MOST_SAMPLES)
    return samples[:: math.ceil(stride)]


def _wander_kg(residuals_kg: _Floats, span_s: float, division_kg: float) -> float:
    """The scatter of block means, less what noise and rounding put there."""
    size = max(round(len(residuals_kg) * tuning.WANDER_BLOCK_S / span_s), 2)
    count = len(residuals_kg) // size
    if count < tuning.WANDER_BLOCKS:
        return 0.0
    blocks_kg = residuals_kg[: count * size].reshape(count, size)
    noise = blocks_kg.var(axis=1, ddof=1).mean() / size
    return math.sqrt(max(blocks_kg.mean(axis=1).var() - noise - division_kg**2 / 12, 0.0))


@cache
def _log_chances(in_bin: int) -> _Floats:
    """Of a reading in that bin, for every offset and noise level."""
    gap = in_bin / _BINS_PER_DIVISION - _OFFSETS[:, None]
    upper = np.interp((gap + 0.5) / _NOISES, _Z, _NORMAL_CDF)
    lower = np.interp((gap - 0.5) / _NOISES, _Z, _NORMAL_CDF)
    log_chances: _Floats = np.log(upper - lower + _STRAY_CHANCE)
    return log_chances


def _undo_rounding(residuals: _Floats, weights: _Floats) -> tuple[float, float]:
    """The true weight's offset from the mean, and its standard deviation, in divisions.

    With little noise the mean of rounded readings clings to the nearest division. How often each
    value shows says more, so this weighs every offset and noise level by its likelihood.
    """
    bins = np.clip(np.round(residuals * _BINS_PER_DIVISION), -_STRAY_BINS, _STRAY_BINS)
    counts = np.bincount(bins.astype(int) + _STRAY_BINS, weights)
    shown = np.flatnonzero(counts)
    chances = [_log_chances(index - _STRAY_BINS) for index in shown.tolist()]
    log_likelihood = np.tensordot(counts[shown], chances, axes=1)
    chance = np.exp(log_likelihood - log_likelihood.max()).sum(axis=1)
    chance /= chance.sum()
    offset = float(chance @ _OFFSETS)
    return offset, math.sqrt(chance @ (_OFFSETS - offset) ** 2)
