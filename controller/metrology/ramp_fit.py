"""Calibrate the gas meter by weighing the gas that pressurises the tank.

With the liquid valves shut, the scale shows

    zero + gain · metered gas + hose pull · pressure

Gas and pressure rise together, so one ramp cannot tell gain from pull. A larger ullage takes more
gas to the same pressure, and that separates them.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from controller.core.messages import Pressurised
from controller.core.physics import gas_mass_kg
from controller.core.settings import Stand
from controller.errors import InputError
from controller.metrology.meter_fit import MeterFit

Array = NDArray[np.floating[Any]]

LEAST_ULLAGE_RATIO = 2.0
_LEAST_SAMPLES = 20
_LEAST_RISE = 0.5  # of the working pressure
_UNMEASURED_RISE_SD = 0.03  # from ramp to ramp, where no transmitter tells
_LEAST_NOISE_DIVISIONS = 0.02
_DISTURBANCE_SD = 8.0
_BLOCK_S = 1.0  # a scale's filter ties together readings that are closer than this
_SLOPE_WINDOW_S = 0.5
_PASSES = 3
_GAIN, _PULL, _GAS_LAG, _PULL_LAG, _FIRST_ZERO = range(5)


class _Ramp(NamedTuple):
    """Masses are in divisions and pressure in working pressures, all from the ramp's start."""

    time_s: Array
    shown: Array
    gas: Array
    pressure: Array

    @property
    def ullage(self) -> float:
        return float(self.gas[-1] / self.pressure[-1])


def fit_meter(stand: Stand, ramps: Sequence[Pressurised], pressure_kpa_gauge: float) -> MeterFit:
    """The meter's gain and the hose pull, from ramps that took a vented tank to that pressure."""
    prepared = [_prepare(stand, ramp, pressure_kpa_gauge, n) for n, ramp in enumerate(ramps, 1)]
    ullages = [ramp.ullage for ramp in prepared]
    if max(ullages) < LEAST_ULLAGE_RATIO * min(ullages):
        raise InputError(
            f"the ullages are too alike to tell the meter's gain from hose pull: the largest is "
            f"{max(ullages) / min(ullages):.2f} times the smallest, and must be at least "
            f"{LEAST_ULLAGE_RATIO:g}. Run one ramp with the tank nearly empty and one with it full"
        )
    values, sd, dof = _solve(prepared, stand.scale_delay_s)
    gain_sd, pull_sd = sd[_GAIN], sd[_PULL]
    if any(ramp.rise_kpa is None for ramp in ramps):
        unseen = math.hypot(values[_PULL], pull_sd) * _UNMEASURED_RISE_SD
        gain_sd = math.hypot(gain_sd, unseen * math.sqrt(2) / (max(ullages) - min(ullages)))
        pull_sd = math.hypot(pull_sd, unseen)
    if not 0.1 < values[_GAIN] < 10:
        raise InputError(
            "the scale did not follow the gas that was metered. Check that the gas goes into the "
            "tank on this scale, and that nothing props the tank"
        )
    kg_per_kpa = stand.division_kg / pressure_kpa_gauge
    return MeterFit(
        gain=values[_GAIN],
        gain_sd=gain_sd,
        hose_pull_kg_per_kpa=values[_PULL] * kg_per_kpa,
        hose_pull_sd_kg_per_kpa=pull_sd * kg_per_kpa,
        dof=dof,
        grams_per_litre=stand.gas_density_g_per_l * stand.beta,
        pressure_kpa_gauge=pressure_kpa_gauge,
        ramp_gas_kg=tuple(ramp.gas[-1] * stand.division_kg for ramp in prepared),
    )


def check_ramp(stand: Stand, ramp: Pressurised, pressure_kpa_gauge: float, number: int) -> None:
    """Refuse a ramp that no fit could use, before the crew moves liquid for the next."""
    _prepare(stand, ramp, pressure_kpa_gauge, number)


def _prepare(stand: Stand, ramp: Pressurised, working_kpa: float, number: int) -> _Ramp:
    measured = ramp.rise_kpa is not None
    rows = [
        (sample.time_s, sample.scale_kg, sample.total_l, sample.pressure_kpa_gauge or 0.0)
        for sample in ramp.samples
        if not measured or sample.pressure_kpa_gauge is not None
    ]
    if len(rows) < _LEAST_SAMPLES:
        raise InputError(f"ramp {number} has only {len(rows)} weighings: lengthen leak_check_s")
    time_s, scale_kg, total_l, kpa = (np.array(rows) - rows[0]).T
    gas = total_l * gas_mass_kg(1, stand.gas_density_g_per_l, stand.beta) / stand.division_kg
    if gas[-1] < 1 or (measured and kpa[-1] < _LEAST_RISE * working_kpa):
        raise InputError(
            f"ramp {number} took in too little gas to weigh: vent the tank first, and leave it "
            "more ullage if it is brimful"
        )
    pressure = kpa / working_kpa if measured else gas / gas[-1]
    return _Ramp(time_s, scale_kg / stand.division_kg, gas, pressure)


