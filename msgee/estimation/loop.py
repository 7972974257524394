"""The loop over times: solve a grid block by block, on one worker or several."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar, get_args

from msgee.arrays import Floats, Ints
from msgee.errors import MsgeeError, require_choice
from msgee.estimation import batched, gee
from msgee.estimation.equations import Equations
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.sample import Sample
from msgee.estimation.solution import Solution, Status
from msgee.options import CovType, Engine, Progress, Times
from msgee.parallel import check_work_options, progress_bar, run_tasks

T = TypeVar("T")
#: What to keep of a solved block, given its equations, its roots and `RiskSets.counts`.
Keep = Callable[[Equations, Solution, Ints], T]

MOST_ROW_TIMES = 1e12
# The `auto` rule: a statsmodels GEE costs about as much as this many design entries, plus its own.
_ENTRIES_PER_GEE = 25_000
_MOST_AUTO_ENTRIES = 150_000_000
# A task is a fraction of a second, which keeps the bar moving and Ctrl-C prompt.
_TASK_CELLS = 15_000_000


@dataclass(frozen=True)
class FitOptions:
    times: Times | int | None = None
    cov_type: CovType = "robust"
    engine: Engine = "auto"
    n_jobs: int | None = 1
    progress: Progress = "auto"

    def __post_init__(self) -> None:
        require_choice("cov_type", self.cov_type, get_args(CovType))
        require_choice("engine", self.engine, get_args(Engine))
        check_work_options(self.n_jobs, self.progress)

    @property
    def jackknife(self) -> bool:
        return self.cov_type != "robust"

    @property
    def small_sample(self) -> bool:
        return self.cov_type == "small_sample"


def choose_engine(sample: Sample, times: Floats, options: FitOptions) -> FitOptions:
    """The options with "auto" resolved. Refuses a job that would never end."""
    row_times = float(sample.count(times)[1].sum())
    if row_times > MOST_ROW_TIMES:
        raise MsgeeError(
            f"Fitting {len(times):,} times means {row_times:.1e} row-times of work, and the limit "
            f"is {MOST_ROW_TIMES:.0e}. Pass times=, such as times=200, to fit fewer."
        )
    if options.engine != "auto":
        return options
    entries = _ENTRIES_PER_GEE * len(times) + row_times * len(sample.x)
    return replace(options, engine="statsmodels" if entries <= _MOST_AUTO_ENTRIES else "batched")


def solve_times(sample: Sample, times: Floats, options: FitOptions, keep: Keep[T]) -> list[T]:
    """What `keep` makes of each block, in order of time. The risk sets are too large to keep."""
    slow = options.engine == "statsmodels"
    tasks: list[list[Floats]] = []
    load = _TASK_CELLS
    for block, cells in sample.plan(times, options.jackknife, longest=128 if slow else 256):
        if slow or load >= _TASK_CELLS:
            tasks.append([])
            load = 0
        tasks[-1].append(times[block])
        load += cells + (block.stop - block.start) * sample.n_clusters * len(sample.x)
    kept: list[T] = []
    with progress_bar(options.progress, len(times), "Fitting", "time") as bar:
        calls = ((sample, blocks, slow, keep) for blocks in tasks)
        for blocks, part in zip(tasks, run_tasks(_solve_task, calls, options.n_jobs), strict=True):
            kept += part
            bar.update(sum(map(len, blocks)))
    return kept


def _solve_task(sample: Sample, blocks: list[Floats], statsmodels: bool, keep: Keep[T]) -> list[T]:
    kept, start = [], None
    for times in blocks:
        risk = RiskSets.at(sample, times)
        equations, counts = Equations(risk), risk.counts()
        solution = batched.solve(equations, counts, start)
        start = solution.beta[-1] if solution.status[-1] == Status.OK else None
        if statsmodels:
            solution = gee.refit(risk, solution)
        kept.append(keep(equations, solution, counts))
    return kept
