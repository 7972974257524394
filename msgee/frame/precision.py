"""Times that were stored in single precision, as Stata stores them by default."""

from __future__ import annotations

import numpy as np

from msgee.arrays import Bools, Floats

# Whole days, hours or minutes that were divided into weeks, months, years, hours or days.
_DIVISORS = (7, 12, 24, 30, 365.25 / 12, 30.4, 30.44, 52, 60, 365, 365.25, 1440)
# A sum or product in single precision may be off by a few of its last bits.
_ARITHMETIC = 2.5e-7


def fits_single(values: Floats) -> Bools:
    with np.errstate(over="ignore"):
        return values.astype(np.float32) == values


def same_single(a: Floats, b: Floats) -> Bools:
    with np.errstate(over="ignore"):
        return a.astype(np.float32) == b.astype(np.float32)


def restore(columns: list[Floats], single: list[bool]) -> list[Floats]:
    """The times that were meant: 12.3, not the 12.30000019 that would miss a fit at 12.3.

    `single` marks the float32 columns. A float64 column may be a widened one, and is restored
    if every value says so. The columns are taken together, so that equal times stay equal.
    """
    narrow = [bool(fits_single(c[np.isfinite(c)]).all()) for c in columns]
    pooled = np.concatenate([np.empty(0), *(c for c, n in zip(columns, narrow, strict=True) if n)])
    pooled = pooled[np.isfinite(pooled)]
    if (pooled == pooled.round(3)).all():
        return columns
    stored = np.unique(pooled)
    meant = _meant(stored, any(single))
    if any(single):
        # Where a column in double precision has the same time, it knows best.
        for column in (c for c, n in zip(columns, narrow, strict=True) if not n):
            exact = column[np.isfinite(column) & (np.abs(column) < np.finfo(np.float32).max)]
            at = np.searchsorted(stored, exact.astype(np.float32)).clip(max=len(stored) - 1)
            same = same_single(stored[at], exact)
            meant[at[same]] = exact[same]

    def restored(column: Floats) -> Floats:
        at = np.searchsorted(stored, column).clip(max=len(stored) - 1)
        return np.where(stored[at] == column, meant[at], column)

    return [restored(column) for column in columns]


def _meant(stored: Floats, single: bool) -> Floats:
    decimals = _significant(stored, 6)
    if same_single(decimals, stored).all():
        return decimals
    for divisor in _DIVISORS:
        whole = (stored * divisor).round()
        # Any large number is near enough to a whole one.
        if np.abs(whole).max() < 1e5 and same_single(whole / divisor, stored).all():
            return whole / divisor
    if not single:
        return stored
    if np.allclose(decimals, stored, rtol=_ARITHMETIC, atol=0):
        return decimals
    decimals = _significant(stored, 7)
    return np.where(same_single(decimals, stored), decimals, stored)


def _significant(values: Floats, digits: int) -> Floats:
    size = np.floor(np.log10(np.abs(np.where(values == 0, 1, values))))
    scale = 10.0 ** (digits - 1 - size).clip(min=0)
    return (values * scale).round() / scale
