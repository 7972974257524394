"""The supremum over time of a Wald statistic for several coefficients together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from msgee.arrays import Floats
from msgee.estimation.timeline import Domain
from msgee.inference.estimates import Estimates
from msgee.inference.fit import Fit, FittedCurves
from msgee.inference.influence import Influence
from msgee.inference.multipliers import Multipliers
from msgee.inference.resampling import Test


def joint_df(influence: Influence, contrasts: Floats) -> Floats:
    """By time, the jackknife's degrees of freedom for q contrasts together.

    With A_i the cluster's part of their model-based covariance, scaled to sum to the identity,
    a Wishart with q(q + 1) / sum(tr(A_i)^2 + tr(A_i^2)) degrees of freedom has the same total
    variance. That is the single-contrast rule for q = 1, and is free of the choice of coding.
    """
    assert influence.cluster_information is not None
    q = len(contrasts)
    directions = influence.root @ np.linalg.qr(influence.root.transpose(0, 2, 1) @ contrasts.T)[0]
    directions = directions[:, None]
    parts = directions.transpose(0, 1, 3, 2) @ influence.cluster_information @ directions
    spread = (np.trace(parts, axis1=2, axis2=3) ** 2 + (parts**2).sum(axis=(2, 3))).sum(axis=1)
    return np.maximum(q, q * (q + 1) / np.where(spread > 0, spread, np.inf) - 1)


def hotelling(wald: Floats, q: int, df: Floats) -> tuple[Floats, Floats]:
    """The F statistic of a Wald statistic, and its denominator degrees of freedom."""
    return wald * (df - q + 1) / (df * q), df - q + 1


@dataclass(frozen=True)
class _Whitened:
    """Each group's coefficients, rotated so that their squares sum to its Wald statistic."""

    groups: list[list[int]]

    def __call__(self, influence: Influence) -> Estimates:
        basis = influence.risk.sample.basis
        estimates, values = [], []
        for group in self.groups:
            q, contrasts = len(group), np.linalg.qr(basis[group].T)[0].T
            block = influence.linear(contrasts)
            variance, axes = np.linalg.eigh(block.influence @ block.influence.transpose(0, 2, 1))
            known = ~np.isnan(block.estimate).any(axis=1) & (
                variance[:, 0] > 1e-12 * variance[:, -1]
            )
            whiten = (
                axes.transpose(0, 2, 1)
                / np.sqrt(np.where(known[:, None], variance, np.inf))[..., None]
            )
            estimate = np.einsum("tij,tj->ti", whiten, np.nan_to_num(block.estimate))
            if influence.cluster_information is not None:
                wald = (estimate**2).sum(axis=1)
                f, df = hotelling(wald, q, joint_df(influence, contrasts))
                equivalent = np.minimum(special.chdtri(q, special.fdtrc(q, df, f)), wald)
                estimate *= np.sqrt(equivalent / np.where(wald > 0, wald, 1))[:, None]
            estimates.append(np.where(known[:, None], estimate, np.nan))
            values.append(whiten @ block.influence)
        return Estimates(np.hstack(estimates), np.hstack(values), None)


def joint_test(fit: Fit, groups: list[list[int]], domain: Domain, multipliers: Multipliers) -> Test:
    firsts = np.cumsum([0, *map(len, groups[:-1])])
    draws = np.zeros((len(groups), multipliers.n_boot))
    walds = []
    for _, block in FittedCurves(fit, _Whitened(groups)).stream(domain.times()):
        walds.append(np.add.reduceat(block.estimate**2, firsts, axis=1))
        for run, process in multipliers.times(block.influence):
            largest = np.add.reduceat(np.square(process, out=process), firsts, axis=1).max(axis=0)
            draws[:, run] = np.maximum(draws[:, run], largest)
    wald = np.concatenate(walds)
    return Test(np.fmax.reduce(wald, axis=0), draws, ~np.isnan(wald))
