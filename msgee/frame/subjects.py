"""Whose each row is, and how to step through rows that are sorted by subject."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.errors import count, listing, show
from msgee.frame.findings import Findings
from msgee.frame.labels import Labels, combine, encode
from msgee.frame.lookalikes import warn_of_lookalikes
from msgee.frame.user_frame import UserFrame
from msgee.options import Column, Values


@dataclass(frozen=True)
class Subjects:
    """Who each row belongs to. A subject is a (cluster, id) pair."""

    code: Ints
    ids: Labels
    clusters: Labels | None

    def take(self, rows: Ints | Bools) -> Subjects:
        clusters = None if self.clusters is None else self.clusters.take(rows)
        return Subjects(self.code[rows], self.ids.take(rows), clusters)

    def name(self, row: int) -> str:
        text = f"{self.ids.name} {show(self.ids.values[self.ids.codes[row]])}"
        if self.clusters is None:
            return text
        label = self.clusters.values[self.clusters.codes[row]]
        return f"{text} in {self.clusters.name} {show(label)}"

    def examples(self, flagged: Bools, detail: Callable[[int], str] | None = None) -> str:
        """'2 subjects (id 7: ...; id 9: ...)', from the first flagged row of each."""
        rows = np.flatnonzero(flagged)
        rows = rows[np.unique(self.code[rows], return_index=True)[1]]
        shown = [self.name(i) + (f": {detail(i)}" if detail else "") for i in rows[:3]]
        return f"{count(len(rows), 'subject')} ({'; '.join(shown)}{'; ...' * (len(rows) > 3)})"


def read_subjects(
    frame: UserFrame, id: Column | None, cluster: Values | None, findings: Findings
) -> tuple[Subjects, Bools]:
    """The subject of each row of the frame, and which rows have one."""
    ids = encode(frame[frame.role(id, "id", "id")], by_value=True)
    clusters = None
    if cluster is not None:
        column = (
            frame[cluster] if isinstance(cluster, Hashable) else frame.align(cluster, "cluster")
        )
        clusters = encode(column, by_value=True)
        if clash := clusters.case_clash():
            findings.warn(f"{clash} As they stand they are different clusters.")
        warn_of_lookalikes(clusters, "clusters", findings)
    keys = [ids] if clusters is None else [clusters, ids]
    known = np.ones(len(frame), dtype=bool)
    for key in keys:
        if key.values.dtype.kind == "O" and (marker := key.markers()):
            findings.error(marker)
        absent = key.codes < 0
        if absent.any():
            known &= ~absent
            whose = ids.values[np.unique(ids.codes[absent & (ids.codes >= 0)])]
            findings.error(
                f"Column {key.name!r} is missing in {count(absent.sum(), 'row')} (at positions "
                f"{listing(np.flatnonzero(absent), 4)}"
                + (f"; {ids.name} {listing(whose, 4)}" if len(whose) else "")
                + "). Fill it in or drop those rows."
            )
    return Subjects(combine(*(key.codes + 1 for key in keys)), ids, clusters), known


def follows(code: Ints) -> Bools:
    """For sorted rows: does the row above belong to the same subject?"""
    return np.r_[False, code[1:] == code[:-1]][: len(code)]


def previous(values: np.ndarray) -> np.ndarray:
    return np.roll(values, 1)


def so_far(code: Ints, flagged: Bools) -> Ints:
    """For sorted rows: how many of the subject's rows are flagged, up to and with this one."""
    total = np.cumsum(flagged)
    before_the_subject = np.where(follows(code), 0, total - flagged)
    return total - np.maximum.accumulate(before_the_subject)


def pieces(code: Ints, start: Floats, stop: Floats, *values: np.ndarray) -> tuple[Bools, Bools]:
    """For sorted rows: the first and the last piece of each stay in which no value changes.

    With the pieces joined, nothing depends on how a stay was cut into rows.
    """
    joined = follows(code) & (start == previous(stop))
    for column in values:
        joined &= column == previous(column)
    return ~joined, np.roll(~joined, -1)
