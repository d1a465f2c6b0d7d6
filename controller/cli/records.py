"""`fuelctl records`."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from controller.cli import fill_text
from controller.cli.common import (
    EXIT_NOT_GOOD,
    DataOption,
    JsonOption,
    YesOption,
    console,
    print_json,
    warn,
)
from controller.cli.fill_session import terminal_user
from controller.config.protection import stuck_valve_warnings
from controller.config.text import printable
from controller.errors import InputError
from controller.records import export as tables
from controller.records import spare_copy
from controller.records.detection_limits import leak_warnings, leaks_of, unseen_kg, unseen_rows
from controller.records.entry import Entry, Kind
from controller.records.lock import hold_folder
from controller.records.margins import margin_lines, near_stops
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.records.recovery import start_afresh, trusted_unfinished
from controller.records.replay import replay as replay_fill
from controller.records.salvage import salvage
from controller.records.store import DamagedRecordError
from controller.records.verify import Verification, check_figures, check_fill
from controller.records.verify import verify as verify_record

app = typer.Typer()
group = typer.Typer(help="Read, check and export the record of fills.", no_args_is_help=True)
app.add_typer(group, name="records")

FillId = Annotated[str, typer.Argument(help="A fill, as `records list` names it.", metavar="ID")]


@group.command("list")
def list_fills(data_dir: DataOption, as_json: JsonOption = False) -> None:
    """Every fill that was started, oldest first. Exits 1 if a figure was changed."""
    with Records(data_dir) as records:
        fills, damage = _listed(records)
    if as_json:
        print_json([fill.result() for fill in fills])
    else:
        _say(_table(fills) if fills else [f"{data_dir} holds no fills."])
    _fail_on(damage, data_dir)


@group.command()
def show(fill_id: FillId, data_dir: DataOption, as_json: JsonOption = False) -> None:
    """One fill: its result, how near it came to a stop, and who did what when.

    Exits 1 if its entries were changed.
    """
    with Records(data_dir) as records:
        fill, damage = _shown(records, fill_id)
        with records.understanding():
            history = [(entry, _describe(entry)) for entry in fill.entries]
        leaks = [] if damage else leaks_of(records, fill)
    warnings = [*leak_warnings(leaks), *stuck_valve_warnings(fill.stand), *fill.cautions()]
    if as_json:
        events = [{"at": e.at.isoformat(), "kind": e.kind, "text": text} for e, text in history]
        facts = {"user": fill.user, "software": fill.software, "record_hash": fill.record_hash}
        margins = [m._asdict() | {"percent": m.percent} for m in near_stops(fill.margins)]
        limits = {"unseen_kg": unseen_kg(fill), "warnings": warnings}
        print_json(fill.result() | facts | limits | {"margins": margins, "events": events})
    else:
        _say(fill_text.result_lines(fill.result(), fill_text.decimals(fill.stand.division_kg)))
        facts = {
            "site": f"{fill.site.get('name')}, line {fill.line}",
            "recipe": fill.order.recipe.name,
            "armed": f"{fill.armed_at:%Y-%m-%d %H:%M:%S} UTC by {fill.user}",
            "software": f"fuelctl {fill.software}",
            "hash": fill.record_hash,
        }
        _say([*(fill_text.row(label, text) for label, text in facts.items()), ""])
        _say([*(f"Warning: {text}" for text in warnings), ""] if warnings else [])
        _say(["Could have gone unseen:"])
        _say([*(f"  {fault}: {cost}" for fault, cost in unseen_rows(unseen_kg(fill))), ""])
        _say(margin_lines(fill.margins))
        _say(f"{e.at:%Y-%m-%d %H:%M:%S}  {e.kind:<12} {text}".rstrip() for e, text in history)
    _fail_on(damage, data_dir)


@group.command()
def verify(data_dir: DataOption, as_json: JsonOption = False) -> None:
    """Check that no entry was changed or removed. Exits 1 if one was."""
    found = _verify(data_dir)
    if as_json:
        print_json(asdict(found))
    elif not found.ok:
        _say([f"{data_dir}: the record does NOT verify.", *(f"  {p}" for p in found.problems)])
    elif found.entries:
        _say([f"{data_dir}: all {found.entries} entries verify.", f"Last hash: {found.head}"])
    else:
        _say([f"{data_dir} holds no record, so there was nothing to verify."])
    if not found.ok:
        warn(salvage(data_dir).warnings())
        raise typer.Exit(EXIT_NOT_GOOD)


@group.command()
def replay(fill_id: FillId, data_dir: DataOption, as_json: JsonOption = False) -> None:
    """Run a fill's raw readings through the core again. Exits 1 if the result differs.

    Of a fill that another version ran, the load is recomputed from the readings and valve moves.
    """
    with Records(data_dir) as records, _working("Replaying"):
        fill = records.fill(fill_id)
        damage = _damage(partial(check_fill, records, fill.id))
        again = replay_fill(records, fill)
    result = fill.result() | again.result
    if as_json:
        verdict_keys = {"matches": not again.differences, "differences": again.differences}
        print_json(result | verdict_keys | {"recomputed": again.recomputed, "notes": again.notes})
    else:
        _say(fill_text.result_lines(result, fill_text.decimals(fill.stand.division_kg)))
        verdict = "DIFFERS from" if again.differences else "matches"
        _say([f"The replay of {again.scans} scans {verdict} the record."])
        _say(f"  {difference}" for difference in again.differences)
        if again.recomputed:
            _say([f"It began on fuelctl {fill.software}, so its load was recomputed, not rerun."])
            _say(f"  {note}" for note in again.notes)
    _fail_on(damage, data_dir)
    if again.differences:
        raise typer.Exit(EXIT_NOT_GOOD)


@group.command()
def export(
    data_dir: DataOption,
    fill_id: Annotated[
        str | None, typer.Argument(help="Export this fill's raw readings.", metavar="[ID]")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", help="A new file to write to.", metavar="FILE")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """CSV with a row for each fill, or for each raw reading of one. Exits 1 if one was changed."""
    with Records(data_dir) as records:
        if fill_id is None:
            columns, rows = tables.FILL_COLUMNS, tables.fill_rows(records)
            damage = _damage(partial(check_figures, records))
        else:
            fill = records.fill(fill_id)
            columns, rows = tables.READING_COLUMNS, tables.reading_rows(records, fill)
            damage = _damage(partial(check_fill, records, fill.id))
        # The byte-order mark is what tells a spreadsheet that the file is UTF-8.
        with _output(out, "utf-8" if as_json else "utf-8-sig") as file:
            if as_json:
                tables.write_json(file, rows)
            else:
                tables.write_csv(file, columns, rows)
    _fail_on(damage, data_dir)


@group.command()
def backup(
    data_dir: DataOption,
    out: Annotated[Path, typer.Option("--out", help="The folder for the copy.", metavar="DIR")],
) -> None:
    """Copy the record and the calibrations, even while a controller runs, and verify the copy."""
    with Records(data_dir) as records, _working("Copying"):
        tables.back_up(records, out)
    verify(out)


@group.command()
def recover(data_dir: DataOption, yes: YesOption = False) -> None:
    """Set a damaged record aside, and start a new one from what survives.

    Nothing is deleted. An unfinished fill can then be resumed or aborted.
    """
    with hold_folder(data_dir):
        findings = list(_verify(data_dir).problems)
        if not findings and (damage := _damage(partial(trusted_unfinished, data_dir))):
            findings = [damage]
        if not findings:
            raise InputError(f"{data_dir}: the record verifies, so there is nothing to recover.")
        survivors = salvage(data_dir)
        _say([f"{data_dir}: the record is damaged.", *(f"  {text}" for text in findings)])
        _say(survivors.warnings())
        if not yes and not _agreed("Set it aside and start a new record?"):
            raise InputError("not confirmed, so nothing was changed; --yes agrees beforehand")
        aside = start_afresh(data_dir, survivors, findings, terminal_user())
    _say([f"The damaged record is now in {aside}; name that with --data to read its fills."])
    if survivors.unfinished:
        _say(["Carry on with `fuelctl fill --resume`, or give up with `fuelctl fill --abort`."])


def _agreed(question: str) -> bool:
    try:
        return typer.confirm(question)
    except typer.Abort:
        return False


def _listed(records: Records) -> tuple[list[Fill], str | None]:
    """The fills, and the damage that was found."""
    try:
        fills = records.fills()
        damage = _damage(partial(check_figures, records))
    except DamagedRecordError as error:
        fills, damage = [], error.finding
    known = {fill.id for fill in fills}
    if damage or not known.issuperset(spare_copy.fill_ids(records.folder)):
        fills += [fill for fill in salvage(records.folder).fills if fill.id not in known]
    return fills, damage


def _shown(records: Records, fill_id: str) -> tuple[Fill, str | None]:
    try:
        fill = records.fill(fill_id)
    except InputError:
        fills, damage = _listed(records)
        for fill in fills:
            if fill.id == fill_id:
                return fill, damage or "it lacks entries of this fill"
        raise
    return fill, _damage(partial(check_fill, records, fill.id))


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))


@contextmanager
def _working(text: str) -> Iterator[None]:
    with console(stderr=True).status(text):
        yield


def _verify(data_dir: Path) -> Verification:
    with Records(data_dir) as records, console(stderr=True).status("Verifying") as status:
        return verify_record(records, lambda done, of: status.update(f"Verifying {done} of {of}"))


def _damage(check: Callable[[], object]) -> str | None:
    try:
        check()
    except DamagedRecordError as error:
        return error.finding
    return None


def _fail_on(damage: str | None, data_dir: Path) -> None:
    if damage:
        warn([f"the record does NOT verify: {damage}", *salvage(data_dir).warnings()])
        raise typer.Exit(EXIT_NOT_GOOD)


@contextmanager
def _output(path: Path | None, encoding: str) -> Iterator[TextIO]:
    if path is None:
        yield sys.stdout
        return
    try:
        file = path.open("x", encoding=encoding, newline="")
        try:
            with file:
                yield file
        except BaseException:
            path.unlink(missing_ok=True)  # half a table would pass for the whole
            raise
    except FileExistsError:
        raise InputError(f"{path}: exists already. Name a new file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _table(fills: list[Fill]) -> Iterator[str]:
    rows = [("ID", "LINE", "RECIPE", "TARGET kg", "DELIVERED kg", "OUTCOME")]
    for fill in fills:
        recipe, places = fill.order.recipe, fill_text.decimals(fill.stand.division_kg)
        outcome = fill.outcome + (" (simulated)" if fill.simulated else "")
        outcome += f", stage {fill.stage}" if fill.stage else ""
        masses = f"{recipe.target_kg:.7g}", f"{fill.metered.delivered_kg:z.{places}f}"
        rows.append((fill.id, fill.line, recipe.name, *masses, outcome))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, "<<<>><", widths, strict=True)
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip()


def _describe(entry: Entry) -> str:
    body: dict[str, Any] = entry.body
    match entry.kind:
        case Kind.COMMAND:
            refused = f", refused: {body['refusal']}" if body["refusal"] else ""
            return f"{body['verb']} by {body['user']}{refused}"
        case Kind.ALARM:
            first = " (first out)" if body["first_out"] else ""
            return f"{body['code']} {body['state']}{first}. {body['detail']}".rstrip(". ")
        case Kind.STATE:
            return str(body["new"])
        case Kind.ORDER:
            return str(body["order"]["recipe"]["name"])
        case Kind.RESULT:
            return str(body["result"]["outcome"])
        case Kind.PRESSURISED:
            return (
                f"{body['gas_kg']:.4g} kg of gas by the meter, {body['weighed_kg']:.4g} kg weighed"
            )
    return str(body.get("text") or body.get("cause") or _fields(body))


def _fields(body: dict[str, Any]) -> str:
    return ", ".join(
        f"{key} {value:.7g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in body.items()
        if not isinstance(value, dict | list | None)
    )
