"""Rubin's rules, as curves: the fits of m completed data sets taken as one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from msgee.arrays import Floats, Ints
from msgee.estimation.links import Log
from msgee.estimation.solution import Status
from msgee.inference import reference
from msgee.inference.contrasts import Contrasts, LeastSquares
from msgee.inference.curves import Curves, in_step
from msgee.inference.estimates import Estimates, Moments
from msgee.inference.fit import Fit, FittedCurves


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


def pooled(each: Sequence[Curves], ratio: bool = False) -> Curves:
    """The curves of one fit as they are, or of several by Rubin's rules; ratios as logarithms."""
    if len(each) == 1:
        return each[0]
    return _Pooled(each, ratio)


class _Pooled(Curves):
    def __init__(self, each: Sequence[Curves], ratio: bool) -> None:
        super().__init__(each[0].times)
        self._each, self._ratio = each, ratio

    def blocks(self, columns: Ints) -> Iterator[Estimates]:
        if not self._ratio:
            return map(rubins_rules, in_step([c.blocks(columns) for c in self._each]))
        logs = [c.map(partial(reference.linked, link=Log())).blocks(columns) for c in self._each]
        means = map(rubins_rules, in_step(logs))
        return (block.mapped(np.exp(block.estimate), np.exp(block.estimate)) for block in means)

    def at(self, times: Floats) -> Curves:
        return _Pooled([curves.at(times) for curves in self._each], self._ratio)

    def filled(self) -> list[Curves]:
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


@dataclass(frozen=True)
class Fits:
    """The fit of one data set, or those of several completed ones, at the same times."""

    each: tuple[Fit, ...]

    @property
    def times(self) -> Floats:
        return self.each[0].times

    @property
    def counts(self) -> Ints:
        return np.mean([fit.counts for fit in self.each], axis=0).round().astype(int)

    @property
    def status(self) -> Ints:
        """That of the first fit with something to report."""
        status = np.array([fit.status for fit in self.each])
        return status[(status != Status.OK).argmax(axis=0), np.arange(status.shape[1])]

    @property
    def root(self) -> Ints:
        """By time, the most notable `Root` of any fit."""
        return np.max([fit.solution.root for fit in self.each], axis=0)

    @property
    def engines(self) -> list[str]:
        return list(dict.fromkeys(fit.options.engine for fit in self.each))

    @cached_property
    def coefficients(self) -> Curves:
        return pooled([_linear(fit, fit.sample.basis, 0, fit.coefficients) for fit in self.each])

    def linear(self, matrix: Floats, offset: float = 0) -> Curves:
        """Combinations of the user's coefficients."""
        return pooled([_linear(fit, matrix @ fit.sample.basis, offset) for fit in self.each])

    def at(self, times: Floats) -> Fits:
        return Fits(tuple(fit.at(times) for fit in self.each))


def _linear(fit: Fit, matrix: Floats, offset: float, moments: Moments | None = None) -> Curves:
    stand_ins = [LeastSquares(matrix, offset)] * (fit.sample.family.link.name == "identity")
    return FittedCurves(fit, Contrasts(matrix, offset), moments, stand_ins)
