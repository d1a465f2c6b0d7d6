"""`fuelctl plan`."""

import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from controller.cli.common import (
    EXIT_NOT_GOOD,
    JsonOption,
    RecipeOption,
    SiteOption,
    console,
    print_json,
    warn,
)
from controller.cli.fill_text import hold_lines, intent_lines
from controller.cli.labels import StageOption
from controller.config.files import load_site_and_recipe
from controller.config.protection import slow_reactions, stuck_valve_warnings
from controller.config.recipe import recipe_warnings
from controller.config.text import printable
from controller.core.settings import Recipe
from controller.errors import InputError
from controller.metrology.clearance import Clearance, clear_to_arm
from controller.metrology.register import read_register
from controller.runtime.arming import plan_load
from controller.runtime.past_fills import folder_warnings
from controller.stages.forms import load_label

app = typer.Typer()


@app.command("plan")
def plan(
    site_path: SiteOption,
    recipe_path: RecipeOption,
    data_dir: Annotated[
        Path | None,
        typer.Option("--data", help="Apply its calibrations and ledger.", metavar="DIR"),
    ] = None,
    stage: StageOption = "",
    as_json: JsonOption = False,
) -> None:
    """Forecast a load's gas and uncertainty. Touches no device.

    Exits 1 if arming would be refused.
    """
    site, file = load_site_and_recipe(site_path, recipe_path)
    if stage and not data_dir:
        raise InputError("--stage needs --data, the folder that holds its ledger")
    recipe, intent, refusal, label = file.to_core(), None, None, load_label(stage)
    if data_dir:
        try:
            recipe, intent = plan_load(site, data_dir, file, 0.0, label)
        except InputError as error:
            refusal = "; ".join(error.problems)
    stand = site.stand(file.line)
    clearance = clear_to_arm(
        stand,
        recipe,
        site.lines[file.line].uncertainty,
        read_register(data_dir) if data_dir else (),
        datetime.now(UTC).date(),
        site.simulated,
    )
    warnings = [f"{text}." for text in recipe_warnings(file)]
    refusal = refusal or clearance.refusal
    if data_dir:
        warnings += folder_warnings(data_dir, file.line)
    warnings += intent.warnings if intent else stuck_valve_warnings(stand)
    warnings += clearance.plan.warnings()
    reactions = list(slow_reactions(stand))
    if site.require_stage and not label.stage:
        warnings.append("This site requires a stage to be named: give --stage ID.")
    if as_json:
        found = {"refusal": refusal, "warnings": warnings, "to_load_kg": recipe.target_kg}
        print_json(clearance.plan.to_json() | found | {"slow_reactions": reactions})
        warn(f"warning: {text}" for text in warnings)
    else:
        for text in (*(intent_lines(intent) if intent else ()), *hold_lines(recipe, intent)):
            print(printable(text.strip()))
        _show(recipe, file.line, clearance)
        if reactions:
            print(
                "\nThis line reacts more slowly than the reference stand.", *reactions, sep="\n  "
            )
        if data_dir:
            print(printable(clearance.standing.summary()))
        for text in warnings:
            print(printable(f"Warning: {text}"))
    if refusal:
        print(printable(f"fuelctl: arming would be refused: {refusal}"), file=sys.stderr)
        raise typer.Exit(EXIT_NOT_GOOD)


def _show(recipe: Recipe, line: str, clearance: Clearance) -> None:
    expected, forecast = clearance.plan, clearance.plan.forecast
    print(
        printable(
            f"{recipe.name}: {recipe.target_kg:g} ± {recipe.tolerance_kg:.4g} kg of "
            f"{recipe.liquid.name} at {recipe.pressure_kpa_gauge:g} kPa gauge, on line {line}"
        )
    )
    print(
        f"\nGas to expect: {expected.gas_kg_saturated:.3g} kg ({expected.standard_litres:.0f} "
        f"standard litres) if vapour saturates the ullage, {expected.gas_kg_dry:.3g} kg if dry."
    )
    print(f"The scale alone would under-read by {expected.scale_only_error_percent:.2f} %.\n")
    table = Table("Forecast budget", box=None, pad_edge=False)
    table.add_column("kg", justify="right")
    table.add_column("Share", justify="right")
    table.add_column("Basis")
    for term in forecast.terms:
        if term.kg:
            basis = term.basis + (" (assumed)" if term.assumed else "")
            table.add_row(term.name, f"{term.kg:.4f}", f"{term.share_percent:.0f} %", basis)
    console().print(table)
    percent = 100 * forecast.uncertainty_kg / recipe.target_kg
    print(
        f"\nU = B + t·S = ±{forecast.uncertainty_kg:.2g} kg ({percent:.2g} %); "
        f"GUM, k = 2: ±{forecast.gum_kg:.2g} kg."
    )
