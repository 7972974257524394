"""The spellings that formulaic shares with patsy but reads differently."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, SumContrasts, TreatmentContrasts

_override: Any = Contrasts.override


def _position(level: Any, levels: Sequence[Hashable]) -> int:
    """patsy takes a level, or else a position among the levels."""
    if level in levels:
        return list(levels).index(level)
    if isinstance(level, int) and -len(levels) <= level < len(levels):
        return level % len(levels)
    raise ValueError(f"{level!r} is not among the levels {list(levels)}")


class Treatment(TreatmentContrasts):
    def __init__(self, reference: Any = None) -> None:
        super().__init__(base=reference)

    @_override
    def _find_base_index(self, levels: Sequence[Hashable]) -> int:
        return 0 if self.base is None else _position(self.base, levels)

    @_override
    def get_drop_field(self, levels: Sequence[Hashable], reduced_rank: bool = True) -> Hashable:
        return None if reduced_rank else levels[self._find_base_index(levels)]


@dataclass
class Sum(SumContrasts):
    omit: Any = None

    def _omitted(self, levels: Sequence[Hashable]) -> int:
        return len(levels) - 1 if self.omit is None else _position(self.omit, levels)

    @_override
    def _get_coding_matrix(
        self, levels: Sequence[Hashable], reduced_rank: bool = True, sparse: bool = False
    ) -> Any:
        if not reduced_rank:
            return np.eye(len(levels))
        return np.insert(np.eye(len(levels) - 1), self._omitted(levels), -1, axis=0)

    @_override
    def get_coding_column_names(
        self, levels: Sequence[Hashable], reduced_rank: bool = True
    ) -> Sequence[Hashable]:
        omitted = self._omitted(levels) if reduced_rank else -1
        return [level for position, level in enumerate(levels) if position != omitted]


# In patsy `scale` is `standardize`, which divides by n where formulaic's divides by n - 1.
PATSY_VALUES = {"Treatment": Treatment, "Sum": Sum, "scale": TRANSFORMS["standardize"]}
