"""A forest plot: a table, with each row's estimate and limits drawn between its columns."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from msgee.report import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABEL_WIDTH, _HEADING_WIDTH = 34, 14
# In multiples of the font's size.
_PITCH, _GAP, _PLOT_WIDTH = 1.7, 1.3, 20


@dataclass(frozen=True)
class ForestRow:
    """`left` and `right` are its cells beside the plot. A `heading` is bold, and not indented."""

    label: str
    left: Sequence[str]
    right: Sequence[str]
    heading: bool = False
    #: The estimate and its limits, and the share of all subjects that it rests on.
    interval: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    share: float = 1.0


def forest(header: ForestRow, rows: Sequence[ForestRow], xlabel: str, ax: Axes | None) -> Figure:
    """The first row is the overall one."""
    from matplotlib import rcParams

    figure, (axis,) = canvas.get_axes(ax, 1)
    size = 0.9 * rcParams["font.size"]
    labels = [textwrap.fill(row.label, _LABEL_WIDTH) for row in rows]
    heights = np.array([1 + 0.7 * label.count("\n") for label in labels])
    y = -(np.cumsum(heights) - heights / 2)

    ink, colour = axis.xaxis.label.get_color(), canvas.palette(axis)[0]
    axis.axvline(0, color=ink, linewidth=0.7)
    axis.axvline(rows[0].interval[0], color=colour, linewidth=0.7, linestyle=(0, (3, 2)))
    for k, (row, height) in enumerate(zip(rows, y, strict=True)):
        estimate, lower, upper = row.interval
        axis.plot([lower, upper], [height, height], color=colour, linewidth=1.2)
        area = 3 + 5 * np.sqrt(row.share)
        axis.plot(estimate, height, "s" if k else "D", color=colour, markersize=area)
    axis.set(ylim=(-heights.sum(), 0), yticks=[])
    canvas.dress(axis, textwrap.fill(xlabel, 48), "")
    axis.spines["left"].set_visible(False)

    def column(title: str, cells: Sequence[str], side: int, offset: float, first: bool) -> float:
        """Write a column `offset` points beyond the left (0) or right (1) edge. Gives its width."""
        title = textwrap.fill(title, _LABEL_WIDTH if first else _HEADING_WIDTH)
        texts: list[tuple[Any, float]] = []
        lines = [(title, 0.0, True), *zip(cells, y, (row.heading for row in rows), strict=True)]
        for k, (cell, height, heading) in enumerate(lines):
            text = axis.annotate(
                canvas.literal(cell),
                (side, height),
                (0, 0),
                xycoords=axis.get_yaxis_transform(),
                textcoords="offset points",
                ha="left" if first else "right",
                va="center" if k else "bottom",
                fontsize=size,
                fontweight="bold" if k == 0 or (heading and first) else "normal",
                annotation_clip=False,
                parse_math=False,
            )
            texts.append((text, size * (first and not heading)))
        width = max(t.get_window_extent().width * 72 / figure.dpi + indent for t, indent in texts)
        for text, indent in texts:
            left_edge = offset if side else -offset - width
            text.xyann = (left_edge + (indent if first else width), 0)
        return float(width)

    reach = [_GAP * size, _GAP * size]
    for j in reversed(range(len(header.left))):
        reach[0] += (
            column(header.left[j], [r.left[j] for r in rows], 0, reach[0], False) + _GAP * size
        )
    reach[0] += column(header.label, labels, 0, reach[0], True) + size
    for j, title in enumerate(header.right):
        reach[1] += column(title, [r.right[j] for r in rows], 1, reach[1], False) + _GAP * size

    if ax is None:
        # The text has a fixed size in points, so the figure is made to fit it.
        n_lines = max(len(textwrap.wrap(t, _HEADING_WIDTH)) for t in (*header.left, *header.right))
        top, bottom = size * (1 + 1.25 * n_lines), size * (3 + 1.4 * len(textwrap.wrap(xlabel, 48)))
        body = _PLOT_WIDTH * size, _PITCH * size * heights.sum()
        width, height = sum(reach) + body[0], top + bottom + body[1]
        figure.set_layout_engine("none")
        figure.set_size_inches(width / 72, height / 72)
        axis.set_position((reach[0] / width, bottom / height, body[0] / width, body[1] / height))
    return figure
