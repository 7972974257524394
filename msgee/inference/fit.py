"""Fit every time of a grid, block by block, and keep only what is small."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msgee.arrays import Floats, Ints
from msgee.errors import MsgeeError, require_choice
from msgee.estimation import batched, gee
from msgee.estimation.equations import Equations
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.sample import Sample
from msgee.estimation.solution import Solution, Status
from msgee.inference.influence import Influence, Moments, concatenate
from msgee.parallel import check_work_options, progress_bar, run_tasks

MOST_ROW_TIMES = 1e12
# The `auto` rule: a statsmodels GEE costs about as much as this many design entries, plus its own.
_ENTRIES_PER_GEE = 25_000
_MOST_AUTO_ENTRIES = 150_000_000
# A task is a fraction of a second, which keeps the bar moving and Ctrl-C prompt.
_TASK_CELLS = 15_000_000


@dataclass(frozen=True)
class FitOptions:
    times: Any = None
    cov_type: str = "robust"
    engine: str = "auto"
    n_jobs: int | None = 1
    progress: bool | str = "auto"

    def __post_init__(self) -> None:
        require_choice("cov_type", self.cov_type, ("robust", "jackknife"))
        require_choice("engine", self.engine, ("auto", "statsmodels", "batched"))
        check_work_options(self.n_jobs, self.progress)

    @property
    def jackknife(self) -> bool:
        return self.cov_type == "jackknife"


@dataclass(frozen=True)
class Fit:
    """The roots and standard errors by time. Influence values are made again when needed."""

    sample: Sample
    options: FitOptions
    solution: Solution
    coefficients: Moments
    status: Ints
    blind: NDArray[Any]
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
            blind=self.blind[columns],
            counts=self.counts[columns],
        )


def fit_times(sample: Sample, times: Floats, options: FitOptions) -> Fit:
    row_times = float(sample.count(times)[1].sum())
    if row_times > MOST_ROW_TIMES:
        raise MsgeeError(
            f"Fitting {len(times):,} times means {row_times:.1e} row-times of work, and the limit "
            f"is {MOST_ROW_TIMES:.0e}. Pass times=, such as times=200, to fit fewer."
        )
    if options.engine == "auto":
        entries = _ENTRIES_PER_GEE * len(times) + row_times * len(sample.x)
        options = replace(
            options, engine="statsmodels" if entries <= _MOST_AUTO_ENTRIES else "batched"
        )
    slow = options.engine == "statsmodels"
    tasks: list[list[Floats]] = []
    load = _TASK_CELLS
    for block, cells in sample.plan(times, options.jackknife, longest=128 if slow else 256):
        if slow or load >= _TASK_CELLS:
            tasks.append([])
            load = 0
        tasks[-1].append(times[block])
        load += cells + (block.stop - block.start) * sample.n_clusters * len(sample.x)
    parts = []
    # The grid has been chosen by now, and a long one should not travel with every task.
    settings = replace(options, times=None)
    with progress_bar(options.progress, len(times), "Fitting", "time") as bar:
        for part in run_tasks(_fit_task, ((sample, t, settings) for t in tasks), options.n_jobs):
            parts += part
            bar.update(sum(len(solution.times) for solution, *_ in part))
    solutions, moments, *arrays = map(list, zip(*parts, strict=True))
    return Fit(
        sample,
        options,
        Solution.join(solutions),
        concatenate(moments),
        *map(np.concatenate, arrays),
    )


def _fit_task(sample: Sample, blocks: list[Floats], options: FitOptions) -> list[tuple[Any, ...]]:
    parts, start = [], None
    for times in blocks:
        risk = RiskSets.at(sample, times)
        equations, counts = Equations(risk), risk.counts()
        solution = batched.solve(equations, counts, start)
        start = solution.beta[-1] if solution.status[-1] == Status.OK else None
        if options.engine == "statsmodels":
            solution = gee.refit(risk, solution)
        influence = Influence(equations, solution, options.jackknife)
        chunk = influence.linear(sample.basis)
        parts.append((solution, chunk.moments(), influence.status(chunk), influence.blind, counts))
    return parts
