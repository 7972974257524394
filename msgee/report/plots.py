"""Step plots of curves. matplotlib is imported only when something is drawn."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from msgee.arrays import Floats
from msgee.errors import MsgeeError, count
from msgee.frame.labels import reads_like_death
from msgee.report.analysis import FEW_TIMES, Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    #: One Axes for each panel.
    Panels = Axes | Sequence[Axes] | NDArray[Any]

# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#F0E442")
_GREY = COLOURS[6]
_MOST_STEPS = 1200


@dataclass(frozen=True)
class Trace:
    """One curve, ready to draw. Step k runs from `edges[k]` to `edges[k + 1]`.

    `band` and the pointwise `limits` have a lower and an upper row.
    """

    title: str
    ylabel: str
    analysis: Analysis
    edges: Floats
    estimate: Floats
    band: Floats
    limits: Floats
    alpha: float
    #: How the limits and the p-value were made.
    method: str | None
    test: str
    no_effect: float | None
    pvalue: str | None
    logarithmic: bool
    from_zero: bool
    at_risk: bool

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%" + f" {self.method}" * bool(self.method)


def get_axes(
    ax: Any, n: int, columns: int | None = None, **shared: Any
) -> tuple[Figure, list[Any]]:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != n:
            raise MsgeeError(
                f"There are {count(n, 'panel')} to draw but ax holds {len(axes)}. Pass one Axes "
                "per panel, or choose fewer terms."
            )
        figure = axes[0].figure
        return getattr(figure, "figure", figure), axes
    import matplotlib.pyplot as plt

    columns = columns or (n if n <= 3 else 2 if n == 4 else 3)
    rows = -(-n // columns)
    size = (6.4, 4.2) if n == 1 else (4.0 * columns, 3.1 * rows + 0.5)
    figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, **shared)
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08)
    for spare in grid.flat[n:]:
        spare.remove()
    return figure, list(grid.flat[:n])


def state_colours(states: Iterable[Any]) -> list[Any]:
    """Death is grey. Beyond the palette the colours come from matplotlib's "tab20"."""
    from matplotlib import colormaps

    bright = cycle([*(c for c in COLOURS if c != _GREY), *colormaps["tab20"](range(1, 20, 2))])
    greys = cycle([_GREY, "#999999", "#333333", "#BBBBBB"])
    return [next(greys if reads_like_death(state) else bright) for state in states]


def literal_legend(owner: Any, handles: list[Any], labels: list[str], **options: Any) -> None:
    legend = owner.legend(handles, ["-"] * len(labels), frameon=False, fontsize="small", **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def dress(ax: Any, xlabel: str, ylabel: str) -> None:
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)


def panels(traces: Sequence[Trace | None], ax: Panels | None, **layout: Any) -> Figure:
    """One curve per panel. A None leaves its panel empty."""
    figure, axes = get_axes(ax, len(traces), **layout)
    for trace, axis in zip(traces, axes, strict=True):
        if trace is None:
            axis.set_axis_off()
            continue
        handles, level = _draw(axis, trace, COLOURS[0], pointwise=True), trace.level
        axis.set_title(
            trace.title, loc="left", fontsize="medium", fontweight="bold", parse_math=False
        )
        if trace.no_effect is not None:
            axis.axhline(trace.no_effect, color="0.45", linewidth=0.7)
        if text := trace.pvalue:
            text = f"p < {text[1:]}" if text[0] == "<" else f"p = {text}"
            axis.set_title(f"{trace.test} {text}", loc="right", fontsize="medium")
        _finish(axis, trace)
    if ax is None:
        names = ["Estimate", f"{level} simultaneous band", f"{level} pointwise limits"]
        literal_legend(figure, handles, names, loc="outside lower center", ncols=3)
    return figure


def overlay(traces: Sequence[Trace], ax: Axes | None) -> Figure:
    """All the curves on one panel."""
    figure, (axis,) = get_axes(ax, 1)
    drawn = [
        _draw(axis, trace, COLOURS[k % len(COLOURS)], pointwise=False)
        for k, trace in enumerate(traces)
    ]
    _finish(axis, traces[0])
    labels = [trace.title for trace in traces]
    literal_legend(axis, [(band, line) for line, band in drawn], labels, loc="best")
    axis.set_title(f"Shaded: {traces[0].level} simultaneous bands", loc="right", fontsize="small")
    return figure


