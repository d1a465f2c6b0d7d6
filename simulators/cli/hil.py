"""`fuelsim hil`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import (
    EXIT_NOT_GOOD,
    JsonOption,
    SiteOption,
    YesOption,
    console,
    print_json,
)
from controller.config.site import load_site
from controller.errors import InputError
from simulators.hil.bench import Bench, find_bench
from simulators.hil.report import Finding, Verdict, as_document, as_junit, tally
from simulators.hil.suite import Check, Stage, checks_for, chosen, run_checks
from simulators.live.signals import on_stop_signals

app = typer.Typer()


class _Terminal:
    def __init__(self, *, agreed: bool) -> None:
        self._agreed = agreed
        self._out = console(stderr=True)

    def tell(self, text: str) -> None:
        self._out.print(text, soft_wrap=True)

    def ask(self, question: str) -> bool:
        self._out.print(f"{question} [y/N] ", end="", soft_wrap=True)
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    def before(self, check: Check) -> None:
        if check.stage is not Stage.LISTENING and not self._agreed:
            self.tell("The next checks open every valve in turn, gas and vent too, and may fill.")
            self._agreed = self.ask("Is the stand dry or on water, and is everybody clear of it?")
            if not self._agreed:
                raise InputError("not agreed, so nothing was moved; --yes agrees beforehand")
        if check.stage is Stage.FILLS and self._out.is_terminal:
            self._out.print(f"        {check.name} ...", end="\r")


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
        find_bench(site_path, site, name, recipe, None if yes else terminal)
        for name in ([line.lower()] if line else site.lines)
    ]
    plans = [(bench, chosen(checks_for(bench), only or [])) for bench in benches]
    _write(junit, b"")  # a bad path is found before anything moves
    out = console(stderr=as_json)
    findings: list[Finding] = []
    try:
        with on_stop_signals(lambda: signal.default_int_handler(signal.SIGINT, None)):
            for bench, checks in plans:
                out.print(_heading(bench))
                for finding in run_checks(bench.line, checks, terminal.before):
                    findings.append(finding)
                    out.print(str(finding), soft_wrap=True)
    except KeyboardInterrupt:
        findings.append(Finding("suite", "finished", Verdict.FAILED, "it was interrupted", 0.0))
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
