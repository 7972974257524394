"""Standard normal multipliers, one per cluster and draw, made a tile at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from msgee.arrays import Floats
from msgee.errors import MsgeeError, is_integer

MOST_DRAWS = 1_000_000
_TILE_CLUSTERS, _TILE_DRAWS = 512, 1000


@lru_cache(maxsize=64)  # At most 260 MB, and that only with over 30,000 clusters.
def _tile(seed: int, cluster: int, draw: int, n_clusters: int, n_draws: int) -> Floats:
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(cluster, draw)))
    return generator.standard_normal((n_clusters, n_draws))


@dataclass(frozen=True)
class Multipliers:
    """A cluster's multipliers depend on the seed, `n_boot` and its rank, and on nothing else."""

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
        flat = influence.reshape(-1, influence.shape[-1])
        for draw in range(0, self.n_boot, _TILE_DRAWS):
            width = min(_TILE_DRAWS, self.n_boot - draw)
            for cluster in range(0, flat.shape[1], _TILE_CLUSTERS):
                part = flat[:, cluster : cluster + _TILE_CLUSTERS]
                product = part @ _tile(self.seed, cluster, draw, part.shape[1], width)
                if cluster == 0:
                    total = product
                else:
                    total += product
            yield slice(draw, draw + width), total.reshape(*influence.shape[:-1], width)


def as_generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise MsgeeError(
            f"rng must be a non-negative integer, a NumPy Generator or None, not {rng!r}."
        ) from error
