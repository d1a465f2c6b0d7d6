"""`fuelctl stages`: the ledger of what is on board. It works beside a running controller."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer

from controller.access.users import authenticate
from controller.cli import stage_text
from controller.cli.access import StdinOption, read_password
from controller.cli.common import (
    DataOption,
    EngineerOption,
    JsonOption,
    ReasonOption,
    print_json,
)
from controller.cli.numbers import number_option
from controller.cli.report import OutOption, check_page_name, write_page
from controller.config.site import load_site
from controller.config.text import printable
from controller.errors import InputError
from controller.stages import bookings
from controller.stages.accounts import Mass
from controller.stages.forms import MASS_BOOKINGS, TAKINGS, Booking, mass_booking_named
from controller.stages.lookup import known_stage, read_stages
from controller.wording.phrase import Language, Phrase

app = typer.Typer()
group = typer.Typer(help="Keep the ledger of what is on board each stage.", no_args_is_help=True)
app.add_typer(group, name="stages")

StageArgument = Annotated[str, typer.Argument(help="As `stages list` names it.", metavar="ID")]


@group.command("list")
def list_stages(data_dir: DataOption, as_json: JsonOption = False) -> None:
    """Every stage, oldest first, with what it holds."""
    stages = read_stages(data_dir)
    if as_json:
        print_json([stage.to_json() for stage in stages])
    elif stages:
        _say(line for stage in stages for line in stage_text.summary_lines(stage))
    else:
        _say([f"{data_dir} holds no stages. `fuelctl fill --stage ID` names one."])


@group.command()
def show(stage: StageArgument, data_dir: DataOption, as_json: JsonOption = False) -> None:
    """One stage, with each of its fills and bookings."""
    account = known_stage(data_dir, stage)
    if as_json:
        print_json(account.to_json())
    else:
        _say(stage_text.ledger_lines(account))


@group.command()
def book(
    stage: StageArgument,
    kind: Annotated[str, typer.Argument(help=", ".join(MASS_BOOKINGS) + ".", metavar="KIND")],
    data_dir: DataOption,
    kg: Annotated[float, number_option(help="What left; or what was weighed.", metavar="KG")],
    uncertainty: Annotated[float, number_option(help="How well that is known, ±.", metavar="KG")],
    user: EngineerOption,
    reason: ReasonOption,
    line: Annotated[
        str | None, typer.Option(help="Needed if the stage has several.", metavar="NAME")
    ] = None,
    overrule: Annotated[
        bool, typer.Option("--overrule", help="Let a weighing contradict the ledger.")
    ] = False,
    site: Annotated[
        Path | None, typer.Option(help="For a weighing that opens an account.", metavar="FILE")
    ] = None,
    password_stdin: StdinOption = False,
    as_json: JsonOption = False,
) -> None:
    """Book liquid that is not on board after all, or a weighing of all that is."""
    known = mass_booking_named(kind)
    lines, line = load_site(site).lines if site else (), line and line.lower()
    mass, by = Mass(kg, uncertainty), _sign(data_dir, user, reason, password_stdin)
    if known in TAKINGS:
        _tell(bookings.book_taking(data_dir, stage, line, known, mass, by), data_dir, as_json)
        return
    try:
        booking = bookings.book_weighing(
            data_dir, stage, line, mass, by, overrule=overrule, site_lines=lines
        )
    except InputError as error:
        first = error.problems[0]
        if isinstance(first, Phrase) and first.code == "weighing_disagrees":
            raise InputError(f"{first}. If the weighing is right, pass --overrule") from None
        raise
    _tell(booking, data_dir, as_json)


def _add_correction(
    name: str,
    summary: str,
    subject: object,
    enter: Callable[[Path, str, str, bookings.Signature], Booking],
) -> None:
    """A command that signs an entry about one fill or booking, which `subject` describes."""

    @group.command(name, help=summary)
    def correct(
        stage: StageArgument,
        subject_id: Annotated[str, subject],
        data_dir: DataOption,
        user: EngineerOption,
        reason: ReasonOption,
        password_stdin: StdinOption = False,
        as_json: JsonOption = False,
    ) -> None:
        by = _sign(data_dir, user, reason, password_stdin)
        _tell(enter(data_dir, stage, subject_id, by), data_dir, as_json)


_add_correction(
    "adopt",
    "Book to a stage a fill that named none.",
    typer.Argument(help="As `records list` names it.", metavar="FILL"),
    bookings.adopt_fill,
)
_add_correction(
    "withdraw",
    "End a booking's effect. It stays in the ledger.",
    typer.Argument(help="As `stages show` names it.", metavar="BOOKING"),
    bookings.withdraw_booking,
)


@group.command()
def report(
    stage: StageArgument,
    data_dir: DataOption,
    out: OutOption,
    language: Annotated[
        Language, typer.Option(help="English or Chinese.", case_sensitive=False)
    ] = Language.ENGLISH,
    zone: Annotated[
        str | None,
        typer.Option(help="As Asia/Shanghai or +08:00; this PC's if left out.", metavar="NAME"),
    ] = None,
) -> None:
    """Write the stage's certificate: one HTML file that needs no other, laid out to print."""
    from controller.certificate.stage_page import stage_certificate_html, time_zone

    check_page_name(out)
    local = time_zone(zone) if zone else None
    write_page(out, stage_certificate_html(data_dir, stage, language, local))


def _sign(data_dir: Path, user: str, reason: str, password_stdin: bool) -> bookings.Signature:
    role = authenticate(data_dir, user, read_password(password_stdin, confirm=False))
    return bookings.Signature(user, role, reason)


def _tell(booking: Booking, data_dir: Path, as_json: bool) -> None:
    account = known_stage(data_dir, booking.stage)
    if as_json:
        print_json({"booking": booking.id, **account.to_json()})
    else:
        _say([f"Booked as {booking.id}.", *stage_text.summary_lines(account)])


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))
