"""The hazard of censoring in each cell, by the likelihood for grouped times.

A spell with the relative risk r lives through a cell with probability exp(-r a) (Prentice and
Gloeckler 1978). That is exact under ties, and with r = 1 it is the product-limit estimate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from msgee.arrays import Bools, Floats, Ints
from msgee.data.censoring_times import Cells, Ranges, running

_MOST_STEPS = 200


@dataclass(frozen=True)
class Hazards:
    """`ranges`, `lost`, `weight` and `risk` (r) are by spell.

    A spell that is `lost` is censored in the cell `ranges.high`. Cells with the same number in
    `shared` have one hazard between them.
    """

    cells: Cells
    shared: Ints
    ranges: Ranges
    lost: Bools
    weight: Floats
    risk: Floats

    def pooled(self, values: Floats | Ints) -> Floats:
        """By cell, the total over the cells that share its hazard."""
        return np.bincount(self.shared, values)[self.shared].astype(float)

    def of_the_lost(self, values: Floats) -> Floats:
        """By cell, the total of w times the values, which are for the lost spells alone."""
        return self.pooled(np.bincount(self._cell, self._lost_weight * values, len(self.cells)))

    def of_the_rest(self, values: Floats | float) -> Floats:
        """By cell, the total of w r times the values, over the spells that live through it."""
        return self.pooled(self.ranges.by_cell(self._weighted_risk * values))

    @cached_property
    def emptied(self) -> Bools:
        """By cell: is everybody at risk censored? Nobody is then left to weight, and a is 0."""
        return self.pooled(self.ranges.by_cell(self.weight > 0)) == 0

    @cached_property
    def step(self) -> Floats:
        """a, by cell. It solves: sum over the lost of w r / (exp(r a) - 1) = the rest's w r."""
        rest, risk = np.where(self.emptied, 1, self.of_the_rest(1)), self.risk[self.lost]
        if (risk == 1).all():
            return np.log1p(self.of_the_lost(risk) / rest) * ~self.emptied
        # The left side is convex and falls, so Newton's method climbs to the root from below.
        step = self.of_the_lost(np.ones(len(risk))) / (rest + self.of_the_lost(risk) / 2)
        for _ in range(_MOST_STEPS):
            share = risk / np.expm1(np.minimum(risk * step[self._cell], 700))
            change = (self.of_the_lost(share) - rest) / self.of_the_lost(share * (risk + share))
            step = step + (change := np.where(self.emptied, 0, change))
            if not (change > 1e-14 * step).any():
                break
        return step * ~self.emptied

    @cached_property
    def log_likelihood(self) -> float:
        telling = ~self.emptied[self._cell]
        censored = self._lost_weight[telling] @ np.log(-np.expm1(-self._mean[telling]))
        return float(censored - self.step @ self.ranges.by_cell(self._weighted_risk))

    @cached_property
    def lost_score(self) -> Floats:
        """For the lost, the score in log(r a): g = r a / (exp(r a) - 1). The rest have -r a."""
        mean = np.minimum(self._mean, 700)
        return mean / np.where(mean > 0, np.expm1(mean), 1)

    @cached_property
    def lost_information(self) -> Floats:
        """For the lost, minus the derivative of g, which is g (r a + g - 1). The rest have r a."""
        return self.lost_score * (self._mean + self.lost_score - 1)

    @cached_property
    def information(self) -> Floats:
        """By cell, that of log a. Infinity stands for an emptied cell, which so drops out."""
        return np.where(self.emptied, np.inf, self.information_times(np.ones(len(self.lost))))

    def information_times(self, values: Floats) -> Floats:
        """By cell, the total of each spell's information times its value."""
        lost = self.of_the_lost(self.lost_information * values[self._lost])
        return lost + self.step * self.of_the_rest(values)

    def martingale(self, owners: sparse.csr_array) -> Martingale:
        """The scores in log a of the sums of spells that `owners`, owner by spell, makes."""
        spells = np.arange(len(self.weight))
        shape, jump = (len(spells), len(self.cells) + 1), self._lost_weight * self.lost_score
        jumps = sparse.csr_array((jump, (spells[self.lost], self._cell)), shape)
        spans = signed_ranges(spells, self.ranges, self._weighted_risk, shape)
        return Martingale((owners @ jumps).tocsc(), (owners @ spans).tocoo(), self.step)

    def residuals(
        self, owners: sparse.csr_array, z: Floats, z_bar: Floats, scale: Floats | float = 1.0
    ) -> Floats:
        """Owner by column: the sum of (z - z_bar) times `scale` times the score, over the cells
        of its spells. `owners` is owner by spell.
        """

        def integral(f: Floats) -> Floats:
            """By spell, the sum over its cells of f times its weighted score."""
            total = self.ranges.by_spell(-f * self.step) * self._weighted_risk
            total[self._lost] += self._lost_weight * self.lost_score * f[self._cell]
            return total

        of_one = integral(scale * np.ones(len(self.cells)))
        found = np.empty((owners.shape[0], z.shape[1]))
        for k in range(z.shape[1]):
            found[:, k] = owners @ (z[:, k] * of_one - integral(scale * z_bar[:, k]))
        return found

    @cached_property
    def _lost(self) -> Ints:
        return np.flatnonzero(self.lost)

    @cached_property
    def _lost_weight(self) -> Floats:
        return self.weight[self._lost]

    @cached_property
    def _weighted_risk(self) -> Floats:
        return self.weight * self.risk

    @cached_property
    def _cell(self) -> Ints:
        return self.ranges.high[self._lost]

    @cached_property
    def _mean(self) -> Floats:
        """r a, for the lost."""
        return self.risk[self._lost] * self.step[self._cell]


def hazards_by_level(
    level: Ints, start: Floats, stop: Floats, lost: Bools, weight: Floats
) -> Hazards:
    """With a hazard of its own in each cell, and r = 1."""
    cells = Cells.of(level[lost], stop[lost])
    ranges = cells.ranges(level, start, stop)
    return Hazards(cells, np.arange(len(cells)), ranges, lost, weight, np.ones(len(lost)))


@dataclass(frozen=True)
class Martingale:
    """dM, owner by cell, as the `jumps` less a times the weight w r that lives through.

    `spans` has +w r where a spell's range of cells opens, and -w r where it closes.
    """

    jumps: sparse.csc_array
    spans: sparse.coo_array
    step: Floats

    def integral(self, f: Floats, cells: Ints) -> Floats:
        """The sum of f dM over these sorted cells. `f` is cell by column; this owner by column."""
        rank = np.searchsorted(cells, self.spans.col)
        shape = (self.spans.shape[0], len(cells) + 1)
        spans = sparse.csr_array((self.spans.data, (self.spans.row, rank)), shape)
        return self.jumps[:, cells] @ f + spans @ running(f * self.step[cells, None])

    def so_far(self, f: Floats) -> Floats:
        """Cell by owner: the sum of f dM over the earlier cells; and in a last row, over all."""
        table = np.zeros((len(f) + 2, self.spans.shape[0]))
        table[self.spans.col + 1, self.spans.row] = self.spans.data
        table = np.cumsum(table, axis=0, out=table)[:-1]
        table[1:] *= -self.step[:, None]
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
    parts = np.ones(len(group)), group, np.arange(len(group) + 1)
    return sparse.csc_array(parts, (n_groups, len(group))).tocsr()
