"""Inverse probability of censoring weights, and each cluster's influence through them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.sums import group_sums


class KaplanMeier:
    """The weighted chance G of staying uncensored in one stratum. Deaths come first at a tie."""

    def __init__(
        self, exit: Floats, died: Bools, weight: Floats, cluster: Ints, n_clusters: int
    ) -> None:
        self.times = np.unique(exit[~died])
        # The number of censoring times at which each subject was at risk of censoring.
        reach = np.searchsorted(self.times, exit) + ~died
        shape = (n_clusters, len(self.times) + 1)
        self._leaving = sparse.csc_array((weight, (cluster, reach)), shape)[:, 1:]
        self._censored = sparse.csc_array((weight * ~died, (cluster, reach)), shape)[:, 1:]
        at_risk = np.cumsum(self._leaving.sum(axis=0)[::-1])[::-1]
        self._hazard = self._censored.sum(axis=0) / at_risk
        #: When G reaches zero; from then on nobody stands in for the living.
        self.end = np.inf
        if len(self.times) and not (exit[died] > self.times[-1]).any():
            self.end, self._hazard[-1] = self.times[-1], 0
        self._remaining = at_risk * (1 - self._hazard)
        self._weights = 1 / np.r_[1, np.cumprod(1 - self._hazard)]

    def weight(self, times: Floats) -> Floats:
        """1 / G(t)."""
        return self._weights[np.searchsorted(self.times, times, side="right")]

    def weight_before(self, times: Floats) -> Floats:
        """1 / G(t-)."""
        return self._weights[np.searchsorted(self.times, times)]

    def correction(self, times: Floats, death: Floats, x: Floats, values: Floats) -> Floats:
        """How the total of `x * values` moves, through G, with each cluster's weight.

        -log G(s) moves by the sum over censoring times u <= s of dM(u) / (at risk - censored),
        with dM the cluster's censoring martingale. The rows whose weight involves u are those
        still alive at t and those who died after u. `death` is infinite for the living.
        """
        m = int(np.searchsorted(self.times, times[-1], side="right"))
        n_clusters, k = self._leaving.shape[0], len(x)
        if m == 0:
            return np.zeros((n_clusters, k, len(times)))
        by_death = group_sums(np.searchsorted(self.times[:m], death), m + 1, x, values)
        affected = np.cumsum(by_death[:0:-1], axis=0)[::-1]
        scale = (self.times[:m, None] <= times) / self._remaining[:m, None]
        jumps = (affected * scale[:, None, :]).reshape(m, -1)
        drift = np.cumsum(jumps * self._hazard[:m, None], axis=0)
        total = self._censored[:, :m] @ jumps - self._leaving[:, :m] @ drift
        total -= np.outer(self._leaving[:, m:].sum(axis=1), drift[-1])
        return total.reshape(n_clusters, k, len(times))


class Censoring:
    """One `KaplanMeier` per stratum."""

    def __init__(
        self,
        stratum: Ints,
        exit: Floats,
        died: Bools,
        weight: Floats,
        cluster: Ints,
        n_clusters: int,
    ) -> None:
        members = (stratum == g for g in range(stratum.max() + 1))
        self.strata = [
            KaplanMeier(exit[m], died[m], weight[m], cluster[m], n_clusters) for m in members
        ]
        self.end = min(curve.end for curve in self.strata)

    def weights(self, times: Floats) -> Floats:
        """1 / G(t), stratum by time."""
        return np.array([curve.weight(times) for curve in self.strata])

    def weights_at_death(self, stratum: Ints, times: Floats) -> Floats:
        weights = np.empty(len(times))
        for g, curve in enumerate(self.strata):
            weights[stratum == g] = curve.weight_before(times[stratum == g])
        return weights
