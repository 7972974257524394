"""Each cluster's part H_i of the information, and the clusters that a fit cannot do without."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation import tuning
from msgee.estimation.risk_sets import RiskSets
from msgee.sums import group_sums

#: A cluster whose leverage is this near 1 is indispensable.
SINGULAR = 1e-9


@dataclass(frozen=True)
class ClusterInformation:
    """H_i = sum of w x x' h over cluster i's stays, for a block. `h` is stay by time.

    If all would not fit in memory, they are made for a run of clusters at a time.
    """

    risk: RiskSets
    h: Floats

    def __iter__(self) -> Iterator[tuple[slice, Floats]]:
        """Runs of clusters, each with its H_i: time by cluster by p by p."""
        risk, n, p = self.risk, self.risk.sample.n_clusters, len(self.risk.x)
        if self._run >= n:
            yield slice(0, n), self.whole
            return
        cluster = risk.sample.cluster[risk.stays]
        for a in range(0, n, self._run):
            size = min(self._run, n - a)
            rows = (cluster >= a) & (cluster < a + size)
            x, h = risk.x[:, rows], self.h[rows] * risk.weight[rows, None]
            own = np.array([group_sums(cluster[rows] - a, size, x * x[k], h) for k in range(p)])
            yield slice(a, a + size), own.transpose(3, 1, 0, 2)

    @cached_property
    def whole(self) -> Floats:
        """Every H_i, time by cluster by p by p."""
        risk, p = self.risk, len(self.risk.x)
        own = np.empty((self.h.shape[1], risk.sample.n_clusters, p, p))
        for k in range(p):
            sums = risk.cluster_sums(risk.x[k:] * risk.x[k], self.h).transpose(0, 2, 1)
            own[:, :, k, k:] = own[:, :, k:, k] = sums
        return own

    def quadratic(self, directions: Floats) -> Floats:
        """d' H_i d, time by direction by cluster. `directions` is time by direction by p."""
        risk = self.risk
        if self._run < risk.sample.n_clusters:
            pairs = zip(directions, self.h.T, strict=True)
            return np.vstack([risk.cluster_sums((d @ risk.x) ** 2, h[:, None]) for d, h in pairs])
        # One product over the p^2 entries of H_i.
        products = directions[..., :, None] * directions[..., None, :]
        flat = self.whole.reshape(*self.whole.shape[:2], -1)
        return products.reshape(*directions.shape[:2], -1) @ flat.transpose(0, 2, 1)

    def applied(self, direction: Floats) -> Floats:
        """H_i d, time by p by cluster, without forming H_i. `direction` is time by p."""
        return self.risk.cluster_sums(self.risk.x, (direction @ self.risk.x).T * self.h)

    def may_be_heavy(self, root: Floats) -> bool:
        """Does any trace of H^-1 H_i exceed 0.5? H^-1 is `root @ root'`. No H_i is formed."""
        x = self.risk.x
        # The trace of H^-1 H_i is at most that of H_i, times the largest eigenvalue of H^-1.
        of_own = self.risk.cluster_sums(np.einsum("pj,pj->j", x, x)[None], self.h)[:, 0]
        largest = np.abs(root.transpose(0, 2, 1) @ root).sum(axis=2).max(axis=1)
        if (of_own * largest[:, None] <= 0.5).all():
            return False
        whitened = root.transpose(0, 2, 1) @ x
        leverage = np.einsum("tpj,tpj->jt", whitened, whitened) * self.h
        return bool((self.risk.cluster_sums(np.ones((1, len(self.h))), leverage) > 0.5).any())

    def leverages(self, root: Floats) -> Leverages:
        """Of the clusters that could be indispensable. H^-1 is `root @ root'`, time by p by p."""
        inverse, times, clusters, parts = root @ root.transpose(0, 2, 1), [], [], []
        for run, own in self:
            # A cluster's leverages add up to this trace, so most need no closer look.
            time, cluster = np.nonzero(np.einsum("tcij,tij->tc", own, inverse) > 0.5)
            times.append(time)
            clusters.append(run.start + cluster)
            parts.append(root[time].transpose(0, 2, 1) @ own[time, cluster] @ root[time])
        time = np.concatenate(times)
        leverage, vectors = np.linalg.eigh(np.concatenate(parts))
        return Leverages(time, np.concatenate(clusters), leverage, root[time] @ vectors)

    @property
    def _run(self) -> int:
        return max(1, tuning.MOST_CLUSTER_CELLS // (self.h.shape[1] * len(self.risk.x) ** 2))


@dataclass(frozen=True)
class Leverages:
    """For some pairs of a `time` and a `cluster`: the eigenvalues of H^-1 H_i, and their `axes`.

    Along an axis (a column) with a leverage of 1, no other cluster has any information.
    """

    time: Ints
    cluster: Ints
    leverage: Floats
    axes: Floats

    @property
    def alone(self) -> Bools:
        return self.leverage > 1 - SINGULAR

    def indispensable(self) -> tuple[Ints, Floats]:
        """A row for each direction that rests on one cluster, and the time of each."""
        pair, _ = np.nonzero(self.alone)
        return self.time[pair], self.axes.transpose(0, 2, 1)[self.alone]
