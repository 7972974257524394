"""Each cluster's part H_i of the information, and the jackknife's influence values."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from msgee.arrays import Floats, Ints
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.sample import MOST_CLUSTER_CELLS
from msgee.estimation.sums import group_sums

#: A cluster whose leverage is this near 1 is indispensable.
SINGULAR = 1e-9


class ClusterInformation:
    """H_i for a block of times. If all would not fit in memory, they are made a run at a time."""

    def __init__(self, risk: RiskSets, h: Floats) -> None:
        self._risk, self._h = risk, h
        self._run = max(1, MOST_CLUSTER_CELLS // (h.shape[1] * len(risk.x) ** 2))
        self._whole = None
        if self._run >= risk.sample.n_clusters:
            self._whole = information_by_cluster(risk, h)

    def __iter__(self) -> Iterator[tuple[slice, Floats]]:
        """Runs of clusters, each with its H_i: time by cluster by p by p."""
        risk, n, p = self._risk, self._risk.sample.n_clusters, len(self._risk.x)
        if self._whole is not None:
            yield slice(0, n), self._whole
            return
        cluster = risk.sample.cluster[risk.stays]
        for a in range(0, n, self._run):
            rows, size = (cluster >= a) & (cluster < a + self._run), min(self._run, n - a)
            x, h = risk.x[:, rows], self._h[rows] * risk.weight[rows, None]
            own = np.array([group_sums(cluster[rows] - a, size, x * x[k], h) for k in range(p)])
            yield slice(a, a + size), own.transpose(3, 1, 0, 2)

    def quadratic(self, directions: Floats) -> Floats:
        """d' H_i d, time by direction by cluster."""
        if self._whole is None:
            risk, pairs = self._risk, zip(directions, self._h.T, strict=True)
            return np.vstack([risk.cluster_sums((d @ risk.x) ** 2, h[:, None]) for d, h in pairs])
        # One product over the p^2 entries of H_i.
        products = directions[..., :, None] * directions[..., None, :]
        flat = self._whole.reshape(*self._whole.shape[:2], -1)
        return products.reshape(*directions.shape[:2], -1) @ flat.transpose(0, 2, 1)


def information_by_cluster(risk: RiskSets, h: Floats) -> Floats:
    """H_i, time by cluster by p by p."""
    p = len(risk.x)
    own = np.empty((h.shape[1], risk.sample.n_clusters, p, p))
    for k in range(p):
        sums = risk.cluster_sums(risk.x[k:] * risk.x[k], h).transpose(0, 2, 1)
        own[:, :, k, k:] = own[:, :, k:, k] = sums
    return own


def leave_one_out(
    information: Floats,
    own: ClusterInformation,
    scores: Floats,
    indispensable: dict[Any, tuple[Ints, Floats, Floats]],
) -> Floats:
    """(H - H_i)^-1 U_i, with a generalised inverse for the indispensable clusters."""
    scores = scores.transpose(0, 2, 1)
    values = np.empty(scores.shape)
    for run, part in own:
        others = information[:, None] - part
        for column, (heavy, _, _) in indispensable.items():
            within = heavy[(heavy >= run.start) & (heavy < run.stop)]
            others[column, within - run.start] = information[column]
        values[:, run] = np.linalg.solve(others, scores[:, run, :, None])[..., 0]
    for column, (heavy, leverage, directions) in indispensable.items():
        along = np.einsum("cij,ci->cj", directions, scores[column, heavy])
        along /= np.where(leverage > 1 - SINGULAR, np.inf, 1 - leverage)
        values[column, heavy] = np.einsum("cij,cj->ci", directions, along)
    return np.ascontiguousarray(values.transpose(0, 2, 1))
