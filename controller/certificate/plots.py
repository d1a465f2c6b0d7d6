"""The certificate's plots, as SVG. They hold no user's text, and stay legible in grey."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller.core.settings import Recipe, Valve
from controller.core.states import State
from controller.records.scans import TracePoint

INK, ACCENT, MUTED = "#1b1f24", "#1f5c99", "#6b7280"
_FEED_SHADES = {Valve.COARSE: "#c9d6e4", Valve.FINE: "#e6edf4"}
_WEIGHING = (State.SETTLING, State.HELD, State.ABORTED)
_SIZE_INCHES = (7.2, 1.8)
_MOST_POINTS = 1500
_GAP_S = 2.0  # a longer silence is a controller that was not running
_LEAD_S, _TAIL_S = 8.0, 20.0
_STYLE: dict[Any, object] = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.edgecolor": MUTED,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "svg.hashsalt": "fuelctl",  # the same record then gives the same file
}


def whole_fill_svg(trace: Sequence[TracePoint], recipe: Recipe) -> str:
    zero_s = trace[0].at
    with mpl.rc_context(_STYLE):
        figure, axes = _figure("Seconds from the start")
        _shade_feed(axes, trace, zero_s)
        shown = _thinned(trace)
        axes.axhline(recipe.target_kg, color=MUTED, lw=0.8, ls="--", label="target")
        axes.plot(*_series(shown, "delivered_kg", zero_s), color=INK, lw=1.4, label="delivered")
        axes.set_ylabel("Delivered, kg")
        gas = axes.twinx()
        gas.plot(*_series(shown, "gas_kg", zero_s), color=ACCENT, lw=1.2, ls=":", label="gas term")
        gas.set_ylabel("Gas term, kg", color=ACCENT)
        # Half height, or the two curves would lie on one another.
        top_kg = 1.08 * max(recipe.target_kg, *(point.delivered_kg for point in shown))
        top_gas_kg = 2 * max(1e-3, *(point.gas_kg for point in shown))
        axes.set_ylim(-0.03 * top_kg, top_kg)
        gas.set_ylim(-0.03 * top_gas_kg, top_gas_kg)
        return _svg(figure)


def last_seconds_svg(
    trace: Sequence[TracePoint], recipe: Recipe, delivered_kg: float, uncertainty_kg: float | None
) -> str | None:
    """From just before the feed last shut until the load was weighed. None if it never opened."""
    fed = [point for point in trace if _FEED_SHADES.keys() & set(point.valves)]
    if not fed:
        return None
    shut_s = fed[-1].at
    shown = [
        point
        for point in trace
        if shut_s - _LEAD_S <= point.at <= shut_s
        or (shut_s < point.at <= shut_s + _TAIL_S and point.state in _WEIGHING)
    ]
    with mpl.rc_context(_STYLE):
        figure, axes = _figure("Seconds from the last cut-off")
        axes.spines.right.set_visible(False)
        _shade_feed(axes, shown, shut_s)
        axes.plot(*_series(shown, "delivered_kg", shut_s), color=INK, lw=1.4, label="delivered")
        axes.errorbar(
            shown[-1].at - shut_s + 0.5,
            delivered_kg,
            uncertainty_kg,
            fmt="o",
            color=ACCENT,
            ms=4,
            capsize=3,
            label="result ± U",
        )
        low_kg, high_kg = axes.get_ylim()
        lines = [("target", "--", [0]), ("tolerance", ":", [-1, 1])]
        for label, style, sides in lines:
            levels = [recipe.target_kg + side * recipe.tolerance_kg for side in sides]
            for n, level_kg in enumerate(kg for kg in levels if low_kg <= kg <= high_kg):
                axes.axhline(level_kg, color=MUTED, lw=0.9, ls=style, label=None if n else label)
        axes.set_ylabel("Delivered, kg")
        return _svg(figure)


def _figure(time_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=_SIZE_INCHES, layout="constrained")
    axes = figure.add_subplot(xlabel=time_label)
    axes.margins(x=0.01, y=0.08)
    return figure, axes


def _thinned(trace: Sequence[TracePoint]) -> list[TracePoint]:
    """Fewer points, keeping both sides of every gap."""
    every = len(trace) // _MOST_POINTS + 1
    gaps = np.flatnonzero(np.diff([point.at for point in trace]) > _GAP_S)
    kept = {*range(0, len(trace), every), len(trace) - 1, *gaps, *(gaps + 1)}
    return [trace[n] for n in sorted(kept)]


def _series(
    points: Sequence[TracePoint], name: str, zero_s: float
) -> tuple[list[float], list[float]]:
    """Times and values, broken where nothing was recorded."""
    times = [point.at - zero_s for point in points]
    values = [getattr(point, name) for point in points]
    steps = np.diff(times)
    longest_s = max(_GAP_S, 3 * float(np.median(steps))) if steps.size else _GAP_S
    for n in np.flatnonzero(steps > longest_s)[::-1]:
        times.insert(n + 1, np.nan)
        values.insert(n + 1, np.nan)
    return times, values


def _shade_feed(axes: Axes, points: Sequence[TracePoint], zero_s: float) -> None:
    times = [point.at - zero_s for point in points]
    for valve, shade in reversed(_FEED_SHADES.items()):
        is_open = [False, *(valve in point.valves for point in points), False]
        edges = np.flatnonzero(np.diff(is_open))
        for n, (first, after) in enumerate(zip(edges[::2], edges[1::2], strict=True)):
            label = None if n else f"{valve} valve open"
            end_s = max(times[after - 1], times[first] + 0.1)
            axes.axvspan(times[first], end_s, color=shade, lw=0, label=label)


def _svg(figure: Figure) -> str:
    figure.legend(loc="outside upper left", ncols=6, borderaxespad=0)
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()
