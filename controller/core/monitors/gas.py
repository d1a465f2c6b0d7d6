"""Monitors of the gas: its pressure, its meter, and what it says of the liquid."""

import math

from controller.core import tuning
from controller.core.estimate.feed import Feed
from controller.core.monitors.view import Check, View
from controller.core.monitors.weight import no_flow
from controller.core.settings import Recipe, Valve
from controller.core.states import State
from controller.wording.phrase import Phrase


def out_of_band(kpa: float, recipe: Recipe) -> str:
    return Phrase("out_of_band", kpa=kpa, low_kpa=recipe.low_kpa, high_kpa=recipe.high_kpa)


def pressure(view: View) -> Check | None:
    """The departure from working pressure. It trips only once it has lasted."""
    recipe, kpa, feed = view.order.recipe, view.senses.pressure_kpa, view.tank.feed
    if kpa is None:
        return None
    off_kpa, limit_kpa = (
        kpa - recipe.pressure_kpa_gauge,
        recipe.high_kpa - recipe.pressure_kpa_gauge,
    )
    if view.senses.now_s - view.tank.in_band_s < tuning.OUT_OF_BAND_S:
        return Check(abs(off_kpa), limit_kpa) if feed and abs(off_kpa) < limit_kpa else None
    # Pressure that collapses as the feed opens points to a rupture.
    cause = "high" if off_kpa > 0 else "opening" if feed and feed.is_first_flow else ""
    return Check(abs(off_kpa), limit_kpa, cause, out_of_band(kpa, recipe))


def no_pressure(view: View) -> Check | None:
    """How long the pressure has stood below its band without rising."""
    ramp, kpa, recipe = view.tank.ramp, view.senses.pressure_kpa, view.order.recipe
    if ramp is None or kpa is None or kpa >= recipe.low_kpa:
        return None
    limit_s = ramp.plateau_s if Valve.GAS in view.senses.stand.valves else tuning.BY_HAND_S
    return Check(ramp.level_s, limit_s, about=out_of_band(kpa, recipe))


def no_rise(view: View) -> Check | None:
    """What is missing of the least rise in pressure that the gas counted must bring."""
    if (step := view.tank.rise.step) is None:
        return None
    about = (
        f"{step.litres:.3g} L of gas flowed in, and the pressure changed by {step.kpa:+.1f} kPa: "
        "look for an open gas line, or a dead transmitter"
    )
    return Check(2 * step.least_kpa - step.kpa, step.least_kpa, about=about)


def slow_ramp(view: View) -> Check | None:
    ramp = view.tank.ramp
    if ramp is None or view.demand.state is not State.PRESSURIZING:
        return None
    about = (
        f"pressurising took over {tuning.LONGEST_RAMP_S:.0f} s, and gas flows at"
        f" {view.senses.flow_slpm:z.1f} SLPM: look for a gas leak or a weak supply"
    )
    return Check(view.senses.now_s - ramp.began_s, tuning.LONGEST_RAMP_S, about=about)


def ramp_step(view: View) -> Check | None:
    if (ramp := view.tank.ramp) is None:
        return None
    return Check(abs(ramp.jump_kg), tuning.STEP_BANDS * view.tank.noise.band_kg + ramp.inrush_kg)


def ramp_loss(view: View) -> Check | None:
    """Gas that was counted into the tank, and is not on the scale."""
    ramp, stand = view.tank.ramp, view.senses.stand
    if ramp is None or not view.senses.new_samples:
        return None
    gas_kg = ramp.gas_kg
    lost_kg = gas_kg - ramp.weighed_kg
    limit_kg = tuning.STEP_BANDS * view.tank.noise.band_kg + ramp.inrush_kg + abs(gas_kg) / 2
    cause = "frozen" if _stood_still(view) else "gas" if lost_kg < 2 * gas_kg else ""
    return Check(lost_kg, limit_kg + stand.most_hose_pull_kg, cause)


