"""The hazard of censoring in each cell, and its martingale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from msgee.arrays import Bools, Floats, Ints
from msgee.data.censoring_times import Cells, Ranges, running


@dataclass(frozen=True)
class Hazards:
    """lambda = weight censored / weight at risk of censoring, in each cell.

    `ranges`, `lost` and `weight` are by spell. A spell that is `lost` is censored in the cell
    `ranges.high`. Cells with the same number in `shared` have one hazard between them.
    """

    cells: Cells
    shared: Ints
    ranges: Ranges
    lost: Bools
    weight: Floats

    def pooled(self, values: Floats) -> Floats:
        """By cell, the total over the cells that share its hazard."""
        return np.bincount(self.shared, values)[self.shared].astype(float)

    def of_the_lost(self, values: Floats) -> Floats:
        """By cell, the total of the values (by spell) of those who are censored in it."""
        cell = self.ranges.high[self.lost]
        return np.bincount(cell, values[self.lost], len(self.cells)).astype(float)

    @cached_property
    def emptied(self) -> Bools:
        """By cell: is everybody at risk censored?"""
        return self.pooled(self.ranges.by_cell(self.weight > 0)) == 0

    @cached_property
    def remaining(self) -> Floats:
        """By cell, the weight that lives through it. Infinity stands for none, and drops out."""
        return np.where(self.emptied, np.inf, self.pooled(self.ranges.by_cell(self.weight)))

    @cached_property
    def rate(self) -> Floats:
        """lambda; 0 for an emptied cell, in which nobody is left to be weighted."""
        censored = self.pooled(self.of_the_lost(self.weight))
        return censored / (self.remaining + censored)

    def martingale(self, owners: sparse.csr_array) -> Martingale:
        """Of the sums of spells that `owners`, owner by spell, makes.

        In a cell, a spell's dM is w (1 - lambda) if it is censored, and -w lambda if it lives on.
        """
        ranges, spells = self.ranges, np.arange(len(self.weight))
        shape, cell = (len(spells), len(self.cells) + 1), ranges.high[self.lost]
        jump = self.weight[self.lost] * np.where(self.emptied, 0, 1 - self.rate)[cell]
        jumps = sparse.csr_array((jump, (spells[self.lost], cell)), shape)
        spans = signed_ranges(spells, ranges, self.weight, shape)
        return Martingale((owners @ jumps).tocsc(), (owners @ spans).tocoo(), self.rate)


@dataclass(frozen=True)
class Martingale:
    """dM, owner by cell, as the `jumps` less the `rate` times the weight that lives through.

    `spans` has +w where a spell's range of cells opens, and -w where it closes.
    """

    jumps: sparse.csc_array
    spans: sparse.coo_array
    rate: Floats

    def integral(self, f: Floats, cells: Ints) -> Floats:
        """The sum of f dM over these sorted cells. `f` is cell by column; this owner by column."""
        rank = np.searchsorted(cells, self.spans.col)
        shape = (self.spans.shape[0], len(cells) + 1)
        spans = sparse.csr_array((self.spans.data, (self.spans.row, rank)), shape)
        return self.jumps[:, cells] @ f + spans @ running(f * self.rate[cells, None])

    def so_far(self, f: Floats) -> Floats:
        """Cell by owner: the sum of f dM over the earlier cells; and in a last row, over all."""
        table = np.zeros((len(f) + 2, self.spans.shape[0]))
        table[self.spans.col + 1, self.spans.row] = self.spans.data
        table = np.cumsum(table, axis=0, out=table)[:-1]
        table[1:] *= -self.rate[:, None]
        jumps = self.jumps.tocoo()
        table[jumps.col + 1, jumps.row] += jumps.data
        table[1:] *= f[:, None]
        return np.cumsum(table, axis=0, out=table)


def signed_ranges(
    owner: Ints, ranges: Ranges, values: Floats, shape: tuple[int, int]
) -> sparse.csr_array:
    """Owner by cell: +value where a range opens and -value where it closes."""
    positions = np.r_[owner, owner], np.r_[ranges.low, ranges.high]
    matrix = sparse.csr_array((np.r_[values, -values], positions), shape)
    matrix.eliminate_zeros()
    return matrix


def membership(group: Ints, n_groups: int) -> sparse.csr_array:
    """Group by member, with a 1 for each member."""
    members = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, members)), (n_groups, len(group)))
