"""How fills, plans and alarms are put into words."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from controller.config.site import Site
from controller.core.alarm_table import ALARMS, AlarmCode
from controller.core.messages import Manual, Snapshot
from controller.core.settings import Order, Recipe
from controller.metrology.clearance import Clearance
from controller.runtime.line_view import LineView
from controller.stages.accounts import Mass
from controller.stages.forms import LoadIntent


def decimals(division_kg: float) -> int:
    """One more than the scale shows, for filtering resolves finer than a division."""
    return max(1 - math.floor(math.log10(division_kg) + 1e-9), 0)


def row(label: str, text: str) -> str:
    return f"  {label:<11}{text}"


def heading(site: Site, line: str, *, simulated: bool = False) -> str:
    return f"{site.name}, line {line}" + ("  (SIMULATED)" if site.simulated or simulated else "")


def intent_lines(intent: LoadIntent) -> Iterator[str]:
    label = intent.label
    if label.stage:
        whole = f"{intent.target_kg:.10g} ± {intent.tolerance_kg:.4g} kg"
        before = Mass(intent.before_kg, intent.before_uncertainty_kg)
        held = f"holds {before} of {whole}" if intent.rests_on else "has nothing booked to it"
        yield row("stage", f"{label.stage} {held}")
    if given := label.summary():
        yield row("given", given)


def hold_lines(recipe: Recipe, intent: LoadIntent | None) -> Iterator[str]:
    """In the terms of the whole stage, as the recipe's file gives them."""
    before_kg = intent.before_kg if intent else 0.0
    if holds := ", ".join(f"{before_kg + kg:.7g}" for kg in recipe.hold_at_kg):
        yield row("holds", f"at {holds} kg on board")


def plan_lines(order: Order, clearance: Clearance, intent: LoadIntent) -> Iterator[str]:
    recipe, plan = order.recipe, clearance.plan
    yield row("recipe", recipe.name)
    yield from intent_lines(intent)
    if intent.destination:
        limits = f"{recipe.target_kg:.7g} kg of {recipe.liquid.name}, in {recipe.timeout_s / 60:g}"
        yield row("by hand", f"at most {limits} minutes, booked to: {intent.destination}")
        yield row("pressure", f"up to {recipe.high_kpa:g} kPa gauge")
        return
    load = f"{recipe.target_kg:.7g} ± {recipe.tolerance_kg:.4g} kg of {recipe.liquid.name}"
    yield row(
        "the rest" if intent.rests_on else "load",
        load + (f", after priming {recipe.prime_kg:g} kg" if recipe.prime_kg else ""),
    )
    yield from hold_lines(recipe, intent)
    yield row("pressure", f"{recipe.pressure_kpa_gauge:g} kPa gauge")
    yield row("gas", f"{plan.gas_kg_saturated:.3g} to {plan.gas_kg_dry:.3g} kg expected")
    traceable = "" if clearance.traceable else ", not traceable to calibrations"
    yield row("forecast", f"uncertainty ± {plan.uncertainty_kg:.2g} kg{traceable}")
    if override := clearance.override:
        yield row("override", f"calibration, by {override.user}: {override.reason}")
    if recipe.vent or recipe.vent_check:
        yield row("then", "vent and weigh again" if recipe.vent_check else "vent the tank")


def alarm_lines(code: AlarmCode, detail: str, label: str = "Alarm") -> Iterator[str]:
    kind = ALARMS[code]
    yield f"{label} {code}: {kind.cause}"
    if detail:
        yield row("seen", detail)
    yield row("action", kind.action)


def progress_figures(view: LineView, places: int) -> str:
    now = view.snapshot
    target = f" of {now.order.recipe.target_kg:.7g}" if now.order else ""
    figures = [f"{max(now.metered.delivered_kg, 0):z.{places}f}{target} kg"]
    if view.on_board and view.intent and view.intent.before_kg:
        figures.append(f"{view.on_board.kg:z.{places}f} on board")
    if now.pressure_kpa_gauge is not None:
        figures.append(f"{now.pressure_kpa_gauge:z.0f} kPa")
    if view.next_hold_kg is not None:
        figures.append(f"hold at {view.next_hold_kg:.7g}")
    elif now.time_to_go_s is not None:
        figures.append("{}:{:02} to go".format(*divmod(round(now.time_to_go_s), 60)))
    return ", ".join(figures)


