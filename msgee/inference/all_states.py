"""Curves made of the Aalen-Johansen estimates of several groups."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msgee.arrays import Floats, Ints
from msgee.estimation.aalen_johansen import ROUNDING, AalenJohansen
from msgee.estimation.sums import running_totals
from msgee.inference.curves import Curves
from msgee.inference.estimates import Estimates, Moments, ratio, side_by_side
from msgee.inference.probabilities import Contrast
from msgee.inference.recursion import ClusterTotals, Recursion
from msgee.inference.wilson import with_arms

_BLOCK_CELLS = 400_000


@dataclass(frozen=True)
class States:
    """One group on a block of times. `p` is time by state, and `influence` adds the clusters.

    For the jackknife, `shares` has each cluster's part of the variance of a mean of values of
    variance 1, and `size` is Kish's.
    """

    p: Floats
    influence: Floats
    shares: Floats | None = None
    size: Floats | None = None

    def means(self, values: Floats) -> Estimates:
        """The mean of each row of `values`: curve by state, or time by curve by state."""
        p = self.p[:, None]
        estimate = (values * p).sum(axis=-1)
        variance = ((values - estimate[..., None]) ** 2 * p).sum(axis=-1)
        # If all the probability is on one value, the influence is only rounding error.
        varies = variance > (ROUNDING * np.abs(values).max(initial=0)) ** 2
        certain = np.where(p > 0, values, -np.inf).max(axis=-1)
        estimate = np.where(varies | np.isnan(estimate), estimate, certain)
        influence = (values * varies[..., None]) @ self.influence
        if self.shares is None:
            return Estimates(estimate, influence, None)
        shares = np.where(varies, variance, 0)[..., None] * self.shares[:, None]
        return Estimates(estimate, influence, shares)


@dataclass(frozen=True)
class Group:
    estimate: AalenJohansen
    n_clusters: int
    jackknife: bool

    @cached_property
    def _own_clusters(self) -> tuple[Ints, Ints]:
        return np.unique(self.estimate.sojourns.cluster, return_inverse=True)

    def blocks(self, times: Floats, length: int) -> Iterator[States]:
        estimate, (clusters, own) = self.estimate, self._own_clusters
        recursion, p = Recursion(estimate, own, self.jackknife), estimate.at(times)
        support = self._support(times, p, length)

        def among_all(values: Floats) -> Floats:
            if len(clusters) == self.n_clusters:
                return values
            every = np.zeros((*values.shape[:-1], self.n_clusters))
            every[..., clusters] = values
            return every

        for start in range(0, len(times), length):
            run = slice(start, start + length)
            states = States(p[run], among_all(recursion.at(times[run])))
            if self.jackknife:
                shares, size = next(support)
                states = replace(states, shares=among_all(shares), size=size)
            yield states

    def _support(self, times: Floats, p: Floats, length: int) -> Iterator[tuple[Floats, Floats]]:
        """Those seen in a state, the dead included, share its probability by their weights."""
        sojourns, (clusters, own) = self.estimate.sojourns, self._own_clusters
        first, last = self.estimate.present(times)
        seen, squares = (
            running_totals(first, last, sojourns.state, weight, p.shape)
            for weight in (sojourns.weight, sojourns.weight**2)
        )
        scale = np.nan_to_num(p) / np.where(seen > 0, seen, np.inf)
        spread = (scale**2 * squares).sum(axis=1)
        size = (scale * seen).sum(axis=1) ** 2 / np.where(spread > 0, spread, np.inf)
        scale /= np.where(seen.any(axis=1), seen.sum(axis=1), np.inf)[:, None]
        totals = [
            ClusterTotals(first[j], last[j], own[j], sojourns.weight[j], len(clusters))
            for j in sojourns.state == np.arange(p.shape[1])[:, None]
        ]
        for start in range(0, len(times), length):
            run = slice(start, start + length)
            parts = zip(totals, scale[run].T, strict=True)
            yield np.sum([t.take(len(s)) * s[:, None] for t, s in parts], axis=0), size[run]


class StateCurves(Curves):
    def __init__(
        self,
        groups: Sequence[Group],
        times: Floats,
        functional: Callable[[Sequence[States]], Estimates],
        moments: Moments | None = None,
    ) -> None:
        super().__init__(times, moments)
        self._groups, self._functional = groups, functional

    def blocks(self, columns: Ints) -> Iterator[Estimates]:
        first = self._groups[0]
        length = max(1, _BLOCK_CELLS // (first.n_clusters * first.estimate.n_states))
        each = (group.blocks(self.times[columns], length) for group in self._groups)
        return map(self._functional, zip(*each, strict=True))

    def at(self, times: Floats) -> Curves:
        return StateCurves(self._groups, times, self._functional)


@dataclass(frozen=True)
class Means:
    """Each group's mean of each row of `values` (curve by state), or a contrast of two groups."""

    values: Floats
    contrast: Contrast | None = None
    wilson: bool = False

    def __call__(self, groups: Sequence[States]) -> Estimates:
        curves = [group.means(self.values) for group in groups]
        if self.contrast is not None:
            contrasts = [curves[0] - curves[1]]
            contrasts += [ratio(*curves)] if self.contrast == "ratio" else []
            curves = [*curves, *contrasts] if self.wilson else contrasts[-1:]
        if not self.wilson:
            return side_by_side(curves)
        sizes = np.column_stack([group.size for group in groups if group.size is not None])
        return with_arms(side_by_side(curves), sizes, self.contrast is not None)


@dataclass(frozen=True)
class InFavour:
    """P(a's subject is in a better state than b's) - P(worse): in all, and then by worse rank.

    `rank` has each state's place, from 0 for the worst.
    """

    rank: Ints

    def __call__(self, groups: Sequence[States]) -> Estimates:
        rank, (a, b) = self.rank, groups
        wins = [np.outer(rank > r, rank == r) * 1.0 for r in range(rank.max())]
        score = np.array([sum(wins), *wins])
        score -= score.transpose(0, 2, 1).copy()
        # The curve is a' S b, so it is a mean over either group with the other one held fixed.
        by_a = a.means(np.einsum("mkl,tl->tmk", score, np.nan_to_num(b.p)))
        by_b = b.means(np.einsum("mkl,tk->tml", -score, np.nan_to_num(a.p)))
        both = by_a - by_b
        return replace(both, estimate=both.estimate / 2)
