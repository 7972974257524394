"""States that only end histories, judged by the data, and whether `absorbing=` names them."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr, pdtrc

from msgee.arrays import Bools, Floats, Ints
from msgee.data.rows import Rows, follows, previous
from msgee.errors import MsgeeError, listing, show, suggestion
from msgee.frame.labels import DEATH_WORDS, Labels, encode, reads_like_censoring, reads_like_death
from msgee.frame.table import Table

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


def terminal_states(rows: Rows, states: Labels, absorbed: Bools) -> Terminal:
    known = np.flatnonzero(states.codes >= 0)
    subject, code = rows.subjects.code[known], states.codes[known]
    dies = np.bincount(subject, absorbed[known])[subject] > 0
    last = np.roll(~follows(subject), -1)
    moved = follows(subject) & (code != previous(code))

    def some(flagged: Bools) -> Bools:
        return np.bincount(code[flagged], minlength=len(states.values)) > 0

    # A row that says "censored" means just what it is taken for.
    ends = some(last & ~dies)
    ends &= ~np.array([reads_like_censoring(value) for value in states.values], dtype=bool)
    lasts = ~last if rows.visits else rows.takes_time[known]
    instant = ends & ~some(lasts) & lasts.any()
    never_left = ends & some(moved) & ~some(np.roll(moved, -1))
    cut_short = padded = never_left & ~instant
    if cut_short.any():
        living = ~absorbed[known]
        often, seldom = _censoring_differs(
            code[living],
            rows.start[known][living],
            rows.stop[known][living],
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
    times, which, n = np.unique(stop[censored], return_inverse=True, return_counts=True)
    at_risk = np.searchsorted(np.sort(start), times) - np.searchsorted(np.sort(stop), times)
    telling = n < at_risk  # The close of the study ends every state alike.
    hazard = np.r_[0, np.cumsum(telling * n / at_risk.clip(min=1))]
    exposure = hazard[np.searchsorted(times, stop, "right")]
    exposure -= hazard[np.searchsorted(times, start, "right")]
    seen = np.bincount(code[censored], telling[which], n_states)
    expected = np.bincount(code, exposure, n_states)
    here, elsewhere = seen * (expected.sum() - expected), (seen.sum() - seen) * expected
    return (
        (here > _RATE_RATIO * elsewhere) & (pdtrc((seen - 1).clip(min=0), expected) < _LEVEL),
        (elsewhere > _RATE_RATIO * here) & (pdtr(seen, expected) < _LEVEL),
    )


def refuse_misspelt(
    label: object, option: str, column: Labels, named: Sequence[object], endings: Sequence[object]
) -> None:
    """Let a label that no row has pass, as in a subgroup, unless another seems to be meant.

    `named` is all that the option names, and `endings` the other labels that it could describe.
    """
    others = [value for value in column.values if value not in named]
    if isinstance(label, str) and column.values.dtype.kind in "iufb":
        misspelt = True  # A word cannot be one of the codes.
    elif isinstance(label, str):
        alike = [str(value).casefold() for value in others]
        alike += [] if reads_like_death(label) else DEATH_WORDS
        misspelt = bool(difflib.get_close_matches(label.casefold(), alike, cutoff=0.75))
    else:
        misspelt = False
    if misspelt or len(endings):
        hint = suggestion(label, others)
        if not hint and len(endings):
            hint = f" Did you mean {listing(endings)}, which only ends histories?"
        raise MsgeeError(
            f"{option}={show(label)} is not a label in column {column.name!r}.{hint} The labels "
            f"are {listing(column.values, 20)}. If it is right, and nobody here has it, make the "
            "column a pd.Categorical with that label among its categories."
        )


def refuse_if_elsewhere(label: object, states: Labels, table: Table) -> None:
    """No state says that anybody died, but another column may."""
    if not isinstance(label, str):
        return
    for name in table.names:
        values = []
        flag = str(name).casefold() == label.casefold()
        flag |= reads_like_death(name) and reads_like_death(label)
        if flag or table[name].dtype.kind == "O":
            with suppress(MsgeeError):  # A column of lists, say, holds no labels.
                values = list(encode(table[name]).values)
        if label in values or (flag and 1 in values and set(values) <= {0, 1}):
            raise MsgeeError(
                f"absorbing={label!r} is not a label in column {states.name!r}, although column "
                f"{name!r} records it. Give each of those subjects a last row in that state, or "
                "convert the data with from_wide. If it is not part of these histories, drop "
                "that column."
            )


def plainly_unused(label: object, column: Labels) -> bool:
    """Is there no spelling to doubt? So it is with a word for death, or a code among codes."""
    if isinstance(label, str):
        return reads_like_death(label)
    return any(not isinstance(value, str) or value.isdecimal() for value in column.values)
