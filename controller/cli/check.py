"""`fuelctl check`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, SiteOption, print_json, warn
from controller.config.files import load_site_and_recipe
from controller.config.recipe import RecipeFile, recipe_warnings
from controller.config.site import Site, load_site, site_warnings
from controller.config.text import printable
from drivers.settings.link import LinkSettings

app = typer.Typer()

_GUARDS = ("require_stage", "require_approval", "one_vent_at_a_time")


@app.command("check")
def check(
    site_path: SiteOption,
    recipe_path: Annotated[
        Path | None, typer.Option("--recipe", help="A recipe to check against it.", metavar="FILE")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Check a site file and a recipe. Touches no device."""
    if recipe_path is None:
        site, recipe = load_site(site_path), None
    else:
        site, recipe = load_site_and_recipe(site_path, recipe_path)
    warnings = site_warnings(site) + (recipe_warnings(recipe) if recipe else [])
    if as_json:
        warn(f"warning: {text}" for text in warnings)
        recipe_json = recipe.model_dump(mode="json") if recipe else None
        site_json = site.model_dump(mode="json")
        print_json({"site": site_json, "recipe": recipe_json, "warnings": warnings})
        return
    for line in [*_site_summary(site), *(_recipe_summary(recipe) if recipe else ())]:
        print(printable(line))
    print()
    for text in warnings:
        print(printable(f"Warning: {text}."))
    found = "The files can be used, but check the above" if warnings else "No faults found"
    print(f"{found}. No device was touched.")


def _site_summary(site: Site) -> Iterator[str]:
    yield site.name + (" (simulated)" if site.simulated else "")
    yield f"  OPC UA     {site.opcua.endpoint}"
    guards = [key for key in _GUARDS if getattr(site, key)]
    yield f"  guards     {', '.join(guards) or 'none'}"
    for name, line in site.lines.items():
        scale, meter, io = line.scale, line.gas_meter, line.io
        watchdog = "NO WATCHDOG" if io.no_watchdog else f"watchdog {io.watchdog_s:g} s"
        yield ""
        yield f"Line {name}" + (f", for {line.liquid} only" if line.liquid else "")
        yield f"  scale      {_link(scale)}; {scale.capacity_kg:g} kg by {scale.division_kg:g} kg"
        yield f"  gas meter  {_link(meter)}; {meter.full_scale_slpm:g} SLPM"
        yield (
            f"  gas        {meter.gas}, {site.stand(name).gas_density_g_per_l:.4f} g/L at "
            f"{meter.reference_c:g} °C, beta {meter.beta:g}"
        )
        if witness := line.witness:
            within = f"by {witness.division_kg:g} kg, good to {witness.error_percent:g} %"
            yield f"  witness    {witness.kind}: {_link(line.devices[witness.kind])}; {within}"
        yield f"  I/O        {_link(io)}; {watchdog}"
        yield f"  outputs    {_bits(io.output_bits)}"
        yield f"  inputs     {_bits(io.input_bits)}"
        holder = "the controller" if meter.mode == "pressure-loop" else "a regulator"
        span = "{:g} to {:g} kPa".format(*io.pressure.kpa_gauge) if io.pressure else "none"
        yield f"  pressure   held by {holder}; transmitter {span}"


def _recipe_summary(file: RecipeFile) -> Iterator[str]:
    recipe = file.to_core()
    steps = [f"leak check {recipe.leak_check_s:g} s"]
    steps += [f"prime {recipe.prime_kg:g} kg"] if recipe.prime_kg else []
    steps += ["fill", "vent check"] if recipe.vent_check else ["fill"]
    steps += ["vent"] if recipe.vent and not recipe.vent_check else []
    yield ""
    yield f"Recipe {recipe.name}, for line {file.line}"
    load = f"{recipe.target_kg:g} ± {recipe.tolerance_kg:.4g} kg"
    yield f"  load       {load} of {recipe.liquid.name}"
    yield f"  pressure   {recipe.pressure_kpa_gauge:g} kPa gauge"
    yield f"  steps      {', '.join(steps)}"


def _link(device: LinkSettings) -> str:
    text = f"{device.driver} on {device.port}"
    if device.endpoint.kind == "serial":
        port = device.serial_format
        text += f", {port.baudrate} {port.bytesize}{port.parity}{port.stopbits}"
    return text + (f", unit {device.modbus_id}" if device.is_modbus else "")


def _bits(bits: dict[str, int]) -> str:
    return ", ".join(f"{name} {bit}" for name, bit in bits.items())
