"""How many subjects an estimate rests on, by time and level."""

from __future__ import annotations

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.sample import Sample
from msgee.estimation.sums import running_totals


def effective_counts(sample: Sample, times: Floats, codes: Ints | None = None) -> Floats:
    """Time by level by (out of the state, in it): the level's effective size times its share.

    The effective size is Kish's, (sum of w)^2 / (sum of w^2), with the weights for censoring.
    `codes` gives each design row's level, or -1; without it everybody is in one level.
    """
    level = np.zeros(len(sample.y), dtype=np.intp) if codes is None else codes[sample.row]
    n_groups = 2 * (1 if codes is None else int(codes.max()) + 1)
    group = 2 * level + (sample.y > 0)
    parts: list[tuple[Bools, Floats]] = [(level >= 0, np.ones(len(times)))]
    if sample.censoring is not None:
        # The dead keep their weight, and that of the living follows their level's curve.
        parts = [((level >= 0) & sample.dead, np.ones(len(times)))] + [
            ((level >= 0) & ~sample.dead & (sample.level == g), curve)
            for g, curve in enumerate(sample.censoring.weights(times))
        ]
    first, last = sample.positions(times)
    sums = np.zeros((2, len(times), n_groups))
    for chosen, curve in parts:
        for power in (1, 2):
            weight = sample.weight[chosen] ** power
            total = running_totals(
                first[chosen], last[chosen], group[chosen], weight, sums.shape[1:]
            )
            sums[power - 1] += total * curve[:, None] ** power
    total, squares = sums.reshape(2, len(times), -1, 2)
    squares = squares.sum(axis=2, keepdims=True)
    return total * total.sum(axis=2, keepdims=True) / np.where(squares > 0, squares, np.inf)


def sizes_at(sample: Sample, times: Floats, x: Floats) -> Floats:
    """Time by row of x: Kish's size of the weights that least squares gives the subjects there.

    If the model gives the row's group a probability of its own, that is the group's size.
    """
    risk = RiskSets.at(sample, times)
    weight = risk.weight[:, None] * risk.factors()
    spread = np.array([(risk.x * column) @ risk.x.T for column in weight.T])
    lever = x @ np.linalg.pinv(spread, rcond=1e-11, hermitian=True) @ risk.x * weight.T[:, None]
    squares = np.einsum("tkj,tkj->tk", lever, lever)
    return lever.sum(axis=2) ** 2 / np.where(squares > 0, squares, np.inf)


def in_one_cluster(sample: Sample, times: Floats) -> Bools:
    """By time: are all who are in the state, or all who are out of it, in a single cluster?"""
    first, last = sample.positions(times)
    cluster = sample.cluster.astype(float)
    number, total, squares = (
        running_totals(first, last, (sample.y > 0) * 1, values, (len(times), 2))
        for values in (None, cluster, cluster**2)
    )
    # The clusters' numbers have no variance just when they are all the same.
    alone = (number > 0) & (number * squares == total**2)
    matters = [sample.family.binary, sample.family.name != "gaussian"]
    return np.asarray((alone & matters).any(axis=1))
