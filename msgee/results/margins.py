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
    """A mapping from each level of a covariate to its probability over time, as a `Curve`.

    Made by `TSOPResults.margins`, which standardises over the other covariates, and by
    `Occupancy.margins`, which gives Aalen-Johansen estimates.

    Examples
    --------
    >>> import msgee
    >>> data = msgee.datasets.load_rhdnase()
    >>> res = msgee.tsop("exacerbation ~ trt", data, cluster="site", times=20, engine="batched")
    >>> margins = res.margins("trt")
    >>> list(margins[1].conf_band())
    ['estimate', 'lower', 'upper']
    """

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
        """The probability, or the mean, at each level.

        Returns
        -------
        DataFrame
            Time by level.

        Examples
        --------
        >>> import msgee
        >>> data = msgee.datasets.load_rhdnase()
        >>> res = msgee.tsop("exacerbation ~ trt", data, cluster="site", times=20, engine="batched")
        >>> margins = res.margins("trt")
        >>> list(margins.estimate)
        [0, 1]
        """
        return self._frame(self._set.curves.moments.estimate)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `estimate`.

        Returns
        -------
        DataFrame
            Time by level.

        Examples
        --------
        >>> import msgee
        >>> data = msgee.datasets.load_rhdnase()
        >>> res = msgee.tsop("exacerbation ~ trt", data, cluster="site", times=20, engine="batched")
        >>> margins = res.margins("trt")
        >>> list(margins.bse)
        [0, 1]
        """
        return self._frame(self._set.curves.moments.se)

    def difference(self, a: Label, b: Label) -> Curve:
        """The probability at level `a` minus that at level `b`.

        Parameters
        ----------
        a : label
            The level of interest.
        b : label
            The level that it is compared with.

        Returns
        -------
        Curve
            Its influence values allow for the covariance of the two levels.

        Raises
        ------
        MsgeeError
            If either is not a level, or they are the same.

        Examples
        --------
        >>> import msgee
        >>> data = msgee.datasets.load_rhdnase()
        >>> res = msgee.tsop("exacerbation ~ trt", data, cluster="site", times=20, engine="batched")
        >>> margins = res.margins("trt")
        >>> bool(margins.difference(1, 0).average().estimate < 0)
        True
        """
        return Curve(self._contrast(a, b, "difference"))

    def ratio(self, a: Label, b: Label) -> Curve:
        """The probability at level `a` divided by that at level `b`.

        Parameters
        ----------
        a : label
            The level of interest.
        b : label
            The level that it is compared with.

        Returns
        -------
        Curve
            Its tests are by default against 1, and its average is geometric.

        Raises
        ------
        MsgeeError
            If either is not a level, or they are the same.

        Warns
        -----
        MsgeeWarning
            If two means differ in sign, where their ratio has no limits.

        Examples
        --------
        >>> import msgee
        >>> data = msgee.datasets.load_rhdnase()
        >>> res = msgee.tsop("exacerbation ~ trt", data, cluster="site", times=20, engine="batched")
        >>> margins = res.margins("trt")
        >>> list(margins.ratio(1, 0).conf_int())
        ['lower', 'upper']
        """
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

        Parameters
        ----------
        tau : time
            The end of the integral, within follow-up.
        alpha : float, default 0.05
            One minus the confidence level.
        start : time, optional
            The start of the integral. By default that of follow-up, or time 0 if that is later.
        reference : label, optional
            The level with which the others are compared. By default the first.

        Returns
        -------
        DataFrame
            `estimate`, `bse`, `lower`, `upper`, `pvalue` and `reference`. Rows are (quantity,
            level), with the quantities "mean time", "difference" and "ratio". For a count or a
            score the first is "area".

        Raises
        ------
        MsgeeError
            If the area is no mean time, as in a fit among survivors where subjects die; if `tau` or
            `start` is outside follow-up; or if the curve is NaN where nothing can stand in.

        Warns
        -----
        MsgeeWarning
            If no `reference` is given and the formula's is not the first level, or if unadjusted
            proportions stand in for more than 5% of the time.

        Notes
        -----
        The integrals are those of `Curve.area`. A ratio has limits on the log scale.

        Examples
        --------
        >>> import msgee
        >>> data = msgee.datasets.load_rhdnase()
        >>> res = msgee.tsop("exacerbation ~ trt", data, cluster="site", times=20, engine="batched")
        >>> margins = res.margins("trt")
        >>> margins.areas(168)["estimate"].round().tolist()
        [11.0, 8.0, -4.0, 1.0]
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

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default in a new figure.
        alpha : float, default 0.05
            One minus the confidence level.
        at_risk : bool, default False
            Put the numbers at risk underneath, in a row for each level.
        domain : pair of times or "visits", optional
            The times to cover. By default the fit's `domain`, or else from the `trim` to the `1 -
            trim` quantile of the times at which the outcome changes. "visits" is every visit, each
            with equal weight.
        trim : float, default 0.1
            The share of the outcome's changes that the default domain leaves out at each end.
        n_boot : int, default 1000
            The number of multiplier draws.
        rng : int, numpy.random.Generator or None, default 0
            The seed of the draws. The fixed default makes bands, tests, summaries and plots agree.
        labels : dict, optional
            Text to show in place of a name: that of a coefficient, a column, a state, or a level
            such as "Active" or "trt = 1".
        time_unit : str, optional
            The name of the unit of time, such as "days". It converts nothing.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import msgee
        >>> data = msgee.datasets.load_rhdnase()
        >>> res = msgee.tsop("exacerbation ~ trt", data, cluster="site", times=20, engine="batched")
        >>> margins = res.margins("trt")
        >>> figure = margins.plot(at_risk=True, time_unit="days")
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
