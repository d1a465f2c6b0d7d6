"""A simulated campaign's errors beside those of the 30 published fills."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.certificate.plots import ACCENT, INK, MUTED
from controller.errors import InputError
from controller.metrology.published import service_errors_percent

SUFFIXES = (".png", ".svg", ".pdf")


def check_plot_path(path: Path) -> None:
    """Call it before a long campaign, so that a slip in the name costs nothing."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in {' or '.join(SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


def plot_campaign(
    path: Path, case: str, product_percent: Sequence[float], scale_only_percent: Sequence[float]
) -> None:
    check_plot_path(path)
    combined, alone = service_errors_percent()
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    figure.suptitle(f"{len(product_percent):,} simulated {case} fills beside 30 published ones")
    left, right = figure.subplots(1, 2)
    _compare(left, "Scale and gas meter", product_percent, combined)
    # The paper counts a scale that under-reads as negative. Filling by that scale overfills.
    _compare(right, "Scale alone", scale_only_percent, [-percent for percent in alone])
    left.set_ylabel("Simulated fills")
    figure.supxlabel(
        "One dot a fill: Guo, Chen, Zhang, Wang and Gao (2020), both propellants, printed to "
        "0.01 %. Their scale-only errors are shown as the overfill they would cause.",
        fontsize=7,
        color=MUTED,
    )
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _compare(
    axes: Axes, title: str, simulated: Sequence[float], published: Sequence[float]
) -> None:
    def rms(errors: Sequence[float]) -> str:
        return f"RMS {math.sqrt(np.mean(np.square(errors))):.2g} %"

    span = min(*simulated, *published), max(*simulated, *published)
    axes.hist(
        simulated, 50, range=span, color=ACCENT, alpha=0.55, label=f"simulated, {rms(simulated)}"
    )
    dots = axes.twinx()
    stacked = [published[: n + 1].count(error) for n, error in enumerate(published)]
    dots.plot(published, stacked, "o", ms=4, color=INK, label=f"published, {rms(published)}")
    dots.set(ylim=(0, 24), yticks=[])
    axes.set(title=title, xlabel="Error against target, %", ylim=(0, 1.3 * axes.get_ylim()[1]))
    axes.locator_params(axis="x", nbins=6)
    axes.locator_params(axis="y", integer=True)
    handles = [*axes.get_legend_handles_labels()[0], *dots.get_legend_handles_labels()[0]]
    axes.legend(handles=handles, loc="upper left", frameon=False, fontsize=8)
