"""The map of a p-value over what is assumed of the drop-outs in two arms."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from msgee.arrays import Floats
from msgee.report import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Blues below alpha and oranges above it, darker further from it.
_BELOW, _ABOVE = ("#6FA8D2", "#A6CBE6", "#DCEBF6"), ("#FDE8D4", "#F9C795", "#F0A05A")


def tipping_map(
    x: Floats,
    y: Floats,
    pvalues: Floats,
    alpha: float,
    point: float,
    words: tuple[str, str, str],
    ax: Axes | None,
) -> Figure:
    """`pvalues` is y by x. `words` are the two axes' labels and the title."""
    figure, (axis,) = canvas.get_axes(ax, 1, taller=0.8)
    levels = [0, alpha / 50, alpha / 5, alpha, *(alpha + (1 - alpha) * np.array([1, 3, 19]) / 19)]
    filled = axis.contourf(x, y, pvalues.clip(1e-300, 1), levels, colors=[*_BELOW, *_ABOVE])
    figure.colorbar(filled, ax=axis, label="p-value", format="%.2g")

    ink, marks = "#222222", {"linestyle": "", "clip_on": False, "zorder": 5}
    handles = axis.plot(1, 1, "o", color=ink, label="Main analysis", **marks)
    if np.nanmin(pvalues) < alpha < np.nanmax(pvalues):
        axis.contour(x, y, pvalues, [alpha], colors=ink, linewidths=1.2)
        handles += axis.plot([], [], color=ink, linewidth=1.2, label=f"p = {alpha:g}")
    if not np.isnan(point):
        label = f"Tipping point, k = {point:.2f}"
        handles += axis.plot(
            point, 1, "D", color=ink, markerfacecolor="white", label=label, **marks
        )

    axis.set(xlim=(0, x[-1]), ylim=(0, y[-1]))
    canvas.dress(axis, textwrap.fill(words[0], 60), textwrap.fill(words[1], 44))
    canvas.heading(axis, words[2])
    names = [str(handle.get_label()) for handle in handles]
    if ax is None:
        canvas.legend(figure, handles, names, loc="outside lower center", ncols=3)
    else:
        canvas.legend(axis, handles, names, loc="lower right")  # The points are at a k of 1.
        # Without a ground of their own, its markers would read as points of the map.
        axis.get_legend().set_frame_on(True)
    return figure
