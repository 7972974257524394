"""Proportional hazards for censoring: r = exp(gamma' z), by the profile likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from msgee.arrays import Floats
from msgee.errors import MsgeeError, listing
from msgee.weights.hazards import Hazards, membership
from msgee.weights.newton import identified, maximise


@dataclass(frozen=True)
class Profile:
    """The score and information of the columns of z (spell by column), with every a profiled out.

    z_bar is their mean in each cell, weighted by the spells' information h. Then

        score = sum of (z - z_bar) times the spells' scores
        J     = sum of h (z - z_bar)(z - z_bar)'
    """

    hazards: Hazards
    z: Floats

    @cached_property
    def z_bar(self) -> Floats:
        totals = np.reshape(list(map(self.hazards.information_times, self.z.T)), self._shape)
        return totals.T / self.hazards.information[:, None]

    def scores(self, owners: sparse.csr_array) -> Floats:
        """Owner by column, where `owners` is owner by spell."""
        return self.hazards.residuals(owners, self.z, self.z_bar)

    @cached_property
    def by_spell(self) -> Floats:
        """Each spell's information, which is about the weight that it is expected to lose."""
        hazards = self.hazards
        own = hazards.risk * hazards.ranges.by_spell(hazards.step)
        own[hazards.lost] += hazards.lost_information
        return hazards.weight * own

    @cached_property
    def information(self) -> Floats:
        by_cell = np.where(self.hazards.emptied, 0, self.hazards.information)
        return (self.z.T * self.by_spell) @ self.z - (self.z_bar.T * by_cell) @ self.z_bar

    @property
    def _shape(self) -> tuple[int, int]:
        return self.z.shape[1], len(self.hazards.cells)


def standardised(parts: Sequence[Floats], weight: Floats) -> tuple[Floats, Floats]:
    """The parts side by side, each column with a mean of 0 and an SD of 1; and their SDs."""
    z = np.empty((len(weight), sum(part.shape[1] for part in parts)), order="F")
    np.concatenate(parts, axis=1, out=z)
    share, sd = weight / weight.sum(), np.empty(z.shape[1])
    heaviest = share.argmax()
    for k, column in enumerate(z.T):
        # Less one of its values first, so that a constant becomes exactly 0.
        column -= column[heaviest]
        column -= share @ column
        sd[k] = np.sqrt(share @ column**2)
        sd[k] = sd[k] if sd[k] > 1e-12 * max(column.max(), -column.min()) else np.inf
        column /= sd[k]
    return z, sd


@dataclass(frozen=True)
class Cox:
    """The fit. Its `profile` has the standardised columns `used`, of all that have these `sd`."""

    profile: Profile
    gamma: Floats
    used: list[int]
    sd: Floats

    @classmethod
    def fit(cls, hazards: Hazards, z: Floats, names: list[str], lenient: bool = False) -> Cox:
        """If `lenient`, a column that the strata or the others determine is left out."""
        z, sd = standardised([z], hazards.weight)
        start = Profile(hazards, z)
        used = identified(start.information, start.by_spell.sum())
        # If nobody is censored while others go on, all weights are 1 whatever gamma is.
        if len(used) < len(names) and not (lenient or hazards.emptied.all()):
            raise MsgeeError(
                f"In the model for censoring, {listing(np.delete(names, used))} does not vary "
                "within the strata among those at risk, or is collinear with other terms. Leave "
                "it out of censoring=."
            )
        z, everybody = z[:, used], membership(np.zeros(len(z), dtype=int), 1)

        def at(gamma: Floats) -> Profile:
            return Profile(replace(hazards, risk=np.exp(z @ gamma)), z)

        def derivatives(gamma: Floats) -> tuple[float, Floats, Floats]:
            found = at(gamma)
            return found.hazards.log_likelihood, found.scores(everybody)[0], found.information

        gamma = maximise(derivatives, [names[k] for k in used], "censoring", "who is censored")
        return cls(at(gamma), gamma, used, sd)
