"""A coefficient over time, beside what it would be without each cluster."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from msgee.arrays import Floats
from msgee.report import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWN, _MOST_TIMES = 300, 1200


def influence_plot(
    times: Floats,
    effects: Floats,
    names: Sequence[str],
    n_labelled: int,
    words: tuple[str, str, str],
    ax: Axes | None,
) -> Figure:
    """`effects` is time by cluster. `words` are the two axes' labels and the title.

    The largest are those with the greatest mean square over time. Of very many, only they show.
    """
    figure, (axis,) = canvas.get_axes(ax, 1)
    lengths = np.gradient(times) if len(times) > 1 else np.ones(1)
    order = np.argsort(-lengths @ np.nan_to_num(effects) ** 2, kind="stable")[:_MOST_DRAWN]
    every = slice(None, None, 1 + len(times) // _MOST_TIMES)
    style = {"drawstyle": "steps-post", "marker": "o" * (len(times) < 4), "markersize": 3}
    times, effects = times[every], effects[every]
    if len(rest := order[n_labelled:]):
        axis.plot(times, effects[:, rest], color="#999999", alpha=0.45, linewidth=0.6, **style)
    largest = order[:n_labelled]
    lines = [
        axis.plot(times, effects[:, k], color=colour, linewidth=1.5, **style)[0]
        for k, colour in zip(largest, canvas.palette(axis), strict=False)
    ]
    axis.axhline(0, color=axis.xaxis.label.get_color(), alpha=0.55, linewidth=0.7)
    axis.margins(x=0)
    canvas.dress(axis, words[0], words[1])
    canvas.heading(axis, words[2])
    if lines:
        canvas.legend(axis, lines, [names[k] for k in largest], loc="best")
    return figure
