"""`fuelctl fill`."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from controller.access.roles import Role
from controller.cli.common import (
    EXIT_NOT_GOOD,
    DataOption,
    JsonOption,
    SiteOption,
    YesOption,
    print_json,
)
from controller.cli.fill_session import FillSession, terminal_user
from controller.cli.labels import (
    LotOption,
    RemarkOption,
    StageOption,
    TemperatureOption,
    VehicleOption,
)
from controller.cli.terminal import Terminal
from controller.config.documents import read_document
from controller.config.files import load_site_and_recipe
from controller.config.recipe import RecipeFile, recipe_warnings
from controller.config.site import Site, load_site
from controller.core.messages import Outcome
from controller.core.states import Verb
from controller.errors import InputError
from controller.records.entry import Kind
from controller.records.journal import lack_of_space
from controller.records.lock import hold_folder
from controller.records.recorded_fill import Fill
from controller.records.recorder import command_body
from controller.records.writer import append_entry
from controller.runtime.arming import prepare_load
from controller.runtime.assessor import ArmRequest
from controller.runtime.logs import logging_to
from controller.runtime.missing_devices import Needs
from controller.runtime.past_fills import folder_warnings
from controller.runtime.process import stop_on_signals
from controller.runtime.runtime import Runtime
from controller.runtime.startup import unfinished_fills
from controller.service.scheduling import take_short_turns
from controller.stages.forms import LoadLabel, intent_of, load_label, stage_key

LOG_NAME = "fill.log"

Worker = TypeVar("Worker", bound=FillSession)
OperatorOption = Annotated[
    str | None,
    typer.Option(
        "--user", help="Log in, so that the record names you. Asks your password.", metavar="NAME"
    ),
]

app = typer.Typer()


@app.command("fill")
def fill(
    site_path: SiteOption,
    data_dir: DataOption,
    recipe_path: Annotated[
        Path | None, typer.Option("--recipe", help="The recipe of a new fill.", metavar="FILE")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on an unfinished fill.")] = False,
    abort: Annotated[bool, typer.Option("--abort", help="Give up an unfinished fill.")] = False,
    line: Annotated[
        str | None,
        typer.Option("--line", help="Whose fill, if several are unfinished.", metavar="NAME"),
    ] = None,
    stage: StageOption = "",
    vehicle: VehicleOption = "",
    lot: LotOption = "",
    temperature: TemperatureOption = None,
    remark: RemarkOption = "",
    user: OperatorOption = None,
    yes: YesOption = False,
    as_json: JsonOption = False,
) -> None:
    """Load a recipe's mass. Ctrl-C shuts the valves and leaves the fill resumable."""
    work: Callable[[FillSession], Awaitable[None]]
    if [recipe_path is not None, resume, abort].count(True) != 1:
        raise InputError("give one of --recipe FILE (a new fill), --resume and --abort")
    label = load_label(stage, vehicle, lot, temperature, remark)
    if recipe_path is not None:
        site, recipe = _load_files(site_path, recipe_path, data_dir)
        if line is not None and line.lower() != recipe.line:
            raise InputError(f"--line: recipe {recipe.name} is for line {recipe.line}")
        if faults := _against_new_fill(site, data_dir, recipe, label):
            raise _with_all_faults(site, data_dir, [recipe.line], faults)
        line = recipe.line
        work = partial(
            FillSession.start, recipe=recipe, warnings=_doubts(data_dir, recipe), label=label
        )
    else:
        site = load_site(site_path)
        old = _unfinished_fill(site, data_dir, line)
        _check_same_label(old, label)
        line, work = old.line, partial(FillSession.abort if abort else FillSession.resume, fill=old)

    needs = Needs.EVERY_DEVICE if recipe_path else Needs.SCALE_AND_IO
    runtime = Runtime(site, data_dir, [line], needs=needs)
    _, result = run_session(
        runtime, work, ask=not yes, as_json=as_json, kind=FillSession, user=user
    )
    if as_json:
        print_json(result)
    wanted = Outcome.ABORTED if abort else Outcome.IN_TOLERANCE
    recorded = runtime.all_recorded and not runtime.view(line).unfinished
    if not (result and result["outcome"] in (wanted, Outcome.MOVED) and recorded):
        raise typer.Exit(EXIT_NOT_GOOD)


