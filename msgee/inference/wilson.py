"""Wilson's limits for a probability, and Newcombe's (MOVER) for a difference or ratio of two."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from msgee.arrays import Floats
from msgee.inference.estimates import Estimates, Moments, take

_LARGEST_SCORE = 30.0  # Beyond this the normal's tail area is about to underflow.


def with_arms(block: Estimates, sizes: Floats, contrast: bool) -> Estimates:
    """Attach what these limits need. `sizes` is time by probability.

    With `contrast` the block holds two probabilities, their difference and perhaps their ratio, and
    the last alone is kept. Both contrasts take the difference's degrees of freedom, so that they
    agree on whether the probabilities differ.
    """
    every = block.moments()
    assert every.df is not None
    moments = every[:, : sizes.shape[1]]
    df = every.df[:, [2, 2]] if contrast else every.df
    arms = np.stack([moments.estimate, moments.se, sizes, df], axis=-1)
    if not contrast:
        return replace(block, arms=arms[:, :, None])
    covariance = np.einsum("tc,tc->t", block.influence[:, 0], block.influence[:, 1])
    # Where Kish's size is the smaller, the variance that it adds is that of independent subjects.
    # It adds no covariance, so the correlation is that of the variances as used.
    least = moments.estimate * (1 - moments.estimate) / np.where(sizes > 0, sizes, np.inf)
    product = np.sqrt(np.maximum(moments.se**2, least).prod(axis=1))
    correlation = covariance / np.where(product > 0, product, np.inf)
    return replace(take(block, np.s_[:, -1:]), arms=arms[:, None], correlation=correlation[:, None])


def limits(moments: Moments, z: float | Floats, ratio: bool) -> tuple[Floats, Floats]:
    """The limits that have the tail area of z under the normal."""
    assert moments.arms is not None
    p, se, size, df = np.moveaxis(moments.arms, -1, 0)
    z = np.broadcast_to(z, moments.estimate.shape)[..., None]
    lower, upper = _wilson(p, se, size, z, -special.stdtrit(df[..., :1], special.ndtr(-z)))
    if moments.correlation is None:
        return lower[..., 0], upper[..., 0]
    (a, b), r = np.moveaxis(p, -1, 0), moments.correlation
    (a_down, b_down), (a_up, b_up) = np.moveaxis(p - lower, -1, 0), np.moveaxis(upper - p, -1, 0)
    if ratio:
        with np.errstate(divide="ignore"):
            return _least_ratio(a, b, a_down, b_up, r), 1 / _least_ratio(b, a, b_down, a_up, r)
    return a - b - _reach(a_down, b_up, r), a - b + _reach(a_up, b_down, r)


def score(moments: Moments, null: float, ratio: bool) -> Floats:
    """The normal deviate at which a limit reaches `null`, with the sign of the departure."""
    assert moments.arms is not None
    p = moments.arms[..., 0]
    side = np.sign(p[..., 0] - null * p[..., 1] if ratio else moments.estimate - null)
    z = np.where(np.isnan(limits(moments, 1.0, ratio)[0]), np.nan, side * _LARGEST_SCORE)
    open_ = np.nonzero(np.abs(z) > 0)
    flat, above = moments[open_], side[open_] > 0

    def overshoot(deviate: Floats, rows: Floats) -> Floats:
        which = rows.astype(int)
        lower, upper = limits(flat[which], deviate, ratio)
        # A ratio's limit may be infinite, and the root finder needs finite values.
        return np.arctan(np.where(above[which], null - lower, upper - null))

    found = elementwise.find_root(
        overshoot,
        (0.0, _LARGEST_SCORE),
        args=(np.arange(len(above), dtype=float),),
        tolerances={"xatol": 1e-10, "xrtol": 1e-10},
    )
    # Without a change of sign the null is either the estimate itself, or out of all reach.
    unbracketed = np.where(found.f_bracket[0] >= 0, 0, _LARGEST_SCORE)
    z[open_] = side[open_] * np.where(found.success, found.x, unbracketed)
    return z


def _wilson(p: Floats, se: Floats, size: Floats, z: Floats, t: Floats) -> tuple[Floats, Floats]:
    """The roots of (p - limit)^2 = k limit (1 - limit), where k = z^2 / the effective size.

    That size is the smaller of p(1 - p) / se^2 and Kish's `size`. Only the former is estimated,
    so it alone pays for its degrees of freedom, by the factor (z / t)^2 (Korn and Graubard).
    """
    p = np.where((p >= 0) & (p <= 1), p, np.nan)
    variance = p * (1 - p)
    estimated = np.minimum(t * se, 1e50) ** 2 / np.where(variance > 0, variance, np.inf)
    k = np.maximum(estimated, z**2 / np.where(size > 0, size, np.where(se > 0, np.inf, np.nan)))
    reach = k / 2 + np.sqrt(k * variance + k**2 / 4)
    # Written as quotients, so that limits of exactly 0 and 1 are exact.
    lower, rest = (q**2 / np.where(q + reach == 0, 1, q + reach) for q in (p, 1 - p))
    return np.minimum(lower, p), np.maximum(1 - rest, p)


def _reach(a: Floats, b: Floats, r: Floats) -> Floats:
    return np.sqrt(np.maximum(a**2 + b**2 - 2 * r * a * b, 0))


def _least_ratio(a: Floats, b: Floats, a_down: Floats, b_up: Floats, r: Floats) -> Floats:
    """The ratio R at which the lower limit of a - R b is 0 (Donner and Zou)."""
    square, cross, constant = b**2 - b_up**2, a * b - r * a_down * b_up, a**2 - a_down**2
    below = cross + np.sqrt(np.maximum(cross**2 - square * constant, 0))
    with np.errstate(all="ignore"):
        return np.where(constant == 0, 0 * b, constant / below)
