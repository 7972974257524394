"""The stacked plot of every state's probability."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from msgee.report.canvas import dress, get_axes, heading, legend, state_colours
from msgee.report.multistate import Multistate
from msgee.report.wording import Wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from msgee.report.canvas import Panels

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
    if ax is None:
        figure.set_figwidth(figure.get_figwidth() + 1)
        figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08, wspace=0.08)
    colours = state_colours(axes[0], paths.states.values[fitted.order])
    for k, (group, axis) in enumerate(zip(fitted.groups, axes, strict=True)):
        estimate = group.estimate
        times = np.r_[estimate.start, estimate.times, min(estimate.horizon, timeline.end)]
        if len(times) > _MOST_STEPS:
            times = np.linspace(times[0], times[-1], _MOST_STEPS)
        p = estimate.at(times)[:, fitted.order]
        areas = axis.stackplot(times, p.T, colors=colours, step="post", linewidth=0)
        axis.set(xlim=(timeline.jumps[0], timeline.end), ylim=(0, 1))
        if paths.covariate is not None:
            heading(axis, wording.level(fitted.level_labels[k]))
        given = f" given {fitted.estimand.given}" * bool(fitted.estimand.given)
        first = ax is not None or axis.get_subplotspec().is_first_col()
        dress(axis, wording.time, f"Probability{given}{fitted.estimand.whose}" * first)
        if at_risk:
            add_row(axis, "", partial(fitted.at_risk_among, np.arange(len(axes)) == k))
    names = [wording.state(paths.states.name, state) for state in paths.states.values[fitted.order]]
    if ax is None:
        legend(figure, areas[::-1], names[::-1], loc="outside right upper")
    else:
        legend(axes[-1], areas[::-1], names[::-1], loc="upper left", bbox_to_anchor=(1, 1))
    return figure
