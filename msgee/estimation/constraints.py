"""The equations with some combinations of the coefficients held at known values."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from msgee.arrays import Floats
from msgee.estimation.sample import Sample
from msgee.estimation.separation import Screen
from msgee.estimation.solution import Solution


@dataclass(frozen=True)
class Constraint:
    """beta = point + free @ b, for any b. The columns of `free` are orthonormal."""

    point: Floats
    free: Floats

    @classmethod
    def of(cls, contrasts: Floats, values: Floats) -> Constraint:
        """That `contrasts @ beta` equals `values`."""
        lengths = np.linalg.norm(contrasts, axis=1)
        unit = contrasts / lengths[:, None]
        return cls(np.linalg.lstsq(unit, values / lengths, rcond=None)[0], linalg.null_space(unit))

    def restrict(self, sample: Sample) -> Sample:
        """The model for b, in which the part that is held is an offset."""
        return replace(
            sample,
            x=self.free.T @ sample.x,
            constant=self.free.T @ sample.constant,
            offset=self.point @ sample.x if self.point.any() else None,
            unfollowed=(),
            factors=(),
        )

    def expand(self, solution: Solution) -> Solution:
        """A solution for b, as one for beta."""
        screens = solution.screens.copy()
        for found, columns in solution.by_screen():
            screens[columns] = Screen(found.directions @ self.free.T, self.free @ found.null)
        return replace(solution, beta=self.point + solution.beta @ self.free.T, screens=screens)
