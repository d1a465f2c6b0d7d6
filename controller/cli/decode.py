"""`fuelctl decode`."""

import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from controller.cli.common import EXIT_NOT_GOOD, JsonOption, print_json
from controller.config.documents import faults, validate
from controller.config.text import printable
from controller.errors import InputError
from drivers.scales.capture import decode_capture
from drivers.scales.parsers import SiteKeys, recognise
from drivers.settings.scale import ScaleDriverName, ScaleSettings

MAX_CAPTURE_BYTES = 8 * 2**20
# A capture needs no site file, so whatever --set leaves out must rule out no weight.
_UNSTATED = {"port": "capture", "capacity_kg": 1e12, "division_kg": 1e-6}
_SAMPLE_BYTES = 4096

app = typer.Typer()


@app.command("decode")
def decode(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The bytes as they were sent.")],
    driver: Annotated[
        str | None,
        typer.Option(
            "--driver",
            metavar="NAME",
            help=", ".join(get_args(ScaleDriverName)) + ". Left out, the format is recognised.",
        ),
    ] = None,
    keys: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of the scale's table; repeatable."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Read the weights in a raw capture from a scale."""
    table = _table(keys or [])
    settings = None if driver is None else _settings({**table, "driver": driver})
    capture = _read(path)
    if settings is None:
        known = _recognised(capture, path)
        _suggest(known)
        settings = _settings({**known.keys, **table})
    try:
        frames = decode_capture(capture, settings)
    except ValueError as error:
        raise InputError(f"--set: {error}; leave out the status that lies apart") from None
    if as_json:
        print_json([{"kg": f.kg, "stable": f.stable, "valid": f.kg is not None} for f in frames])
    else:
        for number, (kg, stable, problem) in enumerate(frames, 1):
            motion = {True: "stable", False: "in motion", None: ""}[stable]
            text = f"not valid: the scale {problem}" if kg is None else f"{kg:12.9g} kg  {motion}"
            print(f"{number:6}  {text}".rstrip())
    if all(frame.kg is None for frame in frames):
        better, driver = recognise(capture[:_SAMPLE_BYTES]), settings.driver
        mend = f"; it would make sense with {better}" if better else ""
        print(printable(f"fuelctl: {path} holds no valid {driver} weight{mend}"), file=sys.stderr)
        if better:
            _suggest(better)
        if not frames:
            raise typer.Exit(EXIT_NOT_GOOD)


def _recognised(capture: bytes, path: Path) -> SiteKeys:
    if known := recognise(capture[:_SAMPLE_BYTES]):
        return known
    raise InputError(
        printable(
            f"{path}: holds no two frames of a known format; give --driver, or describe its lines "
            "with --driver text --set 'pattern=...'"
        )
    )


def _suggest(keys: SiteKeys) -> None:
    print("For the scale's table in the site file:", *keys.lines, sep="\n    ", file=sys.stderr)


def _table(keys: list[str]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for pair in keys:
        key, equals, text = pair.partition("=")
        *parents, last = key.strip().lower().split(".")
        place: Any = table
        for parent in parents:
            place = place.setdefault(parent, {}) if isinstance(place, dict) else None
        if not equals or not isinstance(place, dict):
            raise InputError(f"--set {printable(pair)}: write KEY=VALUE, such as checksum=none")
        place[last] = _value(text)
    return table


def _settings(table: dict[str, Any]) -> ScaleSettings:
    settings, problems = validate(ScaleSettings, {**_UNSTATED, **table})
    if settings is None:
        raise faults("--driver and --set", problems)
    if settings.driver == "flintec-modbus" and not table.keys() & {"decimals", "division_kg"}:
        raise InputError("flintec-modbus frames have no decimal point; add --set decimals=N")
    return settings


def _value(text: str) -> object:
    """As in a site file, except that a word needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            capture = file.read(MAX_CAPTURE_BYTES + 1)
    except OSError as error:
        raise InputError(printable(f"{path}: cannot be read ({error.strerror})")) from None
    if len(capture) > MAX_CAPTURE_BYTES:
        limit = f"{MAX_CAPTURE_BYTES >> 20} MiB"
        raise InputError(printable(f"{path}: is larger than {limit}; decode a part of it"))
    return capture
