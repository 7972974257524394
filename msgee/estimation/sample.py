"""The arrays that every worker needs, and the plan that cuts time into blocks."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.data.histories import Histories
from msgee.estimation.censoring import Censoring
from msgee.estimation.constraints import Constraint
from msgee.estimation.family import Constant, Family
from msgee.estimation.links import Identity
from msgee.estimation.sums import covering_max
from msgee.formula.levels import Factor
from msgee.frame.subjects import follows

# The block sizes below were tuned on the benchmark's workloads. They change speed, never results.
MOST_CELLS, MOST_CLUSTER_CELLS = 16_000_000, 4_000_000
_GOOD_CELLS = 1_200_000
_BLOCK_OVERHEAD_CELLS = 60_000
_ROW_OVERHEAD_CELLS = 5


@dataclass(frozen=True, eq=False)
class Sample:
    """One entry per stay, in order of cluster.

    `x` is the design in an orthonormal basis, coefficient by distinct row, and `row` points into
    it. The user's coefficients are `basis @ beta`, and `beta = constant` makes every linear
    predictor 1 if there is an intercept. `unfollowed` has, for each level whose
    follow-up ends while its dead stay counted, that time and the level's direction.
    """

    x: Floats
    basis: Floats
    constant: Floats
    row: Ints
    y: Floats
    weight: Floats
    cluster: Ints
    subject: Ints
    start: Floats
    stop: Floats
    dead: Bools
    level: Ints
    #: The part of `weight` that is for censoring.
    for_censoring: Floats
    n_clusters: int
    family: Family
    censoring: Censoring | None
    unfollowed: tuple[tuple[float, Floats], ...] = ()
    #: A known part of the linear predictor, by design row.
    offset: Floats | None = None
    factors: tuple[Factor, ...] = ()
    #: If clusters are put into groups, the sign with which each stay counts in its group's sums.
    sign: Floats | None = None
    #: The constant coefficients, at their estimate.
    held: Constraint | None = None
    #: The root mean square of each row of `x`. Under the identity link it is in Y's unit.
    unit: float = 1.0
    #: That of a subject, before weighting for censoring.
    mean_weight: float = 1.0

    def __sizeof__(self) -> int:
        # Dask sends an argument to each worker once only if it knows it to be large.
        arrays = (value for value in vars(self).values() if isinstance(value, np.ndarray))
        return sys.getsizeof(vars(self)) + 1000 + sum(array.nbytes for array in arrays)

    @cached_property
    def independent(self) -> bool:
        """Whether each cluster's score is that of one stay."""
        shared = follows(self.cluster) & ~follows(self.subject)
        return self.censoring is None and self.sign is None and not shared.any()

    def restricted(self, constraint: Constraint) -> Sample:
        """The model for the free coefficients, in which the part that is held is an offset."""
        free = constraint.free
        return replace(
            self,
            x=free.T @ self.x,
            constant=free.T @ self.constant,
            offset=constraint.point @ self.x if constraint.point.any() else None,
            unfollowed=(),
            factors=tuple(filter(None, (factor.within(free) for factor in self.factors))),
            held=None,
        )

    @cached_property
    def narrowed(self) -> Sample:
        return self if self.held is None else self.restricted(self.held)

    def grouped(self, group: Ints, sign: Floats) -> Sample:
        """The sample with the clusters' sums added up, each with its sign, within groups."""
        cluster, n_groups = group[self.cluster], int(group.max()) + 1
        return replace(self, cluster=cluster, n_clusters=n_groups, sign=sign[self.cluster])

    def signed_weights(self, stays: Ints) -> Floats:
        return self.weight[stays] if self.sign is None else self.weight[stays] * self.sign[stays]

    @cached_property
    def _ends(self) -> tuple[Ints, Floats]:
        """Start and stop as codes of their distinct values, which in whole days are few."""
        codes, distinct = pd.factorize(np.r_[self.start, self.stop], use_na_sentinel=False)
        return codes.astype(np.int32).reshape(2, -1), distinct

    def positions(self, times: Floats, stays: Ints | slice = slice(None)) -> tuple[Ints, Ints]:
        """Each stay is at risk at `times[first:last]`."""
        (start, stop), distinct = self._ends
        position = np.searchsorted(times, distinct)
        return position.take(start[stays]), position.take(stop[stays])

    def during(self, times: Floats) -> Ints:
        """The stays that are at risk at any of these times."""
        first, last = self.positions(times)
        return np.flatnonzero(last > first)

    def count(self, times: Floats) -> tuple[Ints, Ints]:
        """By time: the stays that have begun, and those at risk. Unused stays are left out."""
        first, last = self.positions(times)
        used = last > first
        begun, ended = (
            np.cumsum(np.bincount(index[used], minlength=len(times) + 1))[:-1]
            for index in (first, last)
        )
        return begun, begun - ended

    def largest_weights(self, times: Floats) -> Floats:
        """By time, the largest weight for censoring that a subject has."""
        if self.censoring is None:
            return np.ones(len(times))
        curves = self.censoring.weights(times)
        if not self.censoring.changes:
            return curves.max(axis=0)
        first, last = self.positions(times)
        groups = [(~self.dead & (self.level == g), curve) for g, curve in enumerate(curves)]
        return np.max(
            [
                covering_max(first[own], last[own], self.for_censoring[own], len(times)) * curve
                for own, curve in [*groups, (self.dead, np.ones(len(times)))]
            ],
            axis=0,
        )

    def lost_directions(self, time: float) -> Floats:
        """A row for each level of which only the dead are left at this time."""
        return np.reshape([d for end, d in self.unfollowed if end <= time], (-1, len(self.x)))

    def plan(self, times: Floats, jackknife: bool, longest: int = 256) -> list[tuple[slice, int]]:
        """Blocks of neighbouring times, each with its number of cells (stays by times).

        A long block spreads the cost of analysis up, but works on stays that are at risk for only
        part of it. The plan depends on the data alone, not on the number of workers.
        """
        begun, at_risk = self.count(times)
        p = len(self.x)
        width = p * (p if jackknife else 1) * self.n_clusters + p * p
        if self.censoring is not None:
            width += p * self.censoring.n_cells
        overhead = _BLOCK_OVERHEAD_CELLS + len(self.y) // 8
        blocks, a = [], 0
        while a < len(times):
            rows = at_risk[a] + begun[a : a + longest] - begun[a]
            length = np.arange(1, len(rows) + 1)
            cost = (overhead + rows * (_ROW_OVERHEAD_CELLS + length)) / length
            too_long = (length > 16) & (rows * length > _GOOD_CELLS)
            too_long |= (rows * length > MOST_CELLS) | (width * length > MOST_CLUSTER_CELLS)
            cost[too_long] = np.inf
            best = int(cost.argmin())
            blocks.append((slice(a, a + best + 1), int(rows[best]) * (best + 1)))
            a += best + 1
        return blocks


