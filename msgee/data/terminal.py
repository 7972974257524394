"""States that only end histories, judged by the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr, pdtrc

from msgee.arrays import Bools, Floats, Ints
from msgee.data.censoring_times import Cells
from msgee.data.intervals import Intervals
from msgee.frame.labels import Labels, reads_like_censoring
from msgee.frame.subjects import follows, previous

# A rate of censoring must differ this much, and this surely, to mark a state as an ending.
_RATE_RATIO, _LEVEL = 3.0, 0.001


@dataclass(frozen=True)
class Terminal:
    """One flag per state that is not declared absorbing.

    Nobody may happen to leave a living state such as progression, so `never_left` proves nothing.
    The other flags say that follow-up itself depends on the state.
    """

    never_left: Bools
    instant: Bools  # Follow-up stops on entering it.
    cut_short: Bools  # It stops soon after, as when a death is given a nominal day.
    padded: Bools  # Nobody is lost from it, as when a death lasts to the end of the study.


def terminal_states(intervals: Intervals, states: Labels, absorbed: Bools) -> Terminal:
    known = slice(None) if (states.codes >= 0).all() else np.flatnonzero(states.codes >= 0)
    subject, code = intervals.subjects.code[known], states.codes[known]
    dies = np.bincount(subject, absorbed[known])[subject] > 0
    last = np.roll(~follows(subject), -1)
    moved = follows(subject) & (code != previous(code))

    def some(flagged: Bools) -> Bools:
        return np.bincount(code[flagged], minlength=len(states.values)) > 0

    # A row that says "censored" means just what it is taken for.
    ends = some(last & ~dies)
    ends &= ~np.array([reads_like_censoring(value) for value in states.values], dtype=bool)
    lasts = ~last if intervals.visits else intervals.takes_time[known]
    # An event that takes no time, such as a recurrence, is no ending if most go on after it.
    exit = intervals.stop[known][last][np.cumsum(~follows(subject)) - 1]
    going_on = np.where(exit > intervals.stop[known], 1, -1)
    instant = ends & ~some(lasts) & lasts.any()
    instant &= np.bincount(code, going_on, len(states.values)) <= 0
    never_left = ends & some(moved) & ~some(np.roll(moved, -1))
    cut_short = padded = never_left & ~instant
    if cut_short.any():
        living = ~absorbed[known]
        often, seldom = _censoring_differs(
            code[living],
            intervals.start[known][living],
            intervals.stop[known][living],
            (last & ~dies)[living],
            len(states.values),
        )
        cut_short, padded = cut_short & often, padded & seldom
    return Terminal(never_left, instant, cut_short, padded)


def _censoring_differs(
    code: Ints, start: Floats, stop: Floats, censored: Bools, n_states: int
) -> tuple[Bools, Bools]:
    """Is follow-up ended far more often in each state than in the others, or far less?

    These are a log-rank test's observed and expected counts, with censoring as the event.
    """
    # Here a row is at risk on (start, stop], so the times are moved up by one float.
    level, start, stop = 0 * code, np.nextafter(start, np.inf), np.nextafter(stop, np.inf)
    cells = Cells.of(level[censored], np.nextafter(stop[censored], -np.inf))
    ranges = cells.ranges(level, start, stop)
    which = ranges.high[censored] - 1
    n, at_risk = np.bincount(which, minlength=len(cells)), ranges.by_cell(np.ones(len(code)))
    telling = n < at_risk  # The close of the study ends every state alike.
    seen = np.bincount(code[censored], telling[which], n_states)
    expected = np.bincount(code, ranges.by_spell(telling * n / at_risk.clip(min=1)), n_states)
    here, elsewhere = seen * (expected.sum() - expected), (seen.sum() - seen) * expected
    return (
        (here > _RATE_RATIO * elsewhere) & (pdtrc((seen - 1).clip(min=0), expected) < _LEVEL),
        (elsewhere > _RATE_RATIO * here) & (pdtr(seen, expected) < _LEVEL),
    )
