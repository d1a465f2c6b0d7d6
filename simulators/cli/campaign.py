"""`fuelsim campaign`."""

import functools
import statistics
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from controller.cli.common import EXIT_NOT_GOOD, JsonOption, console, print_json
from controller.errors import InputError
from simulators.plant.spec import CASES, TOLERANCE_PERCENT
from simulators.virtual.pool import MOST_FILLS, run_all, seeds_of

app = typer.Typer()

FillsOption = Annotated[int, typer.Option(min=1, max=MOST_FILLS, help="How many fills to run.")]
SeriesOption = Annotated[int, typer.Option("--seed", min=0, help="Picks the series of stands.")]
JobsOption = Annotated[
    int | None, typer.Option(min=1, max=1024, help="Processes to use; by default, one to a core.")
]

_METHODS = {
    "product": "fuelctl",
    "plain_threshold": "Formula, plain threshold",
    "scale_only": "Scale alone",
}


@app.command("campaign")
def campaign(
    case: Annotated[str, typer.Option(help=f"One of {', '.join(CASES)}.")] = "n2o4",
    fills: FillsOption = 100,
    seed: SeriesOption = 1,
    calibrated: Annotated[
        bool, typer.Option("--calibrated", help="Calibrate each gas meter on its scale first.")
    ] = False,
    span_error: Annotated[
        bool, typer.Option("--span-error", help="Draw the scale's span error too, within ±0.02 %.")
    ] = False,
    pressure_loop: Annotated[
        bool, typer.Option("--pressure-loop", help="Hold pressure by the gas meter's setpoint.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Plot the errors beside the published ones.", metavar="FILE")
    ] = None,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run first fills on freshly drawn stands in virtual time, and judge them by true mass.

    Exits 1 if a fill does not end in tolerance.
    """
    from simulators.virtual.campaign import Campaign, coverage, run_fill, spread

    if (case := case.lower()) not in CASES:
        raise InputError(f"there is no case {case!r}; use one of {', '.join(CASES)}")
    if plot:
        from controller.certificate import campaign_plot

        campaign_plot.check_plot_path(plot)
    run = functools.partial(run_fill, Campaign(case, calibrated, span_error, pressure_loop))
    trials = run_all(run, seeds_of(seed, fills), jobs, "Simulated fills")
    errors = {name: [getattr(t, f"{name}_percent") for t in trials] for name in _METHODS}
    ratios = [trial.time_ratio for trial in trials]
    failed = [
        trial.seed
        for trial in trials
        if trial.outcome != "in_tolerance" or abs(trial.product_percent) > TOLERANCE_PERCENT
    ]
    report = {
        "simulated": True,
        "case": case,
        "fills": fills,
        "seed": seed,
        "calibrated": calibrated,
        "span_error": span_error,
        "pressure_loop": pressure_loop,
        **{name: spread(errors[name]) for name in _METHODS},
        "time_over_coarse_only": {"mean": statistics.fmean(ratios), "max": max(ratios)},
        "uncertainty": coverage(trials),
        "outcomes": dict(Counter(trial.outcome for trial in trials)),
        "failed_seeds": failed,
    }
    if as_json:
        print_json(report)
    else:
        _show(report)
    if plot:
        campaign_plot.plot_campaign(plot, case, errors["product"], errors["scale_only"])
    if failed:
        raise typer.Exit(EXIT_NOT_GOOD)


def _show(report: dict[str, Any]) -> None:
    out = console()
    out.print(f"{report['fills']:,} simulated {report['case']} fills; true mass against target, %")
    table = Table("", box=None)
    for heading in ("Mean", "RMS", "99th percentile", "Worst"):
        table.add_column(heading, justify="right")
    for name, label in _METHODS.items():
        mean, *sizes = report[name].values()
        table.add_row(label, f"{mean:+.4f}", *(f"{size:.4f}" for size in sizes))
    out.print("", table, "")
    ratio, stated = report["time_over_coarse_only"], report["uncertainty"]
    out.print(
        f"Baseline to result took {ratio['mean']:.3f} times as long as coarse feed alone on "
        f"average, and {ratio['max']:.3f} at most.\n"
        f"The stated interval (±{stated['stated_mean_kg']:.3g} kg) held the true mass in "
        f"{stated['stated_covers_percent']:.1f} % of fills."
    )
    # The budget allows for a span error, so its width is fairly judged only where there is one.
    if report["span_error"]:
        out.print(
            f"The GUM one (±{stated['gum_mean_kg']:.3g} kg) held it in "
            f"{stated['gum_covers_percent']:.1f} %, and was {stated['gum_over_needed']:.2f} times "
            "as wide as 95 % needs."
        )
    if failed := report["failed_seeds"]:
        out.print(f"NOT IN TOLERANCE: the fills of seeds {', '.join(map(str, failed))}")