def make_sample(
    histories: Histories, factors: list[Factor], family: Family, cluster_weights: Floats
) -> Sample:
    stays, matrix = histories.stays, histories.design.matrix
    stop, censoring, unit = stays.stop, None, 1.0
    if not family.binary and isinstance(family.variance, Constant):
        spread = float(stays.y.std()) or 1.0
        family = replace(family, variance=Constant(spread**2))
        unit = spread if isinstance(family.link, Identity) else 1.0
    factors = [replace(factor, directions=factor.directions / unit) for factor in factors]
    for_censoring: Floats = np.ones(len(stays.y))
    unfollowed: list[tuple[float, Floats]] = []
    if histories.exposure is not None:
        censoring = Censoring(histories.exposure, cluster_weights)
        for_censoring = censoring.constants(stays.subject, stays.start, stays.level, stays.dead)
        stop = np.minimum(stop, censoring.end)
    if not histories.conditional:
        last = np.r_[stays.subject[1:] != stays.subject[:-1], True]
        exit = np.where(stays.dead, stays.start, stays.stop)
        for factor in factors:
            ends = _ends_of_follow_up(factor.codes[stays.row[last]], exit[last], stays.dead[last])
            unfollowed += [
                (end, factor.directions[k]) for k, end in ends.items() if end < stop.max()
            ]
    first = ~follows(stays.subject)
    weight = cluster_weights[stays.cluster] * stays.weight / stays.weight[first].mean()
    return Sample(
        x=(unit * histories.basis).T @ matrix.T,
        basis=unit * histories.basis,
        constant=histories.basis.T @ matrix.mean(axis=0) / unit,
        row=stays.row,
        y=stays.y,
        weight=weight * for_censoring,
        cluster=stays.cluster,
        subject=stays.subject,
        start=stays.start,
        stop=stop,
        dead=stays.dead,
        level=stays.level,
        for_censoring=for_censoring,
        n_clusters=len(cluster_weights),
        family=family,
        censoring=censoring,
        unfollowed=tuple(unfollowed),
        factors=tuple(factors),
        unit=unit,
        mean_weight=float(weight[first].mean()),
    )


def _ends_of_follow_up(level: Ints, exit: Floats, died: Bools) -> dict[int, float]:
    """When each level loses its last living subject to censoring, if it does.

    As with Kaplan-Meier, a level whose last subject dies is known for ever after.
    """
    last = pd.Series(exit).groupby(level).transform("max").to_numpy()
    ending = (exit == last) & ~died & (level >= 0)
    return dict(zip(level[ending].tolist(), exit[ending].tolist(), strict=True))
