"""Check that each subject's intervals follow one another, in one cluster."""

from __future__ import annotations

import numpy as np

from msgee.data.intervals import Intervals
from msgee.frame.findings import Findings
from msgee.frame.subjects import follows, previous


def check_timelines(intervals: Intervals, findings: Findings) -> None:
    subjects, start = intervals.subjects, intervals.start
    same = follows(subjects.code)
    hint = " If ids restart in each site, pass cluster=." * (subjects.clusters is None)
    if intervals.visits:
        if (twice := same & (start == previous(start))).any():
            findings.error(
                f"Column {intervals.columns[0]!r} has two visits at one time for "
                f"{subjects.examples(twice, intervals.span)}. Keep one row per time; of a visit "
                f"and a death, the death.{hint}"
            )
    else:
        early = intervals.no_stop & ~intervals.last
        if early.any() and (early := early & ~intervals.repeated).any():
            findings.error(
                f"Column {intervals.columns[1]!r} is missing before the last row of "
                f"{subjects.examples(early, intervals.span)}. Only a last row, such as a death, "
                f"may have no stop.{hint}"
            )
        real = np.flatnonzero(intervals.takes_time | intervals.no_stop)
        overlap = follows(subjects.code[real]) & (start[real] < previous(intervals.stop[real]))
        overlap |= follows(subjects.code[real]) & (start[real] == previous(start[real]))
        if overlap.any():
            if intervals.repeated.any():
                hint += (
                    " If cohorts are stacked, give them different ids; if imputations are, "
                    "analyse each by itself."
                )
            who = subjects.take(real).examples(
                overlap, lambda i: f"{intervals.span(real[i - 1])} and {intervals.span(real[i])}"
            )
            findings.error(
                f"Rows overlap in {intervals.columns[0]!r} and {intervals.columns[1]!r} for {who}. "
                "A subject is in one state at a time: remove repeated rows or correct the times, "
                f"or use from_episodes for episodes that may overlap.{hint}"
            )
        step = (start - previous(intervals.stop))[same]
        if (step == 1).any() and not (step == 0).any() and (step == 1).mean() > 0.5:
            findings.warn(
                f"Rows start one unit after the last one's {intervals.columns[1]!r}, so each is "
                "followed by a gap. A row holds up to its stop, not through it: if the stops are "
                "last days, add 1 to them."
            )
    _check_moves(intervals, findings)


def _check_moves(intervals: Intervals, findings: Findings) -> None:
    """Warn of an id whose follow-up in one cluster carries on in another."""
    subjects = intervals.subjects
    first, last = np.flatnonzero(~follows(subjects.code)), np.flatnonzero(intervals.last)
    if subjects.clusters is None or len(first) == len(subjects.ids.values):
        return
    order = np.lexsort((intervals.stop[last], intervals.start[first], subjects.ids.codes[first]))
    first, last = first[order], last[order]
    ids, begins, ends = (
        subjects.ids.codes[first],
        intervals.start[first],
        previous(intervals.stop[last]),
    )
    again = follows(ids)
    carries_on = (begins >= ends) if intervals.visits else (begins == ends)
    # An id that is in two clusters at once is simply numbered within clusters.
    shared = np.isin(ids, ids[again & ((begins < ends) | (begins == previous(begins)))])
    if (moved := again & carries_on & ~shared).any():
        findings.warn(
            f"An id moves from one {subjects.clusters.name!r} to another in consecutive rows: "
            f"{subjects.take(first).examples(moved)}. Each (cluster, id) pair counts as a "
            "separate subject. If it is one person, give all of their rows one cluster."
        )
