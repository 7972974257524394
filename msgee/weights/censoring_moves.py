"""How the weights for censoring move, in the form that running totals can carry.

With M_g(t) the running total of the derivatives of a over level g's cells, A_g(t) that of a, and
G the influence on gamma, a living stay has

    d log w = past + r M_g(t) + r z' G A_g(t)

so its features are r and r z, within each level.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from msgee.arrays import Floats, Ints
from msgee.data.censoring_times import Ranges
from msgee.weights.causes import Cause
from msgee.weights.hazards import signed_ranges
from msgee.weights.interface import Moves

# Beyond these the rows are the quicker way.
_MOST_EARLIER_SPELLS, _MOST_FEATURES = 20, 640


class CensoringMoves(Moves):
    def __init__(self, causes: Sequence[Cause]) -> None:
        self._causes, self._paths = causes, [_earlier_path(cause) for cause in causes]
        self.has_past = np.logical_or.reduce([np.diff(path.indptr) > 0 for path in self._paths])
        self.n_features = sum(map(_n_features, causes))

    @classmethod
    def of(cls, causes: Sequence[Cause]) -> CensoringMoves | None:
        many = any(_n_spells(cause).mean() > _MOST_EARLIER_SPELLS for cause in causes)
        return None if many or sum(map(_n_features, causes)) > _MOST_FEATURES else cls(causes)

    def past(self, stays: Ints) -> Floats:
        total = np.zeros((len(stays), self._causes[0].nudges.n_clusters))
        for cause, path in zip(self._causes, self._paths, strict=True):
            total += path[stays] @ cause.moved_so_far
            if _has_terms(cause):
                total += cause.past_of_terms[stays] @ cause.gamma_influence
        return total

    def features(self, stays: Ints) -> Floats:
        rows = []
        for cause in self._causes:
            levels = np.arange(len(cause.spells.stratum))[:, None]
            rows.append(own := (cause.level[stays] == levels) * cause.risk[stays])
            if cause.cox is not None:
                rows += [own * z for z in cause.cox.profile.z[cause.spell[stays]].T]
        return np.vstack(rows)

    def slopes(self, times: Floats) -> Floats:
        parts = []
        for cause in self._causes:
            parts.append(cause.by_level(cause.moved_so_far, times))
            if _has_terms(cause):
                parts += [cause.cumulative(times)[..., None] * g for g in cause.gamma_influence]
        return np.vstack(parts).transpose(1, 0, 2)


def _has_terms(cause: Cause) -> bool:
    return cause.cox is not None and bool(cause.cox.used)


def _n_features(cause: Cause) -> int:
    return len(cause.spells.stratum) * (1 + (len(cause.cox.used) if cause.cox else 0))


def _n_spells(cause: Cause) -> Ints:
    """By stay: its subject's spells up to its own."""
    subject = cause.spells.subject
    first = np.searchsorted(subject, subject[cause.spell])
    return np.asarray((cause.spell - first + 1) * (cause.spell >= 0))


def _earlier_path(cause: Cause) -> sparse.csr_array:
    """Stay by cell: what turns a running total over the cells into a `Cause.past`."""
    hazards, n, latest = cause.hazards, _n_spells(cause), cause.spell
    stay = np.repeat(np.arange(len(n)), n)
    spell = latest[stay] - (np.arange(len(stay)) - np.searchsorted(stay, stay))
    low, high = hazards.ranges.low[spell], hazards.ranges.high[spell]
    # A living stay's own spell is undone, back to the start of its level's cells.
    present = (spell == latest[stay]) & ~cause.cohort.dead[stay]
    high = np.where(present, hazards.cells.position(cause.spells.level[spell], -np.inf), high)
    shape = (len(n), len(hazards.cells) + 1)
    return signed_ranges(stay, Ranges(low, high, len(hazards.cells)), -hazards.risk[spell], shape)
