"""The rules by which a visit's result is carried forward, and a change dated back."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.convert.assessments import GAP, Assessments
from msgee.convert.clock import read_length
from msgee.convert.joining import Joined
from msgee.errors import MsgeeError, require_choice, show, warn
from msgee.frame.labels import as_list
from msgee.frame.subjects import Subjects, follows, previous, so_far
from msgee.frame.times import is_later
from msgee.options import Change, Labels, Time, Unit


@dataclass(frozen=True)
class Rules:
    """The options of `from_visits`, with lengths in the output's unit."""

    max_gap: float | None
    valid_for: float | None
    midpoint: bool

    @classmethod
    def of(
        cls,
        final: Labels | None,
        max_gap: Time | None,
        valid_for: Time | None,
        change: Change,
        unit: Unit,
    ) -> Rules:
        require_choice("change", change, get_args(Change))
        if valid_for is not None and max_gap is not None:
            raise MsgeeError(
                "max_gap= ends follow-up at a long wait, while valid_for= leaves a gap and goes "
                "on. Use one or the other."
            )
        if valid_for is not None and as_list(final):
            raise MsgeeError(
                "valid_for= cannot be used with final=: only those outside the final states could "
                "be unobserved, so the gaps would depend on the state. Use max_gap= with final=."
            )
        return cls(
            read_length(max_gap, "max_gap", unit),
            read_length(valid_for, "valid_for", unit),
            change == "midpoint",
        )


@dataclass(frozen=True)
class Records:
    """Entries into a state, by subject and time. Each holds on [start, stop).

    `source` is the row of the joined tables whose columns it has. `assessed` is the time of its
    visit, which for screening is before `start`. An `absorbed` record has no stop.
    """

    subject: Ints
    source: Ints
    assessed: Floats
    start: Floats
    stop: Floats
    code: Ints
    absorbed: Bools

    def take(self, which: Bools | Ints) -> Records:
        return Records(**{name: values[which] for name, values in vars(self).items()})

    @property
    def last(self) -> Bools:
        return np.roll(~follows(self.subject), -1)


@dataclass(frozen=True)
class Counts:
    """The subjects whose follow-up is cut, whose death is then unused, or who have a gap."""

    n_cut: int = 0
    n_deaths_unused: int = 0
    n_expired: int = 0


def hold_final(records: Records, final: Bools, who: Subjects) -> Records:
    """After a final state, only an absorbing one counts. `final` is by state."""
    if not final.any():
        return records
    reached = so_far(records.subject, final[records.code])
    entry = final[records.code] & (reached == 1)
    held = records.code[np.maximum.accumulate(np.where(entry, np.arange(len(entry)), 0))]
    unused = (reached > 0) & (records.code != held) & ~records.absorbed
    if (contrary := unused & (records.code != GAP)).any():
        whose = who.take(records.source).examples(
            contrary, lambda i: f"at {show(records.start[i])}"
        )
        warn(
            f"A visit finds another state after one in final= for {whose}. Such visits are not "
            "used. If that state can be left, take it out of final=."
        )
    return replace(records.take(~unused), stop=records.stop[np.roll(~unused, -1)])


def carry(
    records: Records, rules: Rules, seen: Assessments, measurements: Iterable[Ints], joined: Joined
) -> tuple[Records, Counts]:
    """Apply the rules. `measurements` are the codes of each measured column, by row."""
    counts = Counts()
    if rules.max_gap is not None:
        records, counts = _end_at_long_waits(records, rules.max_gap, seen)
    if rules.valid_for is not None:
        records, counts = _expire(records, rules.valid_for, joined.own_rows)
    if rules.midpoint:
        records = _date_back(records, seen.fatal, measurements)
    # A death outranks a visit on its day.
    outranked = np.roll(follows(records.subject) & (records.start == previous(records.start)), -1)
    return records.take(~outranked), counts


def too_long(records: Records, max_gap: float, final: Bools) -> Bools:
    """The records after which the next visit, the death or the end is overdue."""
    return is_later(records.stop, records.start + max_gap) & ~final[records.code]


def _end_at_long_waits(
    records: Records, max_gap: float, seen: Assessments
) -> tuple[Records, Counts]:
    overdue = too_long(records, max_gap, seen.final)
    kept = so_far(records.subject, overdue) - overdue == 0
    counts = Counts(int((overdue & kept).sum()), int((seen.fatal[records.code] & ~kept).sum()))
    records = replace(records, stop=np.where(overdue, records.start, records.stop))
    return records.take(kept), counts


def _expire(records: Records, valid_for: float, own_rows: Ints) -> tuple[Records, Counts]:
    expiry = np.maximum(records.assessed + valid_for, records.start)
    expired = is_later(records.stop, expiry) & (records.code != GAP)
    counts = Counts(n_expired=len(np.unique(records.subject[expired])))
    records = _unobserved_from(records, expired, expiry, own_rows)
    # A gap's row takes no time, so one more says that the subject was alive at the end.
    open_ended = records.last & (records.code == GAP) & (records.stop > records.start)
    return _unobserved_from(records, open_ended, records.stop, own_rows), counts


def _unobserved_from(records: Records, flagged: Bools, time: Floats, own_rows: Ints) -> Records:
    """Split each flagged record at `time`, and make the second part a gap."""
    rows = np.repeat(np.arange(len(flagged)), 1 + flagged)
    split, time, second = records.take(rows), time[rows], follows(rows)
    return replace(
        split,
        source=np.where(second, own_rows[split.subject], split.source),
        start=np.where(second, time, split.start),
        stop=np.where(np.roll(second, -1), time, split.stop),
        code=np.where(second, GAP, split.code),
    )


def _date_back(records: Records, fatal: Bools, measurements: Iterable[Ints]) -> Records:
    changed = records.code != previous(records.code)
    for by_row in measurements:
        value = by_row[records.source]
        changed |= (value != previous(value)) & (value >= 0) & (previous(value) >= 0)
    observed = records.code != GAP
    moves = changed & follows(records.subject) & observed & previous(observed)
    moves &= ~fatal[records.code]
    start = np.where(moves, (previous(records.start) + records.start) / 2, records.start)
    stop = np.where(np.roll(moves, -1), np.roll(start, -1), records.stop)
    return replace(records, start=start, stop=stop)
