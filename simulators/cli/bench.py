"""`fuelsim bench`."""

import dataclasses
import signal
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import Progress
from rich.table import Table

from controller.cli.common import EXIT_NOT_GOOD, JsonOption, console, print_json
from simulators.bench.figures import Figures
from simulators.live.signals import on_stop_signals

app = typer.Typer()

_BENCH_S = 80
_SOAK_S = 1800


@app.command("bench")
def bench(
    seconds: Annotated[
        int | None,
        typer.Option(
            min=5, max=7 * 86400, help=f"How long to measure: {_BENCH_S}, or {_SOAK_S} for a soak."
        ),
    ] = None,
    soak: Annotated[
        bool, typer.Option("--soak", help="Follow memory while clients come and go.")
    ] = False,
    busy: Annotated[
        bool, typer.Option("--busy", help="Keep every core busy with other work meanwhile.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Time the service's scan beside a bare loop, during a fill and under load from clients.

    Exits 1 if a target is missed. Run it on a machine that is otherwise quiet.
    """
    from simulators.bench.benchmark import run_bench

    seconds = seconds or (_SOAK_S if soak else _BENCH_S)
    with (
        # Any of them ends it as Ctrl-C does, so that its service is not left running.
        on_stop_signals(lambda: signal.default_int_handler(signal.SIGINT, None)),
        tempfile.TemporaryDirectory(prefix="fuelsim-bench-") as folder,
        Progress(console=console(stderr=True), transient=True, auto_refresh=False) as progress,
    ):
        progress.console.print(f"Measuring for {seconds} s on a simulated stand")
        task = progress.add_task("", total=seconds)
        figures = run_bench(
            Path(folder),
            seconds,
            lambda passed_s: progress.update(task, completed=passed_s, refresh=True),
            soak=soak,
            busy=busy,
        )
    if as_json:
        memory = [sample._asdict() for sample in figures.memory]
        print_json(
            dataclasses.asdict(figures) | {"memory": memory, "targets_met": figures.targets_met}
        )
    else:
        _show(figures)
    if not figures.targets_met:
        raise typer.Exit(EXIT_NOT_GOOD)


def _show(figures: Figures) -> None:
    out, table = console(), Table("Simulated stand", "Found", "Target", "", box=None)
    for row in figures.rows():
        verdict = {None: "", True: "met", False: "MISSED"}[row.met]
        table.add_row(row.what, row.found, row.target, verdict)
    out.print(table)
    if figures.soak:
        memory = Table("Minute", "Control, MB", "OPC UA, MB", box=None)
        for time_s, control_mb, opcua_mb in figures.memory:
            memory.add_row(f"{time_s / 60:.0f}", f"{control_mb:.1f}", f"{opcua_mb:.1f}")
        out.print("", memory)
    out.print(
        f"\nLoad: {figures.logins} logins, {figures.values_notified} values notified,"
        f" {figures.nodes_browsed} nodes browsed.\nFills completed: {figures.fills};"
        f" holds of a fill: {figures.holds}; valve writes: {figures.valve_writes}."
    )
