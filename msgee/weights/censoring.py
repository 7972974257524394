"""Inverse probability of censoring weights, and each cluster's influence through them.

A subject's weight at t is the product, over censoring times u <= t, of 1 / (1 - hazard) for the
level that it had at u (Datta and Satten 2002). With levels that never change this is
Kaplan-Meier's 1 / G(t). Deaths and transitions at u come before its censorings.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from msgee.arrays import Bools, Floats, Ints
from msgee.data.censoring_times import Cells, running
from msgee.data.follow_up import Spells, censoring_levels, check_unbroken, exposure
from msgee.data.histories import cluster_sizes
from msgee.data.observations import DataOptions, Observations
from msgee.errors import MsgeeError, count, listing, show
from msgee.frame.findings import Findings
from msgee.frame.labels import as_list
from msgee.options import Column
from msgee.sums import covering_max, group_sums
from msgee.weights.hazards import Hazards, Martingale, membership, signed_ranges
from msgee.weights.interface import Cohort, Separable, WeightModel, Weights

# Beyond this the square of a level's curve, exp(cumulative hazard), comes near to overflowing.
_LARGEST_CUMULATIVE_HAZARD = 300
_LARGE_WEIGHT = 10
# An early end warns if it loses more than this share of the subjects, or of the changes of state.
_MOST_CUT = 0.1


@dataclass(frozen=True)
class CensoringModel(WeightModel):
    """A hazard for each level of the `columns`. `level` is by row of the observations."""

    columns: list[Column]
    level: Ints
    spells: Spells
    among_all: bool
    n_subjects: int

    @classmethod
    def read(
        cls, observations: Observations, options: DataOptions, findings: Findings
    ) -> CensoringModel | None:
        if options.conditional and options.censoring is None:
            return None
        option = "censoring=" if options.conditional else "conditional=False"
        check_unbroken(observations, option, findings)
        cluster, sizes = cluster_sizes(observations.intervals)
        level, stratum = censoring_levels(observations)
        spells = exposure(observations, cluster, level, stratum, observations.absorbed)
        return cls(as_list(options.censoring), level, spells, not options.conditional, sizes.sum())

    @property
    def cuts(self) -> list[Ints]:
        return [self.level]

    def fit(self, cohort: Cohort, earlier: Weights) -> Censoring:
        weight = cohort.cluster_weights[self.spells.cluster] * self.spells.weight
        censoring = Censoring(cohort, self, _hazards(self.spells, weight))
        censoring.require_finite()
        return censoring


def _hazards(spells: Spells, weight: Floats) -> Hazards:
    """Where a level is wholly censored, all the levels of its stratum share that time's hazard."""
    lost = spells.censored & (weight > 0)

    def in_cells(cells: Cells, shared: Ints) -> Hazards:
        ranges = cells.ranges(spells.level, spells.start, spells.stop)
        return Hazards(cells, shared, ranges, lost, weight)

    own = Cells.of(spells.level[lost], spells.stop[lost])
    emptied = in_cells(own, np.arange(len(own))).emptied
    together = Cells.of(spells.stratum[own.level[emptied]], own.time[emptied])
    added = pd.DataFrame({"stratum": together.level, "time": together.time}).merge(
        pd.DataFrame({"stratum": spells.stratum, "level": np.arange(len(spells.stratum))})
    )
    level, time = added["level"].to_numpy(), added["time"].to_numpy()
    cells = Cells.of(np.r_[own.level, level], np.r_[own.time, time])
    shared = np.arange(len(cells))
    shared[cells.position(level, time)] = len(cells) + together.position(
        spells.stratum[level], time
    )
    return in_cells(cells, shared)


