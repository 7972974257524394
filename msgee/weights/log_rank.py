"""The cluster-robust log-rank score test that drop-out does not depend on the current state."""

from __future__ import annotations

import numpy as np
from scipy import special

from msgee.arrays import Floats
from msgee.data.censoring_times import Cells
from msgee.data.follow_up import Spells
from msgee.weights.hazards import Hazards, membership


def log_rank(spells: Spells, cluster_weights: Floats) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and its p-value.

    This is the score test of a stratified Cox model for censoring, with Breslow's ties (Lin and
    Wei 1989). Levels are numbered by stratum and then by state. With z a spell's indicators of
    the states, and z-bar their mean among those at risk, cluster i has the score residuals

        r_i = sum over its spells and their cells of (z - z-bar) dM

    and the statistic is (sum of r_i)' (sum of r_i r_i')^- (sum of r_i).
    """
    n_states = len(spells.stratum) // (spells.stratum.max() + 1)
    stratum, state = np.divmod(spells.level, n_states)
    weight = cluster_weights[spells.cluster] * spells.weight
    lost = spells.censored & (weight > 0)
    cells = Cells.of(stratum[lost], spells.stop[lost])
    every = np.arange(len(cells))
    hazards = Hazards(cells, every, cells.ranges(stratum, spells.start, spells.stop), lost, weight)

    z = state == np.arange(n_states)[:, None]
    at_risk = np.array([hazards.ranges.by_cell(v) + hazards.of_the_lost(v) for v in z * weight]).T
    z_bar = at_risk / at_risk.sum(axis=1, keepdims=True)

    n_clusters = len(cluster_weights)
    by_cluster_and_state = membership(spells.cluster * n_states + state, n_clusters * n_states)
    integrals = hazards.martingale(by_cluster_and_state).integral(
        np.c_[every * 0 + 1, z_bar], every
    )
    integrals = integrals.reshape(n_clusters, n_states, -1)
    residuals = integrals[..., 0] - integrals[..., 1:].sum(axis=1)

    # The statistic is the squared length of a column of ones projected on the residuals.
    left, singular, _ = np.linalg.svd(residuals, full_matrices=False)
    negligible = 1e-9 * max(singular[0], float(weight.max(initial=0)))
    used = singular > negligible
    statistic, df = float((left[:, used].sum(axis=0) ** 2).sum()), int(used.sum())
    # With no more clusters than degrees of freedom the statistic is their number, on any data.
    if not 0 < df < (np.abs(residuals).max(axis=1) > negligible).sum():
        return np.nan, df, np.nan
    return statistic, df, float(special.chdtrc(df, statistic))