def run_session(
    runtime: Runtime,
    work: Callable[[Worker], Awaitable[None]],
    *,
    ask: bool,
    as_json: bool,
    kind: type[Worker],
    user: str | None = None,
) -> tuple[Worker, dict[str, Any] | None]:
    """Returns the fill's result too, if there is a fill."""
    take_short_turns()
    with logging_to(runtime.data_dir / LOG_NAME), Terminal(stderr=as_json) as terminal:
        session = kind(runtime, terminal, ask=ask)

        async def logged_in_work() -> None:
            if user is not None:
                await session.log_in(user, Role.OPERATOR)
            await work(session)

        asyncio.run(_run(runtime, logged_in_work))
        return session, session.conclude()


async def _run(runtime: Runtime, work: Callable[[], Awaitable[object]]) -> None:
    with stop_on_signals(runtime.stop):
        async with runtime:
            await work()


def _doubts(data_dir: Path, recipe: RecipeFile) -> list[str]:
    doubts = [f"{text}." for text in recipe_warnings(recipe)]
    with suppress(InputError):  # the runtime tells the folder's own faults
        doubts += folder_warnings(data_dir, recipe.line)
    return doubts


def _load_files(site_path: Path, recipe_path: Path, data_dir: Path) -> tuple[Site, RecipeFile]:
    try:
        return load_site_and_recipe(site_path, recipe_path)
    except InputError as error:
        faults = error.problems
    try:
        site = load_site(site_path)
    except InputError:
        raise InputError(*faults) from None
    named = ""
    with suppress(InputError):
        named = str(read_document(recipe_path).get("line")).lower()
    lines = [named] if named in site.lines else list(site.lines)
    raise _with_all_faults(site, data_dir, lines, faults)


def _with_all_faults(
    site: Site, data_dir: Path, lines: Sequence[str], faults: Sequence[str]
) -> InputError:
    """Add what is wrong with the data folder and the devices, so that one round mends it all."""
    runtime = Runtime(site, data_dir, lines, known_faults=faults)
    try:
        with logging_to(data_dir / LOG_NAME):
            asyncio.run(_run(runtime, runtime.stopping.wait))
    except InputError as error:
        faults = error.problems
    return InputError(*faults)


def _against_new_fill(
    site: Site, data_dir: Path, recipe: RecipeFile, label: LoadLabel
) -> list[str]:
    """All that would refuse the Arm and can be told with no device. The refusal is recorded."""
    line, user, faults, old = recipe.line, terminal_user(), [], None
    try:
        prepare_load(site, data_dir, ArmRequest(line, user, recipe), label)
    except InputError as error:
        faults += [f"line {line}: {problem}" for problem in error.problems]
        if site.require_stage and not label.stage:
            faults[-1] += ". Give --stage ID."
    with suppress(InputError), hold_folder(data_dir):  # the runtime tells the folder's own faults
        if old := unfinished_fills(site, data_dir, [line]).get(line):
            faults.append(
                f"{old.what_is_loaded()} Finish it with `fuelctl fill --resume`, or give it up with"
                " `fuelctl fill --abort`."
            )
        if lack := lack_of_space(data_dir):
            faults.append(f"{data_dir}: {lack}. Free some space, or name another folder.")
        if faults:
            body = command_body(Verb.ARM, user, " ".join(faults), recipe=recipe.name)
            append_entry(data_dir, Kind.COMMAND, body, line=line, fill_id=old.id if old else None)
    return faults


def _check_same_label(fill: Fill, label: LoadLabel) -> None:
    old = intent_of(fill).label
    if label.stage and stage_key(label.stage) != stage_key(old.stage):
        named = f"is for stage {old.stage}" if old.stage else "names no stage"
        raise InputError(f"--stage: the unfinished fill {fill.id} {named}")
    given = label.model_dump(exclude={"stage"}, exclude_defaults=True)
    if any(getattr(old, key) != value for key, value in given.items()):
        raise InputError("--vehicle, --lot, --temperature and --remark are for a new fill")


def _unfinished_fill(site: Site, data_dir: Path, asked: str | None) -> Fill:
    if asked is not None and asked.lower() not in site.lines:
        raise InputError(f"--line: the site has no line {asked!r}; it has {', '.join(site.lines)}")
    with hold_folder(data_dir):
        fills = unfinished_fills(site, data_dir, [asked.lower()] if asked else site.lines)
    if not fills:
        where = f" on line {asked}" if asked else ""
        raise InputError(f"{data_dir}: no fill is unfinished{where}. Check --data.")
    if len(fills) > 1:
        raise InputError(f"fills are unfinished on {' and '.join(fills)}. Choose one with --line.")
    return next(iter(fills.values()))
