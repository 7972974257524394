"""Step plots of curves. matplotlib is imported only when something is drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from msgee.arrays import Floats, Ints
from msgee.errors import MsgeeError, count
from msgee.inference import reference
from msgee.inference.multipliers import Multipliers
from msgee.report.tables import format_pvalue
from msgee.results.bundle import Bundle
from msgee.results.setting import Setting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#F0E442")
_MOST_STEPS = 1200
_FEW_TIMES = 30


@dataclass(frozen=True)
class Style:
    alpha: float
    exponentiate: bool
    at_risk: bool
    domain: Any
    trim: float
    multipliers: Multipliers

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"


@dataclass(frozen=True)
class Panel:
    bundle: Bundle
    k: int
    title: str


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


def literal_legend(owner: Any, handles: list[Any], labels: list[str], **options: Any) -> None:
    legend = owner.legend(handles, ["-"] * len(labels), frameon=False, fontsize="small", **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def dress(ax: Any, xlabel: str, ylabel: str) -> None:
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)


def panels(items: list[Panel | None] | list[Panel], ax: Any, style: Style, **layout: Any) -> Figure:
    """One curve per panel. A None leaves its panel empty."""
    reference.check_alpha(style.alpha)
    labels = [item and _axis_label(item, style) for item in items]
    figure, axes = get_axes(ax, len(items), **layout)
    for item, label, axis in zip(items, labels, axes, strict=True):
        if item is None:
            axis.set_axis_off()
            continue
        bundle = item.bundle
        handles = _draw(axis, bundle, item.k, style, COLOURS[0], pointwise=True)
        axis.set_title(
            item.title, loc="left", fontsize="medium", fontweight="bold", parse_math=False
        )
        domain = bundle.setting.domain(style.domain, style.trim)
        if bundle.no_effect is not None:
            axis.axhline(1 if style.exponentiate else bundle.no_effect, color="0.45", linewidth=0.7)
            if len(domain.inside):
                test = bundle.test([item.k], None, "ks", domain, style.multipliers, quiet=True)
                text = format_pvalue(test["pvalue"].iloc[0], style.multipliers.n_boot)
                text = f"p < {text[1:]}" if text[0] == "<" else f"p = {text}"
                axis.set_title(f"KS {text}", loc="right", fontsize="medium")
        if style.exponentiate or bundle.kind == "ratio":
            _log_axis(axis)
        _finish(axis, bundle, str(label), style)
    if ax is None:
        names = ["Estimate", f"{style.level} simultaneous band", f"{style.level} pointwise limits"]
        literal_legend(figure, handles, names, loc="outside lower center", ncols=3)
    return figure


def overlay(bundle: Bundle, labels: list[str], ax: Any, style: Style) -> Figure:
    """All the curves of a bundle on one panel."""
    reference.check_alpha(style.alpha)
    figure, (axis,) = get_axes(ax, 1)
    drawn = [
        _draw(axis, bundle, k, style, COLOURS[k % len(COLOURS)], pointwise=False)
        for k in range(len(labels))
    ]
    _finish(axis, bundle, bundle.setting.estimand.axis, style)
    literal_legend(axis, [(band, line) for line, band in drawn], labels, loc="best")
    axis.set_title(f"Shaded: {style.level} simultaneous bands", loc="right", fontsize="small")
    return figure


def _axis_label(item: Panel, style: Style) -> str:
    bundle = item.bundle
    estimand = bundle.setting.estimand
    if bundle.kind == "coefficient":
        return f"{estimand.scale(bundle.meanings[item.k], style.exponentiate)}\n{estimand.axis}"
    if style.exponentiate:
        raise MsgeeError(
            f"exponentiate=True is for coefficients, and this curve is a {bundle.kind}."
        )
    prefix = {"difference": "Difference in\n", "ratio": "Ratio of\n"}
    return prefix.get(bundle.kind, "") + estimand.axis


def _is_discrete(setting: Setting) -> bool:
    """Whether the times are the user's own, or a few scheduled visits."""
    return setting.named_times or (setting.timeline.visits and len(setting.labels) <= _FEW_TIMES)


