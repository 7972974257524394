"""Linear combinations of the coefficients, as curves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msgee.arrays import Floats
from msgee.inference.estimates import Estimates, concatenate
from msgee.inference.fit import Fit
from msgee.inference.influence import Influence


@dataclass(frozen=True)
class Contrasts:
    """Linear combinations, as rows in the sample's basis."""

    matrix: Floats
    offset: float = 0

    def __call__(self, influence: Influence) -> Estimates:
        return influence.project(influence.solution.beta @ self.matrix.T + self.offset, self.matrix)


@dataclass(frozen=True)
class BetweenFits:
    """The coefficients less those of another fit to the same stays and times."""

    other: Fit

    def __call__(self, influence: Influence) -> Estimates:
        basis = self.other.sample.basis
        columns = np.searchsorted(self.other.times, influence.solution.times)
        theirs = concatenate([block.linear(basis) for block in self.other.influences(columns)])
        return influence.linear(basis) - theirs
