"""Linear combinations of the coefficients, as curves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from msgee.arrays import Floats
from msgee.estimation.equations import Equations
from msgee.estimation.family import Constant
from msgee.estimation.solution import Solution, Status
from msgee.inference.estimates import Estimates
from msgee.inference.influence import Influence


@dataclass(frozen=True)
class Contrasts:
    """Linear combinations, as rows in the sample's basis."""

    matrix: Floats
    offset: float = 0

    def __call__(self, influence: Influence) -> Estimates:
        return influence.project(influence.solution.beta @ self.matrix.T + self.offset, self.matrix)


@dataclass(frozen=True)
class LeastSquares(Contrasts):
    """Under the identity link, the same combinations by least squares.

    That estimates the same coefficients, and has a root where a fitted probability is 0 or 1.
    """

    def __call__(self, influence: Influence) -> Estimates:
        sample = influence.risk.sample
        sample = replace(sample, family=replace(sample.family, variance=Constant(sample.unit**2)))
        equations = Equations(replace(influence.risk, sample=sample))
        times, p = influence.risk.times, len(sample.x)
        score, information = equations.sums(np.zeros((1, p)), np.arange(len(times)))
        spread = np.linalg.eigvalsh(information)
        full = spread[:, 0] > 1e-10 * spread[:, -1]
        beta = (np.linalg.pinv(information, hermitian=True) @ score[..., None])[..., 0]
        status = np.where(full, Status.OK, Status.NO_SOLUTION)
        solution = Solution.unscreened(times, beta, status)
        plain = Influence(equations, solution, influence.cluster_information is not None)
        block = super().__call__(plain)
        # Where all have the same Y the fit is perfect, and is known without a variance.
        alike = (
            influence.solution.alike
            & full
            & (times < min((end for end, _ in sample.unfollowed), default=np.inf))
        )
        exact = (beta @ self.matrix.T).round(12) + self.offset
        return replace(block, estimate=np.where(alike[:, None], exact, block.estimate))
