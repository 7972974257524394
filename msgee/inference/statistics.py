"""The three statistics of a process over time: its supremum, and two integrals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.timeline import Domain
from msgee.inference.hypothesis import BOTH, Sides
from msgee.options import TestKind


@dataclass(frozen=True)
class Statistic:
    """sup |z(t)| for "ks", the time average of z(t)^2 for "l2", or |that of z(t)| for "linear".

    `columns` are the positions of its times. A process arrives a run of those at a time, so a
    total is gathered by `add` and made the statistic by `finish`.

    With one side only, the first two take the part of z on that side, and the third keeps its sign.
    """

    kind: TestKind
    columns: Ints
    lengths: Floats
    sides: Sides = BOTH

    @classmethod
    def over(cls, domain: Domain, kind: TestKind, sides: Sides = BOTH) -> Statistic:
        if kind == "ks":
            return cls(kind, domain.times(), np.ones(len(domain.times())), sides)
        return cls(kind, *domain.steps(), sides)

    def add(self, total: Floats, z: Floats, run: slice) -> None:
        """Take in z, whose first axis is the times of `run`. Both arrays are overwritten."""
        if self.sides.sign and self.kind != "linear":
            np.maximum(np.multiply(z, self.sides.sign, out=z), 0, out=z)
        if self.kind == "ks":
            np.maximum(total, np.abs(z, out=z).max(axis=0), out=total)
        else:
            values = np.square(z, out=z) if self.kind == "l2" else z
            total += np.tensordot(self.lengths[run], values, 1)

    def finish(self, total: Floats, used: Bools) -> Floats:
        """`total` is curve by draw, and `used` time by curve. NaN for a curve with no time."""
        length = 1 if self.kind == "ks" else self.lengths @ used
        signed = self.sides.sign and self.kind == "linear"
        size = self.sides.sign * total if signed else np.abs(total)
        return size / np.where(used.any(axis=0), length, np.nan)[:, None]

    def of(self, z: Floats) -> Floats:
        """By curve, for z that is time by curve. Times at which it is NaN are left out."""
        total = np.zeros((z.shape[1], 1))
        self.add(total, np.where(np.isnan(z), 0, z)[..., None], slice(None))
        return self.finish(total, ~np.isnan(z))[:, 0]
