"""`fuelctl weigh`."""

import asyncio
from collections.abc import Iterator

import typer

from controller.cli import fill_text
from controller.cli.common import (
    EXIT_NOT_GOOD,
    DataOption,
    JsonOption,
    LineOption,
    SiteOption,
    chosen_line,
    print_json,
    warn,
)
from controller.config.site import load_site
from controller.config.text import printable
from controller.core.messages import Snapshot
from controller.records.lock import hold_folder
from controller.records.recorded_fill import Fill
from controller.records.salvage import salvage
from controller.runtime.changes import site_change
from controller.runtime.logs import logging_to
from controller.runtime.weigh_only import weigh_only

app = typer.Typer()


@app.command("weigh")
def weigh(
    site_path: SiteOption,
    data_dir: DataOption,
    line: LineOption = None,
    as_json: JsonOption = False,
) -> None:
    """Weigh the tank, and say what an unfinished fill has loaded. Moves and records nothing.

    It works on a damaged record. Exits 1 if the tank could not be weighed at rest.
    """
    site = load_site(site_path)
    with hold_folder(data_dir), logging_to(None):
        survivors = salvage(data_dir)
        fills = {fill.line: fill for fill in survivors.unfinished if fill.line in site.lines}
        line = next(iter(fills)) if len(fills) == 1 and not line else chosen_line(site.lines, line)
        fill = fills.get(line)
        now, amiss = asyncio.run(weigh_only(site, line, fill.checkpoint if fill else None))
    if fill and (change := site_change(fill, site)):
        amiss.append(change)
    if now.valves_read_back:
        amiss.append(f"OPEN NOW: {', '.join(sorted(now.valves_read_back))}. Shut the stand down.")
    warn(amiss if fill else [*amiss, *survivors.warnings()])
    weighed = now.at_rest and now.gross_kg is not None
    if as_json:
        tank = {"gross_kg": now.gross_kg, "pressure_kpa_gauge": now.pressure_kpa_gauge}
        print_json({"line": line, "at_rest": weighed, **tank, **_load(fill, now)})
    else:
        places = fill_text.decimals(site.stand(line).division_kg)
        for text in (fill_text.heading(site, line), *_lines(fill, now, places)):
            print(printable(text))
        print("Nothing was moved." if weighed else "The tank could NOT be weighed at rest.")
    if not weighed:
        raise typer.Exit(EXIT_NOT_GOOD)


def _load(fill: Fill | None, now: Snapshot) -> dict[str, object]:
    return {
        "id": fill and fill.id,
        "target_kg": fill and fill.order.recipe.target_kg,
        "delivered_kg": fill and now.metered.delivered_kg,
        "doubt_kg": fill and now.metered.doubt_kg,
    }


def _lines(fill: Fill | None, now: Snapshot, places: int) -> Iterator[str]:
    if now.gross_kg is not None:
        yield fill_text.row("scale", f"{now.gross_kg:z.{places}f} kg")
    if now.pressure_kpa_gauge is not None:
        yield fill_text.row("pressure", f"{now.pressure_kpa_gauge:z.0f} kPa gauge")
    if fill:
        load_kg, doubt_kg = now.metered.delivered_kg, now.metered.doubt_kg
        low, high = (f"{max(load_kg + side * doubt_kg, 0):.{places}f}" for side in (-1, 1))
        span = low if low == high else f"{low} to {high}"
        yield fill_text.row("fill", f"{fill.id}, unfinished")
        yield fill_text.row("in stage", f"{span} of {fill.order.recipe.target_kg:.10g} kg")
