"""`fuelctl vent`."""

import typer

from controller.cli.common import (
    EXIT_NOT_GOOD,
    DataOption,
    JsonOption,
    LineOption,
    SiteOption,
    YesOption,
    chosen_line,
    print_json,
)
from controller.cli.fill import OperatorOption, run_session
from controller.cli.fill_session import FillSession
from controller.config.site import load_site
from controller.errors import InputError
from controller.runtime.missing_devices import Needs
from controller.runtime.runtime import Runtime

app = typer.Typer()


@app.command("vent")
def vent(
    site_path: SiteOption,
    data_dir: DataOption,
    line: LineOption = None,
    user: OperatorOption = None,
    yes: YesOption = False,
    as_json: JsonOption = False,
) -> None:
    """Let a tank down to one atmosphere. An unfinished fill is weighed first, and stays held."""
    site = load_site(site_path)
    line = chosen_line(site.lines, line)
    if site.lines[line].io.outputs.vent is None:
        raise InputError(f"{site_path}: line {line} has no `vent` output. Vent it by hand.")
    runtime = Runtime(site, data_dir, [line], needs=Needs.IO)
    session, result = run_session(
        runtime, FillSession.vent, ask=not yes, as_json=as_json, kind=FillSession, user=user
    )
    if as_json:
        kpa = runtime.view(line).snapshot.pressure_kpa_gauge
        tank = {"vented": session.vented, "pressure_kpa_gauge": kpa}
        print_json({"line": line, **tank, "fill": result})
    if not (session.vented and runtime.all_recorded):
        raise typer.Exit(EXIT_NOT_GOOD)