def _solve(ramps: Sequence[_Ramp], delay_bound_s: float) -> tuple[Array, Array, int]:
    """The fitted values, their standard deviations, and the degrees of freedom."""
    shown = np.concatenate([ramp.shown for ramp in ramps])
    # The delays are unknown but bounded. Each pass shifts the gas by the lag that the last found.
    prior = np.zeros(_FIRST_ZERO + len(ramps))
    prior[[_GAS_LAG, _PULL_LAG]] = 1 / delay_bound_s**2, 1 / (3 * delay_bound_s) ** 2
    lag_s = 0.0
    for _ in range(_PASSES):
        design = _design(ramps, lag_s)
        values = np.linalg.solve(design.T @ design + np.diag(prior) / 12, design.T @ shown)
        lag_s = float(np.clip(lag_s + values[_GAS_LAG], -2 * delay_bound_s, 2 * delay_bound_s))
    residuals = shown - design @ values
    typical = max(1.5 * float(np.median(np.abs(residuals))), math.sqrt(1 / 12))
    if np.abs(residuals).max() > _DISTURBANCE_SD * typical:
        raise InputError(
            f"the scale jumped by {np.abs(residuals).max():.0f} divisions during a ramp. Keep "
            "clear of the tank, and run the calibration again"
        )
    values, covariance, scores = _refine(design, shown, values, prior)

    # Readings that err together tell less than the model thinks, which shows block by block.
    blocks = np.concatenate(
        [n + len(ramps) * (ramp.time_s // _BLOCK_S).astype(int) for n, ramp in enumerate(ramps)]
    )
    pulls = np.zeros((blocks.max() + 1, len(values)))
    np.add.at(pulls, blocks, scores @ covariance)
    variance = np.maximum(np.diag(covariance), (pulls**2).sum(axis=0))
    return values, np.sqrt(variance), max(len(np.unique(blocks)) - len(values), 1)


def _design(ramps: Sequence[_Ramp], lag_s: float) -> Array:
    def behind(ramp: _Ramp, signal: Array, by_s: float) -> Array:
        return np.asarray(np.interp(ramp.time_s - by_s, ramp.time_s, signal))

    def slope(ramp: _Ramp, signal: Array) -> Array:
        half_s = _SLOPE_WINDOW_S / 2
        rise = behind(ramp, signal, lag_s - half_s) - behind(ramp, signal, lag_s + half_s)
        return rise / _SLOPE_WINDOW_S

    return np.vstack(
        [
            np.column_stack(
                [
                    behind(ramp, ramp.gas, lag_s),
                    behind(ramp, ramp.pressure, lag_s),
                    -slope(ramp, ramp.gas),
                    -slope(ramp, ramp.pressure),
                    np.tile(zero, (len(ramp.time_s), 1)),
                ]
            )
            for ramp, zero in zip(ramps, np.eye(len(ramps)), strict=True)
        ]
    )


def _refine(design: Array, shown: Array, start: Array, prior: Array) -> tuple[Array, Array, Array]:
    """Maximum likelihood for rounded readings: the values, their covariance, each reading's score.

    Least squares would take a quiet scale that rests on one digit for many exact readings of it.
    """
    values = start
    noise = max(float(np.std(shown - design @ start)), _LEAST_NOISE_DIVISIONS)
    for _ in range(40):
        mean, square = _unrounded_error(shown - design @ values, noise)
        weight = np.maximum(1 - (square - mean**2), 1e-9) / noise**2
        information = (design.T * weight) @ design + np.diag(prior)
        scores = design * (mean / noise)[:, None]
        step = np.linalg.solve(information, scores.sum(axis=0) - prior * values)
        values = values + step
        before, noise = noise, max(noise * float(square.mean()), _LEAST_NOISE_DIVISIONS)
        if abs(noise / before - 1) < 1e-3 and np.abs(design @ step).max() < 1e-3:
            break
    return values, np.linalg.inv(information), scores


def _unrounded_error(residuals: Array, noise: float) -> tuple[Array, Array]:
    """The mean and mean square of the noise, in its own units, given what it was rounded to."""
    # Work in the lower tail, where the normal integral keeps its precision.
    high, low = (0.5 - np.abs(residuals)) / noise, (-0.5 - np.abs(residuals)) / noise
    log_chance = log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))
    at_high, at_low = (np.exp(-(z**2) / 2 - log_chance) / math.sqrt(math.tau) for z in (high, low))
    return np.sign(residuals) * (at_high - at_low), 1 + low * at_low - high * at_high
