"""Monitors of the tank at rest, and of what a weighing shows."""

from controller.core import tuning
from controller.core.demand import Purpose
from controller.core.estimate.drift import Drift
from controller.core.monitors.view import Check, View
from controller.core.sensing.noise import lasting_wander_kg, restlessness
from controller.core.states import RUNNING
from controller.wording.phrase import Phrase

NO_ROOM_TO_TRY = Phrase("no_room_to_try")


def leak(view: View) -> Check | None:
    return leak_of(view.tank.standstill.drift)


def leak_of(drift: Drift | None) -> Check | None:
    if drift is None:
        return None
    about = f"{drift.over.loss_kg_per_s * 1000:.3g} g/s is unaccounted for"
    return Check(drift.over.loss_kg, drift.explained_kg, "gas" if drift.gas else "", about)


def gain(view: View) -> Check | None:
    if (drift := view.tank.standstill.drift) is None:
        return None
    about = f"the tank gains {-drift.over.loss_kg_per_s * 1000:.3g} g/s at rest"
    return Check(-drift.over.loss_kg, drift.explained_kg, about=about)


def unrest(view: View) -> Check | None:
    """How long the tank has been waited for."""
    standstill = view.tank.standstill
    if not standstill.unrest_s or standstill.weighing:
        return None
    about = "too few readings to weigh with"
    if last := standstill.last_try:
        about = f"it swings by {last.noise_kg:.2g} kg and drifts by {-last.loss_kg_per_s:+.2g} kg/s"
    # A proof that never ends has found a drift, too slow for the other monitors.
    proof = view.demand.weigh is not None and view.demand.weigh.purpose is Purpose.PROOF
    cause = "drifts" if proof and standstill.drift else ""
    return Check(standstill.unrest_s, standstill.patience_s, cause, about)


def restless(view: View) -> Check | None:
    """The scale's wander in the leak check, or its noise, against what the tolerance bears."""
    if (survey := view.tank.standstill.survey) is None:
        return None
    tolerance_kg, wander_kg = view.order.recipe.tolerance_kg, lasting_wander_kg(survey)
    noise_kg = survey.unrounded_noise_kg(view.senses.stand.division_kg)
    wander_limit_kg = tuning.RESTLESS_TOLERANCES * tolerance_kg
    noise_limit_kg = tuning.RESTLESS_NOISE_TOLERANCES * tolerance_kg
    about = (
        f"too restless for a tolerance of {tolerance_kg:.3g} kg: over {survey.span_s:.0f} s it "
        f"wandered by σ {wander_kg:.2g} kg and scattered by σ {noise_kg:.2g} kg, where "
        f"{wander_limit_kg:.2g} and {noise_limit_kg:.2g} kg are the most"
    )
    of_wander, of_noise = restlessness(survey, view.tank.noise)
    if of_wander > of_noise:
        return Check(wander_kg, wander_limit_kg, about=about)
    return Check(noise_kg, noise_limit_kg, about=about)


def dispute(view: View) -> Check | None:
    if (loads_kg := view.books.dispute) is None:
        return None
    about = "the scale makes the load {:.6g} kg, the flow {:.6g} kg".format(*loads_kg)
    return Check(1, 0, about=about)


def shortfall(view: View) -> Check | None:
    """What is missing may have gone in unseen, so it must not be made up."""
    passed, feed = view.demand.passed, view.tank.feed
    if passed is None or feed is None or passed.first_pulse:
        return None
    still = view.senses.scale_changed_s < feed.moved_s + feed.lag.late_s
    return Check(passed.missing_kg, passed.most_missing_kg, "frozen" if still else "")


def surplus(view: View) -> Check | None:
    if (passed := view.demand.passed) is None:
        return None
    about = ""
    if passed.first_pulse:
        about = (
            f"a first pulse passed {passed.surplus_kg:.3g} kg: a hose is open, or the feed is too "
            "fast for this load"
        )
    return Check(passed.surplus_kg, passed.most_surplus_kg, about=about)


def blind_pulses(view: View) -> Check | None:
    passed = view.demand.passed
    return passed and Check(passed.unseen_kg, view.tank.noise.sticks_kg)


def no_room(view: View) -> Check | None:
    return Check(1, 0, about=NO_ROOM_TO_TRY) if view.demand.no_room else None


def supply(view: View) -> Check | None:
    """After each leak check, and for as long as the alarm stands."""
    surveyed = view.tank.standstill.weighing and view.tank.survey and not view.order.ramp_only
    if not (surveyed or view.supply_low) or not view.senses.scale.good:
        return None
    available_kg, needed_kg = view.books.supply_kg()
    about = supply_lack(available_kg, needed_kg) or ""
    return Check(needed_kg * tuning.SUPPLY_RATIO, max(available_kg, 0.0), about=about)


def supply_lack(available_kg: float, needed_kg: float) -> str | None:
    if available_kg >= needed_kg * tuning.SUPPLY_RATIO:
        return None
    needed_kg *= tuning.SUPPLY_RATIO
    return Phrase("supply_short", available_kg=available_kg, needed_kg=needed_kg)


def slow_fill(view: View) -> Check | None:
    running = view.demand.state in RUNNING
    return Check(view.running_s, view.order.recipe.timeout_s) if running else None


def slow_disk(view: View) -> Check | None:
    waited_s = view.books.unsaved_s
    return Check(waited_s, tuning.SAVE_S) if waited_s and view.demand.state in RUNNING else None
