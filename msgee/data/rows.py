"""Read the interval or the visit layout into sorted rows, and check each subject's timeline."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.errors import MsgeeError, count, listing, show
from msgee.frame.findings import Findings
from msgee.frame.labels import Labels, combine, encode
from msgee.frame.lookalikes import warn_of_lookalikes
from msgee.frame.table import Table
from msgee.frame.times import as_joint_times, merge_ties, time_kind

_INTERVAL_NAMES = (("start", "stop"), ("tstart", "tstop"), ("entry", "exit"))


@dataclass(frozen=True)
class Subjects:
    """Who each row belongs to. A subject is a (cluster, id) pair."""

    code: Ints
    ids: Labels
    clusters: Labels | None

    def take(self, rows: Any) -> Subjects:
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
    table: Table, id: Any, cluster: Any, findings: Findings
) -> tuple[Subjects, Bools]:
    """The subject of each row of the table, and which rows have one."""
    ids = encode(table[table.role(id, "id", "id")], by_value=True)
    clusters = None
    if cluster is not None:
        column = (
            table[cluster] if isinstance(cluster, Hashable) else table.align(cluster, "cluster")
        )
        clusters = encode(column, by_value=True)
        if clash := clusters.case_clash():
            findings.warn(f"{clash} As they stand they are different clusters.")
        warn_of_lookalikes(clusters, "clusters", findings)
    keys = [ids] if clusters is None else [clusters, ids]
    known = np.ones(len(table), dtype=bool)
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


@dataclass(frozen=True)
class Rows:
    """Rows in order of cluster, subject and time. Each holds on [start, stop).

    A row without a stop has `stop == start`. A last visit holds until the next float, so that
    it counts at its own time only.
    """

    position: Ints
    subjects: Subjects
    start: Floats
    stop: Floats
    no_stop: Bools
    visits: bool
    in_days: bool
    columns: tuple[Any, ...]

    @property
    def takes_time(self) -> Bools:
        return self.stop > self.start

    @property
    def last(self) -> Bools:
        return np.roll(~follows(self.subjects.code), -1)

    @property
    def repeated(self) -> Bools:
        """All rows of the subjects who have two stays, or two open rows, from one start."""
        code, start = self.subjects.code, self.start
        twice = follows(code) & (start == previous(start))
        alike = (self.takes_time & previous(self.takes_time)) | (
            self.no_stop & previous(self.no_stop)
        )
        return np.isin(code, code[twice & (alike | self.visits)])

    def span(self, row: int) -> str:
        if self.visits or self.no_stop[row]:
            return f"at {show(self.start[row])}"
        return f"{show(self.start[row])} to {show(self.stop[row])}"


def time_columns(table: Table, start: Any, stop: Any, time: Any) -> tuple[Any, ...]:
    """(start, stop) for intervals, or (time,) for visits."""
    if time is not None:
        if start is not None or stop is not None:
            raise MsgeeError("Pass start= and stop= for intervals, or time= for visits, not both.")
        return (table[time].name,)
    if start is not None or stop is not None:
        starts, stops = zip(*_INTERVAL_NAMES, strict=True)
        return table.role(start, "start", *starts), table.role(stop, "stop", *stops)
    pairs = [(table.find(a), table.find(b)) for a, b in _INTERVAL_NAMES]
    for pair in pairs:
        if None not in pair:
            return pair
    halves = [name for pair in pairs[:2] for name in pair if name is not None]
    if not halves and (time := table.find("time")) is not None:
        return (time,)
    raise MsgeeError(
        "Cannot tell which columns hold the times. For intervals pass start= and stop=; for "
        "visits pass time=; for one row per subject use from_wide. The columns are "
        f"{listing(table.names, 20)}."
    )


def read_rows(
    table: Table, id: Any, cluster: Any, columns: tuple[Any, ...], findings: Findings
) -> Rows:
    subjects, usable = read_subjects(table, id, cluster, findings)
    raw = [table[name] for name in columns]
    times = merge_ties(np.concatenate(as_joint_times(raw))).reshape(len(raw), -1)
    start, stop, visits = times[0], times[-1], len(columns) == 1

    def refuse(flagged: Bools, problem: str, remedy: str) -> None:
        flagged = flagged & usable
        if flagged.any():
            who = subjects.examples(flagged, lambda i: " to ".join(map(show, times[:, i])))
            findings.error(f"{problem} for {who}. {remedy}")
            usable[flagged] = False

    refuse(
        ~np.isfinite(start),
        f"Column {columns[0]!r} is missing or infinite",
        "Fill it in or drop those rows.",
    )
    refuse(stop < start, f"{columns[-1]!r} is before {columns[0]!r}", "Correct those times.")
    if not usable.any():
        raise MsgeeError("No row has a usable subject and time.")

    position = np.flatnonzero(usable)
    rank, distinct = pd.factorize(start[position], sort=True)
    # At one start: rows of no length, then the stay, then a row without a stop.
    kind = np.where(np.isnan(stop), 2, stop > start)[position]
    key = (subjects.code[position] * len(distinct) + rank) * 3 + kind
    position = position[np.argsort(key, kind="stable")]
    subjects, start, stop = subjects.take(position), start[position], stop[position]
    no_stop = np.isnan(stop)
    if visits:
        more = np.roll(follows(subjects.code), -1)
        stop = np.where(more, np.roll(start, -1), np.nextafter(start, np.inf))
    in_days = any(time_kind(column) == "duration" for column in raw)
    stop = np.where(no_stop, start, stop)
    return Rows(position, subjects, start, stop, no_stop, visits, in_days, columns)


def check_timelines(rows: Rows, findings: Findings) -> None:
    subjects, start = rows.subjects, rows.start
    same = follows(subjects.code)
    hint = " If ids restart in each site, pass cluster=." * (subjects.clusters is None)
    if rows.visits:
        if (twice := same & (start == previous(start))).any():
            findings.error(
                f"Column {rows.columns[0]!r} has two visits at one time for "
                f"{subjects.examples(twice, rows.span)}. Keep one row per time; of a visit and "
                f"a death, the death.{hint}"
            )
    else:
        early = rows.no_stop & ~rows.last
        if early.any() and (early := early & ~rows.repeated).any():
            findings.error(
                f"Column {rows.columns[1]!r} is missing before the last row of "
                f"{subjects.examples(early, rows.span)}. Only a last row, such as a death, may "
                f"have no stop.{hint}"
            )
        real = np.flatnonzero(rows.takes_time | rows.no_stop)
        overlap = follows(subjects.code[real]) & (start[real] < previous(rows.stop[real]))
        overlap |= follows(subjects.code[real]) & (start[real] == previous(start[real]))
        if overlap.any():
            if rows.repeated.any():
                hint += (
                    " If cohorts are stacked, give them different ids; if imputations are, "
                    "analyse each by itself."
                )
            who = subjects.take(real).examples(
                overlap, lambda i: f"{rows.span(real[i - 1])} and {rows.span(real[i])}"
            )
            findings.error(
                f"Rows overlap in {rows.columns[0]!r} and {rows.columns[1]!r} for {who}. A "
                "subject is in one state at a time: remove repeated rows or correct the times, "
                f"or use from_episodes for episodes that may overlap.{hint}"
            )
        step = (start - previous(rows.stop))[same]
        if (step == 1).any() and not (step == 0).any() and (step == 1).mean() > 0.5:
            findings.warn(
                f"Rows start one unit after the last one's {rows.columns[1]!r}, so each is "
                "followed by a gap. A row holds up to its stop, not through it: if the stops are "
                "last days, add 1 to them."
            )
    _check_moves(rows, findings)


def _check_moves(rows: Rows, findings: Findings) -> None:
    """Warn of an id whose follow-up in one cluster carries on in another."""
    subjects = rows.subjects
    first, last = np.flatnonzero(~follows(subjects.code)), np.flatnonzero(rows.last)
    if subjects.clusters is None or len(first) == len(subjects.ids.values):
        return
    order = np.lexsort((rows.stop[last], rows.start[first], subjects.ids.codes[first]))
    first, last = first[order], last[order]
    ids, begins, ends = subjects.ids.codes[first], rows.start[first], previous(rows.stop[last])
    again = follows(ids)
    carries_on = (begins >= ends) if rows.visits else (begins == ends)
    # An id that is in two clusters at once is simply numbered within clusters.
    shared = np.isin(ids, ids[again & ((begins < ends) | (begins == previous(begins)))])
    if (moved := again & carries_on & ~shared).any():
        findings.warn(
            f"An id moves from one {subjects.clusters.name!r} to another in consecutive rows: "
            f"{subjects.take(first).examples(moved)}. Each (cluster, id) pair counts as a "
            "separate subject. If it is one person, give all of their rows one cluster."
        )
