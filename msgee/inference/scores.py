"""The estimating equation at its roots, summed by cluster, for one block of times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msgee.arrays import Floats
from msgee.estimation.equations import Equations
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.solution import Solution
from msgee.inference.cluster_information import ClusterInformation


@dataclass(frozen=True)
class Scores:
    """`u` and `h` are the terms of `estimating_equation`, stay by time. H is time by p by p.

    `risk` has all who are at risk, while `equations` leave out the rows that are predicted
    perfectly. At a time without a root every term is 0.
    """

    risk: RiskSets
    equations: Equations
    solution: Solution
    u: Floats
    h: Floats | None
    information: Floats

    @classmethod
    def at(cls, equations: Equations, solution: Solution, by_cluster: bool) -> Scores:
        """`by_cluster` keeps what `cluster_information` needs."""
        risk = equations.risk
        if (informative := solution.informative(risk)) is not risk:
            equations = Equations(informative)
        with np.errstate(all="ignore"):
            u, h, information = equations.by_stay(solution.beta, keep_h=by_cluster)
        unsolved = ~solution.solved
        u[:, unsolved], information[unsolved] = 0, 0
        if h is not None:
            h[:, unsolved] = 0
        return cls(risk, equations, solution, u, h, information)

    @cached_property
    def own(self) -> Floats:
        """U_i, the sum of w x u over cluster i's stays: time by p by cluster."""
        risk = self.equations.risk
        return risk.cluster_sums(risk.x, self.u)

    @property
    def totals(self) -> Floats:
        """The derivative of U in each cluster's weight: U_i, and what comes through the weights."""
        risk = self.equations.risk
        return risk.derivatives(risk.x, self.u, self.own)

    @cached_property
    def cluster_information(self) -> ClusterInformation:
        assert self.h is not None
        return ClusterInformation(self.equations.risk, self.h)

    @cached_property
    def filler(self) -> Floats:
        """A multiple of the projector on the directions that the data leave open."""
        projectors = self.solution.null_projectors()
        projectors[~self.solution.solved] = np.eye(projectors.shape[1])
        size = np.trace(self.information, axis1=1, axis2=2)[:, None, None]
        return projectors * np.where(size > 0, size, 1)

    @cached_property
    def filled_information(self) -> Floats:
        """H made invertible, which changes none of the directions that the data identify."""
        return self.information + self.filler

    @cached_property
    def root(self) -> Floats:
        """H^-1 is `root @ root'`."""
        return np.linalg.inv(np.linalg.cholesky(self.filled_information)).transpose(0, 2, 1)

    @cached_property
    def inverse(self) -> Floats:
        return self.root @ self.root.transpose(0, 2, 1)
