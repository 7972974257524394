"""Bands, tests and integrals, written once for any set of curves and streamed over time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.errors import MsgeeError, show
from msgee.estimation.links import Link
from msgee.estimation.timeline import Domain
from msgee.inference.fit import Fit
from msgee.inference.functionals import Centred, Functional, OnScale
from msgee.inference.influence import Chunk, Moments, concatenate
from msgee.inference.multipliers import Multipliers
from msgee.inference.reference import normal_score, on_scale

KINDS = ("ks", "l2", "linear")
# Blocks are joined until the product with the multipliers is tall enough to be quick.
_PRODUCT_ROWS, _PRODUCT_CELLS = 256, 16_000_000
_MOST_REMEMBERED = 8


@dataclass(frozen=True)
class Test:
    """One entry per curve; `draws` is curve by draw, and `used` is time by curve."""

    statistic: Floats
    draws: Floats
    used: Bools

    @property
    def n_times(self) -> Ints:
        return self.used.sum(axis=0)

    @property
    def pvalue(self) -> Floats:
        share = (self.draws >= self.statistic[:, None]).mean(axis=1)
        return np.where(self.n_times > 0, share, np.nan)


@dataclass(frozen=True)
class Integral:
    """Integrals over the times at which each curve is known, as a chunk of one time."""

    chunk: Chunk
    length: Floats
    #: Time by curve.
    used: Bools

    def __add__(self, other: Integral) -> Integral:
        a, b = self.chunk, other.chunk
        estimate = np.nan_to_num(a.estimate) + np.nan_to_num(b.estimate)
        shares = None if a.shares is None or b.shares is None else a.shares + b.shares
        chunk = Chunk(estimate, a.influence + b.influence, shares)
        return Integral(chunk, self.length + other.length, np.vstack([self.used, other.used]))

    @property
    def mean(self) -> Chunk:
        scale = 1 / np.where(self.length > 0, self.length, np.nan)[None]
        return self.chunk.mapped(self.chunk.estimate * scale, scale)


class Curves:
    """Curves that share a pass over the influence values and the multipliers."""

    def __init__(self, fit: Fit, functional: Functional, moments: Moments | None = None) -> None:
        self.fit, self.functional = fit, functional
        self._moments = moments
        self._resampled: dict[Any, tuple[Moments, Floats]] = {}

    @property
    def moments(self) -> Moments:
        if self._moments is None:
            every = np.arange(len(self.fit.times))
            self._moments = concatenate([chunk.moments() for chunk in self.stream(every)])
        assert self._moments is not None
        return self._moments

    def stream(self, columns: Ints) -> Iterator[Chunk]:
        waiting: list[Chunk] = []
        for influence in self.fit.influences(columns):
            waiting.append(self.functional(influence))
            rows = sum(chunk.estimate.size for chunk in waiting)
            if rows >= _PRODUCT_ROWS or rows * self.fit.sample.n_clusters >= _PRODUCT_CELLS:
                yield concatenate(waiting)
                waiting = []
        if waiting:
            yield concatenate(waiting)

    def standardised(self, columns: Ints) -> Iterator[tuple[slice, Moments, Floats]]:
        """By block: its positions in `columns`, its moments, and influence / standard error."""
        done = 0
        for chunk in self.stream(columns):
            moments = chunk.moments()
            scale = 1 / np.where(moments.se > 0, moments.se, np.inf)
            yield slice(done, done + len(scale)), moments, chunk.influence * scale[..., None]
            done += len(scale)

    def critical_values(self, domain: Domain, multipliers: Multipliers, alpha: float) -> Floats:
        """Algorithm 1. With this order statistic a band excludes zero just when p <= alpha."""
        moments, draws = self._resample(domain, "ks", multipliers)
        values = np.quantile(draws, 1 - alpha, axis=1, method="inverted_cdf")
        return np.where((moments.se > 0).any(axis=0), values, np.nan)

    def test(
        self, domain: Domain, kind: str, multipliers: Multipliers, link: Link, null: float | None
    ) -> Test:
        """Algorithm 2 and its integrated forms, on the scale of `link`. None tests constancy."""
        if null is None:
            working = OnScale(self.functional, link)
            mean = Curves(self.fit, working).integral(*steps_of(domain)).mean
            moments, draws = Curves(self.fit, Centred(working, mean))._resample(
                domain, kind, multipliers
            )
            score = normal_score(moments)
        else:
            moments, draws = self._resample(domain, kind, multipliers)
            score = normal_score(on_scale(moments, link), link.forward(null))
        used = ~np.isnan(score)
        score = np.nan_to_num(score)
        if kind == "ks":
            statistic = np.abs(score).max(axis=0)
        else:
            lengths = steps_of(domain)[1]
            span = lengths @ used
            span = np.where(span > 0, span, np.nan)
            statistic = np.abs(lengths @ (score**2 if kind == "l2" else score)) / span
            draws = np.abs(draws) / span[:, None]
        return Test(np.where(used.any(axis=0), statistic, np.nan), draws, used)

    def integral(self, columns: Ints, lengths: Floats) -> Integral:
        """The integral of step curves. Times at which a curve is NaN are left out of it."""
        totals: list[Any] = [0] * 4
        done, used = 0, []
        for chunk in self.stream(columns):
            known = ~np.isnan(chunk.estimate)
            weight = lengths[done : done + len(known), None] * known
            done += len(known)
            used.append(known)
            shares = 0 if chunk.shares is None else np.einsum("tk,tkc->kc", weight, chunk.shares)
            parts = (
                (weight * np.nan_to_num(chunk.estimate)).sum(axis=0),
                np.einsum("tk,tkc->kc", weight, chunk.influence),
                shares,
                weight.sum(axis=0),
            )
            totals = [total + part for total, part in zip(totals, parts, strict=True)]
        estimate, influence, shares, length = totals
        estimate = np.where(np.vstack(used).any(axis=0), estimate, np.nan)
        shares = shares[None] if self.fit.options.jackknife else None
        return Integral(Chunk(estimate[None], influence[None], shares), length, np.vstack(used))

    def _resample(
        self, domain: Domain, kind: str, multipliers: Multipliers
    ) -> tuple[Moments, Floats]:
        """The moments in the domain, and each draw's supremum or (unnormalised) integral."""
        key = (domain.start, domain.stop, kind, multipliers)
        if key in self._resampled:
            return self._resampled[key]
        columns, lengths = (times_in(domain), np.empty(0)) if kind == "ks" else steps_of(domain)
        parts: list[Moments] = []
        for block, moments, influence in self.standardised(columns):
            if not parts:
                draws = np.zeros((influence.shape[1], multipliers.n_boot))
            parts.append(moments)
            if kind == "linear":
                influence = np.tensordot(lengths[block], influence, 1)
            for run, process in multipliers.times(influence):
                if kind == "ks":
                    np.maximum(
                        draws[:, run], np.abs(process, out=process).max(axis=0), out=draws[:, run]
                    )
                elif kind == "l2":
                    draws[:, run] += np.tensordot(
                        lengths[block], np.square(process, out=process), 1
                    )
                else:
                    draws[:, run] += process
        if len(self._resampled) >= _MOST_REMEMBERED:
            self._resampled.clear()
        self._resampled[key] = concatenate(parts), draws
        return self._resampled[key]


def times_in(domain: Domain) -> Ints:
    if len(domain.inside) == 0:
        raise MsgeeError(
            f"No fitted time lies in the domain, {show(domain.start)} to {show(domain.stop)}. "
            "Pass another domain=, or fit with more times=."
        )
    return domain.inside


def steps_of(domain: Domain) -> tuple[Ints, Floats]:
    """The times that an integral over the domain uses, and how long each holds."""
    lasting = domain.lengths > 0
    if not lasting.any():
        # A domain of one instant: the average is the value there.
        return times_in(domain), np.ones(len(domain.inside))
    return domain.steps[lasting], domain.lengths[lasting]