class Censoring(Weights):
    """Within a stay, a weight is the subject's own `constant` times the curve of its level."""

    def __init__(self, cohort: Cohort, model: CensoringModel, hazards: Hazards) -> None:
        super().__init__(cohort)
        self._model, self._spells = model, model.spells
        self._hazards, self._cells = hazards, hazards.cells

    @property
    def n_parameters(self) -> int:
        return len(self._cells)

    @property
    def end(self) -> float:
        """When a stratum loses its last subject to censoring, and nobody stands in for it."""
        return float(self._cells.time[self._hazards.emptied].min(initial=np.inf))

    @cached_property
    def varies(self) -> Bools:
        """The dead keep the weight that they had."""
        return ~self.cohort.dead

    @cached_property
    def constant(self) -> Floats:
        spells, cohort = self._spells, self.cohort
        gained = self._total[self._hazards.ranges.high] - self._total[self._hazards.ranges.low]
        at_stop = pd.Series(gained).groupby(spells.subject).cumsum().to_numpy()

        # Spells and stays are both in order of subject and time; find each stay's latest spell.
        starts = Cells(spells.subject, spells.start)
        spell = starts.position(cohort.subject, np.nextafter(cohort.start, np.inf)) - 1
        found = (spell >= 0) & (spells.subject[spell] == cohort.subject)

        # Before the spell the subject had other levels, in place of this one's curve.
        living = (at_stop - gained)[spell] - self._before(self._level, spells.start[spell])
        return np.exp(np.where(cohort.dead, at_stop[spell], living) * found)

    @property
    def separable(self) -> Separable:
        moves = None if self._levels_change else self._moves
        return Separable(self._level, len(self._spells.stratum), self._curves, moves)

    def at(self, stays: Ints, times: Floats) -> Floats:
        curves = np.vstack([self._curves(times), np.ones(len(times))])
        return curves[np.where(self.varies[stays], self._level[stays], -1)]

    def correction(self, stays: Ints, times: Floats, x: Floats, values: Floats) -> Floats:
        """In a cell, -log(1 - hazard) moves by dM_i / the weight that lives through it.

        Here dM_i is cluster i's censoring martingale. That scales the terms, at each t >= u, of the
        subjects who lived through the cell. So this is the sum over cells up to t of

            dM_i * (the total of those subjects' terms) / (the weight that lives through it)
        """
        shape = (len(self.cohort.cluster_weights), len(x), len(times))
        cells = np.flatnonzero(self._cells.time <= times[-1])
        if len(cells) == 0:
            return np.zeros(shape).T
        affected = self._lived_through(cells, self.cohort.subject[stays], x, values)
        scale = (self._cells.time[cells, None] <= times) / self._hazards.remaining[cells, None]
        f = (affected * scale[:, None]).reshape(len(cells), -1)
        return self._martingale.integral(f, cells).reshape(shape).T

    def require_finite(self) -> None:
        cells = self._cells
        cumulative = self._before(cells.level, np.nextafter(cells.time, np.inf))
        if (beyond := cumulative > _LARGEST_CUMULATIVE_HAZARD).any():
            raise MsgeeError(
                "A level of censoring= loses its subjects too fast for weights to be computed "
                f"from time {show(cells.time[beyond].min())}. End follow-up before then, or merge "
                "that level with another."
            )

    def diagnostics(self, times: Floats) -> dict[str, Floats | Ints]:
        columns: dict[str, Floats | Ints] = {"max_weight": self._largest(times)}
        if self._levels_change:
            columns["n_pooled"] = np.searchsorted(self._pooled_times, times, side="right")
        return columns

    def doubts(self, times: Floats) -> list[str]:
        weights = self._largest(times)
        if not (large := weights > _LARGE_WEIGHT).any():
            return []
        return [
            f"Weights for censoring are very large from time {show(times[large][0])}, up to "
            f"{weights.max():.0f}: a few subjects stand in for all who were censored, so "
            "estimates and intervals there are unreliable. Stop at an earlier time."
        ]

    def notes(self, times: Floats) -> list[str]:
        columns, n_pooled = self._model.columns, len(self._pooled_times)
        how = "their hazard of censoring" if self._levels_change else "a Kaplan-Meier estimate"
        where = f"within {listing(columns)}" if columns else "for all subjects together"
        text = "The dead stay counted. " * self._model.among_all
        text += f"The censored are weighted for by {how} {where}; the largest weight above is "
        text += f"{self._largest(times).max():.1f}."
        if n_pooled:
            text += f" At {count(n_pooled, 'time')} a level was wholly censored, and the hazard is "
            text += "pooled over the columns that change."
        return [text]

    def early_end(self) -> tuple[str, bool] | None:
        cohort, stratum, end = self.cohort, self._spells.stratum, self.end
        if not (later := ~cohort.dead & (cohort.stop > end)).any():
            return None
        ending = stratum[self._cells.level[self._hazards.emptied & (self._cells.time == end)][0]]
        size = len(np.unique(cohort.subject[stratum[self._level] == ending]))
        n_later = len(np.unique(cohort.subject[later]))
        text = (
            f"Estimation ends at time {end:.6g}, when a level of censoring= "
            f"({listing(self._model.columns)}) with {count(size, 'subject')} loses its last. "
            f"Follow-up goes on for {count(n_later, 'other subject')}, up to "
            f"{cohort.stop[later].max():.6g}."
        )
        lost_changes = (cohort.changes > end).sum() / max(len(cohort.changes), 1)
        return text, max(n_later / self._model.n_subjects, lost_changes) > _MOST_CUT

    @cached_property
    def _level(self) -> Ints:
        """By stay."""
        return self._model.level[self.cohort.position]

    @property
    def _levels_change(self) -> bool:
        return len(self._spells.stratum) > self._spells.stratum.max() + 1

    @cached_property
    def _pooled_times(self) -> Floats:
        pooled = (self._hazards.shared >= len(self._cells)) & ~self._hazards.emptied
        return np.unique(self._cells.time[pooled & (self._cells.time < self.end)])

    @cached_property
    def _total(self) -> Floats:
        """The running total of -log(1 - hazard) over the cells."""
        return running(-np.log1p(-self._hazards.rate))

    def _before(self, level: Ints, times: Floats, table: Floats | None = None) -> Floats:
        """A running total over each level's own cells before each time; by default `_total`."""
        table, cells = self._total if table is None else table, self._cells
        return table[cells.position(level, times)] - table[cells.position(level, -np.inf)]

    def _curves(self, times: Floats) -> Floats:
        """Level by time: the weight of a subject who has always had that level."""
        level = np.arange(len(self._spells.stratum))[:, None]
        return np.exp(self._before(level, np.nextafter(times, np.inf)))

    def _moves(self, level: Ints, times: Floats) -> Floats:
        return self._before(level, times, self._moved_so_far)

    @cached_property
    def _moved_so_far(self) -> Floats:
        return self._martingale.so_far(1 / self._hazards.remaining)

    @cached_property
    def _martingale(self) -> Martingale:
        by_cluster = membership(self._spells.cluster, len(self.cohort.cluster_weights))
        return self._hazards.martingale(by_cluster)

    @cached_property
    def _paths(self) -> sparse.csr_array:
        """Subject by cell: +1 where the subject begins to live through cells, -1 where it stops."""
        subject = self._spells.subject
        shape = (self._model.n_subjects, len(self._cells) + 1)
        return signed_ranges(subject, self._hazards.ranges, np.ones(len(subject)), shape)

    def _lived_through(self, cells: Ints, subject: Ints, x: Floats, values: Floats) -> Floats:
        """Cell by row of x by time: the total of the terms of the subjects who lived through it."""
        paths = self._paths[subject].tocoo()
        rank = np.searchsorted(cells, paths.col)
        steps = group_sums(rank, len(cells) + 1, x[:, paths.row] * paths.data, values, paths.row)
        totals = np.cumsum(steps[:-1], axis=0)
        if len(self._pooled_times) == 0:
            return totals
        member = membership(self._hazards.shared[cells], self._hazards.shared.max() + 1)
        return (member.T @ (member @ totals.reshape(len(cells), -1))).reshape(totals.shape)

    def _largest(self, times: Floats) -> Floats:
        """By time, the largest weight for censoring that a subject has."""
        curves, cohort = self._curves(times), self.cohort
        if not self._levels_change:
            return curves.max(axis=0)
        first = np.searchsorted(times, cohort.start)
        last = np.searchsorted(times, cohort.stop.clip(max=self.end))
        groups = [(self.varies & (self._level == g), curve) for g, curve in enumerate(curves)]
        largest = [
            covering_max(first[own], last[own], self.constant[own], len(times)) * curve
            for own, curve in [*groups, (~self.varies, np.ones(len(times)))]
        ]
        return np.max(largest, axis=0)
