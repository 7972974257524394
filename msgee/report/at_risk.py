"""Rows of numbers at risk under a plot. Importing this imports matplotlib."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.font_manager import FontProperties

from msgee.arrays import Floats, Ints
from msgee.report.canvas import literal


class _TicksOf(ticker.Locator):
    """The ticks that another Axes has when it is drawn."""

    def __init__(self, parent: Any) -> None:
        self._parent = parent

    def __call__(self) -> Any:
        return self._parent.xaxis.get_majorticklocs()


class _Numbers(ticker.Formatter):
    def __init__(self, count: Callable[[Floats], Ints]) -> None:
        self._count = count

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{self._count(np.array([x], dtype=float))[0]:,}"


def add_row(ax: Any, label: str, count: Callable[[Floats], Ints], colour: Any = None) -> None:
    """Put a row under those that the Axes already has. The first also brings the heading."""
    axis_label, small = (
        FontProperties(size=size).get_size_in_points()
        for size in (rcParams["axes.labelsize"], "small")
    )
    ticks = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
    earlier = sum(child.get_gid() == "at risk" for child in ax.child_axes)
    top, pitch = 14 + ticks + axis_label, 1.35 * small
    style = {"fontsize": small, "va": "top", "parse_math": False, "annotation_clip": False}
    place = {"xy": (0, 0), "xycoords": "axes fraction", "textcoords": "offset points"}
    if not earlier:
        ax.annotate("Number at risk", xytext=(-small, -top), fontweight="bold", **place, **style)
    depth, colour = top + (earlier + 1) * pitch, colour or rcParams["text.color"]
    row = ax.secondary_xaxis("bottom")
    row.set_gid("at risk")
    row.spines["bottom"].set(position=("outward", depth), visible=False)
    row.xaxis.set_major_locator(_TicksOf(ax))
    row.xaxis.set_minor_locator(ticker.NullLocator())
    row.xaxis.set_major_formatter(_Numbers(count))
    row.tick_params(length=0, pad=0, labelsize=small, labelcolor=colour, grid_alpha=0)
    width = 0.33 * small * len(f"{count(np.array([ax.get_xlim()[0]]))[0]:,}") + small
    ax.annotate(literal(label), xytext=(-width, -depth), ha="right", color=colour, **place, **style)
