"""Warnings about what is carried after a subject's last visit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from msgee.arrays import Bools
from msgee.convert.assessments import GAP, Assessments
from msgee.convert.carrying import Records, Rules, too_long
from msgee.convert.schedule import LONG, Visits, are_many
from msgee.errors import count, listing
from msgee.frame.subjects import follows, previous, so_far

# Visits stop at a state if no more than this share of them are followed by another.
_SELDOM = 0.1


def doubts_about_waits(
    records: Records, visits: Visits, seen: Assessments, rules: Rules, has_end: bool
) -> Iterator[str]:
    dies_next = np.roll(follows(records.subject) & seen.fatal[records.code], -1)
    latest = (records.last | dies_next) & ~records.absorbed & (records.code != GAP)
    waits, died = records.take(latest), dies_next[latest]
    long = visits.long_waits(waits.subject, waits.start, waits.stop)
    stopping = _where_visits_stop(records, latest, seen)
    n_subjects = int(records.last.sum())

    n_overdue = np.zeros(len(long), dtype=np.intp)
    unnamed = np.zeros_like(long)
    if rules.max_gap is not None:
        overdue = too_long(records, rules.max_gap, seen.final)
        n_overdue = so_far(records.subject, overdue)[latest]
        unnamed = overdue[latest] & (n_overdue == 1) & stopping[waits.code]
    if are_many(unnamed.sum(), n_subjects):
        states = [seen.states[code] for code in np.unique(waits.code[unnamed])]
        yield (
            f"Visits stop at {listing(states)}, so max_gap= ends follow-up there for "
            f"{count(unnamed.sum(), 'subject')}. If no assessment is due after it, pass "
            f"final={states!r}."
        )

    carried = (waits.stop > waits.start) & (n_overdue == 0)
    if _only_the_dying_are_followed(waits, died, carried, long, has_end, n_subjects):
        yield (
            f"{count((died & carried).sum(), 'subject')} who died stay at risk after their last "
            f"visit, but {(~died & ~carried).sum():,} who did not are censored at theirs. So being "
            "followed depends on a later death, which biases every probability. Pass end=, the "
            "last time at which each subject was known to be alive; or if that is unknown, leave "
            "out the deaths after a last visit."
        )
    elif rules.max_gap is None and rules.valid_for is None:
        stopped = long & ~(stopping | seen.final)[waits.code]
        if are_many(stopped.sum(), n_subjects):
            final = [seen.states[code] for code in np.flatnonzero(stopping & ~seen.final)]
            yield (
                f"Visits stop long before death or the end of follow-up for {stopped.sum():,} of "
                f"{count(n_subjects, 'subject')}. Their last result is carried forward for more "
                f"than {LONG} of the usual intervals, and up to "
                f"{(waits.stop - waits.start)[stopped].max():.4g}, which biases the estimates. "
                "Pass max_gap=, the longest wait that is allowed"
                + f", with final={final!r}" * bool(final)
                + "; or for a score, valid_for=."
            )


def _where_visits_stop(records: Records, latest: Bools, seen: Assessments) -> Bools:
    """By state: it is entered, and then hardly anybody is seen again, or seen to leave it."""

    def total(flagged: Bools) -> np.ndarray:
        return np.bincount(records.code[flagged & (records.code != GAP)], minlength=len(seen.final))

    living = ~records.absorbed
    moved = follows(records.subject) & living & (records.code != previous(records.code))
    entered, left = total(moved), total(np.roll(moved & (records.code != GAP), -1))
    seen_again = total(living & ~latest)
    stops = (seen_again <= _SELDOM * total(living)) | (left <= _SELDOM / 2 * entered)
    return np.asarray(stops & (entered > 0) & (np.arange(len(stops)) != seen.initial))


def _only_the_dying_are_followed(
    waits: Records, died: Bools, carried: Bools, long: Bools, has_end: bool, n_subjects: int
) -> bool:
    lost = ~died & ~carried
    # Nothing is amiss if all the living are seen until the last death.
    if not waits.stop[lost].min(initial=np.inf) < waits.stop[died & carried].max(initial=-np.inf):
        return False
    if not has_end:
        return True
    # The column given as the last contact may be no more than the last assessment.
    outlasting = (~died & (waits.stop > waits.start)).sum()
    return are_many((died & carried & long).sum(), n_subjects) and bool(
        outlasting < _SELDOM * (~died).sum()
    )
