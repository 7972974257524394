"""The paper's estimating equation, and its sums for all times of a block by matrix products.

A *stay* is an interval in which one subject's Y and covariates do not change. There are p
coefficients, the intercept included.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.family import MeanTerms
from msgee.estimation.risk_sets import RiskSets

_TILE_BYTES = 262_144  # A tile's working arrays stay in the processor's cache.
_MOST_OUTER = 12  # With more coefficients the rows' outer products cost more than they save.


def estimating_equation(y: Floats, fitted: MeanTerms) -> tuple[Floats, Floats]:
    """The scalar factors u and h of the paper's equation (2), and of its expected derivative.

        U = sum of w D V (Y - mu) = sum of w x u
        H = sum of w D V D'       = sum of w x x' h

    Here D = (d mu / d eta) x, and V is the inverse of the variance function. Y is any real
    number. Returns u and h, stay by time. `Equations.sums` then applies x, the weight w (by default
    1 / M_i), and the paper's S R, which is 1 for the stays in the risk set.
    """
    if np.ndim(fitted.dv) == 0 and fitted.dv == 1:
        return y - fitted.mean, fitted.slope
    u = fitted.dv * (y - fitted.mean)
    h = fitted.dv * fitted.slope
    return u, h


class Equations:
    """`beta` has a row for each of `columns` (positions in the block), or one row for all."""

    def __init__(self, risk: RiskSets) -> None:
        self.risk, self.family = risk, risk.sample.family
        self._y: Floats = risk.y[:, None]
        #: Coefficient by stay.
        self.weighted_x: Floats = risk.x * risk.weight
        self._upper = _upper_triangle(len(risk.x))

    @cached_property
    def _outer(self) -> Floats:
        """The upper triangle of each stay's w x x'. With it, H at all times is one product."""
        return pair_products(self.weighted_x, self.risk.x)

    def sums(self, beta: Floats, columns: Ints, expected: bool = False) -> tuple[Floats, Floats]:
        """U (time by p), and the observed or expected information (time by p by p)."""
        score, information = np.zeros((len(self.risk.x), len(columns))), self._zeros(len(columns))
        for rows, u, h in self._terms(beta, columns, expected):
            score += self.weighted_x[:, rows] @ u
            information += self._information(rows, h)
        return score.T, self.square(information)

    def score(self, beta: Floats, columns: Ints) -> Floats:
        """U alone."""
        score = np.zeros((len(self.risk.x), len(columns)))
        for rows, u, _ in self._terms(beta, columns, expected=True):
            score += self.weighted_x[:, rows] @ u
        return score.T

    def last_step(self, beta: Floats) -> Floats | float:
        """A Newton step to beta this small is the last: it leaves an error of its square."""
        return 1e-6

    def rough_sums(self, beta: Floats, columns: Ints) -> tuple[Floats, Floats]:
        """`sums` to a few digits, which is enough for Newton's first steps."""
        return self._in_single_precision.sums(beta, columns)

    @cached_property
    def _in_single_precision(self) -> Equations:
        risk = self.risk
        x, y, weight, presence = map(single, (risk.x, risk.y, risk.weight, risk.presence))
        return Equations(replace(risk, x=x, y=y, weight=weight, presence=presence))

    def by_stay(self, beta: Floats, keep_h: bool) -> tuple[Floats, Floats | None, Floats]:
        """u and, if asked, h (stay by time), and H."""
        shape = (len(self._y), len(beta))
        all_u, all_h = np.empty(shape), np.empty(shape) if keep_h else None
        information = self._zeros(len(beta))
        for rows, u, h in self._terms(beta, np.arange(len(beta)), expected=True):
            all_u[rows] = u
            if all_h is not None:
                all_h[rows] = h
            information += self._information(rows, h)
        return all_u, all_h, self.square(information)

    def score_variance(self, beta: Floats, h: Floats | None = None) -> Floats:
        """The variance of U if subjects were independent, time by p by p.

        Unless Y is 0 or 1, its dispersion is Pearson's at each time. Least squares can give a count
        a mean of 0 or less, which is no variance. At such times the variance is constant.
        `h` is that of `by_stay`, if it is at hand.
        """
        if h is not None and self.family.binary and self.family.variance.bounds_the_mean:
            # Under the binomial variance, each stay's term has the variance w^2 x x' h.
            terms = h * self._again
            terms[self.risk.n_steady :] *= self.risk.presence
            return self.square(self._information(slice(None), terms))
        flat = np.zeros(len(beta), dtype=bool)
        if self.family.name == "poisson" and not self.family.variance.bounds_the_mean:
            for _, eta, presence in self._tiles(beta, np.arange(len(beta))):
                flat |= _present(~self.family.in_range(eta) * 1.0, presence).any(axis=0)
        total, pearson = self._zeros(len(beta)), np.zeros((2, len(beta)))
        for rows, eta, presence in self._tiles(beta, np.arange(len(beta))):
            fitted, weight = self.family.fitted(eta), self.risk.weight[rows]
            variance = self.family.variance_of_y(fitted.mean)
            variance[:, flat] = 1
            spread = _present(fitted.dv**2 * variance, None if presence is None else presence**2)
            total += self._information(rows, spread * self._again[rows])
            if not self.family.binary:
                squares = (self._y[rows] - fitted.mean) ** 2 / variance
                pearson += [weight @ _present(v, presence) for v in (squares, np.ones_like(eta))]
        return self.square(total if self.family.binary else total * pearson[0] / pearson[1])

    @cached_property
    def _again(self) -> Floats:
        """By stay, what makes w^2 of w. A representative's w^2 is not the square of its w."""
        risk = self.risk
        return (risk.squared_weight / np.where(risk.weight != 0, risk.weight, np.inf))[:, None]

    def squared_scores(self, u: Floats) -> Floats:
        """The sum of (w x u)(w x u)' over the stays, time by p by p."""
        squared = Equations(replace(self.risk, weight=self.risk.squared_weight))
        return self.square(squared._information(slice(None), u * u))

    def h_at(self, beta: Floats, column: int) -> Floats:
        """The `h` of `by_stay` at one time."""
        with np.errstate(all="ignore"):
            tiles = self._terms(beta[[column]], np.array([column]), expected=True)
            return np.vstack([h for _, _, h in tiles])

    def loss(self, beta: Floats, columns: Ints) -> Floats:
        total = np.zeros(len(columns))
        for rows, eta, presence in self._tiles(beta, columns):
            loss = self.family.loss(self._y[rows], eta)
            total += self.risk.weight[rows] @ _present(loss, presence)
        return np.where(np.isnan(total), np.inf, total)

    def means_in_range(self, beta: Floats, columns: Ints) -> Bools:
        """Whether every stay at risk has a fitted mean that Y could have."""
        inside = np.ones(len(columns), dtype=bool)
        if self.family.limited:
            for _, eta, presence in self._tiles(beta, columns):
                fine = self.family.in_range(eta)
                inside &= (fine if presence is None else fine | (presence == 0)).all(axis=0)
        return inside

    def _tiles(self, beta: Floats, columns: Ints) -> Iterator[tuple[slice, Floats, Floats | None]]:
        """Runs of stays, with their linear predictors and (unless steady) presence by time."""
        n, n_steady, presence = len(self._y), self.risk.n_steady, self.risk.presence
        transposed, every = (
            np.ascontiguousarray(beta.T, self.risk.x.dtype),
            len(columns) == presence.shape[1],
        )
        for low, high, width in ((0, n_steady, len(beta)), (n_steady, n, len(columns))):
            height = max(64, _TILE_BYTES // self.risk.x.itemsize // max(width, 4))
            for a in range(low, high, height):
                rows = slice(a, min(a + height, high))
                eta = self.risk.x[:, rows].T @ transposed
                if self.risk.sample.offset is not None:
                    eta += self.risk.offset[rows, None]
                if a < n_steady:
                    yield rows, eta, None
                else:
                    part = presence[a - n_steady : rows.stop - n_steady]
                    yield rows, eta, part if every else part.take(columns, axis=1)

    def _terms(
        self, beta: Floats, columns: Ints, expected: bool
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        for rows, eta, presence in self._tiles(beta, columns):
            y, fitted = self._y[rows], self.family.fitted(eta, curvature=not expected)
            u, h = estimating_equation(y, fitted)
            if fitted.dv_slope is not None:
                # Newton's method converges quadratically only with the observed information.
                h = h - fitted.dv_slope * (y - fitted.mean)
            if presence is not None and self.family.link.bounded:
                u, h = (np.multiply(v, presence, out=v if len(beta) > 1 else None) for v in (u, h))
                yield rows, u, h
            else:
                yield rows, _present(u, presence), _present(h, presence)

    def _zeros(self, n_times: int) -> Floats:
        return np.zeros((len(self._upper[0]), n_times))

    def _information(self, rows: slice, h: Floats) -> Floats:
        if h.shape[1] > 1 and len(self.risk.x) <= _MOST_OUTER:
            return self._outer[:, rows] @ h
        weighted, x = self.weighted_x[:, rows], self.risk.x[:, rows].T
        return np.array([((weighted * column) @ x)[self._upper] for column in h.T]).T

    def square(self, upper: Floats) -> Floats:
        """A symmetric p by p matrix from each column, which holds its upper triangle."""
        p, (i, j) = len(self.risk.x), self._upper
        matrices = np.empty((upper.shape[1], p, p))
        matrices[:, i, j] = matrices[:, j, i] = upper.T
        return matrices


@cache
def _upper_triangle(p: int) -> tuple[Ints, Ints]:
    rows, columns = np.triu_indices(p)
    return rows, columns


def pair_products(a: Floats, b: Floats) -> Floats:
    """a[i] * b[j] for each i <= j, in the order of the upper triangle. Both are p by stay."""
    p = len(a)
    products = np.empty((p * (p + 1) // 2, a.shape[1]), a.dtype)
    for i, part in enumerate(np.split(products, np.cumsum(np.arange(p, 0, -1)))[:p]):
        np.multiply(a[i], b[i:], out=part)
    return products


def single(values: Floats) -> Floats:
    return values.astype(np.float32)


def _present(values: Floats, presence: Floats | None) -> Floats:
    """A stay that is not at risk adds nothing, even where its mean is no probability."""
    return values if presence is None else np.where(presence > 0, values * presence, 0)
