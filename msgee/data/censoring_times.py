"""The times at which each level loses somebody, and sums over spells at those times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints

_PROBED = 4000


@dataclass(frozen=True)
class Cells:
    """A *cell* is a level with one of its censoring times. They are in order of level, then time.

    So the cells that a spell lives through are a range [low, high) of them, and a sum over such a
    range is a difference of running totals.
    """

    level: Ints
    time: Floats

    @classmethod
    def of(cls, level: Ints, time: Floats) -> Cells:
        """The distinct pairs among these."""
        order = np.lexsort((time, level))
        level, time = level[order], time[order]
        new = np.r_[True, (level[1:] != level[:-1]) | (time[1:] != time[:-1])][: len(level)]
        return cls(level[new], time[new])

    def __len__(self) -> int:
        return len(self.time)

    def position(self, level: Ints, time: Floats | float) -> Ints:
        """The first cell of each level at or after each time; or else that of the next level."""
        key = self._key(level, time)
        if key.size == 0 or not 0 <= key.min() <= key.max() < key.size:
            return np.searchsorted(self._keys, key)
        # With more spells than keys, a table of the keys' positions is quicker than searching.
        return np.searchsorted(self._keys, np.arange(key.max() + 1)).take(key)

    def ranges(self, level: Ints, start: Floats, stop: Floats) -> Ranges:
        """For spells [start, stop)."""
        return Ranges(self.position(level, start), self.position(level, stop), len(self))

    def _key(self, level: Ints, time: Floats | float) -> Ints:
        """One integer that sorts as the pair does."""
        return level * (len(self._clock) + 1) + _search(self._clock, time)

    @cached_property
    def _clock(self) -> Floats:
        return np.unique(self.time)

    @cached_property
    def _keys(self) -> Ints:
        return self._key(self.level, self.time)


@dataclass(frozen=True)
class Ranges:
    """Each spell lives through the cells from `low` up to, but not including, `high`."""

    low: Ints
    high: Ints
    n_cells: int

    def by_cell(self, values: Floats | Bools) -> Floats:
        """The total of the values of the spells that live through each cell."""
        n = self.n_cells + 1
        steps = np.bincount(self.high, values, n) - np.bincount(self.low, values, n)
        # Summed from the end, where the totals are small and rounding would otherwise tell.
        return np.cumsum(steps[:0:-1])[::-1]

    def by_spell(self, values: Floats) -> Floats:
        """The total of the values (the first axis) of the cells that each spell lives through."""
        total = running(values)
        return total.take(self.high, axis=0) - total.take(self.low, axis=0)


def _search(clock: Floats, time: Floats | float) -> Ints:
    """`np.searchsorted`. Times in whole days repeat, and are then looked up once each."""
    time = np.asarray(time)
    if time.ndim == 1 and len(time) > 4 * _PROBED and len(pd.unique(time[:_PROBED])) < _PROBED / 3:
        codes, distinct = pd.factorize(time, use_na_sentinel=False, size_hint=_PROBED)
        return np.searchsorted(clock, distinct).take(codes)
    return np.asarray(np.searchsorted(clock, time))


def running(values: Floats) -> Floats:
    """The total of the earlier entries along the first axis, and at last of all."""
    total = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=total[1:])
    return total
