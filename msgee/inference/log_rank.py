"""The cluster-robust log-rank score test that drop-out does not depend on the current state."""

from __future__ import annotations

import numpy as np
from scipy import special

from msgee.arrays import Floats
from msgee.data.follow_up import Exposure


def log_rank(exposure: Exposure, cluster_weights: Floats) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and its p-value.

    Levels are numbered by stratum and then by state. This is the score test of a stratified Cox
    model for censoring, with Breslow's ties and the clusters' score residuals for its variance.
    """
    n_states = len(exposure.stratum) // (exposure.stratum.max() + 1)
    stratum, state = np.divmod(exposure.level, n_states)
    weight = cluster_weights[exposure.cluster] * exposure.weight
    lost = exposure.censored & (weight > 0)
    # A tick is a stratum with one of its censoring times; a spell is at risk in a range of them.
    clock = np.unique(exposure.stop[lost])
    opens, closes = (
        stratum * (len(clock) + 1) + np.searchsorted(clock, times)
        for times in (exposure.start, exposure.stop)
    )
    ticks = np.unique(closes[lost])
    low, high, n = np.searchsorted(ticks, opens), np.searchsorted(ticks, closes) + lost, len(ticks)

    steps = np.zeros((n + 1, n_states))
    np.add.at(steps, (high, state), weight)
    np.subtract.at(steps, (low, state), weight)
    at_risk = np.cumsum(steps[:0:-1], axis=0)[::-1]
    share = at_risk / at_risk.sum(axis=1, keepdims=True)
    hazard = np.bincount(high[lost] - 1, weight[lost], n) / at_risk.sum(axis=1)
    cumulative = np.r_[0, np.cumsum(hazard)]

    residuals = np.empty((len(cluster_weights), n_states))
    for k in range(n_states):
        expected = np.r_[0, np.cumsum(hazard * share[:, k])]
        own = (state == k) * (lost - (cumulative[high] - cumulative[low]))
        own += expected[high] - expected[low]
        own[lost] -= share[high[lost] - 1, k]
        residuals[:, k] = np.bincount(exposure.cluster, weight * own, len(residuals))
    # The statistic is the squared length of a column of ones projected on the residuals.
    left, singular, _ = np.linalg.svd(residuals, full_matrices=False)
    negligible = 1e-9 * max(singular[0], float(weight.max(initial=0)))
    used = singular > negligible
    statistic, df = float((left[:, used].sum(axis=0) ** 2).sum()), int(used.sum())
    # With no more clusters than degrees of freedom the statistic is their number, on any data.
    if not 0 < df < (np.abs(residuals).max(axis=1) > negligible).sum():
        return np.nan, df, np.nan
    return statistic, df, float(special.chdtrc(df, statistic))
