"""`fuelctl user` and `fuelctl trust`. A running service follows both at once."""

import getpass
import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.access.roles import Role
from controller.access.trust import LARGEST_CERTIFICATE_BYTES, TrustList
from controller.access.users import LONGEST_PASSWORD, Users
from controller.cli.common import DataOption, JsonOption, print_json
from controller.config.text import printable
from controller.errors import InputError
from controller.records.writer import append_entry

app = typer.Typer()
user = typer.Typer(help="Manage who may log in over OPC UA.", no_args_is_help=True)
trust = typer.Typer(help="Manage which OPC UA clients may connect.", no_args_is_help=True)
app.add_typer(user, name="user")
app.add_typer(trust, name="trust")

NameArgument = Annotated[str, typer.Argument(help="The user's name.", metavar="NAME")]
StdinOption = Annotated[
    bool, typer.Option("--password-stdin", help="Read the password from standard input.")
]
_ROLE_HELP = "A viewer reads, an operator also commands, an engineer also overrides."


@user.command("add")
def add_user(
    name: NameArgument,
    role: Annotated[Role, typer.Option(help=_ROLE_HELP)],
    data: DataOption,
    password_stdin: StdinOption = False,
) -> None:
    """Add a user. Asks for the password, unless it comes on standard input."""
    Users(data).add(name, role, read_password(password_stdin))
    _done(data, f"Added {name} as {role}")


@user.command("change")
def change_user(
    name: NameArgument,
    data: DataOption,
    role: Annotated[Role | None, typer.Option(help=_ROLE_HELP)] = None,
    password_stdin: StdinOption = False,
) -> None:
    """Change a user's role or, without --role, the password, which ends that user's sessions."""
    password = read_password(password_stdin) if password_stdin or role is None else None
    Users(data).change(name, role, password)
    changes = [f"role {role}"] * bool(role) + ["a new password"] * bool(password)
    _done(data, f"Gave {name} {' and '.join(changes)}")


@user.command("remove")
def remove_user(name: NameArgument, data: DataOption) -> None:
    """Remove a user, and end that user's sessions."""
    Users(data).remove(name)
    _done(data, f"Removed {name}")


@user.command("list")
def list_users(data: DataOption, as_json: JsonOption = False) -> None:
    """List the users and their roles."""
    accounts = Users(data).all().values()
    if as_json:
        print_json([{"name": account.name, "role": account.role} for account in accounts])
        return
    rows = [f"{account.role:<10}{printable(account.name)}" for account in accounts]
    print("\n".join(rows) or "There are no users; see `fuelctl user add`.")


@trust.command("add")
def add_trust(
    certificate: Annotated[
        str,
        typer.Argument(
            help="A client's certificate file, or the fingerprint of one that was refused.",
            metavar="CERT.der",
        ),
    ],
    data: DataOption,
) -> None:
    """Trust an OPC UA client."""
    trust_list, path = TrustList(data), Path(certificate)
    if set(certificate.lower()) <= set("0123456789abcdef:") and not path.exists():
        path = trust_list.find(certificate).path
    try:
        with path.open("rb") as file:
            fingerprint = trust_list.add(file.read(LARGEST_CERTIFICATE_BYTES))
    except OSError as error:
        raise InputError(f"{printable(str(path))}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None
    _done(data, f"Trusted {fingerprint} ({trust_list.find(fingerprint).subject})")


@trust.command("remove")
def remove_trust(
    fingerprint: Annotated[str, typer.Argument(help="Its first digits, from `trust list`.")],
    data: DataOption,
) -> None:
    """Forget a certificate, and end its sessions."""
    listed = TrustList(data).remove(fingerprint)
    _done(data, f"Removed certificate {listed.fingerprint} ({listed.subject})")


@trust.command("list")
def list_trust(data: DataOption, as_json: JsonOption = False) -> None:
    """List the trusted certificates, and the refused ones that are kept for review."""
    rows = [
        {
            "fingerprint": listed.fingerprint,
            "status": "trusted" if listed.trusted else "refused",
            "expires": f"{listed.expires:%Y-%m-%d}",
            "subject": listed.subject,
        }
        for listed in TrustList(data).all()
    ]
    if as_json:
        print_json(rows)
        return
    layout = "{status}  {fingerprint:.16}  expires {expires}  {subject}"
    lines = [printable(layout.format_map(row)) for row in rows]
    print("\n".join(lines) or "There are no certificates; see `fuelctl trust add`.")


def read_password(from_stdin: bool, *, confirm: bool = True) -> str:
    if from_stdin:
        line = sys.stdin.buffer.readline(8 * LONGEST_PASSWORD)
        try:
            return line.decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise InputError("the password on standard input must be UTF-8") from None
    if not sys.stdin.isatty():
        raise InputError("there is no terminal to ask for the password; use --password-stdin")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=confirm, err=True))


def _done(data: Path, text: str) -> None:
    print(printable(text))
    try:
        append_entry(data, "access", {"text": text}, user=getpass.getuser())
    except (InputError, KeyError, OSError) as error:
        # Taking a user's rights away must work on a full disk too.
        print(f"fuelctl: done, but not on the record: {error}", file=sys.stderr)
