"""Estimates over time with their clusters' influence values, and what is kept of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from msgee.arrays import Floats


@dataclass(frozen=True)
class Estimates:
    """Some curves on a block of times: `estimate` is time by curve, the others add clusters.

    `shares` holds each cluster's part a_i of the model-based variance; it exists for the
    jackknife only. Where the estimate is NaN the influence is zero.
    """

    estimate: Floats
    influence: Floats
    shares: Floats | None

    def moments(self) -> Moments:
        known = ~np.isnan(self.estimate)
        variance = np.einsum("tkc,tkc->tk", self.influence, self.influence)
        df = None
        if self.shares is not None:
            df = np.where(known, degrees_of_freedom(self.shares), np.nan)
        return Moments(self.estimate, np.where(known, np.sqrt(variance), np.nan), df)

    def mapped(self, estimate: Floats, slope: Floats) -> Estimates:
        """A smooth function of the curves, given its value and derivative."""
        known = np.isfinite(estimate) & np.isfinite(slope)
        slope = np.where(known, slope, 0)[..., None]
        return replace(
            self,
            estimate=np.where(known, estimate, np.nan),
            influence=self.influence * slope,
            shares=None if self.shares is None else self.shares * slope**2,
        )

    def __sub__(self, other: Estimates) -> Estimates:
        """Where the two have the same influence, the rounding error left is set to zero."""
        estimate, influence = self.estimate - other.estimate, self.influence - other.influence
        size, before = (np.abs(values).max(axis=-1) for values in (influence, self.influence))
        influence[np.isnan(estimate) | (size <= 1e-8 * before)] = 0
        shares = None if self.shares is None or other.shares is None else self.shares + other.shares
        return replace(self, estimate=estimate, influence=influence, shares=shares)


@dataclass(frozen=True)
class Moments:
    """Time by curve. `df` is None where the reference distribution is the normal."""

    estimate: Floats
    se: Floats
    df: Floats | None

    def __getitem__(self, index: Any) -> Moments:
        return take(self, index)


ByTime = TypeVar("ByTime", Estimates, Moments)


def take(whole: ByTime, index: Any) -> ByTime:
    arrays = {k: v for k, v in vars(whole).items() if isinstance(v, np.ndarray)}
    return replace(whole, **{name: values[index] for name, values in arrays.items()})


def concatenate(parts: Sequence[ByTime]) -> ByTime:
    """Join along time."""
    if len(parts) == 1:
        return parts[0]
    names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
    joined: dict[str, Any] = {k: np.concatenate([vars(part)[k] for part in parts]) for k in names}
    return replace(parts[0], **joined)


def degrees_of_freedom(shares: Floats) -> Floats:
    """Satterthwaite's, less one for the estimate, from each cluster's share (the last axis)."""
    squares = np.einsum("...c,...c->...", shares, shares)
    return np.maximum(1, shares.sum(axis=-1) ** 2 / np.where(squares > 0, squares, 1) - 1)
