"""Inverse probability of censoring weights, and each cluster's influence through them.

A subject's weight at t is the product, over censoring times u <= t, of 1 / (1 - hazard) for the
level that it had at u (Datta and Satten). With levels that never change this is Kaplan-Meier's
1 / G(t). Deaths and transitions at u come before its censorings.

A *cell* is a level with one of its censoring times. Cells are in order of level and then of time,
so the cells that a spell lives through are a range of them, and sums over ranges are differences
of running totals.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from msgee.arrays import Bools, Floats, Ints
from msgee.data.follow_up import Exposure
from msgee.errors import MsgeeError, show
from msgee.estimation.sums import group_sums

# Beyond this the square of a level's curve, exp(cumulative hazard), comes near to overflowing.
_LARGEST_CUMULATIVE_HAZARD = 300


class Censoring:
    """`end` is when a stratum loses its last subject to censoring, and nobody stands in for it.

    At the `pooled_times` a level was wholly censored, so its whole stratum shares one hazard.
    """

    def __init__(self, exposure: Exposure, cluster_weights: Floats) -> None:
        self._exposure, self.n_levels = exposure, len(exposure.stratum)
        weight = cluster_weights[exposure.cluster] * exposure.weight
        lost = exposure.censored & (weight > 0)
        self._clock = np.unique(exposure.stop[lost])
        own = np.unique(self._keys(exposure.level[lost], exposure.stop[lost]))
        self._cells = own
        emptied = own[self._through(weight > 0) == 0]
        hazards = self._pool(own, emptied)

        n_cells, shape = len(self._cells), (len(cluster_weights), len(self._cells) + 1)
        cell = self._position(exposure.level[lost], exposure.stop[lost])
        self._censored = sparse.csc_array((weight[lost], (exposure.cluster[lost], cell)), shape)
        low, high = self._ranges()
        self._exposed = _signed(exposure.cluster, low, high, weight, shape)
        self._paths = _signed(
            exposure.subject, low, high, np.ones(len(low)), (exposure.subject[-1] + 1, n_cells + 1)
        )
        self._hazards = hazards

        def pooled(values: ArrayLike) -> Floats:
            return np.bincount(hazards, np.asarray(values))[hazards].astype(float)

        censored = pooled(np.bincount(cell, weight[lost], n_cells))
        over = pooled(self._through(weight > 0)) == 0
        self._remaining = np.where(over, np.inf, pooled(self._through(weight)))
        self._hazard = censored / (self._remaining + censored)
        self._time = self._clock[self._cells % (len(self._clock) + 1)]
        level = self._cells // (len(self._clock) + 1)
        self.end = float(self._time[over].min(initial=np.inf))
        #: The stratum that ends first.
        self.ending = exposure.stratum[level[over & (self._time == self.end)]][:1]
        shared = np.isin(self._cells, emptied) & ~over & (self._time < self.end)
        self.pooled_times = np.unique(self._time[shared])

        #: The running total of -log(1 - hazard) over the cells.
        self._total = np.r_[0, np.cumsum(-np.log1p(-self._hazard))]
        self._level_start = self._total[np.searchsorted(level, np.arange(self.n_levels))]
        beyond = self._total[1:] - self._level_start[level] > _LARGEST_CUMULATIVE_HAZARD
        if beyond.any():
            raise MsgeeError(
                "A level of censoring= loses its subjects too fast for weights to be computed "
                f"from time {show(self._time[beyond].min())}. End follow-up before then, or merge "
                "that level with another."
            )
        gained = self._total[high] - self._total[low]
        self._log_at_stop = pd.Series(gained).groupby(exposure.subject).cumsum().to_numpy()
        self._log_at_start = self._log_at_stop - gained

    @property
    def n_cells(self) -> int:
        return len(self._cells)

    @property
    def changes(self) -> bool:
        """Whether the levels change over time."""
        return self.n_levels > self._exposure.stratum.max() + 1

    def weights(self, times: Floats) -> Floats:
        """Level by time: the weight of a subject who has always had that level."""
        level = np.arange(self.n_levels)[:, None]
        reached = self._position(level, np.nextafter(times, np.inf))
        return np.exp(self._total[reached] - self._level_start[:, None])

    def constants(self, subject: Ints, start: Floats, level: Ints, dead: Bools) -> Floats:
        """For stays: the whole weight of the dead, and the factor on `weights` for the living."""
        exposure = self._exposure
        # Spells and stays are both in order of subject and time; find each stay's latest spell.
        times = np.unique(np.r_[exposure.start, start])
        spells, stays = (
            who * len(times) + np.searchsorted(times, when)
            for who, when in ((exposure.subject, exposure.start), (subject, start))
        )
        spell = np.searchsorted(spells, stays, side="right") - 1
        found = (spell >= 0) & (exposure.subject[spell] == subject)
        entered = self._total[self._position(level, exposure.start[spell])]
        living = self._log_at_start[spell] - (entered - self._level_start[level])
        return np.exp(np.where(dead, self._log_at_stop[spell], living) * found)

    def correction(self, times: Floats, subject: Ints, x: Floats, values: Floats) -> Floats:
        """Cluster by row of x by time: how the total of `x * values` moves with a cluster's weight.

        -log(1 - hazard) in a cell moves by dM / (weight at risk - weight censored), with dM the
        cluster's censoring martingale. That scales the values, at each t >= u, of the subjects
        who lived through the cell. `subject` says whose each row of `values` is.
        """
        n_clusters, k = self._censored.shape[0], len(x)
        cells = np.flatnonzero(self._time <= times[-1])
        if len(cells) == 0:
            return np.zeros((n_clusters, k, len(times)))
        # Later cells play no part; an index among all cells becomes one among these.
        rank = np.searchsorted(cells, np.arange(len(self._time) + 1))
        known = np.flatnonzero(subject < self._paths.shape[0])
        paths = self._paths[subject[known]].tocoo()
        rows = known[paths.row]
        steps = group_sums(rank[paths.col], len(cells) + 1, x[:, rows] * paths.data, values, rows)
        affected = np.cumsum(steps[:-1], axis=0).reshape(len(cells), -1)
        if len(self.pooled_times):
            member = sparse.csr_array((np.ones(len(cells)), (self._hazards[cells], rank[cells])))
            affected = member.T @ (member @ affected)
        scale = (self._time[cells, None] <= times) / self._remaining[cells, None]
        jumps = (affected.reshape(len(cells), k, -1) * scale[:, None]).reshape(len(cells), -1)
        drift = np.zeros((len(cells) + 1, jumps.shape[1]))
        np.cumsum(jumps * self._hazard[cells, None], axis=0, out=drift[1:])
        exposed = self._exposed.tocoo()
        exposed = sparse.csr_array(
            (exposed.data, (exposed.row, rank[exposed.col])), (n_clusters, len(cells) + 1)
        )
        # The censored were at risk in their own cell too, which leaves them 1 - hazard there.
        total = self._censored[:, cells] @ (jumps * (1 - self._hazard[cells, None]))
        return (total + exposed @ drift).reshape(n_clusters, k, len(times))

    def before(self, level: Ints, times: Floats) -> Floats:
        """Time by cluster: how a cluster's weight moves the log of a level's weight just before it.

        If no level changes, `correction` is the sum of this times each stay's values.
        """
        table = self._martingales
        return (
            table[self._position(level, times)] - table[self._position(level, times * 0 - np.inf)]
        )

    @cached_property
    def _martingales(self) -> Floats:
        """Cell by cluster: the running total, over the earlier cells, of dM / the weight left."""
        table = np.zeros((self.n_cells + 2, self._censored.shape[0]))
        exposed, censored = self._exposed.tocoo(), self._censored.tocoo()
        table[exposed.col + 1, exposed.row] = exposed.data
        table = np.cumsum(table, axis=0, out=table)[:-1]
        table[1:] *= -self._hazard[:, None]
        table[censored.col + 1, censored.row] += censored.data * (1 - self._hazard[censored.col])
        table[1:] /= self._remaining[:, None]
        return np.cumsum(table, axis=0, out=table)

    def _keys(self, level: Ints, times: Floats) -> Ints:
        return level * (len(self._clock) + 1) + np.searchsorted(self._clock, times)

    def _position(self, level: Ints, times: Floats) -> Ints:
        """The first cell of each level at or after each time."""
        return np.searchsorted(self._cells, self._keys(level, times))

    def _ranges(self) -> tuple[Ints, Ints]:
        """Each spell lives through the cells from low up to, but not including, high."""
        exposure = self._exposure
        return (
            self._position(exposure.level, exposure.start),
            self._position(exposure.level, exposure.stop),
        )

    def _through(self, values: Floats | Bools) -> Floats:
        """By cell, the total of the values of the spells that live through it."""
        low, high = self._ranges()
        n = len(self._cells) + 1
        # Summed from the end, where the totals are small and rounding would otherwise tell.
        steps = np.bincount(high, values, n) - np.bincount(low, values, n)
        return np.cumsum(steps[:0:-1])[::-1]

    def _pool(self, own: Ints, emptied: Ints) -> Ints:
        """Give every level a cell where one of its stratum is emptied. Number the hazards."""
        stratum, width = self._exposure.stratum, len(self._clock) + 1
        shared = np.unique(stratum[emptied // width] * width + emptied % width)
        pairs = pd.DataFrame({"stratum": shared // width, "tick": shared % width}).merge(
            pd.DataFrame({"stratum": stratum, "level": np.arange(len(stratum))})
        )
        self._cells = np.union1d(own, (pairs["level"] * width + pairs["tick"]).to_numpy())
        keys = stratum[self._cells // width] * width + self._cells % width
        return np.unique(
            np.where(np.isin(keys, shared), -1 - keys, self._cells), return_inverse=True
        )[1]


def _signed(
    owner: Ints, low: Ints, high: Ints, values: Floats, shape: tuple[int, int]
) -> sparse.csr_array:
    """Owner by cell: +value where a range opens and -value where it closes."""
    matrix = sparse.csr_array(
        (np.r_[values, -values], (np.r_[owner, owner], np.r_[low, high])), shape
    )
    matrix.eliminate_zeros()
    return matrix
