"""Standardised probabilities by the levels of one covariate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from msgee.arrays import Bools, Floats
from msgee.errors import MsgeeError, listing, show, suggestion, warn
from msgee.estimands.interface import FittedCurves
from msgee.estimands.margins import Contrast, Standardised
from msgee.formula.levels import MOST_LEVELS, GroupName
from msgee.frame.labels import tidy_label
from msgee.inference.curves import CurveStream
from msgee.inference.fit import Fit
from msgee.inference.multipliers import Multipliers
from msgee.inference.pooling import pooled
from msgee.options import Label, Names, Seed, Time, TimeDomain
from msgee.report import plots
from msgee.results.analysis import CurveContext
from msgee.results.areas import comparison_table
from msgee.results.curve import Curve
from msgee.results.curve_set import NamedCurves
from msgee.results.regression import RegressionState
from msgee.results.sparseness import Level
from msgee.results.traces import PlotOptions, trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: The curves of the levels in these positions, or the difference or ratio of two.
LevelCurves = Callable[[Sequence[int], Contrast | None], CurveStream]


@dataclass(frozen=True)
class Standardisation:
    """The `LevelCurves` of a regression."""

    fit: Fit
    designs: list[Floats]
    members: list[Bools]

    @classmethod
    def of(
        cls, regression: RegressionState, covariate: str, levels: list[Label]
    ) -> Standardisation:
        fit, design = regression.fit, regression.histories.design
        if len(levels) > MOST_LEVELS:
            raise MsgeeError(
                f"{covariate!r} has {len(levels):,} distinct values, and margins compares at "
                f"most {MOST_LEVELS} levels. For a measurement use get_prediction(newdata)."
            )
        if (own := design.levels(covariate)) != levels:
            raise MsgeeError(
                f"{covariate!r} has the levels {listing(levels, 20)} in one completed data set and "
                f"{listing(own, 20)} in another. Impute only its levels, or use get_prediction."
            )
        designs: list[Floats] = [
            fit.sample.basis.T @ design.with_level(covariate, v).T for v in levels
        ]
        return cls(fit, designs, [(design.frame[covariate] == v).to_numpy() for v in levels])

    def __call__(self, which: Sequence[int], contrast: Contrast | None) -> CurveStream:
        designs, members = [self.designs[k] for k in which], [self.members[k] for k in which]
        return FittedCurves(self.fit, Standardised(designs, members, contrast))


@dataclass(frozen=True)
class PooledLevels:
    """The `LevelCurves` of one fit, or of several completed data sets together."""

    each: Sequence[LevelCurves]

    def __call__(self, which: Sequence[int], contrast: Contrast | None) -> CurveStream:
        return pooled([curves(which, contrast) for curves in self.each], ratio=contrast == "ratio")


class _UnknownLevel(MsgeeError, KeyError):
    __str__ = MsgeeError.__str__


class Margins(Mapping[Any, Curve]):
    """A mapping from each level to its `Curve`. See `TSOPResults.margins`."""

    def __init__(
        self,
        analysis: CurveContext,
        covariate: str | None,
        levels: list[Label],
        groups: list[list[Level]],
        members: Sequence[Bools],
        curves: LevelCurves,
        method: str = "standardised",
        coded_reference: Label | None = None,
    ) -> None:
        """`groups` has, for each level, the groups of subjects that its probability rests on.

        `members` flags each level's own design rows. `coded_reference` is the formula's reference.
        """
        self._analysis, self._covariate, self._levels = analysis, covariate, levels
        self._groups, self._curves, self._method = groups, curves, method
        self._labels = [GroupName.of(covariate, level) for level in levels]
        self._coded_reference = coded_reference
        every = range(len(levels))
        names = [self._name(k) for k in every]
        self._arms = list(zip(self._labels, members, strict=True))
        arms = [[arm] for arm in self._arms]
        self._set = NamedCurves(
            analysis, curves(every, None), names, "probability", groups, arms=arms
        )

    def __repr__(self) -> str:
        by = "" if self._covariate is None else f" by {self._covariate}"
        return f"{self._analysis.question.probability}{by}, {self._method}\n{self.estimate!r}"

    def __len__(self) -> int:
        return len(self._levels)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._levels)

    def __getitem__(self, level: Label) -> Curve:
        return Curve(self._set, self._position(level))

    @property
    def estimate(self) -> pd.DataFrame:
        """Time by level."""
        return self._frame(self._set.curves.moments.estimate)

    @property
    def bse(self) -> pd.DataFrame:
        """Time by level."""
        return self._frame(self._set.curves.moments.se)

    def difference(self, a: Label, b: Label) -> Curve:
        """The probability at level `a` minus that at level `b`."""
        return Curve(self._contrast(a, b, "difference"))

    def ratio(self, a: Label, b: Label) -> Curve:
        """The probability at level `a` divided by that at level `b`."""
        curve_set = self._contrast(a, b, "ratio")
        curve_set.warn_of_signs()
        return Curve(curve_set)

    def areas(
        self,
        tau: Time,
        alpha: float = 0.05,
        *,
        start: Time | None = None,
        reference: Label | None = None,
    ) -> pd.DataFrame:
        """Each level's mean time up to `tau`, and its difference from and ratio to `reference`.

        Rows are (quantity, level), with the quantities "mean time", "difference" and "ratio".
        For a count or a score the first is "area". The reference is by default the first level.
        The rest is as in `Curve.area`.
        """
        levels, base = self._levels, 0 if reference is None else self._position(reference)
        if reference is None:
            warn_of_reference(levels, self._coded_reference)
        differences = {
            k: self._contrast(level, levels[base], "difference")
            for k, level in enumerate(levels)
            if k != base
        }
        names = pd.Index(levels, name=self._covariate or "level", dtype=object)
        return comparison_table(self._set, differences, names, base, start, tau, alpha)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        at_risk: bool = False,
        domain: TimeDomain | None = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Seed = 0,
        labels: Names | None = None,
        time_unit: str | None = None,
    ) -> Figure:
        """Draw every level on one panel, with its band, and pointwise limits outside the domain.

        `at_risk` adds a row for each level. The rest is as in `TSOPResults.plot`.
        """
        multipliers = Multipliers.of(rng, n_boot)
        options = PlotOptions(alpha, False, at_risk, domain, trim, multipliers, labels, time_unit)
        return plots.overlay([trace(self._set, k, options) for k in range(len(self))], ax)

    def _name(self, k: int) -> str:
        return self._analysis.question.symbol(str(self._labels[k]))

    def _frame(self, values: Floats) -> pd.DataFrame:
        columns = pd.Index(self._levels, name=self._covariate)
        return pd.DataFrame(values, self._analysis.index, columns, copy=True)

    def _position(self, level: Label) -> int:
        return level_position(self._covariate, self._levels, level)

    def _contrast(self, a: Label, b: Label, kind: Contrast) -> NamedCurves:
        pair = self._position(a), self._position(b)
        if pair[0] == pair[1]:
            raise MsgeeError(f"A {kind} needs two different levels, but both are {show(a)}.")
        name = (" / " if kind == "ratio" else " - ").join(map(self._name, pair))
        curves, groups = self._curves(pair, kind), [self._groups[k] for k in pair]
        arms = [[self._arms[k] for k in pair]]
        return NamedCurves(self._analysis, curves, [name], kind, [groups[0] + groups[1]], arms=arms)


def warn_of_reference(levels: list[Label], coded: Label | None) -> None:
    """For a table that is about to compare with the first level, as none was named."""
    if coded is not None and coded in levels[1:]:
        warn(
            f"Differences and ratios are taken against the first level, {show(levels[0])}, but "
            f"the formula's reference is {show(coded)}. Pass reference={show(coded)} to compare "
            f"with that, or reference={show(levels[0])} to keep these."
        )


def level_position(covariate: str | None, levels: list[Label], level: Label) -> int:
    if (level := tidy_label(level)) not in levels:
        of = "" if covariate is None else f" of {covariate!r}"
        raise _UnknownLevel(
            f"{show(level)} is not a level{of}.{suggestion(level, levels)} "
            f"The levels are {listing(levels, 20)}."
        )
    return levels.index(level)
