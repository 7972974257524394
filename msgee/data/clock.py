"""For the converters: dates, durations and numbers as time since each subject's origin."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from msgee.arrays import Floats
from msgee.data.labels import encode
from msgee.data.numbers import as_numbers
from msgee.data.rows import Subjects
from msgee.data.table import Table
from msgee.data.times import as_days, as_times, merge_ties, time_kind
from msgee.errors import MsgeeError, listing, require_choice

_DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def read_clock(
    table: Table, names: list[Any], subjects: Subjects, origin: Any, unit: str
) -> Floats:
    """A row of times for each named column, with near ties merged.

    Dates count from `origin`. Numbers are taken to do so already, unless the origin is a number
    too, as with the day counts that SAS stores.
    """
    require_choice("unit", unit, list(_DAYS))
    zero = None if origin is None else _read_origin(table[origin], subjects)
    rows = []
    for name in names:
        column, kind = table[name], time_kind(table[name])
        if kind in ("date", "date text"):
            if zero is None or zero.dtype.kind != "M":
                raise MsgeeError(
                    f"Column {name!r} holds calendar dates. Name the column with each subject's "
                    "date of entry with origin=."
                )
            days = as_days(_as_dates(column) - zero)
        elif kind == "number" and zero is not None and zero.dtype.kind != "M":
            days = as_numbers(column) - zero.to_numpy()
        elif kind == "number" and unit != "days":
            raise MsgeeError(
                f"unit={unit!r} converts dates and durations, but column {name!r} holds numbers "
                "of no known unit. Leave unit= out, or say what they are with "
                f"pd.to_timedelta(data[{name!r}], unit='D')."
            )
        else:
            days = as_times(column)
        refuse(subjects, np.isinf(days), f"Column {name!r} is infinite", "Use NaN for 'never'.")
        rows.append(days / _DAYS[unit])
    return merge_ties(np.concatenate(rows)).reshape(len(names), -1)


def refuse(subjects: Subjects, flagged: Any, problem: str, remedy: str, detail: Any = None) -> None:
    if flagged.any():
        raise MsgeeError(f"{problem} for {subjects.examples(flagged, detail)}. {remedy}")


def _read_origin(column: pd.Series, subjects: Subjects) -> pd.Series:
    dated = time_kind(column) in ("date", "date text")
    zero = _as_dates(column) if dated else pd.Series(as_times(column))
    what = f"The origin {column.name!r}"
    refuse(subjects, zero.isna().to_numpy(), f"{what} is missing", "Fill it in.")
    if not dated and zero.between(19000101, 21001231).all():
        raise MsgeeError(
            f"{what} holds numbers such as {zero[0]:.0f} that read like year, month and day. Turn "
            "every such column into dates with pd.to_datetime(..., format='%Y%m%d')."
        )
    varies = zero != zero.groupby(subjects.code).transform("first")
    refuse(subjects, varies.to_numpy(), f"{what} differs between rows", "Give each subject one.")
    return zero


def _as_dates(column: pd.Series) -> pd.Series:
    """Dates on the wall clock, so that a change to summer time does not make 23-hour days."""
    if column.dtype.kind == "M":
        dates = pd.to_datetime(
            column if isinstance(column.dtype, np.dtype) else column.astype(object)
        )
        return dates.dt.tz_localize(None)
    labels = encode(column)
    text = pd.Series(labels.values.astype(str))
    text = text.str.replace(r"(:\d\d(?:\.\d+)?) ?(?:Z|[-+]\d\d:?\d\d)$", r"\1", regex=True)
    dates = pd.to_datetime(
        text.where(text.str.match(r"\d{4}-\d\d-\d\d")), format="ISO8601", errors="coerce"
    )
    if dates.isna().any():
        raise MsgeeError(
            f"Column {column.name!r} holds dates that are not whole year-month-day dates, such as "
            f"{listing(text[dates.isna()], 3)}, so they could be read in more than one way. "
            "Convert it with pd.to_datetime(..., format=...)."
        )
    return dates.dt.tz_localize(None).reindex(labels.codes).reset_index(drop=True)
