"""`fuelctl calibration run`: two pressure ramps that weigh the gas."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.calibration.ramps import check_usable, enter_run, ramp_recipe, recorded_ramp
from controller.cli.common import (
    EXIT_NOT_GOOD,
    DataOption,
    JsonOption,
    RecipeOption,
    SiteOption,
    YesOption,
    print_json,
)
from controller.cli.fill import LOG_NAME
from controller.cli.fill_session import terminal_user
from controller.cli.fill_text import alarm_lines
from controller.config.files import load_site_and_recipe
from controller.config.recipe import RecipeFile
from controller.config.site import Site
from controller.config.text import printable
from controller.core.messages import Alarm, AlarmState, Closed, Event, StateChanged
from controller.core.states import State, Verb
from controller.errors import InputError
from controller.metrology.register import RampRun
from controller.records.recorded_fill import Fill
from controller.runtime.background_output import BackgroundOutput
from controller.runtime.logs import logging_to
from controller.runtime.process import stop_on_signals
from controller.runtime.runtime import Runtime

_STEPS = {
    State.PRESSURIZING: "pressurising",
    State.LEAK_CHECK: "holding the pressure",
    State.VENTING: "venting",
}
_FIRST = "Have the tank vented and nearly empty (or at its working level: either may come first)."
_SECOND = (
    "Now change the level: fill the tank if it was nearly empty, or drain it. Leave it vented."
)


def run(
    site_path: SiteOption,
    recipe_path: RecipeOption,
    data_dir: DataOption,
    after: Annotated[
        str | None, typer.Option(help="Go on from this first ramp.", metavar="ID")
    ] = None,
    yes: YesOption = False,
    as_json: JsonOption = False,
) -> None:
    """Calibrate the gas meter on the scale, at the recipe's pressure. Moves no liquid.

    The tank is pressurised and vented twice, once nearly empty and once full. With --yes, one
    ramp is run at a time. The result applies only once an engineer accepts it.
    """
    site, recipe = load_site_and_recipe(site_path, recipe_path)
    recipe = ramp_recipe(site, recipe)
    if after:
        first = recorded_ramp(data_dir, after, site, recipe)
    else:
        if not _confirmed(1, _FIRST, recipe, yes):
            raise InputError("not confirmed; nothing was moved")
        first = _ramp(site, recipe, data_dir, 1)
        _say(f"To go on later, give this command again with --after {first.id}")
        if yes:
            _say(_SECOND)
    entry = None
    if (after or not yes) and _confirmed(2, _SECOND, recipe, yes):
        entry = _enter(data_dir, first, _ramp(site, recipe, data_dir, 2))
    elif after:
        raise InputError("not confirmed; nothing was moved")
    if as_json:
        print_json({"first_ramp": first.id, "entry": entry and entry.model_dump(mode="json")})
    elif entry:
        print(printable(f"Entry {entry.number}: {entry.summary()}"))
        print(f"It applies once an engineer runs `fuelctl calibration accept {entry.number}`.")


def _say(*lines: str) -> None:
    print("\n".join(map(printable, lines)), file=sys.stderr, flush=True)


def _confirmed(number: int, instruction: str, recipe: RecipeFile, yes: bool) -> bool:
    if yes:
        return True
    _say(f"Ramp {number} of 2. {instruction}")
    then = ", then vent it" if recipe.vent else ""
    question = f"Pressurise the {recipe.line} tank to {recipe.pressure_kpa_gauge:g} kPa{then}?"
    try:
        return typer.confirm(question, err=True)
    except typer.Abort:
        return False


def _failed(*problems: str) -> typer.Exit:
    """Gas has moved by now, so this is an outcome and not a refusal."""
    _say(*(f"fuelctl: {problem}" for problem in problems))
    return typer.Exit(EXIT_NOT_GOOD)


def _ramp(site: Site, recipe: RecipeFile, data_dir: Path, number: int) -> Fill:
    with logging_to(data_dir / LOG_NAME), BackgroundOutput("terminal") as terminal:
        ramp_id, completed = asyncio.run(_pressurise(site, recipe, data_dir, terminal))
    if not completed:
        raise _failed(f"ramp {number} was cut short. The valves are shut; vent the tank by hand")
    try:
        ramp = recorded_ramp(data_dir, ramp_id, site, recipe)
        check_usable(ramp, number)
    except InputError as error:
        raise _failed(*error.problems) from None
    _say(f"Ramp {number} took in {ramp.pressurised[0].gas_kg:.3f} kg of gas.")
    if not recipe.vent:
        _say("This line has no vent valve: the tank is under pressure. Vent it by hand.")
    return ramp


async def _pressurise(
    site: Site, recipe: RecipeFile, data_dir: Path, terminal: BackgroundOutput
) -> tuple[str, bool]:
    """The ramp's id on the record, and whether it ran to its end."""
    line, user = recipe.line, terminal_user()
    runtime = Runtime(site, data_dir, [line])
    states: list[State] = []

    def follow(_line: str, event: Event) -> None:
        match event:
            case StateChanged(new=state):
                states.append(state)
                if state in _STEPS:
                    terminal.post(lambda: _say(f"  {_STEPS[state]}"))
            case Alarm(code, AlarmState.UNACKNOWLEDGED, detail):
                terminal.post(lambda: _say(*alarm_lines(code, detail)))
        if isinstance(event, Closed) or State.ABORTED in states:
            asyncio.get_running_loop().call_soon(runtime.stop)

    with stop_on_signals(runtime.stop):
        async with runtime:
            refusal = await runtime.command(line, Verb.ARM, user, recipe=recipe, ramp_only=True)
            order = runtime.view(line).snapshot.order
            runtime.subscribe(follow)
            refusal = refusal or await runtime.command(line, Verb.START, user)
            if refusal or order is None:
                raise InputError(f"line {line}: {refusal}")
            await runtime.stopping.wait()
    return order.fill_id, State.COMPLETE in states


def _enter(data_dir: Path, first: Fill, second: Fill) -> RampRun:
    try:
        return enter_run(data_dir, [first, second], terminal_user())
    except InputError as error:
        raise _failed(*error.problems, f"to repeat the second ramp: --after {first.id}") from None
