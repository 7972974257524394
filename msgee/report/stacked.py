"""The stacked plot of every state's probability."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from msgee.arrays import Floats, Ints
from msgee.report.multistate import Multistate
from msgee.report.plots import dress, get_axes, literal_legend, state_colours
from msgee.report.wording import Wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from msgee.report.plots import Panels

_MOST_STEPS = 2000


def stacked(
    fitted: Multistate,
    ax: Panels | None,
    at_risk: bool,
    labels: Mapping[Any, str] | None,
    time_unit: str | None,
) -> Figure:
    from msgee.report.at_risk import add_row

    paths, timeline = fitted.paths, fitted.timeline
    wording = Wording.of(labels, time_unit, paths.in_days)
    figure, axes = get_axes(ax, len(fitted.groups), sharey=True)
    colours = state_colours(paths.states.values[fitted.order])
    for k, (group, axis) in enumerate(zip(fitted.groups, axes, strict=True)):
        estimate = group.estimate
        times = np.r_[estimate.start, estimate.times, min(estimate.horizon, timeline.end)]
        if len(times) > _MOST_STEPS:
            times = np.linspace(times[0], times[-1], _MOST_STEPS)
        p = estimate.at(times)[:, fitted.order]
        areas = axis.stackplot(times, p.T, colors=colours, step="post", linewidth=0)
        axis.set(xlim=(timeline.jumps[0], timeline.end), ylim=(0, 1))
        if paths.covariate is not None:
            title = wording.level(paths.covariate, paths.levels[k])
            axis.set_title(title, loc="left", fontsize="medium", weight="bold", parse_math=False)
        given = f" given {fitted.estimand.given}" * bool(fitted.estimand.given)
        first = ax is not None or axis.get_subplotspec().is_first_col()
        dress(axis, wording.time, f"Probability{given}{fitted.estimand.whose}" * first)
        if at_risk:
            add_row(axis, "", partial(_at_risk, fitted, k))
    names = [wording(state) for state in paths.states.values[fitted.order]]
    if ax is None:
        literal_legend(figure, areas[::-1], names[::-1], loc="outside right upper")
        figure.set_figwidth(figure.get_figwidth() + 1)
    else:
        literal_legend(axes[-1], areas[::-1], names[::-1], loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _at_risk(fitted: Multistate, level: int, times: Floats) -> Ints:
    return fitted.at_risk(level, fitted.timeline.snap(times))
