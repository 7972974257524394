"""Levels, such as an arm, that have lost their last living subject to censoring.

Among all subjects their dead stay counted, but the dead alone say nothing of the level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats
from msgee.data.stays import Stays
from msgee.estimation.separation import orthogonal
from msgee.formula.levels import Factor
from msgee.frame.subjects import follows


@dataclass(frozen=True)
class Unfollowed:
    """When each such level `ends`, and the direction of the coefficients that moves it alone."""

    ends: tuple[float, ...] = ()
    directions: tuple[Floats, ...] = ()

    @classmethod
    def of(cls, stays: Stays, factors: Sequence[Factor], horizon: float) -> Unfollowed:
        """As with Kaplan-Meier, a level whose last subject dies is known for ever after."""
        if not factors:
            return cls()
        final = stays.take(np.roll(~follows(stays.subject), -1))
        exit = np.where(final.dead, final.start, final.stop)
        ends, directions = [], []
        for factor in factors:
            level = factor.codes[final.row]
            latest = pd.Series(exit).groupby(level).transform("max").to_numpy()
            ending = (exit == latest) & ~final.dead & (level >= 0) & (exit < horizon)
            for k, end in dict(zip(level[ending], exit[ending].tolist(), strict=True)).items():
                ends.append(end)
                directions.append(factor.directions[k])
        return cls(tuple(ends), tuple(directions))

    def any_by(self, times: Floats) -> Bools:
        return times >= min(self.ends, default=np.inf)

    def directions_at(self, time: float) -> list[Floats]:
        return [d for end, d in zip(self.ends, self.directions, strict=True) if end <= time]

    def needed(self, times: Floats, rows: Floats) -> Bools:
        """Time by row: does that combination of the coefficients depend on such a level?"""
        first = np.full(len(rows), np.inf)
        for end, direction in zip(self.ends, self.directions, strict=True):
            depends = ~orthogonal(rows, direction[:, None] / np.linalg.norm(direction))
            first[depends] = first[depends].clip(max=end)
        return times[:, None] >= first
