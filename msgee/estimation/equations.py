"""Scores and information matrices for all times of a block, by matrix products."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.risk_sets import RiskSets

_TILE_CELLS = 32_768  # A tile's working arrays stay in the processor's cache.
_MOST_OUTER = 12  # With more coefficients the rows' outer products cost more than they save.


class Equations:
    """`beta` has a row for each of `columns` (positions in the block), or one row for all."""

    def __init__(self, risk: RiskSets) -> None:
        self.risk, self.family = risk, risk.sample.family
        sign = risk.sign
        self._sign = sign[:, None]
        self._signed = risk.x * sign
        #: A stay's score is this times its `q`.
        self.lever = self._signed * risk.weight
        p = len(risk.x)
        self._upper = np.triu_indices(p)
        self._outer = None
        if p <= _MOST_OUTER:
            self._outer = np.empty((len(self._upper[0]), len(sign)))
            for row, (i, j) in enumerate(zip(*self._upper, strict=True)):
                np.multiply(self.lever[i], self._signed[j], out=self._outer[row])

    def sums(self, beta: Floats, columns: Ints, expected: bool = False) -> tuple[Floats, Floats]:
        """The score (time by p) and the information (time by p by p)."""
        score, information = np.zeros((len(self.lever), len(columns))), self._zeros(len(columns))
        for rows, q, h in self._terms(beta, columns, expected):
            score += self.lever[:, rows] @ q
            information += self._information(rows, h)
        return score.T, self.square(information)

    def by_stay(self, beta: Floats, keep_h: bool) -> tuple[Floats, Floats | None, Floats]:
        """q and, if asked, h (stay by time), and the expected information."""
        shape = (len(self._sign), len(beta))
        all_q, all_h = np.empty(shape), np.empty(shape) if keep_h else None
        information = self._zeros(len(beta))
        for rows, q, h in self._terms(beta, np.arange(len(beta)), expected=True):
            all_q[rows] = q
            if all_h is not None:
                all_h[rows] = h
            information += self._information(rows, h)
        return all_q, all_h, self.square(information)

    def h_at(self, beta: Floats, column: int) -> Floats:
        """The `h` of `by_stay` at one time."""
        with np.errstate(all="ignore"):
            tiles = self._terms(beta[[column]], np.array([column]), expected=True)
            return np.vstack([h for _, _, h in tiles])

    def loss(self, beta: Floats, columns: Ints) -> Floats:
        total = np.zeros(len(columns))
        for rows, z, presence in self._tiles(beta, columns):
            total += self.risk.weight[rows] @ _present(
                self.family.loss(z, self._sign[rows]), presence
            )
        return np.where(np.isnan(total), np.inf, total)

    def gives_probabilities(self, beta: Floats, columns: Ints) -> Bools:
        """Whether every stay at risk has a fitted mean inside (0, 1)."""
        inside = np.ones(len(columns), dtype=bool)
        if not self.family.link.bounded:
            for rows, z, presence in self._tiles(beta, columns):
                fine = self.family.is_probability(z, self._sign[rows])
                inside &= (fine if presence is None else fine | (presence == 0)).all(axis=0)
        return inside

    def _tiles(self, beta: Floats, columns: Ints) -> Iterator[tuple[slice, Floats, Floats | None]]:
        n, n_steady, presence = len(self._sign), self.risk.n_steady, self.risk.presence
        transposed, every = np.ascontiguousarray(beta.T), len(columns) == presence.shape[1]
        for low, high, width in ((0, n_steady, len(beta)), (n_steady, n, len(columns))):
            height = max(64, _TILE_CELLS // max(width, 4))
            for a in range(low, high, height):
                rows = slice(a, min(a + height, high))
                z = self._signed[:, rows].T @ transposed
                if a < n_steady:
                    yield rows, z, None
                else:
                    part = presence[a - n_steady : rows.stop - n_steady]
                    yield rows, z, part if every else part.take(columns, axis=1)

    def _terms(
        self, beta: Floats, columns: Ints, expected: bool
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        for rows, z, presence in self._tiles(beta, columns):
            q, h = self.family.terms(z, self._sign[rows], expected)
            if presence is not None and self.family.link.bounded:
                yield rows, q * presence, h * presence
            else:
                yield rows, _present(q, presence), _present(h, presence)

    def _zeros(self, n_times: int) -> Floats:
        return np.zeros((len(self._upper[0]), n_times))

    def _information(self, rows: slice, h: Floats) -> Floats:
        if self._outer is not None:
            return self._outer[:, rows] @ h
        lever, signed = self.lever[:, rows], self._signed[:, rows].T
        return np.array([((lever * column) @ signed)[self._upper] for column in h.T]).T

    def square(self, upper: Floats) -> Floats:
        """A symmetric p by p matrix from each column, which holds its upper triangle."""
        p, (i, j) = len(self.lever), self._upper
        matrices = np.empty((upper.shape[1], p, p))
        matrices[:, i, j] = matrices[:, j, i] = upper.T
        return matrices


def _present(values: Floats, presence: Floats | None) -> Floats:
    """A stay that is not at risk adds nothing, even where its mean is no probability."""
    return values if presence is None else np.where(presence > 0, values * presence, 0)
