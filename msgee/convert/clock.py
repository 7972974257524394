"""For the converters: dates, durations and numbers as time since each subject's origin."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from numbers import Real

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats
from msgee.convert.dates import Dates, placeholders, read_dates
from msgee.errors import MsgeeError, listing, require_choice, show, warn
from msgee.frame.subjects import Subjects
from msgee.frame.times import as_days, as_joint_times, merge_ties, time_kind
from msgee.frame.user_frame import UserFrame
from msgee.options import Column, Unit

_DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_DATED = ("date", "date text")
_EPOCHS = {"Excel": "1899-12-30", "SAS or Stata": "1960-01-01", "R": "1970-01-01"}
_LIFETIME = 125 * 365.25


def read_clock(
    frame: UserFrame, names: list[Column], subjects: Subjects, origin: Column | None, unit: Unit
) -> Floats:
    """A row of times for each named column, with near ties merged.

    Dates count from `origin`. Numbers are taken to do so already, unless the origin is a number
    too, as with the day counts that SAS stores.
    """
    require_choice("unit", unit, list(_DAYS))
    columns = {name: frame[name] for name in names}
    kinds = {name: time_kind(column) for name, column in columns.items()}
    dated = [name for name in columns if kinds[name] in _DATED]
    numbers = [name for name in columns if kinds[name] == "number"]
    zero = None if origin is None else frame[origin]
    from_date = zero is not None and time_kind(zero) in _DATED
    if dated and not from_date:
        raise MsgeeError(
            f"Column {dated[0]!r} holds calendar dates. Name the column with each subject's "
            "date of entry with origin=."
        )
    if numbers and unit != "days" and (zero is None or from_date):
        raise MsgeeError(
            f"unit={unit!r} converts dates and durations, but column {numbers[0]!r} holds numbers "
            "of no known unit. Leave unit= out, or say what they are with "
            f"pd.to_timedelta(data[{numbers[0]!r}], unit='D')."
        )
    undated = [name for name in columns if name not in dated]
    numeric_origin = [] if zero is None or from_date else [zero]
    values = as_joint_times([*(columns[name] for name in undated), *numeric_origin])
    days = dict(zip(undated, values, strict=False))
    for name in undated:
        infinite = np.isinf(days[name])
        refuse(subjects, infinite, f"Column {name!r} is infinite", "Use NaN for 'never'.")
    _warn_of_nines({name: days[name] for name in numbers}, subjects)
    if zero is not None and from_date:
        entry = read_dates(zero)
        days |= _days_since(entry, [read_dates(columns[name]) for name in dated], subjects)
        _check_numbers_beside(entry, {name: days[name] for name in numbers})
        _warn_of_other_units(days, numbers, dated)
    elif zero is not None:
        _check_origin(zero.name, pd.Series(values[-1]), subjects)
        days |= {name: days[name] - values[-1] for name in numbers}
    times = np.concatenate([days[name] for name in names]) / _DAYS[unit]
    return merge_ties(times).reshape(len(names), -1)


def read_length(value: object, option: str, unit: Unit) -> float | None:
    """A length of time in `unit`, from a number in that unit or from a duration."""
    if value is None:
        return None
    require_choice("unit", unit, list(_DAYS))
    length = np.nan
    if isinstance(value, (datetime.timedelta, np.timedelta64)):
        length = as_days(pd.Series([value]))[0] / _DAYS[unit]
    elif isinstance(value, Real) and not isinstance(value, bool):
        length = float(value)
    if not length > 0:
        raise MsgeeError(
            f"{option} must be a positive length of time, as a number of {unit} or a duration "
            f"such as pd.Timedelta(weeks=14), not {value!r}."
        )
    return float(length)


def refuse(
    subjects: Subjects,
    flagged: Bools,
    problem: str,
    remedy: str,
    detail: Callable[[int], str] | None = None,
) -> None:
    if flagged.any():
        raise MsgeeError(f"{problem} for {subjects.examples(flagged, detail)}. {remedy}")


def _check_origin(name: Column, zero: pd.Series, subjects: Subjects) -> None:
    what = f"The origin {name!r}"
    refuse(subjects, zero.isna().to_numpy(), f"{what} is missing", "Fill it in.")
    if zero.dtype.kind != "M" and zero.between(19000101, 21001231).all():
        raise MsgeeError(
            f"{what} holds numbers such as {zero[0]:.0f} that read like year, month and day. Turn "
            "every such column into dates with pd.to_datetime(..., format='%Y%m%d')."
        )
    varies = zero != zero.groupby(subjects.code).transform("first")
    refuse(subjects, varies.to_numpy(), f"{what} differs between rows", "Give each subject one.")


def _days_since(entry: Dates, columns: list[Dates], subjects: Subjects) -> dict[Column, Floats]:
    _check_origin(entry.name, pd.Series(entry.wall), subjects)

    def shown(dates: Dates) -> Callable[[int], str]:
        return lambda i: str(dates.wall[i].astype("M8[D]"))

    unknown, *blanks = placeholders([entry, *columns])
    problem = f"The origin {entry.name!r} is a placeholder for a missing date"
    refuse(subjects, unknown, problem, "Fill it in.", shown(entry))
    zoned = [dates for dates in (entry, *columns) if dates.zoned]
    local = [d.name for d in (entry, *columns) if (np.isnat(d.offset) & ~np.isnat(d.wall)).any()]
    if zoned and local:
        warn(
            f"Dates in {listing(local)} have no time zone, and are taken to be in that of "
            f"{zoned[0].name!r}. Say which it is with .dt.tz_localize(...)."
        )
    days = {}
    for dates, blank in zip(columns, blanks, strict=True):
        if blank.any():
            warn(
                f"Column {dates.name!r} has a placeholder for a date, which is read as missing, "
                f"for {subjects.examples(blank, shown(dates))}. Set such dates to NaT."
            )
        days[dates.name] = dates.without(blank).days_since(entry, (zoned or [entry])[0])
        problem = f"Column {dates.name!r} is more than a lifetime from the origin"
        remedy = "Correct those dates, or set them to NaT if they stand for 'never'."
        refuse(subjects, np.abs(days[dates.name]) > _LIFETIME, problem, remedy, shown(dates))
    return days


def _check_numbers_beside(entry: Dates, numbers: dict[Column, Floats]) -> None:
    """Beside a dated origin, numbers may be days since then, or dates that lost their type."""
    for name, values in numbers.items():
        known = ~np.isnan(values)
        typical = np.median(values[known])
        remedy = None
        if 19000101 <= typical <= 21001231:
            remedy = "year, month and day", "format='%Y%m%d'"
        for program, epoch in _EPOCHS.items():
            entered = (entry.wall[known] - np.datetime64(epoch)) / np.timedelta64(1, "D")
            since = np.median(values[known] - entered)
            if -31 <= since < typical / 3 and typical > 3650:
                remedy = remedy or (f"the day counts of {program}", f"unit='D', origin={epoch!r}")
        if remedy is None and typical > _LIFETIME:
            remedy = "seconds or other time stamps", "unit=..., origin=..."
        if remedy:
            raise MsgeeError(
                f"The origin {entry.name!r} holds dates, but column {name!r} holds numbers such as "
                f"{show(values[known][0])} that read like {remedy[0]}. Turn them into dates with "
                f"pd.to_datetime(..., {remedy[1]}), or if they are days since the origin into "
                "durations with pd.to_timedelta(..., unit='D')."
            )


def _warn_of_other_units(
    days: dict[Column, Floats], numbers: list[Column], dated: list[Column]
) -> None:
    """Weeks, read as days, would all fall in the first seventh of follow-up."""
    span = max((np.nanmax(days[name], initial=0) for name in dated), default=0)
    if early := [name for name in numbers if 0 < np.nanmax(days[name]) < span / 6]:
        warn(
            f"The numbers in {listing(early)} are read as days since the origin, but they are all "
            f"early beside dates that reach day {span:.0f}, as weeks or months would be. Say what "
            "they are with pd.to_timedelta(..., unit='D'), after multiplying if need be."
        )


def _warn_of_nines(numbers: dict[Column, Floats], subjects: Subjects) -> None:
    """Codes such as 9999 for "never", if they lie far beyond every other time."""
    nines = {name: np.isin(v, 10 ** np.arange(3, 10) - 1) for name, v in numbers.items()}
    latest = max((np.nanmax(v[~nines[name]], initial=0) for name, v in numbers.items()), default=0)
    for name, values in numbers.items():
        if latest > 0 and (coded := nines[name] & (values > 2 * latest)).any():
            warn(
                f"Column {name!r} is {show(values[coded][0])}, far beyond the other times, for "
                f"{subjects.examples(coded)}. It is read as a time: if it means 'never', use NaN."
            )
