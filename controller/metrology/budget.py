"""The uncertainty of one load, from the instruments' stated errors and the fill's own data."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from controller.config.uncertainty_settings import StatedErrors
from controller.core.messages import Metered
from controller.core.physics import BUOYANCY_FACTOR, gas_mass_kg
from controller.core.settings import Order, Stand
from controller.core.tuning import HOSE_DIVISIONS, HOSE_FADE_SHARE, SHORTEST_WINDOW_S
from controller.metrology.assessment import Term, TermKind, assess, finite
from controller.metrology.meter_fit import MeterFit
from controller.metrology.stored import Stored

_ASSUMED_PRESSURE_CHANGE = 0.05  # of the working pressure, where nothing measures it
_AIR_DENSITY_SPREAD = 0.1
_LEAK_SIGNIFICANCE = 4.0
_LONGEST_LEAK_FIT_S = 60.0  # a longer check sees more of the stand's own drift, and no finer leak
_HOSE_FADE_S = 100.0

_DRIFT, _CREEP, _STICKING = "Scale zero drift", "Scale creep", "Display sticking"
_ZERO, _INTEGRATION = "Gas meter zero", "Gas flow integration"
ALLOWANCES = frozenset({_DRIFT, _CREEP, _STICKING, _ZERO, _INTEGRATION})


class BudgetTerm(Stored):
    name: str
    kind: TermKind
    kg: float
    dof: float | None  # None: infinite
    share_percent: float
    assumed: bool
    basis: str


class Budget(Stored):
    delivered_kg: float
    target_kg: float
    tolerance_kg: float
    terms: tuple[BudgetTerm, ...]
    s_kg: float
    b_kg: float
    dof: float | None
    t: float
    uncertainty_kg: float  # B + t·S
    gum_kg: float  # k = 2
    straddles: bool  # the interval reaches across a limit of the tolerance

    def verdict(self) -> str:
        error_kg = self.delivered_kg - self.target_kg
        if abs(error_kg) <= self.tolerance_kg:
            if self.straddles:
                return "In tolerance as measured, but the uncertainty straddles the limit."
            return "In tolerance, uncertainty included."
        side = "Overfilled" if error_kg > 0 else "Short"
        if self.straddles:
            return f"{side}: out of tolerance as measured, but the uncertainty straddles the limit."
        return f"{side}: out of tolerance by more than the uncertainty."


class _Source(NamedTuple):
    term: Term
    basis: str
    assumed: bool


def fill_budget(
    stand: Stand, order: Order, metered: Metered, errors: StatedErrors, fit: MeterFit | None = None
) -> Budget:
    """The budget of the load so far. `fit` is the calibration that the order applies, if any."""
    sources = [
        *_scale(stand, metered, errors, fit),
        *_unsteadiness(stand, metered, errors),
        *_gas(stand, metered, errors, fit),
        *_uncounted_gas(stand, metered, errors),
        _hose_pull(stand, order, metered, fit),
        _buoyancy(stand, metered),
        _leak(stand, order, metered),
        _unmeasured(metered),
    ]
    total = assess([source.term for source in sources])
    recipe = order.recipe
    margin_kg = recipe.tolerance_kg - abs(metered.delivered_kg - recipe.target_kg)
    return Budget(
        delivered_kg=metered.delivered_kg,
        target_kg=recipe.target_kg,
        tolerance_kg=recipe.tolerance_kg,
        terms=tuple(
            BudgetTerm(
                name=term.name,
                kind=term.kind,
                kg=term.value,
                dof=finite(term.dof),
                share_percent=total.share_percent(term),
                assumed=assumed,
                basis=basis,
            )
            for term, basis, assumed in sources
        ),
        s_kg=total.s,
        b_kg=total.b,
        dof=finite(total.dof),
        t=total.t,
        uncertainty_kg=total.u,
        gum_kg=total.gum,
        straddles=abs(margin_kg) < total.u,
    )


def _limit(name: str, kg: float, basis: str, *, assumed: bool = False) -> _Source:
    return _Source(Term(name, TermKind.SYSTEMATIC, abs(kg)), basis, assumed)


def _deviation(
    name: str, kg: float, basis: str, *, dof: float = math.inf, assumed: bool = False
) -> _Source:
    return _Source(Term(name, TermKind.RANDOM, abs(kg), dof), basis, assumed)


def _stated(name: str, errors: StatedErrors, key: str, of_kg: float, of_what: str) -> _Source:
    percent: float = getattr(errors, key)
    basis = f"±{percent:g} % of {of_what}"
    return _limit(name, of_kg * percent / 100, basis, assumed=errors.assumed(key))


def _scale(
    stand: Stand, metered: Metered, errors: StatedErrors, fit: MeterFit | None
) -> Iterator[_Source]:
    # A meter that was calibrated on this scale shares its span error.
    of = (metered.delivered_kg, "the load") if fit else (metered.scale_kg, "the scale term")
    yield _stated("Scale span", errors, "scale_span_percent", *of)
    name, weighings = "Scale rounding and noise", 2 * max(metered.segments, 1)
    if metered.weighing_samples:
        basis = f"{metered.weighing_samples} readings at rest"
        dof = max(metered.weighing_samples - weighings, 1)
        yield _deviation(name, metered.weighing_sd_kg, basis, dof=dof)
    else:
        basis = f"{weighings} weighings rounded to {stand.division_kg:g} kg"
        yield _deviation(name, stand.division_kg * math.sqrt(weighings / 12), basis)


def _unsteadiness(stand: Stand, metered: Metered, errors: StatedErrors) -> Iterator[_Source]:
    """What changes on the scale between two weighings, besides the load."""
    segments = max(metered.segments, 1)
    if wander_kg := metered.wander_kg:
        # A draught outlasts a weighing, so averaging earns no credit.
        basis = f"σ {wander_kg:.2g} kg as measured, for {2 * segments} weighings"
        yield _deviation("Scale wander", wander_kg * math.sqrt(2 * segments), basis)
    kg_per_h = stand.capacity_kg * errors.scale_zero_drift_percent_per_h / 100
    yield _limit(
        _DRIFT,
        kg_per_h * metered.metering_s / 3600,
        f"±{kg_per_h:.3g} kg/h for {metered.metering_s:.0f} s",
        assumed=errors.assumed("scale_zero_drift_percent_per_h"),
    )
    yield _stated(_CREEP, errors, "scale_creep_percent", metered.scale_kg, "the scale term")
    # It lags the same way each time, so segments add in full.
    sticks_kg = errors.scale_sticking_divisions * stand.division_kg
    basis = f"±{sticks_kg:g} kg a segment"
    assumed = errors.assumed("scale_sticking_divisions")
    yield _limit(_STICKING, sticks_kg * segments, basis, assumed=assumed)


def _gas(
    stand: Stand, metered: Metered, errors: StatedErrors, fit: MeterFit | None
) -> Iterator[_Source]:
    gas_kg = metered.gas_kg - metered.estimated_gas_kg
    if fit:
        basis = f"calibrated on the scale: {fit.gain:.4f}, s = {fit.gain_sd:.4f}"
        yield _deviation("Gas meter gain", gas_kg * fit.gain_sd / fit.gain, basis, dof=fit.dof)
        yield _stated("Gas meter drift", errors, "gas_drift_percent", gas_kg, "the gas term")
        yield _limit("Gas density", 0.0, "taken up by the calibration")
    else:
        yield _stated("Gas meter gain", errors, "gas_gain_percent", gas_kg, "the gas term")
        yield _stated("Gas density", errors, "gas_density_percent", gas_kg, "the gas term")
    readings = 2 * max(metered.segments, 1)
    step_l = max(errors.gas_resolution_l, metered.gas_step_l or 0.0)
    litres = step_l * math.sqrt(readings / 12)
    yield _deviation(
        "Gas meter resolution",
        gas_mass_kg(litres, stand.gas_density_g_per_l, stand.beta),
        f"{readings} totals rounded to {step_l:.3g} L",
        assumed=errors.assumed("gas_resolution_l") and step_l == errors.gas_resolution_l,
    )


def _uncounted_gas(stand: Stand, metered: Metered, errors: StatedErrors) -> Iterator[_Source]:
    kg_per_l = gas_mass_kg(1.0, stand.gas_density_g_per_l, stand.beta)
    slpm, seen = metered.gas_zero_slpm, "shown with the gas shut"
    if slpm is None:
        slpm, seen = stand.full_scale_slpm * errors.gas_zero_percent / 100, "allowed"
    yield _limit(
        _ZERO,
        slpm / 60 * metered.metering_s * kg_per_l,
        f"{abs(slpm):.2g} SLPM {seen}, for {metered.metering_s:.0f} s",
        assumed=metered.gas_zero_slpm is None and errors.assumed("gas_zero_percent"),
    )
    if metered.dark_l:
        basis = f"at most {metered.dark_l:.3g} L while it showed no flow"
        yield _limit("Gas meter cut-off", metered.dark_l * kg_per_l, basis)
    if percent := stand.gas_integration_percent:
        basis = f"±{percent:g} % of the gas term, for a meter with no totaliser"
        yield _limit(_INTEGRATION, metered.gas_kg * percent / 100, basis, assumed=True)


def _hose_pull(stand: Stand, order: Order, metered: Metered, fit: MeterFit | None) -> _Source:
    """The pull cancels between baseline and result, but for the change in pressure."""
    name, working_kpa = "Hose pull", order.recipe.pressure_kpa_gauge
    change_kpa = metered.pressure_change_kpa
    if fit and change_kpa is not None:
        basis = f"corrected, over a change of {abs(change_kpa):.1f} kPa"
        return _deviation(name, fit.hose_pull_sd_kg_per_kpa * change_kpa, basis, dof=fit.dof)
    assumed = change_kpa is None
    if change_kpa is None:
        change_kpa = _ASSUMED_PRESSURE_CHANGE * working_kpa * max(metered.segments, 1)
    if fit:
        pull_kg = (abs(fit.hose_pull_kg_per_kpa) + 2 * fit.hose_pull_sd_kg_per_kpa) * working_kpa
    elif stand.hose_pull_kg is not None:
        pull_kg = stand.hose_pull_kg
    else:
        pull_kg, assumed = HOSE_DIVISIONS * stand.division_kg, True
    basis = f"{pull_kg:.3g} kg at {working_kpa:g} kPa, over a change of {abs(change_kpa):.1f} kPa"
    return _limit(name, pull_kg * change_kpa / working_kpa, basis, assumed=assumed)


def _buoyancy(stand: Stand, metered: Metered) -> _Source:
    effect_kg = (1 - BUOYANCY_FACTOR) * metered.scale_kg
    if stand.buoyancy:
        basis = f"corrected; air density ±{100 * _AIR_DENSITY_SPREAD:g} %"
        return _limit("Air buoyancy", _AIR_DENSITY_SPREAD * effect_kg, basis)
    return _limit("Air buoyancy", effect_kg, "not corrected: 0.015 % of the scale term")


def _leak(stand: Stand, order: Order, metered: Metered) -> _Source:
    rate, sd = abs(metered.leak_kg_per_s), metered.leak_sd_kg_per_s
    if not sd:
        return _limit("Leak", 0.0, "not checked")
    # A quiet scale rests on one digit, which hides part or all of a drift of under a division.
    window_s = min(max(order.recipe.leak_check_s, SHORTEST_WINDOW_S), _LONGEST_LEAK_FIT_S)
    hidden = stand.division_kg / window_s
    fade = HOSE_FADE_SHARE * (stand.hose_pull_kg or 0.0) / _HOSE_FADE_S
    explained = _LEAK_SIGNIFICANCE * sd + fade
    if hidden * metered.metering_s > order.recipe.tolerance_kg:
        explained += hidden  # or one change of its last digit would outweigh the tolerance
    if rate <= explained:
        least = max(explained, hidden)
        basis = f"none in the leak check; one under {least * 60_000:.3g} g/min may not show"
        return _limit("Leak", 0.0, basis)
    margin = max(2 * sd, hidden / 2)
    basis = f"{rate * 60_000:.1f} ± {margin * 60_000:.1f} g/min for {metered.metering_s:.0f} s"
    return _limit("Leak", (rate + margin) * metered.metering_s, basis)


def _unmeasured(metered: Metered) -> _Source:
    if metered.estimated_gas_kg:
        basis = f"{metered.estimated_gas_kg:.3g} kg of gas estimated after a fault"
    else:
        basis = "left unmeasured by a fault" if metered.doubt_kg else "none"
    return _limit("Estimated mass", metered.doubt_kg, basis)
