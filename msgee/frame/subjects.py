"""Whose each row is, and how to step through rows that are sorted by subject."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.errors import MsgeeError, count, listing, show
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
    regions: Labels | None = None

    def take(self, rows: Ints | Bools) -> Subjects:
        clusters = None if self.clusters is None else self.clusters.take(rows)
        regions = None if self.regions is None else self.regions.take(rows)
        return Subjects(self.code[rows], self.ids.take(rows), clusters, regions)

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


def within_regions(
    subjects: Subjects, frame: UserFrame, nested_in: Values, findings: Findings
) -> Subjects:
    """For the frame's rows. The subjects are numbered anew, in order of region."""
    if (clusters := subjects.clusters) is None:
        raise MsgeeError("nested_in= groups the clusters, so it needs cluster= too.")
    column = (
        frame[nested_in] if isinstance(nested_in, Hashable) else frame.align(nested_in, "region")
    )
    regions = encode(column, by_value=True)
    if problem := regions.markers() or regions.case_clash():
        raise MsgeeError(problem)
    warn_of_lookalikes(regions, "regions", findings)
    pairs = np.unique(np.column_stack([clusters.codes, regions.codes])[clusters.codes >= 0], axis=0)
    if len(lacking := pairs[pairs[:, 1] < 0, 0]):
        raise MsgeeError(
            f"{regions.name!r} is missing in rows of {clusters.name} "
            f"{listing(clusters.values[lacking])}. Give every row its cluster's region."
        )
    if len(twice := pairs[follows(pairs[:, 0]), 0]):
        raise MsgeeError(
            f"A cluster lies in one region, but {clusters.name} {show(clusters.values[twice[0]])} "
            f"has {regions.name} {listing(regions.values[pairs[pairs[:, 0] == twice[0], 1]])}. "
            "Correct it; or if clusters are numbered within regions, give each a label of its own."
        )
    return Subjects(combine(regions.codes + 1, subjects.code), subjects.ids, clusters, regions)


def follows(code: Ints) -> Bools:
    """For sorted rows: does the row above belong to the same subject?"""
    return np.concatenate([[False], code[1:] == code[:-1]])[: len(code)]


def previous(values: np.ndarray) -> np.ndarray:
    """The row above. The first row has the last."""
    return np.concatenate([values[-1:], values[:-1]])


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
