"""A plain date beside a time of day stands for that whole day."""

from __future__ import annotations

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.convert.dates import Dates
from msgee.frame.times import RELATIVE_TIE

_SECOND = 1 / 86_400
_MORE_DAYS_THAN_A_LIFE = 2**18


def in_order(
    entry: Dates, columns: list[Dates], days: list[Floats], subject: Ints, chained: bool
) -> list[Floats]:
    """Move each plain date up to the last time of that day which it cannot precede.

    Those are the subject's origin and its times in earlier columns, or if `chained` in any column.
    """
    if not any(dates.timed.any() for dates in (entry, *columns)):
        return days
    since_midnight = (entry.wall - entry.wall.astype("M8[D]")) / np.timedelta64(1, "D")

    def day_of(times: Floats) -> Floats:
        return subject * _MORE_DAYS_THAN_A_LIFE + np.floor(times + since_midnight + RELATIVE_TIE)

    def stamps(times: Floats, timed: Bools) -> pd.Series:
        return pd.Series(times[timed], index=day_of(times)[timed])

    known = [stamps(np.zeros(len(subject)), entry.timed)]
    known += [stamps(times, dates.timed) for dates, times in zip(columns, days, strict=True)]
    moved = []
    for k, (dates, times) in enumerate(zip(columns, days, strict=True)):
        latest = pd.concat(known if chained else known[: k + 1]).groupby(level=0).max()
        floor = latest.reindex(day_of(times)).to_numpy()
        moved.append(np.where(dates.timed, times, np.fmax(times, floor)))
    return moved


def has_time_of_day(days: Floats) -> bool:
    days = days[np.isfinite(days)]
    return bool((np.abs(days - days.round()) > _SECOND / 2).any())


def end_of_day(days: Floats) -> Floats:
    """The last second of the days that begin at these times. It must not tie with midnight."""
    return days + 1 - np.maximum(_SECOND, 2 * RELATIVE_TIE * np.abs(days + 1))
