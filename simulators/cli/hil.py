"""`fuelsim hil`."""

import signal
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from rich.control import Control
from rich.segment import ControlType

from controller.cli.common import (
    EXIT_NOT_GOOD,
    JsonOption,
    SiteOption,
    YesOption,
    console,
    print_json,
)
from controller.config.site import load_site
from controller.config.text import printable
from controller.errors import InputError
from simulators.hil.findings import HilFinding, Verdict, as_document, as_junit, tally
from simulators.hil.line_under_test import Bench, find_bench
from simulators.hil.suite import HilCheck, Stage, checks_for, chosen, run_checks
from simulators.hil.wiring_checks import refuse_if_in_use
from simulators.live.signals import on_stop_signals

app = typer.Typer()


class _Terminal:
    def __init__(self, *, agreed: bool) -> None:
        self._agreed = agreed
        self._out = console(stderr=True)
        self._begun: set[str] = set()  # the lines on which something has been moved

    def tell(self, text: str) -> None:
        self._out.print(text, soft_wrap=True)

    def ask(self, question: str) -> bool:
        self._out.print(f"{question} [y/N] ", end="", soft_wrap=True)
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    def progress(self, text: str) -> None:
        if self._out.is_terminal:
            self._out.control(Control((ControlType.ERASE_IN_LINE, 2)))
            self._out.print(f"        {printable(text)}"[: self._out.width - 1], end="\r")

    def before(self, bench: Bench, check: HilCheck) -> None:
        if check.stage is Stage.LISTENING or bench.line in self._begun:
            return
        if not self._agreed:
            self.tell("The next checks open every valve in turn, gas and vent too, and may fill.")
            self._agreed = self.ask("Is the stand dry or on water, and is everybody clear of it?")
            if not self._agreed:
                raise InputError("not agreed, so nothing was moved; --yes agrees beforehand")
        refuse_if_in_use(bench)
        self._begun.add(bench.line)


@app.command("hil")
def hil(
    site_path: SiteOption,
    recipe: Annotated[
        Path | None,
        typer.Option(help="A water recipe, for a fill on real devices.", metavar="FILE"),
    ] = None,
    line: Annotated[str | None, typer.Option(help="One line; all if left out.")] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(help="Only this check or group, such as valve or fill.", metavar="CHECK"),
    ] = None,
    junit: Annotated[Path, typer.Option(help="Where the JUnit XML goes.", metavar="FILE")] = Path(
        "hil-report.xml"
    ),
    yes: YesOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run the acceptance suite on a bench of real and simulated devices. Never with propellant."""
    site = load_site(site_path)
    if line and line.lower() not in site.lines:
        raise InputError(f"{site_path} has no line {line!r}; it has {', '.join(site.lines)}")
    terminal = _Terminal(agreed=yes)
    benches = [
        find_bench(site_path, site, name, recipe, None if yes else terminal, terminal.progress)
        for name in ([line.lower()] if line else site.lines)
    ]
    plans = [(bench, chosen(checks_for(bench), only or [])) for bench in benches]
    _write(junit, b"")  # a bad path is found before anything moves
    out = console(stderr=as_json)
    findings: list[HilFinding] = []
    try:
        with on_stop_signals(lambda: signal.default_int_handler(signal.SIGINT, None)):
            for bench, checks in plans:
                out.print(_heading(bench))
                for finding in run_checks(bench.line, checks, partial(terminal.before, bench)):
                    terminal.progress("")
                    findings.append(finding)
                    out.print(str(finding), soft_wrap=True)
    except KeyboardInterrupt:
        findings.append(HilFinding("suite", "finished", Verdict.FAILED, "it was interrupted", 0.0))
        out.print(str(findings[-1]))
    finally:
        _write(junit, as_junit(site.name, site.simulated, findings))
    counts = tally(findings)
    summary = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    out.print(f"{summary}. JUnit XML: {junit}", soft_wrap=True)
    if as_json:
        print_json(as_document(site.name, site.simulated, findings))
    if counts[Verdict.FAILED]:
        raise typer.Exit(EXIT_NOT_GOOD)


def _heading(bench: Bench) -> str:
    return f"Line {bench.line}; simulated: {', '.join(sorted(bench.simulated)) or 'nothing'}"


def _write(path: Path, report: bytes) -> None:
    try:
        path.write_bytes(report)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give another --junit") from error