def _draw(ax: Axes, trace: Trace, colour: str, pointwise: bool) -> list[Any]:
    edges, (lower, upper) = trace.edges, trace.band
    low, high = _steps(edges, lower, np.fmin), _steps(edges, upper, np.fmax)
    shade = ax.fill_between(low[0], low[1], high[1], color=colour, alpha=0.18, linewidth=0)
    steps: dict[str, Any] = {"color": colour, "drawstyle": "steps-post"}
    handles: list[Any] = [*ax.plot(*_steps(edges, trace.estimate), linewidth=1.4, **steps), shade]
    if pointwise:
        dashes = {"linewidth": 0.7, "linestyle": (0, (3, 1.5)), **steps}
        handles += ax.plot(*_steps(edges, trace.limits[0]), **dashes)
        ax.plot(*_steps(edges, trace.limits[1]), **dashes)
    if trace.analysis.discrete and len(trace.estimate) <= FEW_TIMES:
        # The steps only join these times, and the last of them has no step to show it.
        marks: dict[str, Any] = {"color": colour, "clip_on": False}
        ax.vlines(edges[-2], lower[-1], upper[-1], alpha=0.18, linewidth=6, **marks)
        ax.plot(edges[:-1], trace.estimate, "o", markersize=3.5, **marks)
        ax.vlines(edges[:-1], trace.limits[0], trace.limits[1], linewidth=0.7, **marks)
    if edges[-1] > edges[0]:
        ax.set_xlim(edges[0], edges[-1])
    return handles


def _steps(edges: Floats, values: Floats, extreme: Any = None) -> tuple[Floats, Floats]:
    """The corners of a step curve, thinned to about a pixel's width without losing an extreme.

    A line keeps the lowest and highest value of each sliver; a band's edge keeps `extreme`.
    """
    if len(values) > _MOST_STEPS:
        cuts = np.linspace(edges[0], edges[-1], _MOST_STEPS // 2, endpoint=False)
        firsts = np.unique(np.searchsorted(edges[:-1], cuts).clip(max=len(values) - 1))
        ends = np.r_[firsts[1:], len(values)]
        if extreme is not None:
            edges, values = edges[np.r_[firsts, len(values)]], extreme.reduceat(values, firsts)
        else:
            kept = [firsts, ends - 1]
            for signed in (values, -values):
                ranks = np.nan_to_num(signed, nan=np.inf)
                kept.append([a + ranks[a:b].argmin() for a, b in zip(firsts, ends, strict=True)])
            keep = np.unique(np.concatenate(kept))
            edges, values = edges[np.r_[keep, len(values)]], values[keep]
    return np.repeat(edges, 2)[1:-1], np.repeat(values, 2)


def _log_axis(ax: Any) -> None:
    from matplotlib import ticker

    ax.set_yscale("log")
    decades = np.ptp(np.log10(ax.get_ylim()))
    if decades < 1:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(5))
    else:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())


def _finish(ax: Axes, trace: Trace) -> None:
    if trace.logarithmic:
        _log_axis(ax)
    dress(ax, trace.analysis.estimand.time, trace.ylabel)
    if trace.from_zero:
        ax.set_ylim(bottom=0)
    if trace.at_risk:
        _numbers_at_risk(ax, trace.analysis)


def _numbers_at_risk(ax: Any, analysis: Analysis) -> None:
    from matplotlib import ticker

    def number(time: float, _: Any) -> str:
        return f"{sample.count(timeline.snap(np.array([time])))[1][0]:,}"

    sample, timeline = analysis.support.sample, analysis.timeline
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    row = ax.secondary_xaxis("bottom")
    row.spines["bottom"].set(position=("outward", 34), visible=False)
    row.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    row.xaxis.set_major_formatter(ticker.FuncFormatter(number))
    row.tick_params(length=0, labelsize="small", labelcolor="0.3")
    row.set_xlabel(f"Number {analysis.estimand.counted}", fontsize="small", color="0.3")
