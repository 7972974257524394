"""A fit: the roots and standard errors at every time, and the curves that can be made of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msgee.arrays import Floats, Ints
from msgee.estimation.equations import Equations
from msgee.estimation.loop import FitOptions, choose_engine, solve_times
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.sample import Sample
from msgee.estimation.solution import Solution
from msgee.inference.curves import Curves
from msgee.inference.estimates import Estimates, Moments, concatenate
from msgee.inference.influence import Influence
from msgee.parallel import progress_bar

#: An estimand: it maps a block's coefficients and their influence to its own.
Functional = Callable[[Influence], Estimates]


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

    @property
    def times(self) -> Floats:
        return self.solution.times

    def influences(self, columns: Ints) -> Iterator[Influence]:
        """The influence values at the times in these (sorted) positions, a block at a time."""
        jackknife, progress = self.options.jackknife, self.options.progress
        with progress_bar(progress, len(columns), "Inference", "time") as bar:
            for block, _ in self.sample.plan(self.times[columns], jackknife):
                solution = self.solution.take(columns[block])
                risk = RiskSets.at(self.sample, solution.times)
                yield Influence(Equations(risk), solution, jackknife)
                bar.update(len(solution.times))

    def at(self, times: Floats) -> Fit:
        """The fit at other times; one that is already on the grid is not solved again."""
        columns = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        if (self.times[columns] != times).any():
            few = len(times) <= 50
            options = (
                replace(self.options, n_jobs=1) if few else replace(self.options, engine="auto")
            )
            return fit_times(self.sample, times, options)
        return replace(
            self,
            solution=self.solution.take(columns),
            coefficients=self.coefficients[columns],
            status=self.status[columns],
            unidentified=self.unidentified[columns],
            counts=self.counts[columns],
        )


class FittedCurves(Curves):
    """`stand_in` is the functional for `filled`."""

    def __init__(
        self,
        fit: Fit,
        functional: Functional,
        moments: Moments | None = None,
        stand_in: Functional | None = None,
    ) -> None:
        super().__init__(fit.times, moments)
        self._fit, self._functional, self._stand_in = fit, functional, stand_in

    def blocks(self, columns: Ints) -> Iterator[Estimates]:
        return map(self._functional, self._fit.influences(columns))

    def at(self, times: Floats) -> Curves:
        return FittedCurves(self._fit.at(times), self._functional, stand_in=self._stand_in)

    def filled(self) -> Curves | None:
        return None if self._stand_in is None else FittedCurves(self._fit, self._stand_in)


def fit_times(sample: Sample, times: Floats, options: FitOptions) -> Fit:
    options = choose_engine(sample, times, options)
    parts = solve_times(sample, times, options, partial(_kept, jackknife=options.jackknife))
    solutions, moments, *arrays = map(list, zip(*parts, strict=True))
    solution = Solution.join(solutions)
    return Fit(sample, options, solution, concatenate(moments), *map(np.concatenate, arrays))


def _kept(
    equations: Equations, solution: Solution, counts: Ints, jackknife: bool
) -> tuple[Any, ...]:
    """The fields of a `Fit`, for one block."""
    influence = Influence(equations, solution, jackknife)
    block = influence.linear(equations.risk.sample.basis)
    return solution, block.moments(), influence.status(block), influence.unidentified, counts
