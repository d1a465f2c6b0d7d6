"""The weight of a tank at rest, resolved finer than one division."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.core.instruments import Sample

_Floats = NDArray[np.float64]

_INDEPENDENT_S = 0.08  # a polled scale repeats itself; closer readings add nothing
_FEWEST_SAMPLES = 5
# In divisions: where the true weight may lie about the mean, and how noisy the scale may be.
_OFFSETS = np.linspace(-0.6, 0.6, 49)
_NOISES = np.geomspace(0.07, 0.6, 7)
_Z = np.linspace(-6, 6, 241)
_NORMAL_CDF = np.array([(1 + math.erf(z / math.sqrt(2))) / 2 for z in _Z])


@dataclass(frozen=True)
class Weighing:
    """`scale_kg` is what an ideal scale would show when the gas total stands at `total_l`."""

    scale_kg: float
    total_l: float
    sd_kg: float
    samples: int
    noise_kg: float
    # How fast the tank loses mass that the gas meter does not explain.
    loss_kg_per_s: float
    loss_sd_kg_per_s: float
    gas_kg_per_s: float
    span_s: float
    pressure_kpa: float | None


def weigh(
    samples: Sequence[Sample], division_kg: float, gas_kg_per_l: float, pressure_kpa: float | None
) -> Weighing | None:
    """Average a window of samples, or give None if it has too few."""
    kept: list[Sample] = []
    for sample in samples:
        if not kept or sample.time_s - kept[-1].time_s >= _INDEPENDENT_S:
            kept.append(sample)
    if len(kept) < _FEWEST_SAMPLES:
        return None
    time_s, shown_kg, total_l = np.array(kept).T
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
    noise_kg = math.sqrt(weights @ (level_kg - mean_kg - slope_kg_per_s * centred_s) ** 2)
    sd_kg = noise_kg * math.sqrt(weights @ weights)
    if noise_kg < 0.6 * division_kg:
        offset, sd = _undo_rounding((level_kg - mean_kg) / division_kg, weights / weights.max())
        mean_kg, sd_kg = mean_kg + offset * division_kg, max(sd * division_kg, sd_kg)
    span_s = float(time_s[-1] - time_s[0])
    return Weighing(
        scale_kg=mean_kg,
        total_l=float(total_l[-1]),
        sd_kg=sd_kg,
        samples=len(kept),
        noise_kg=noise_kg,
        loss_kg_per_s=-slope_kg_per_s,
        # A reading that never changes still hides a drift of a fraction of a division.
        loss_sd_kg_per_s=max(noise_kg, 0.15 * division_kg)
        * math.sqrt(slope_weights @ slope_weights),
        gas_kg_per_s=float(to_come_kg[0]) / span_s,
        span_s=span_s,
        pressure_kpa=pressure_kpa,
    )


def _undo_rounding(residuals: _Floats, weights: _Floats) -> tuple[float, float]:
    """The true weight's offset from the mean, and its standard deviation, in divisions.

    With little noise the mean of rounded readings clings to the nearest division. How often each
    value shows says more, so this weighs every offset and noise level by its likelihood.
    """
    gap = residuals[:, None, None] - _OFFSETS[None, :, None]
    upper = np.interp((gap + 0.5) / _NOISES, _Z, _NORMAL_CDF)
    lower = np.interp((gap - 0.5) / _NOISES, _Z, _NORMAL_CDF)
    # The floor keeps one stray reading from deciding the matter.
    log_likelihood = np.tensordot(weights, np.log(upper - lower + 1e-3), axes=1)
    chance = np.exp(log_likelihood - log_likelihood.max()).sum(axis=1)
    chance /= chance.sum()
    offset = float(chance @ _OFFSETS)
    return offset, math.sqrt(chance @ (_OFFSETS - offset) ** 2)
