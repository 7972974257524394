"""For the converters: cut follow-up at a date or a time."""

from __future__ import annotations

import datetime
from numbers import Real

import numpy as np
import pandas as pd

from msgee.arrays import Floats, Ints
from msgee.convert.clock import read_clock, refuse
from msgee.errors import MsgeeError, warn
from msgee.frame.subjects import Subjects
from msgee.frame.times import merge_ties, time_kind
from msgee.frame.user_frame import UserFrame
from msgee.options import Column, Moment, Unit


def read_moment(
    frame: UserFrame,
    value: Moment | None,
    option: str,
    subjects: Subjects,
    origin: Column | None,
    unit: Unit,
) -> Floats | None:
    """A column, or one date, duration or number for everybody, as a time for each row."""
    if value is None:
        return None
    kinds = (str, Real, datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
    if not isinstance(value, kinds) or isinstance(value, bool) or pd.isna(value):
        raise MsgeeError(f"{option} must be a date, a time or a column's name, not {value!r}.")
    if isinstance(value, str) and time_kind(pd.Series([value])) != "date text":
        column = frame[value]
    else:
        column = pd.Series([value]).repeat(len(frame)).reset_index(drop=True)
        if time_kind(column) == "number" and (
            origin is None or time_kind(frame[origin]) != "number"
        ):
            return np.asarray(column, dtype=float)
    if origin is None and time_kind(column).startswith("date"):
        raise MsgeeError(
            f"{option}={value!r} is a date, so it needs origin=, the column with each subject's "
            "date of entry."
        )
    own = UserFrame(
        {option: column} | ({} if origin is None else {origin: frame[origin]}), keep_empty=True
    )
    (times,) = read_clock(own, [option], subjects, origin, unit)
    refuse(subjects, np.isnan(times), f"{option}={value!r} is missing", "Fill it in.")
    return np.asarray(times)


def cut(
    subjects: Subjects, start: Floats, stop: Floats, cutoff: Floats
) -> tuple[Ints, tuple[Floats, Floats]]:
    """The rows that are left, and their times. What happens at the cut-off itself counts."""
    start, stop, cutoff = merge_ties(np.r_[start, stop, cutoff]).reshape(3, -1)
    rows = np.flatnonzero(start <= cutoff)
    if len(rows) == 0:
        raise MsgeeError(
            "cutoff= is before anybody's follow-up begins. If origin= holds numbers, so must "
            "cutoff=, on the same scale; a pd.Timedelta is a time since the origin."
        )
    if (late := ~np.isin(subjects.code, subjects.code[rows])).any():
        warn(f"Follow-up begins after cutoff= for {subjects.examples(late)}. They are left out.")
    return rows, (start[rows], np.minimum(stop, cutoff)[rows])