def gas_check(view: View) -> Check | None:
    """At the end of a leak check: the gas that was weighed, against the gas that was counted."""
    ramp, noise, order = view.tank.ramp, view.tank.noise, view.order
    if ramp is None or ramp.end is None or ramp.missed_gas:
        return None
    after, whole, dark_kg = ramp.end
    hose_kg, limit_kg = 0.0, view.senses.stand.most_hose_pull_kg
    if order.hose_pull_kg_per_kpa is not None and whole.rise_kpa is not None:
        hose_kg = order.hose_pull_kg_per_kpa * whole.rise_kpa
        limit_kg = 2 * tuning.HOSE_FADE_SHARE * abs(hose_kg)
    # A weak draught hides in the noise of a short leak check.
    hidden_kg = min(noise.noise_kg, noise.most_wander_kg(view.senses.stand.capacity_kg))
    sd_kg = math.hypot(ramp.before.sd_kg, after.sd_kg, 2 * max(noise.wander_kg, hidden_kg))
    limit_kg += max(tuning.SCATTER_SD * sd_kg, tuning.GAS_CHECK_DIVISIONS * noise.division_kg)
    limit_kg += tuning.METER_LIMIT_SHARE * abs(whole.gas_kg) + dark_kg
    about = f"the meter counted {whole.gas_kg:.3g} kg of gas, the scale {whole.weighed_kg:.3g} kg"
    off_kg = abs(whole.weighed_kg - hose_kg - whole.gas_kg)
    return Check(off_kg, limit_kg, "frozen" if _stood_still(view) else "", about)


def _stood_still(view: View) -> bool:
    ramp = view.tank.ramp
    least_kg = view.tank.noise.sticks_kg
    return ramp is not None and ramp.unanswered_kg > max(ramp.gas_kg / 3, least_kg)


def gas_missed(view: View) -> Check | None:
    senses = view.senses
    if view.tank.gas is None or senses.gas_missed is None:
        return None
    return Check(1, 0, senses.gas_missed, senses.gas_break or "gas passed uncounted")


def gas_carried(view: View) -> Check | None:
    broke = view.senses.gas_break
    return Check(1, 0, about=broke) if broke and view.tank.gas else None


def gas_stands(view: View) -> Check | None:
    """What the meter's own flow says has passed since its total last moved."""
    gas, senses = view.tank.gas, view.senses
    if gas is None or not gas.fresh or gas.still_s <= tuning.GAS_STANDS_S:
        return None
    least_l = tuning.GAS_STANDS_RANGE_MIN * senses.stand.full_scale_slpm
    return Check(gas.uncounted_l, max(least_l, tuning.GAS_STANDS_STEPS * senses.grain.step_l))


def gas_balance(view: View) -> Check | None:
    """The gas counted, from the middle of what would fit the liquid that has left."""
    gas = view.tank.gas
    if gas is None or not gas.fresh:
        return None
    gas_kg, low_kg, high_kg = gas.heard.gas_kg, gas.low_kg, gas.high_kg
    check = Check(abs(gas_kg - (low_kg + high_kg) / 2), (high_kg - low_kg) / 2)
    if check.value <= check.limit:
        return check
    if gas_kg < low_kg and gas.still_s > tuning.GAS_STANDS_S:
        return check._replace(cause="stands", about=f"one total for {gas.still_s:.1f} s")
    about = f"{gas_kg:.3g} kg counted, where {max(low_kg, 0):.3g} to {high_kg:.3g} kg would fit"
    return check._replace(about=about)


def blind(view: View, feed: Feed) -> Check | None:
    """Before any flow is known, only the gas can show that liquid moves under a still scale."""
    gas, noise = view.tank.gas, feed.noise
    if gas is None or feed.opened_s is None or not feed.valves:
        return None
    still_s = view.senses.scale.last_good_s - max(feed.changed_s, feed.opened_s)
    if still_s < feed.lag.late_s + feed.lag.tail_s + view.senses.confirm_s:
        return None
    # A frozen scale that passed for a blocked line would hide liquid, so then less is enough.
    stalled = no_flow(view, feed)
    if stalled and stalled.value > stalled.limit:
        return Check(gas.unseen_kg(at_most=True), max(noise.sticks_kg, noise.tolerance_kg / 2))
    if feed.previous.firm or feed.reduced:
        return None
    return Check(gas.unseen_kg(at_most=False), tuning.BLIND_BANDS * noise.band_kg)