def hold_notes(view: LineView) -> Iterator[str]:
    if view.halt and view.halt.planned_kg is not None:
        yield f"This is the planned hold at {view.halt.planned_kg:.7g} kg. It may last any time."
    if view.next_hold_kg is not None:
        yield f"The next planned hold is at {view.next_hold_kg:.7g} kg."


def past_tolerance(view: LineView) -> str | None:
    """What to know before Resume, if that cannot bring the load into tolerance."""
    order = view.snapshot.order
    if view.can_end_in_tolerance or order is None:
        return None
    if view.range_kg[0] > order.recipe.target_kg:
        return "This load is past its target, and cannot end in tolerance. Resume adds nothing."
    return (
        "This load can no longer end in tolerance. Resume will stop short, so as not to overfill:"
        " do not top it up by the shortfall shown. Abort, weigh the stage, and book that weighing."
    )


def manual_line(now: Snapshot, manual: Manual, places: int) -> str:
    waiting = ", ".join(sorted(manual.wanted - now.valves))
    figures = [
        f"{now.metered.delivered_kg:z.{places}f} kg moved",
        "" if now.pressure_kpa_gauge is None else f"{now.pressure_kpa_gauge:z.0f} kPa",
        "{}:{:02} left".format(*divmod(round(manual.left_s), 60)),
        f"open: {', '.join(sorted(now.valves)) or 'none'}",
        waiting and f"after a weighing: {waiting}",
    ]
    return "; ".join(filter(None, figures))


def result_lines(result: Mapping[str, Any], places: int) -> Iterator[str]:
    def kg(key: str) -> str:
        return f"{result[key]:z.{places}f} kg"

    simulated = "  (SIMULATED)" if result["simulated"] else ""
    moved = result["outcome"] == "moved"
    title = f"Manual move {result['id']}" if moved else f"Fill {result['id']}: {_outcome(result)}"
    yield title + simulated
    if result.get("stage"):
        yield row("stage", result["stage"])
    yield row("limit" if moved else "target", kg("target_kg"))
    uncertainty = f" ± {kg('uncertainty_kg')}" if result["uncertainty_kg"] is not None else ""
    share = 100 * result["delivered_kg"] / result["target_kg"]
    ended = result["outcome"] not in ("held", "aborted")
    against = f"{share - 100:+z.3f} %" if ended else f"{share:z.1f} % of the target"
    figure = kg("delivered_kg") + uncertainty
    yield row("moved", figure) if moved else row("delivered", f"{figure} ({against})")
    if doubt_kg := result.get("doubt_kg"):
        least_kg = -math.inf if moved else 0.0
        low, high = (max(result["delivered_kg"] + side * doubt_kg, least_kg) for side in (-1, 1))
        yield row(
            "in doubt", f"a fault leaves it between {low:.{places}f} and {high:.{places}f} kg"
        )
    yield row("by scale", kg("scale_kg"))
    estimated = f"; {kg('estimated_gas_kg')} is estimated" if result["estimated_gas_kg"] else ""
    yield row("by gas", f"{kg('gas_kg')} ({result['standard_litres']:z.1f} L){estimated}")
    if result.get("witness_kg") is not None:
        yield row("arrived", f"{kg('witness_kg')} ± {kg('witness_uncertainty_kg')}, by the witness")
    if result["alarms"]:
        yield row("alarms", ", ".join(result["alarms"]))


def _outcome(result: Mapping[str, Any]) -> str:
    outcome = str(result["outcome"])
    if outcome not in ("under", "over"):
        return outcome.replace("_", " ")
    if "load_in_doubt" in result["alarms"]:
        return "IN DOUBT, may be out of tolerance"
    return f"{'SHORT' if outcome == 'under' else 'OVERFILLED'}, out of tolerance"
