"""Read the interval or the visit layout into intervals, sorted by subject and time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.errors import MsgeeError, listing, show
from msgee.frame.findings import Findings
from msgee.frame.subjects import Subjects, follows, previous, read_subjects, within_regions
from msgee.frame.times import as_joint_times, merge_ties, time_kind
from msgee.frame.user_frame import UserFrame
from msgee.options import Column, Values

_INTERVAL_NAMES = (("start", "stop"), ("tstart", "tstop"), ("entry", "exit"))


@dataclass(frozen=True)
class Intervals:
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
    columns: tuple[Column, ...]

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


def time_columns(
    frame: UserFrame, start: Column | None, stop: Column | None, time: Column | None
) -> tuple[Column, ...]:
    """(start, stop) for intervals, or (time,) for visits."""
    if time is not None:
        if start is not None or stop is not None:
            raise MsgeeError("Pass start= and stop= for intervals, or time= for visits, not both.")
        return (frame.role(time, "time"),)
    if start is not None or stop is not None:
        starts, stops = zip(*_INTERVAL_NAMES, strict=True)
        return frame.role(start, "start", *starts), frame.role(stop, "stop", *stops)
    pairs = [(frame.find(a), frame.find(b)) for a, b in _INTERVAL_NAMES]
    for pair in pairs:
        if None not in pair:
            return pair
    halves = [name for pair in pairs[:2] for name in pair if name is not None]
    if not halves and (time := frame.find("time")) is not None:
        return (time,)
    raise MsgeeError(
        "Cannot tell which columns hold the times. For intervals pass start= and stop=; for "
        "visits pass time=; for one row per subject use from_wide. The columns are "
        f"{listing(frame.names, 20)}."
    )


def read_intervals(
    frame: UserFrame,
    id: Column | None,
    cluster: Values | None,
    columns: tuple[Column, ...],
    findings: Findings,
    nested_in: Values | None = None,
) -> Intervals:
    subjects, usable = read_subjects(frame, id, cluster, findings)
    if nested_in is not None:
        with findings.step():
            subjects = within_regions(subjects, frame, nested_in, findings)
    raw = [frame[name] for name in columns]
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
    # One integer key (subject, rank of start, kind) sorts faster than three keys would.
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
    return Intervals(position, subjects, start, stop, no_stop, visits, in_days, columns)
