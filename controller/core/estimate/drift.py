"""What the slope of a weighing means: rest, a leak, or something that presses on the tank."""

import math
from typing import NamedTuple

from controller.core import tuning
from controller.core.demand import Weigh
from controller.core.physics import ATMOSPHERE_KPA
from controller.core.sensing.noise import Noise
from controller.core.sensing.weighing import Weighing
from controller.core.settings import Stand, Valve


class Drift(NamedTuple):
    """The loss of a tank that should be at rest, and the most, either way, that is no fault."""

    over: Weighing
    explained_kg: float
    gas: bool  # it would be gas that is lost, and not liquid

    @property
    def share(self) -> float:
        return self.over.loss_kg / self.explained_kg


def still(weighing: Weighing, noise: Noise, divisions: float) -> bool:
    if weighing.flickers and noise.coarse:
        return True
    calm = weighing.noise_kg < noise.band_kg / 2
    return calm and abs(weighing.loss_kg) <= blur_kg(weighing, noise, divisions)


def blur_kg(weighing: Weighing, noise: Noise, divisions: float) -> float:
    """The loss or gain that a tank at rest may show."""
    return _gas_error_kg(weighing) + max(
        divisions * noise.division_kg,
        tuning.STILL_SD * weighing.loss_sd_kg_per_s * weighing.span_s,
        tuning.STILL_WANDER_SD * noise.wander_kg,
    )


def harmless(weighing: Weighing, noise: Noise) -> bool:
    """Slosh may build up from move to move, but leaves the means of a few seconds alone."""
    sloshes = weighing.wander_kg < tuning.SLOSH_WANDER_BANDS * noise.band_kg
    return max(abs(weighing.loss_kg), weighing.noise_kg * (1 if sloshes else 2)) < noise.band_kg


def of(over: Weighing, noise: Noise, stand: Stand, rested_kpa: float | None) -> Drift:
    """`rested_kpa` is the pressure when the tank came to rest."""
    kpa = over.pressure_kpa
    fallen = kpa is not None and kpa < tuning.DEFLATED_SHARE * (rested_kpa or 0.0)
    deflated = fallen and _may_be_gas(over, stand, rested_kpa)
    fed = over.gas_kg_per_s > tuning.GAS_LEAK_SHARE * over.loss_kg_per_s
    return Drift(over, _explained_kg(over, noise, noise.wander_kg, stand), fed or deflated)


def watched(over: Weighing, noise: Noise, stand: Stand, before_kpa: float | None) -> Drift | None:
    """A leak from a tank that is left alone. It is watched for hours, so more is let pass."""
    unmeasured_kg = tuning.WATCH_WANDER_CAPACITY * stand.capacity_kg
    explained_kg = _explained_kg(
        over, noise, noise.wander_kg if noise.measured else unmeasured_kg, stand
    )
    gas = _may_be_gas(over, stand, before_kpa)
    # With no vent valve, letting the gas out by hand is the only way.
    if over.loss_kg <= 0 or (gas and Valve.VENT not in stand.valves):
        return None
    return Drift(over, explained_kg + 2 * unmeasured_kg, gas)


def proves(over: Weighing, noise: Noise, stand: Stand, wanted: Weigh) -> bool:
    """Whether this watch has shown all that is worth waiting for."""
    span_s, exposed_s = over.span_s, wanted.window_s + wanted.to_go_s
    plain_kg = _hidden_kg(over, noise, stand) + tuning.PROOF_SURE_SD * _sd_kg(over, noise, stand)
    if sure := abs(over.loss_kg) > plain_kg:
        exposed_s += wanted.proved_s  # a gust may have hidden it from the earlier proofs
    # All the proofs of a fill share one tolerance.
    spent_kg = abs(wanted.drifted_kg) if wanted.drifted_kg * over.loss_kg > 0 else 0.0
    left_kg = tuning.PROOF_TOLERANCES * noise.tolerance_kg - noise.weighing_sd_kg - spent_kg
    left_kg = max(left_kg, tuning.PROOF_LEAST_TOLERANCES * noise.tolerance_kg)
    allowed_kg = left_kg * span_s / (exposed_s + span_s)
    if most_kg_per_s(over, noise, stand) * span_s <= allowed_kg:
        return True
    # A wind or a coarse division may leave it open for ever. Then it ends unless it is suspect.
    loss_kg, sd_kg = _shown_kg(over, noise), _sd_kg(over, noise, stand)
    waited = span_s / min(max(exposed_s, 1.0), tuning.LONGEST_PROOF_S / 3)
    if noise.windy:
        suspect_kg = loss_kg - tuning.PROOF_SUSPECT_SD * sd_kg
        plain = loss_kg > tuning.PROOF_PLAIN_SD * sd_kg
        return waited > tuning.PROOF_WINDY_SHARE and suspect_kg <= allowed_kg and not plain
    if sure:
        return False  # there is a drift, so rounding may well hide more of it
    # One step of the reading may be chance, but hardly a second the same way.
    if over.flickers and waited > tuning.PROOF_FLICKER_RATIO and spent_kg < noise.division_kg:
        return True
    return waited > tuning.PROOF_ROUNDING_SHARE and loss_kg + tuning.PROOF_SD * sd_kg <= allowed_kg


