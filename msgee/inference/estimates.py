"""Estimates over time with their clusters' influence values, and what is kept of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from msgee.arrays import Floats

# Student's t is the normal here, and SciPy's functions of it are still accurate.
MOST_DF = 1e10


@dataclass(frozen=True)
class Estimates:
    """Some curves on a block of times: `estimate` is time by curve, the others add clusters.

    `shares` holds each cluster's part a_i of the model-based variance; it exists for the
    jackknife only, as does `joint_df`, for curves that are tested together. Where the estimate is
    NaN the influence is zero. The last `imputations` influence values are those between fits.

    Curves with Wilson's or Newcombe's limits have `arms`: for each of their one or two
    probabilities, its estimate, standard error, Kish's size and degrees of freedom. Two also have
    a `correlation`.
    """

    estimate: Floats
    influence: Floats
    shares: Floats | None
    joint_df: Floats | None = None
    imputations: int = 0
    arms: Floats | None = None
    correlation: Floats | None = None

    def moments(self) -> Moments:
        known = ~np.isnan(self.estimate)
        variance = np.einsum("tkc,tkc->tk", self.influence, self.influence)
        df = None if self.shares is None else degrees_of_freedom(self.shares)
        if self.imputations:
            share = self.share_between()
            df = barnard_rubin(share, share**2, self.imputations, df)
        df = None if df is None else np.where(known, df, np.nan)
        se = np.where(known, np.sqrt(variance), np.nan)
        return Moments(self.estimate, se, df, self.arms, self.correlation)

    def share_between(self) -> Floats:
        """Rubin's lambda: the share of the variance that lies between imputations."""
        total, between = (
            np.einsum("tkc,tkc->tk", values, values)
            for values in (self.influence, self.influence[..., -self.imputations :])
        )
        return between / np.where(total > 0, total, 1)

    def mapped(self, estimate: Floats, slope: Floats) -> Estimates:
        """A smooth function of the curves, given its value and derivative."""
        known = np.isfinite(estimate) & np.isfinite(slope)
        slope = np.where(known, slope, 0)[..., None]
        return replace(
            self,
            estimate=np.where(known, estimate, np.nan),
            influence=self.influence * slope,
            shares=None if self.shares is None else self.shares * slope**2,
            arms=None,
            correlation=None,
        )

    def __sub__(self, other: Estimates) -> Estimates:
        """Where the two have the same influence, the rounding error left is set to zero."""
        estimate, influence = self.estimate - other.estimate, self.influence - other.influence
        size, before = (np.abs(values).max(axis=-1) for values in (influence, self.influence))
        influence[np.isnan(estimate) | (size <= 1e-8 * before)] = 0
        shares = None if self.shares is None or other.shares is None else self.shares + other.shares
        return Estimates(estimate, influence, shares, self.joint_df, self.imputations)


@dataclass(frozen=True)
class Moments:
    """Time by curve. `df` is None where the reference distribution is the normal."""

    estimate: Floats
    se: Floats
    df: Floats | None
    arms: Floats | None = None
    correlation: Floats | None = None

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


def side_by_side(parts: Sequence[Estimates]) -> Estimates:
    """Join curves on the same times."""
    if len(parts) == 1:
        return parts[0]
    names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
    joined: dict[str, Any] = {k: np.hstack([vars(part)[k] for part in parts]) for k in names}
    return replace(parts[0], **joined)


def ratio(a: Estimates, b: Estimates) -> Estimates:
    """a / b by the delta method, where b is not 0."""
    inverse = 1 / np.where(b.estimate != 0, b.estimate, np.nan)
    value = a.estimate * inverse
    return replace(a.mapped(value, inverse) - b.mapped(value, value * inverse), estimate=value)


def degrees_of_freedom(shares: Floats) -> Floats:
    """Satterthwaite's, less one for the estimate, from each cluster's share (the last axis)."""
    squares = np.einsum("...c,...c->...", shares, shares)
    return np.maximum(1, shares.sum(axis=-1) ** 2 / np.where(squares > 0, squares, 1) - 1)


def barnard_rubin(share: Floats, square: Floats, m: int, complete: Floats | None) -> Floats:
    """The degrees of freedom after m imputations, from lambda, its square and those without."""
    inverse = square / (m - 1)
    if complete is not None:
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        inverse = inverse + 1 / np.maximum(observed, 1 / MOST_DF)
    return np.maximum(1, 1 / np.maximum(inverse, 1 / MOST_DF))


def fraction_missing(block: Estimates) -> Floats:
    """Rubin's fraction of missing information, which allows for the degrees of freedom."""
    share, df = block.share_between(), block.moments().df
    assert df is not None
    return share + (1 - share) * 2 / (df + 3)
