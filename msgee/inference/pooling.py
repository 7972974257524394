"""Rubin's rules, as curves: the fits of m completed data sets taken as one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import special

from msgee.arrays import Floats, Ints
from msgee.estimation.links import Log
from msgee.inference import reference
from msgee.inference.curves import CurveStream, in_step
from msgee.inference.estimates import Estimates


def rubins_rules(blocks: Sequence[Estimates]) -> Estimates:
    """The mean estimate, with influence values whose squares sum to W + (1 + 1/m) B.

    They are each fit's over sqrt(m), side by side, and then the m scaled deviations from the mean.
    An estimate that is NaN in any fit is NaN.
    """
    m = len(blocks)
    each = np.stack([block.estimate for block in blocks], axis=-1)
    # Deviations from the first fit, so that fits that agree have no variance between them.
    moved = each - each[..., :1]
    shift = moved.mean(axis=-1, keepdims=True)
    between = np.sqrt((1 + 1 / m) / (m - 1)) * (moved - shift)
    influence = np.concatenate([*(b.influence / np.sqrt(m) for b in blocks), between], axis=-1)
    estimate = each[..., 0] + shift[..., 0]
    influence[np.isnan(estimate)] = 0

    def mean(values: list[Floats | None]) -> Floats | None:
        return None if values[0] is None else np.mean(np.array(values), axis=0)

    shares, joint_df = mean([b.shares for b in blocks]), mean([b.joint_df for b in blocks])
    return Estimates(estimate, influence, shares, joint_df, imputations=m)


def pooled(each: Sequence[CurveStream], ratio: bool = False) -> CurveStream:
    """The curves of one fit as they are, or of several by Rubin's rules; ratios as logarithms."""
    if len(each) == 1:
        return each[0]
    return _Pooled(each, ratio)


class _Pooled(CurveStream):
    def __init__(self, each: Sequence[CurveStream], ratio: bool) -> None:
        super().__init__(each[0].times)
        self._each, self._ratio = each, ratio

    def blocks(self, columns: Ints) -> Iterator[Estimates]:
        if not self._ratio:
            return map(rubins_rules, in_step([c.blocks(columns) for c in self._each]))
        logs = [c.map(partial(reference.linked, link=Log())).blocks(columns) for c in self._each]
        means = map(rubins_rules, in_step(logs))
        return (block.mapped(np.exp(block.estimate), np.exp(block.estimate)) for block in means)

    def at(self, times: Floats) -> CurveStream:
        return _Pooled([curves.at(times) for curves in self._each], self._ratio)

    def filled(self) -> list[CurveStream]:
        each = zip(*(curves.filled() for curves in self._each), strict=True)
        return [_Pooled(stand_ins, self._ratio) for stand_ins in each]


def pooled_chi_square(statistics: Floats, df: int) -> tuple[float, float]:
    """Li, Meng, Raghunathan and Rubin's D2, on the scale of a chi-square, and its p-value."""
    m = len(statistics)
    r = (1 + 1 / m) * np.var(np.sqrt(statistics), ddof=1)
    f = max(statistics.mean() / df - (m + 1) / (m - 1) * r, 0) / (1 + r)
    if r < 1e-8:
        return float(df * f), float(special.chdtrc(df, df * f))
    return float(df * f), float(special.fdtrc(df, df ** (-3 / m) * (m - 1) * (1 + 1 / r) ** 2, f))