def most_kg_per_s(over: Weighing, noise: Noise, stand: Stand) -> float:
    """The fastest steady drift that these readings leave possible."""
    # Each is a worst case already, and both hardly come together.
    unsure_kg = max(_hidden_kg(over, noise, stand), tuning.PROOF_SD * _sd_kg(over, noise, stand))
    return (_shown_kg(over, noise) + unsure_kg) / over.span_s


def _shown_kg(over: Weighing, noise: Noise) -> float:
    """A line through few steps may be too flat. A quiet reading that took two has come far."""
    quiet = noise.coarse and over.noise_kg < noise.division_kg / math.sqrt(12)
    return max(abs(over.loss_kg), noise.division_kg * (quiet and not over.flickers))


def _may_be_gas(over: Weighing, stand: Stand, before_kpa: float | None) -> bool:
    """Whether so much gas would have cost the largest tank the pressure that it has lost."""
    fall_kpa = 0.0 if over.pressure_kpa is None else (before_kpa or 0.0) - over.pressure_kpa
    largest_m3 = stand.capacity_kg / tuning.LIGHTEST_KG_PER_M3
    return over.loss_kg < 2 * largest_m3 * stand.gas_density_g_per_l * fall_kpa / ATMOSPHERE_KPA


def _hidden_kg(over: Weighing, noise: Noise, stand: Stand) -> float:
    """By rounding that nothing dithers, or by a fine display that sticks."""
    division_kg = noise.division_kg
    sticks = division_kg < tuning.PROOF_STICKS_CAPACITY * stand.capacity_kg
    sticks_kg = min(2 * division_kg, tuning.PROOF_STICKS_TOLERANCES * noise.tolerance_kg) * sticks
    blown = noise.wander_kg / (tuning.PROOF_DITHER_DIVISIONS * division_kg)
    dithered = max(over.changes / tuning.PROOF_DITHER_CHANGES, blown)
    return max(division_kg, sticks_kg) * max(1 - dithered, 0.0)


def _sd_kg(over: Weighing, noise: Noise, stand: Stand) -> float:
    """Of the loss, from noise and wander. Rounding and noise hide a weak draught."""
    hidden_kg = tuning.PROOF_DITHER_DIVISIONS * noise.division_kg + noise.noise_kg / 2
    hidden_kg = min(hidden_kg, noise.most_wander_kg(stand.capacity_kg))
    averaged = math.sqrt(1 + over.span_s / tuning.SURVEY_DRAUGHT_S)
    wander_kg = math.sqrt(2) * max(noise.wander_kg, over.wander_kg, hidden_kg) / averaged
    return math.hypot(wander_kg, over.loss_sd_kg_per_s * over.span_s)


def _explained_kg(over: Weighing, noise: Noise, wander_kg: float, stand: Stand) -> float:
    return (
        tuning.LEAK_DIVISIONS * noise.division_kg
        + max(
            tuning.LEAK_NOISE_SD * over.unrounded_noise_kg(noise.division_kg),
            tuning.LEAK_WANDER_SD * wander_kg,
        )
        + tuning.HOSE_FADE_SHARE * stand.most_hose_pull_kg
        + _gas_error_kg(over)
    )


def _gas_error_kg(weighing: Weighing) -> float:
    return tuning.METER_GAIN_SHARE * abs(weighing.gas_kg_per_s) * weighing.span_s
