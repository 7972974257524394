"""A fit: the roots and standard errors at every time, and the curves that can be made of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msgee.arrays import Floats, Ints
from msgee.errors import count, listing, warn
from msgee.estimation.equations import Equations
from msgee.estimation.loop import FitOptions, choose_engine, solve_times, solved_blocks
from msgee.estimation.representatives import Needs
from msgee.estimation.risk_sets import count_at_risk
from msgee.estimation.sample import Sample
from msgee.estimation.solution import Root, Solution
from msgee.inference.constant import ConstantPart, ConstantTerms, fit_constants
from msgee.inference.curves import Curves
from msgee.inference.estimates import Estimates, Moments, concatenate
from msgee.inference.influence import Influence
from msgee.inference.multipliers import MOST_GROUPS, groups_and_signs
from msgee.inference.with_constants import WithConstants
from msgee.parallel import progress_bar

#: An estimand: it maps a block's coefficients and their influence to its own.
Functional = Callable[[Influence], Estimates]
_EQUATIONS = Needs()
_FEW_TIMES = 50


@dataclass(frozen=True)
class Fit:
    """The roots and standard errors by time. Influence values are made again when needed."""

    sample: Sample
    options: FitOptions
    solution: Solution
    coefficients: Moments
    status: Ints
    unidentified: NDArray[Any]
    counts: Ints
    constants: ConstantPart | None
    #: Whether the engine was left to "auto".
    automatic: bool

    @property
    def times(self) -> Floats:
        return self.solution.times

    @property
    def wilson(self) -> bool:
        """Whether limits for its means are Wilson's."""
        return self.options.small_sample and self.sample.family.binary

    def influences(self, columns: Ints, needs: Needs | None = _EQUATIONS) -> Iterator[Influence]:
        """The influence values at the times in these (sorted) positions, a block at a time.

        With `needs` of None the risk sets hold every stay, and no representatives.
        """
        jackknife, roots = self.options.jackknife, self.solution.take(columns)
        with progress_bar(self.options.progress, len(columns), "Inference", "time") as bar:
            blocks = solved_blocks(self.sample, roots, self.counts[columns], jackknife, needs)
            for risk, solution in blocks:
                yield _influence(Equations(risk), solution, jackknife, self.constants)
                bar.update(len(solution.times))

    def at(self, times: Floats) -> Fit:
        """The fit at other times; one that is already on the grid is not solved again."""
        columns = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        if (self.times[columns] != times).any():
            options = self.options
            if len(times) <= _FEW_TIMES:
                options = replace(options, n_jobs=1)
            elif self.automatic and options.engine == "statsmodels":
                options = replace(options, engine="auto")
            fit = _fit_times(self.sample, times, options, self.constants)
            return replace(fit, automatic=self.automatic)
        return replace(
            self,
            solution=self.solution.take(columns),
            coefficients=self.coefficients[columns],
            status=self.status[columns],
            unidentified=self.unidentified[columns],
            counts=self.counts[columns],
        )


class FittedCurves(Curves):
    """`needs` is what the functional sums. `stand_ins` are the functionals for `filled`."""

    def __init__(
        self,
        fit: Fit,
        functional: Functional,
        moments: Moments | None = None,
        stand_ins: Sequence[Functional] = (),
        needs: Needs | None = _EQUATIONS,
    ) -> None:
        super().__init__(fit.times, moments)
        self._fit, self._functional, self._needs = fit, functional, needs
        self._stand_ins = stand_ins

    def blocks(self, columns: Ints) -> Iterator[Estimates]:
        return map(self._functional, self._fit.influences(columns, self._needs))

    def at(self, times: Floats) -> Curves:
        fit = self._fit.at(times)
        return FittedCurves(fit, self._functional, None, self._stand_ins, self._needs)

    def filled(self) -> list[Curves]:
        return [FittedCurves(self._fit, stand_in, needs=None) for stand_in in self._stand_ins]

    def grouped(self) -> Curves | None:
        fit, sample = self._fit, self._fit.sample
        many = sample.n_clusters > MOST_GROUPS and self._moments is not None
        if not many or fit.options.jackknife or fit.constants or sample.censoring is not None:
            return None
        fit = replace(fit, sample=sample.grouped(*groups_and_signs(sample.n_clusters)))
        return FittedCurves(fit, self._functional, needs=self._needs)


def fit_times(
    sample: Sample, times: Floats, options: FitOptions, terms: ConstantTerms | None = None
) -> Fit:
    sample, constants = (sample, None) if terms is None else fit_constants(sample, terms, options)
    return _fit_times(sample, times, options, constants)


def _fit_times(
    sample: Sample, times: Floats, options: FitOptions, constants: ConstantPart | None
) -> Fit:
    counts = count_at_risk(sample, times, sample.during(times))
    automatic, options = options.engine == "auto", choose_engine(sample, counts, options)
    keep = partial(_kept, jackknife=options.jackknife, constants=constants)
    parts = solve_times(sample, times, counts, options, keep)
    solutions, moments, status, unidentified = map(list, zip(*parts, strict=True))
    solution = Solution.join(solutions)
    _warn_of_statsmodels(solution)
    return Fit(
        sample,
        options,
        solution,
        concatenate(moments),
        np.concatenate(status),
        np.concatenate(unidentified),
        counts,
        constants,
        automatic,
    )


def _warn_of_statsmodels(solution: Solution) -> None:
    for root, what, whose in (
        (Root.FAILED, "did not converge", "The batched engine's root"),
        (Root.DISAGREED, "and the batched engine reach different roots", "statsmodels' root"),
    ):
        if len(times := solution.times[solution.root == root]):
            warn(
                f"The statsmodels GEE {what} at {count(len(times), 'time')} ({listing(times, 4)}). "
                f"{whose} is kept there; compare the fit with one by engine='batched'."
            )


def _influence(
    equations: Equations,
    solution: Solution,
    jackknife: bool,
    constants: ConstantPart | None,
    brief: bool = False,
) -> Influence:
    if constants is None:
        return Influence(equations, solution, jackknife, brief)
    return WithConstants(equations, solution, jackknife, constants)


def _kept(
    equations: Equations, solution: Solution, jackknife: bool, constants: ConstantPart | None
) -> tuple[Any, ...]:
    """The fields of a `Fit`, for one block."""
    influence = _influence(equations, solution, jackknife, constants, brief=True)
    block = influence.linear(equations.risk.sample.basis)
    return solution, block.moments(), influence.status(block), influence.unidentified
