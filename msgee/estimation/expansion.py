"""The logit's equations near one root, with the steady stays summed once as a Taylor polynomial.

Neighbouring times share nearly all their stays and have nearly equal roots. After the sum, a Newton
step costs nothing per steady stay, and a bound on the remainder says which roots are exact.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import expit

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.equations import Equations
from msgee.estimation.risk_sets import RiskSets

_DEGREE = 4  # Of the information. The score has one more.
_REMAINDER = 0.41 / 720  # The logistic function's largest sixth derivative, over 6!.
_TILE_ROWS = 1024
_FEWEST_STEADY = 1000
_PRODUCTS_PER_TIME = 100  # About half of what Newton's method spends on one stay at one time.


class Expansion:
    """Stands in for `Equations` in Newton's method."""

    def __init__(self, risk: RiskSets, centre: Floats) -> None:
        self.risk, self._centre = risk, centre
        n, p = risk.n_steady, len(centre)
        self._others = Equations(
            replace(
                risk, stays=risk.stays[n:], x=risk.x[:, n:], y=risk.y[n:], weight=risk.weight[n:]
            )
        )
        x, weight = risk.x[:, :n], risk.weight[:n]
        mean = expit(centre @ x)
        self._score = x @ (weight * (risk.y[:n] - mean))

        factorials = _factorials(p)
        slopes = np.array([weight * slope(mean) for slope in _slopes()])
        sums = [np.zeros((len(terms), comb(p + 1, 2))) for terms in factorials]
        cubes, reach = weight * np.linalg.norm(x, axis=0) ** 3, np.zeros(len(factorials[-1]))
        for a in range(0, n, _TILE_ROWS):
            rows = slice(a, a + _TILE_ROWS)
            monomials = _monomials(x[:, rows])
            for total, terms, slope in zip(sums, monomials, slopes[:, rows], strict=True):
                total += terms @ (monomials[2] * slope).T
            reach += monomials[-1] @ cubes[rows]
        self._reach = reach * factorial(_DEGREE) / factorials[-1]
        upper = np.vstack(sums) / np.concatenate(factorials)[:, None]
        #: The steady stays' information is the sum of these, each times a monomial in the shift.
        self._table = self._others.square(upper.T)
        self._degree = np.repeat(np.arange(_DEGREE + 1), [len(total) for total in sums])

    @staticmethod
    def pays(risk: RiskSets, n_times: int) -> bool:
        p = len(risk.x)
        return (
            risk.sample.family.logistic
            and risk.sample.offset is None
            and risk.n_steady >= max(_FEWEST_STEADY, len(risk.presence))
            and comb(p + _DEGREE, p) * comb(p + 1, 2) <= _PRODUCTS_PER_TIME * n_times
        )

    def sums(self, beta: Floats, columns: Ints) -> tuple[Floats, Floats]:
        shift = beta - self._centre
        monomials = np.vstack(_monomials(shift.T)).T
        # The score falls by the information's mean along the way, times the shift.
        on_the_way = np.tensordot(monomials / (self._degree + 1), self._table, 1)
        score, information = self._others.sums(beta, columns)
        score = score + self._score - np.einsum("tij,tj->ti", on_the_way, shift)
        return score, information + np.tensordot(monomials, self._table, 1)

    def means_in_range(self, beta: Floats, columns: Ints) -> Bools:
        return np.ones(len(columns), dtype=bool)

    def error(self, roots: Floats, columns: Ints) -> Floats:
        """How far the remainder can move each of these roots of the polynomial.

        For a shift d, a stay's remainder is at most _REMAINDER w |x| (x'd)^6, and
        (x'd)^6 <= |x|^2 |d|^2 (x'd)^4, whose sum over stays is a polynomial in d.
        """
        shift = (roots - self._centre).T
        least = np.linalg.eigvalsh(self.sums(roots, columns)[1])[:, 0]
        remainder = _REMAINDER * (shift**2).sum(axis=0) * (self._reach @ _monomials(shift)[-1])
        return np.where(least > 0, remainder / least, np.inf)


@cache
def _slopes() -> list[Polynomial]:
    """The mean's first, second, ... derivatives in the linear predictor, as polynomials in it."""
    slopes = [Polynomial([0, 1, -1])]
    for _ in range(_DEGREE):
        slopes.append(slopes[-1].deriv() * slopes[0])
    return slopes


@cache
def _factorials(p: int) -> list[Floats]:
    """What Taylor's formula divides each of `_monomials` by."""
    by_degree = (combinations_with_replacement(range(p), k) for k in range(_DEGREE + 1))
    return [
        np.array([prod(factorial(term.count(k)) for k in range(p)) for term in terms], dtype=float)
        for terms in by_degree
    ]


def _monomials(x: Floats) -> list[Floats]:
    """For each degree, monomial (in dictionary order) by column of x."""
    p, n = x.shape
    by_degree = [np.ones((1, n)), x]
    for degree in range(2, _DEGREE + 1):
        values, a = np.empty((comb(p + degree - 1, degree), n)), 0
        for k in range(p):
            lower = by_degree[-1][-comb(p - k + degree - 2, degree - 1) :]  # In x[k:] alone.
            np.multiply(lower, x[k], out=values[a : a + len(lower)])
            a += len(lower)
        by_degree.append(values)
    return by_degree
