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
from drivers.scales.parsers import recognise
from drivers.settings import ScaleDriver, ScaleSettings

MAX_CAPTURE_BYTES = 8 * 2**20
# A capture needs no site file, so whatever --set leaves out must rule out no weight.
_UNSTATED = {"port": "capture", "capacity_kg": 1e12, "division_kg": 1e-6}

app = typer.Typer()


@app.command("decode")
def decode(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The bytes as they were sent.")],
    driver: Annotated[
        str, typer.Option("--driver", metavar="NAME", help=", ".join(get_args(ScaleDriver)) + ".")
    ],
    keys: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of the scale's table; repeatable."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Read the weights in a raw capture from a scale."""
    settings = _settings(driver, keys or [])
    capture = _read(path)
    frames = decode_capture(capture, settings)
    if as_json:
        print_json([{"kg": f.kg, "stable": f.stable, "valid": f.kg is not None} for f in frames])
    else:
        for number, (kg, stable, problem) in enumerate(frames, 1):
            motion = {True: "stable", False: "in motion", None: ""}[stable]
            text = f"not valid: the scale {problem}" if kg is None else f"{kg:12.9g} kg  {motion}"
            print(f"{number:6}  {text}".rstrip())
    if all(frame.kg is None for frame in frames):
        better = recognise(capture[:4096])
        mend = f"; it would make sense with {better}" if better else ""
        print(printable(f"fuelctl: {path} holds no valid {driver} weight{mend}"), file=sys.stderr)
        if not frames:
            raise typer.Exit(EXIT_NOT_GOOD)


def _settings(driver: str, keys: list[str]) -> ScaleSettings:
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
    settings, problems = validate(ScaleSettings, {**_UNSTATED, **table, "driver": driver})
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
