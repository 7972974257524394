"""Standard normal multipliers or signs, one per cluster and draw, made a tile at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.errors import MsgeeError, is_integer

MOST_DRAWS = 1_000_000
#: More clusters than this share their multipliers, in this many groups.
MOST_GROUPS = 2048
_TILE_CLUSTERS, _TILE_DRAWS = 512, 1000


@lru_cache(maxsize=48)  # With the two caches below, at most 250 MB.
def _tile(seed: int, cluster: int, draw: int, n_clusters: int, n_draws: int) -> Floats:
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(cluster, draw)))
    return generator.standard_normal((n_clusters, n_draws))


@lru_cache(maxsize=8)
def _sign_tile(*position: int) -> Floats:
    return np.sign(_tile(*position))


@lru_cache(maxsize=8)
def _single_tile(*position: int) -> Floats:
    return _tile(*position).astype(np.float32)


@lru_cache(maxsize=2)
def groups_and_signs(n_clusters: int) -> tuple[Ints, Floats]:
    """With random signs, the groups' sums have on average the clusters' cross-products."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], n_clusters)
    return np.arange(n_clusters) % MOST_GROUPS, signs


def in_groups(influence: Floats) -> Floats:
    """The signed sums of the clusters (the last axis) of each group."""
    signs, sums = (
        groups_and_signs(influence.shape[-1])[1],
        np.zeros((*influence.shape[:-1], MOST_GROUPS)),
    )
    for a in range(0, len(signs), MOST_GROUPS):
        part = influence[..., a : a + MOST_GROUPS] * signs[a : a + MOST_GROUPS]
        sums[..., : part.shape[-1]] += part
    return sums


@dataclass(frozen=True)
class Multipliers:
    """A cluster's multipliers depend on the seed, `n_boot` and its rank, and on nothing else.

    Beyond `MOST_GROUPS` clusters, they are applied to groups of clusters: see `in_groups`.
    """

    seed: int
    n_boot: int

    @classmethod
    def of(cls, rng: Any, n_boot: Any) -> Multipliers:
        if not (is_integer(n_boot) and 1 <= n_boot <= MOST_DRAWS):
            raise MsgeeError(f"n_boot must be an integer from 1 to {MOST_DRAWS:,}, not {n_boot!r}.")
        if is_integer(rng) and rng >= 0:
            return cls(int(rng), int(n_boot))
        return cls(int(as_generator(rng).integers(2**63)), int(n_boot))

    def times(self, influence: Floats) -> Iterator[tuple[slice, Floats]]:
        """By run of draws, the sums over clusters (the last axis) of influence * multiplier."""
        tile = _single_tile if influence.dtype == np.float32 else _tile
        for first in range(0, self.n_boot, _TILE_DRAWS):
            draws = slice(first, min(first + _TILE_DRAWS, self.n_boot))
            yield draws, self.sums(influence, tile, first, slice(None))

    def sums(
        self, influence: Floats, tile: Callable[..., Floats], first: int, which: Ints | slice
    ) -> Floats:
        """Those of `times`, for the draws `which` of the run that begins with draw `first`."""
        flat, width = (
            influence.reshape(-1, influence.shape[-1]),
            min(_TILE_DRAWS, self.n_boot - first),
        )
        for cluster in range(0, flat.shape[1], _TILE_CLUSTERS):
            part = flat[:, cluster : cluster + _TILE_CLUSTERS]
            product = part @ tile(self.seed, cluster, first, part.shape[1], width)[:, which]
            if cluster == 0:
                total = product
            else:
                total += product
        return total.reshape(*influence.shape[:-1], -1)


@dataclass(frozen=True)
class Signs:
    """Draws of +1 or -1 for each cluster, of which the first is all +1: the data as they are.

    If there are no more patterns than `n_boot` they are all taken. A pattern and its opposite give
    the same statistic, so only those in which the last cluster has +1 are listed.
    """

    multipliers: Multipliers
    n_clusters: int

    @property
    def exact(self) -> bool:
        return self.n_clusters < self.multipliers.n_boot.bit_length()

    @property
    def n_draws(self) -> int:
        return int(2 ** (self.n_clusters - 1)) if self.exact else self.multipliers.n_boot + 1

    def times(self, values: Floats, wanted: Bools) -> Iterator[tuple[Ints, Floats]]:
        """As `Multipliers.times`, for the draws that are `wanted`."""
        if not self.exact and wanted[0]:
            yield np.arange(1), values.sum(axis=-1, keepdims=True)
        skipped = 0 if self.exact else 1
        for first in range(0, self.n_draws - skipped, _TILE_DRAWS):
            run = wanted[skipped + first :][:_TILE_DRAWS]
            if len(which := np.flatnonzero(run)) == 0:
                continue
            sums: Floats
            if self.exact:
                patterns = 1.0 - 2 * ((first + which) >> np.arange(self.n_clusters)[:, None] & 1)
                sums = (values.reshape(-1, self.n_clusters) @ patterns).reshape(
                    *values.shape[:-1], -1
                )
            else:
                some = slice(None) if run.all() else which
                sums = self.multipliers.sums(values, _sign_tile, first, some)
            yield skipped + first + which, sums


def as_generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise MsgeeError(
            f"rng must be a non-negative integer, a NumPy Generator or None, not {rng!r}."
        ) from error
