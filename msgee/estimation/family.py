"""What one row adds to the estimating equation, for a link and the paper's weight function V.

Everything is in terms of z = sign * eta, where sign is +1 in the state and -1 out of it. The sign
can then be folded into the design once, and the logit's inner loop never looks at Y.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msgee.arrays import Bools, Floats
from msgee.estimation.links import Identity, Link, Logit, OtherLink


@dataclass(frozen=True)
class Family:
    link: Link
    binomial: bool

    @property
    def canonical(self) -> bool:
        return self.binomial and isinstance(self.link, Logit)

    @property
    def convex(self) -> bool:
        """Whether the loss is convex, so that the root does not depend on the start."""
        if self.binomial:
            return not isinstance(self.link, OtherLink)
        return isinstance(self.link, Identity)

    def terms(self, z: Floats, sign: Floats, expected: bool) -> tuple[Floats, Floats]:
        """(q, h): a row's score is sign * q * x and its information h * x x'. May overwrite z."""
        if self.canonical:
            q = np.exp(z, out=z)
            q += 1
            np.reciprocal(q, out=q)
            h = np.square(q)
            return q, np.subtract(q, h, out=h)
        mean, rest, first, second = self.link.derivatives(z * sign)
        if self.binomial:
            likelihood = np.where(sign > 0, mean, rest)
            q = first / np.where(likelihood > 0, likelihood, np.nan)
            return q, first**2 / (mean * rest) if expected else q * q - sign * second / likelihood
        miss = np.where(sign > 0, rest, mean)
        return miss * first, first**2 if expected else first**2 - sign * miss * second

    def loss(self, z: Floats, sign: Floats) -> Floats:
        """The function whose gradient is minus the score."""
        if self.canonical:
            return np.log1p(np.exp(-np.abs(z))) - z.clip(max=0)
        mean, rest, _, _ = self.link.derivatives(z * sign)
        if self.binomial:
            return -np.log(np.where(sign > 0, mean, rest))
        return np.where(sign > 0, rest, mean) ** 2 / 2

    def is_probability(self, z: Floats, sign: Floats) -> Bools:
        """Whether the mean is strictly inside (0, 1), beyond rounding at a reachable end."""
        mean, rest, first, _ = self.link.derivatives(z * sign)
        return np.minimum(mean, rest) > 1e-9 * np.abs(first)