def _shown(bundle: Bundle, style: Style) -> tuple[Ints, Floats]:
    """The positions of the times to draw, and the edges of their steps.

    Outside the domain a coefficient or ratio swings so widely that it would hide the rest.
    """
    setting = bundle.setting
    times, domain = setting.fit.times, setting.domain(style.domain, style.trim)
    whole = bundle.kind in ("probability", "difference") or _is_discrete(setting)
    if (whole and style.domain is None) or len(domain.inside) == 0:
        return np.arange(len(times)), np.r_[times, times[-1]]
    columns = domain.steps
    return columns, np.r_[times[columns].clip(min=domain.start), domain.stop]


def _draw(ax: Any, bundle: Bundle, k: int, style: Style, colour: str, pointwise: bool) -> list[Any]:
    setting = bundle.setting
    domain = setting.domain(style.domain, style.trim)
    columns, edges = _shown(bundle, style)
    moments = bundle.curves.moments[columns, k]
    critical = np.nan
    if len(domain.inside):
        critical = bundle.curves.critical_values(domain, style.multipliers, style.alpha)[k]
        bundle.warn_if_sparse([k], setting.fit.times[domain.inside], "supremum")
    band = np.where(
        np.isin(columns, domain.inside), reference.limits(moments, critical, bundle.link), np.nan
    )
    limits = reference.limits(moments, reference.pointwise_z(style.alpha), bundle.link)
    values = np.array([moments.estimate, *band, *limits])
    values = np.exp(values.clip(-300, 300)) if style.exponentiate else values

    low, high = (
        _steps(edges, row, extreme) for row, extreme in ((values[1], np.fmin), (values[2], np.fmax))
    )
    shade = ax.fill_between(low[0], low[1], high[1], color=colour, alpha=0.18, linewidth=0)
    (line,) = ax.plot(
        *_steps(edges, values[0]), color=colour, linewidth=1.4, drawstyle="steps-post"
    )
    handles = [line, shade]
    if pointwise:
        dashes = {
            "color": colour,
            "linewidth": 0.7,
            "linestyle": (0, (3, 1.5)),
            "drawstyle": "steps-post",
        }
        handles += ax.plot(*_steps(edges, values[3]), **dashes)
        ax.plot(*_steps(edges, values[4]), **dashes)
    if _is_discrete(setting) and len(columns) <= _FEW_TIMES:
        # The steps only join these times, and the last of them has no step to show it.
        ax.vlines(edges[-2], *values[1:3, -1], color=colour, alpha=0.18, linewidth=6, clip_on=False)
        ax.plot(edges[:-1], values[0], "o", color=colour, markersize=3.5, clip_on=False)
        ax.vlines(edges[:-1], values[3], values[4], color=colour, linewidth=0.7, clip_on=False)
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


def _finish(ax: Any, bundle: Bundle, ylabel: str, style: Style) -> None:
    dress(ax, bundle.setting.estimand.time, ylabel)
    if bundle.kind == "probability" and bundle.link.bounded:
        ax.set_ylim(bottom=0)
    if style.at_risk:
        _numbers_at_risk(ax, bundle.setting)


def _numbers_at_risk(ax: Any, setting: Setting) -> None:
    from matplotlib import ticker

    def number(time: float, _: Any) -> str:
        return f"{sample.count(timeline.snap(np.array([time])))[1][0]:,}"

    sample, timeline = setting.fit.sample, setting.timeline
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    row = ax.secondary_xaxis("bottom")
    row.spines["bottom"].set(position=("outward", 34), visible=False)
    row.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    row.xaxis.set_major_formatter(ticker.FuncFormatter(number))
    row.tick_params(length=0, labelsize="small", labelcolor="0.3")
    row.set_xlabel(f"Number {setting.estimand.counted}", fontsize="small", color="0.3")
