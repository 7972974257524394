"""The risk sets of a block of neighbouring times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from msgee.arrays import Floats, Ints
from msgee.estimation.sample import Sample
from msgee.estimation.sums import group_sums


@dataclass(frozen=True)
class RiskSets:
    """The stays at risk at any of `times`: first the steady ones, then the others.

    A steady stay is at risk, with one weight, throughout. For each other stay `presence` holds a
    factor by time: 0 when it is not at risk, otherwise 1 or its weight for censoring.
    """

    sample: Sample
    times: Floats
    stays: Ints
    x: Floats
    y: Floats
    weight: Floats
    presence: Floats

    @classmethod
    def at(cls, sample: Sample, times: Floats) -> RiskSets:
        near = np.flatnonzero((sample.start <= times[-1]) & (sample.stop > times[0]))
        start, stop = sample.start[near], sample.stop[near]
        steady = (start <= times[0]) & (stop > times[-1])
        if sample.censoring is not None:
            steady &= sample.dead[near]
        rest = np.flatnonzero(~steady)
        first, last = np.searchsorted(times, start[rest]), np.searchsorted(times, stop[rest])
        used = last > first
        others = near[rest[used]]
        steps = np.triu(np.ones((len(times) + 1, len(times))))
        presence = steps.take(first[used], axis=0)
        presence -= steps.take(last[used], axis=0)
        if sample.censoring is not None:
            factors = np.vstack([sample.censoring.weights(times), np.ones(len(times))])
            presence *= factors[np.where(sample.dead[others], -1, sample.level[others])]
        stays = np.concatenate([near[steady], others])
        x = sample.x.take(sample.row[stays], axis=1)
        return cls(sample, times, stays, x, sample.y[stays], sample.weight[stays], presence)

    @property
    def n_steady(self) -> int:
        return len(self.y) - len(self.presence)

    @property
    def sign(self) -> Floats:
        """The way in which each linear predictor would move to predict its Y perfectly."""
        return 2.0 * self.y - 1

    @cached_property
    def offset(self) -> Floats:
        known = self.sample.offset
        return np.zeros(len(self.y)) if known is None else known[self.sample.row[self.stays]]

    def factors(self, columns: Ints | slice = slice(None)) -> Floats:
        """`presence` for all stays, as a new array."""
        presence = self.presence[:, columns]
        return np.vstack([np.ones((self.n_steady, presence.shape[1])), presence])

    def total(self, values: Floats) -> Floats:
        """By time, the sum of `values * presence`."""
        return values[: self.n_steady].sum() + values[self.n_steady :] @ self.presence

    def one(self, column: int) -> tuple[Ints, Floats]:
        """The positions of the stays at risk at one time, and their weights."""
        weight = self.weight.copy()
        weight[self.n_steady :] *= self.presence[:, column]
        members = np.flatnonzero(weight)
        return members, weight[members]

    def counts(self) -> Ints:
        """Time by (subjects at risk, subjects in the state, clusters at risk)."""
        n, here = self.n_steady, self.presence > 0
        cluster = self.sample.cluster[self.stays]
        covered = np.zeros(self.sample.n_clusters, dtype=bool)
        covered[cluster[:n]] = True
        clusters = np.full(len(self.times), covered.sum())
        if (open_ := ~covered[cluster[n:]]).any():
            firsts = np.flatnonzero(np.diff(cluster[n:][open_], prepend=-1))
            clusters += np.logical_or.reduceat(here[open_], firsts, axis=0).sum(axis=0)
        # Products with BLAS count far quicker than sums down the columns.
        tallies = np.array([np.ones(len(here)), self.y[n:] > 0]) @ np.minimum(self.presence, 1)
        at_risk, in_state = tallies.round().astype(int)
        return np.column_stack([n + at_risk, (self.y[:n] > 0).sum() + in_state, clusters])

    def merged(self) -> RiskSets:
        """The same equations, with steady stays of equal covariates and Y as one heavier row."""
        pattern, n = self.sample.pattern, self.n_steady
        if pattern is None or n < 500 or self.sample.offset is not None:
            return self
        codes, keys = pd.factorize(2 * pattern[self.sample.row[self.stays[:n]]] + (self.y[:n] > 0))
        return replace(
            self,
            x=np.hstack([self.sample.x[:, keys // 2], self.x[:, n:]]),
            y=np.r_[keys % 2, self.y[n:]],
            weight=np.r_[np.bincount(codes, self.weight[:n]), self.weight[n:]],
        )

    def cluster_sums(self, x: Floats, values: Floats) -> Floats:
        """Time by row of x by cluster: the weighted sums of `x[k, stay] * values[stay, t]`."""
        cluster = self.sample.cluster[self.stays]
        sums = group_sums(cluster, self.sample.n_clusters, x * self.weight, values)
        return np.ascontiguousarray(sums.transpose(2, 1, 0))

    def through_censoring(self, x: Floats, values: Floats) -> Floats | float:
        """What estimating the hazards of censoring adds to `cluster_sums(x, values)`."""
        sample = self.sample
        if sample.censoring is None:
            return 0.0
        subject, x = sample.subject[self.stays], x * self.weight
        return sample.censoring.correction(self.times, subject, x, values).transpose(2, 1, 0)
