"""The risk sets of a block of neighbouring times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msgee.arrays import Floats, Ints
from msgee.estimation.sample import Sample
from msgee.sums import covering_max, group_sums


@dataclass(frozen=True)
class RiskSets:
    """The stays at risk at any of `times`: first the steady ones, then the others.

    A steady stay is at risk, with one weight, throughout. For each other stay `presence` holds a
    factor by time: 0 when it is not at risk, otherwise the changing part of its weight.
    """

    sample: Sample
    times: Floats
    stays: Ints
    x: Floats
    y: Floats
    weight: Floats
    presence: Floats

    @classmethod
    def at(cls, sample: Sample, times: Floats, among: Ints | None = None) -> RiskSets:
        """`among` are the stays to look at, if not all."""
        some = slice(None) if among is None else among
        near: Ints = np.flatnonzero(
            (sample.start[some] <= times[-1]) & (sample.stop[some] > times[0])
        )
        near = near if among is None else among[near]
        start, stop = sample.start[near], sample.stop[near]
        steady = (start <= times[0]) & (stop > times[-1])
        if sample.weights.changes:
            steady &= ~sample.weights.varies[near]
        rest = np.flatnonzero(~steady)
        first, last = np.searchsorted(times, start[rest]), np.searchsorted(times, stop[rest])
        used = last > first
        stays = np.concatenate([near[steady], near[rest[used]]])
        return RiskSets.of(sample, times, stays, first[used], last[used])

    @staticmethod
    def of(sample: Sample, times: Floats, stays: Ints, first: Ints, last: Ints) -> RiskSets:
        """The final stays are at risk at the positions [first, last), and the others steady."""
        position, others = np.arange(len(times), dtype=np.int32), stays[len(stays) - len(first) :]
        first, last = (ends.astype(np.int32)[:, None] for ends in (first, last))
        presence = ((position >= first) & (position < last)).astype(float)
        if sample.weights.changes:
            presence *= sample.weights.at(others, times)
        x = sample.x.take(sample.row[stays], axis=1)
        return RiskSets(sample, times, stays, x, sample.y[stays], sample.weight[stays], presence)

    def take(self, columns: Ints | slice) -> RiskSets:
        """The same stays, at some of the times."""
        times = self.times[columns]
        if len(times) == len(self.times):
            return self
        return replace(self, times=times, presence=self.presence[:, columns])

    def with_steady(self, positions: Ints) -> RiskSets:
        """The steady stays at these positions, in this order, and all the other stays."""
        kept: Ints = np.r_[positions, self.n_steady : len(self.y)]
        x, y, weight = self.x.take(kept, axis=1), self.y[kept], self.weight[kept]
        return replace(self, stays=self.stays[kept], x=x, y=y, weight=weight)

    def narrowed(self) -> RiskSets:
        """The risk sets of the coefficients that are not held."""
        held = self.sample.held
        if held is None:
            return self
        return replace(self, sample=self.sample.narrowed, x=held.free.T @ self.x)

    @property
    def squared_weight(self) -> Floats:
        return self.weight**2

    @property
    def has_clusters(self) -> bool:
        """Whether `cluster_sums` can be had."""
        return True

    @property
    def n_steady(self) -> int:
        return len(self.y) - len(self.presence)

    @property
    def sign(self) -> Floats:
        return self.sample.family.sign(self.y)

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

    def cluster_sums(self, x: Floats, values: Floats) -> Floats:
        """Time by row of x by cluster: the weighted sums of `x[k, stay] * values[stay, t]`."""
        cluster = self.sample.cluster[self.stays]
        sums = group_sums(
            cluster, self.sample.n_clusters, x * self.sample.signed_weights(self.stays), values
        )
        return np.ascontiguousarray(sums.transpose(2, 1, 0))

    def derivatives(self, x: Floats, values: Floats, sums: Floats | None = None) -> Floats:
        """How the weighted total of `x * values` moves with each cluster's weight.

        That is its `cluster_sums`, which may be passed in, and what comes through the weights that
        are estimated.
        """
        sums = self.cluster_sums(x, values) if sums is None else sums
        return sums + self._through_weights(x, values) if self.sample.weights.estimated else sums

    def _through_weights(self, x: Floats, values: Floats) -> Floats:
        return self.sample.weights.correction(self.stays, self.times, x * self.weight, values)


def count_at_risk(sample: Sample, times: Floats, stays: Ints) -> Ints:
    """Time by (subjects at risk, those with Y above 0, clusters at risk, whether Y varies)."""
    first, last = sample.positions(times, stays)
    position, step = np.r_[first, last], np.repeat([1, -1], len(stays))
    # Each cluster's steps add up to 0, so one running total serves all of them in turn.
    order = np.argsort(
        np.tile(sample.cluster[stays], 2) * (len(times) + 1) + position, kind="stable"
    )
    opens = np.empty_like(step)
    opens[order] = np.diff((np.cumsum(step[order]) > 0) * 1, prepend=0)
    steps = (step, step * np.tile(sample.y[stays] > 0, 2), opens)
    totals = [np.cumsum(np.bincount(position, v, len(times) + 1))[:-1] for v in steps]
    varies = (totals[1] > 0) & (totals[1] < totals[0])
    if not sample.family.binary:
        rank = np.unique(sample.y[stays], return_inverse=True)[1] + 1.0
        top = len(rank) + 1
        high, low = (covering_max(first, last, v, len(times)) for v in (rank, top - rank))
        varies = high > top - low
    return np.column_stack([*totals, varies]).astype(int)
