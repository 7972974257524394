"""The things that can be curves. Each maps a block's `Influence` to a `Chunk`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msgee.arrays import Floats
from msgee.estimation.links import Link
from msgee.inference.fit import Fit
from msgee.inference.influence import Chunk, Influence, concatenate
from msgee.inference.reference import linearised

Functional = Callable[[Influence], Chunk]


@dataclass(frozen=True)
class Contrasts:
    """Linear combinations, as rows in the sample's basis."""

    matrix: Floats
    offset: float = 0

    def __call__(self, influence: Influence) -> Chunk:
        return influence.project(influence.solution.beta @ self.matrix.T + self.offset, self.matrix)


@dataclass(frozen=True)
class OnScale:
    inner: Functional
    link: Link

    def __call__(self, influence: Influence) -> Chunk:
        chunk = self.inner(influence)
        return chunk.mapped(*linearised(chunk.estimate, self.link))


@dataclass(frozen=True)
class Centred:
    """Curves less their time averages, which `mean` holds as a chunk of one time."""

    inner: Functional
    mean: Chunk

    def __call__(self, influence: Influence) -> Chunk:
        chunk = self.inner(influence)
        gap = subtract(chunk, self.mean)
        return Chunk(gap.estimate, gap.influence, chunk.shares)


@dataclass(frozen=True)
class BetweenFits:
    """The coefficients less those of another fit to the same stays and times."""

    other: Fit

    def __call__(self, influence: Influence) -> Chunk:
        basis = self.other.sample.basis
        columns = np.searchsorted(self.other.times, influence.solution.times)
        theirs = concatenate([block.linear(basis) for block in self.other.influences(columns)])
        return subtract(influence.linear(basis), theirs)


def subtract(a: Chunk, b: Chunk) -> Chunk:
    """a - b. Where the two have the same influence, the rounding error left is set to zero."""
    estimate, influence = a.estimate - b.estimate, a.influence - b.influence
    size = np.abs(influence).max(axis=-1)
    influence[np.isnan(estimate) | (size <= 1e-8 * np.abs(a.influence).max(axis=-1))] = 0
    shares = None if a.shares is None or b.shares is None else a.shares + b.shares
    return Chunk(estimate, influence, shares)
