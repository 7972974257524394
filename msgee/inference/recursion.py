"""Each cluster's influence on the Aalen-Johansen estimate, by a recursion over time."""

from __future__ import annotations

import numpy as np

from msgee.arrays import Floats, Ints
from msgee.estimation.aalen_johansen import AalenJohansen
from msgee.inference.covariance import Covariance

_CELLS = 250_000  # A run of moves stays in the processor's cache.


class ClusterTotals:
    """Each cluster's weight at the positions 0, 1, ..., which are asked for in order."""

    def __init__(self, first: Ints, last: Ints, cluster: Ints, weight: Floats, n: int) -> None:
        used = last > first
        position = np.r_[first[used], last[used]]
        order = np.argsort(position, kind="stable")
        self._position, self._cluster = position[order], np.tile(cluster[used], 2)[order]
        self._change = np.r_[weight[used], -weight[used]][order]
        self._total, self._next = np.zeros(n), 0

    def take(self, length: int) -> Floats:
        """Position by cluster, for the next `length` positions."""
        n, start = len(self._total), self._next
        events = slice(*np.searchsorted(self._position, [start, start + length]))
        totals = np.zeros((length, n))
        cells = (self._position[events] - start) * n + self._cluster[events]
        np.add.at(totals.reshape(-1), cells, self._change[events])
        for row in totals:
            row += self._total
            self._total = row
        self._total, self._next = self._total.copy(), start + length
        return totals


class Recursion:
    """The influence U_i, state by cluster, carried forward through time.

        U_i(t) = U_i(t-) (I + dA) + p(t-) (dN_i - Y_i dA) / Y

    The jackknife's is p less its value without the cluster, which obeys the same equation with
    p(t-) - U_i(t-) for p(t-), and Y - Y_i for Y. `cluster` numbers the group's own clusters.
    Without a `covariance` the influence is the derivative.
    """

    def __init__(
        self, estimate: AalenJohansen, cluster: Ints, covariance: Covariance | None
    ) -> None:
        self._estimate, self._cluster, self._covariance = estimate, cluster, covariance
        self._leaves_out = covariance is not None and covariance.leaves_out
        self._n = n = int(cluster.max()) + 1
        sojourns, initial = estimate.sojourns, estimate.initial
        self._at_risk = {}
        for state in np.unique(estimate.source):
            first, last = estimate.exposed(estimate.times[estimate.step[estimate.source == state]])
            own = sojourns.state == state
            self._at_risk[state] = ClusterTotals(
                first[own], last[own], cluster[own], sojourns.weight[own], n
            )
        cells = sojourns.state[initial] * n + cluster[initial]
        inside = np.bincount(cells, sojourns.weight[initial], estimate.n_states * n).reshape(-1, n)
        total = inside.sum(axis=0)
        self._now = (inside - estimate.p[0][:, None] * total) / self._others(total.sum(), total)
        self._step = 0

    def at(self, times: Floats) -> Floats:
        """Time by state by cluster. Each call's times must follow those of the last."""
        estimate = self._estimate
        wanted = np.searchsorted(estimate.times, times, "right")
        values = np.empty((len(times), *self._now.shape))
        values[wanted == self._step] = self._now
        while self._step < wanted[-1]:
            start = self._step
            path = self._advance(min(start + max(1, _CELLS // self._now.size), wanted[-1]))
            low, high = np.searchsorted(wanted, [start, self._step], "right")
            np.take(path, wanted[low:high] - start, axis=0, out=values[low:high], mode="clip")
        return values

    def _others(self, total: Floats, own: Floats) -> Floats:
        return total if self._covariance is None else self._covariance.denominator(total, own)

    def _advance(self, stop: int) -> Floats:
        """The influence now, and after each step up to `stop`."""
        estimate, start = self._estimate, self._step
        moves = slice(*np.searchsorted(estimate.step, [start, stop]))
        step, source, target = estimate.step[moves], estimate.source[moves], estimate.target[moves]
        hazard, total = estimate.hazard[moves, None], estimate.at_risk[moves, None]
        at_risk = np.empty((len(step), self._n))
        for state, totals in self._at_risk.items():
            at_risk[source == state] = totals.take(int((source == state).sum()))
        events = slice(*np.searchsorted(estimate.move, [moves.start, moves.stop]))
        movers = estimate.movers[events]
        # By move and cluster: how much the cluster raises dA.
        change = at_risk * -hazard
        cells = (estimate.move[events] - moves.start) * self._n + self._cluster[movers]
        np.add.at(change.reshape(-1), cells, estimate.sojourns.weight[movers])
        others = self._others(total, at_risk)
        change /= others
        if self._leaves_out:
            # Without the only cluster at risk nobody is seen to move.
            np.copyto(change, hazard, where=np.isinf(others))
        carried = hazard - change if self._leaves_out else hazard[:, 0]
        change *= estimate.p[step, source][:, None]

        path = np.empty((stop - start + 1, *self._now.shape))
        path[0], done = self._now, 0
        for row, j, k, share, flow in zip(
            (step - start + 1).tolist(), source.tolist(), target.tolist(), carried, change,
            strict=True,
        ):  # fmt: skip
            if row > done:
                before, now, done = path[row - 1], path[row], row
                now[:] = before
            flow += before[j] * share
            now[j] -= flow
            now[k] += flow
        self._now, self._step = path[-1].copy(), stop
        return path
