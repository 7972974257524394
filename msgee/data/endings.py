"""How histories end: absorbing states, declared or not, and follow-up that stops."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from msgee.arrays import Bools, Floats
from msgee.data.findings import Findings
from msgee.data.labels import Labels, reads_like_death
from msgee.data.numbers import binary_values
from msgee.data.outcome import LeftSide
from msgee.data.rows import Rows, follows
from msgee.errors import listing, show

_EVENT = re.compile(r"status|event|delta")


def check_endings(
    rows: Rows,
    left: LeftSide,
    states: Labels,
    y: Floats,
    absorbed: Bools,
    observed: Bools,
    eligible: Floats,
    conditional: bool,
    findings: Findings,
) -> bool:
    """Warn of doubtful endings, and say whether anybody leaves the risk set but by censoring."""
    counted = observed if conditional else ~absorbed
    warn_of_undeclared(rows, states, counted, y == 1, findings)
    warn_of_event_codes(left, rows, findings)
    warn_of_open_stays(rows, states, absorbed, findings)
    if rows.visits and not conditional:
        _warn_of_deaths_between_visits(rows, absorbed, findings)
    return _leaves_risk_set(rows, states, absorbed, eligible)


def check_absorbing(rows: Rows, absorbed: Bools, states: Labels, findings: Findings) -> None:
    """No time at risk may follow an absorbing state."""
    ended = np.full(rows.subjects.code[-1] + 1, np.inf)
    np.minimum.at(ended, rows.subjects.code[absorbed], rows.start[absorbed])
    ended = ended[rows.subjects.code]
    revived = rows.takes_time & ~absorbed & (states.codes >= 0) & (rows.stop > ended)
    if revived.any():
        who = rows.subjects.examples(
            revived, lambda i: f"absorbed at {show(ended[i])}, then a row {rows.span(i)}"
        )
        findings.error(
            f"Column {states.name!r} has time at risk after an absorbing state for {who}. "
            "Correct those rows, or take the state out of absorbing=."
        )


def warn_of_undeclared(
    rows: Rows, states: Labels, counted: Bools, exempt: Bools, findings: Findings
) -> None:
    """Warn of a state that looks absorbing and is `counted` as if it were not."""
    size = len(states.values) + 1

    def tally(flagged: Bools) -> Any:
        return np.bincount(states.codes[flagged] + 1, minlength=size)[1:]

    suspect = np.array([reads_like_death(value) for value in states.values], dtype=bool)
    if rows.visits and follows(rows.subjects.code).any():
        suspect |= (tally(~rows.last) == 0) & (tally(exempt) == 0)
    found = list(states.values[suspect & (tally(counted) > 0)])
    if found:
        findings.warn(
            f"The state {listing(found)} in column {states.name!r} looks absorbing (it reads "
            "like death, or ends every history that has it) but is not declared, so those "
            f"subjects do not count as dead. If it is, pass absorbing={found!r}."
        )


def warn_of_event_codes(left: LeftSide, rows: Rows, findings: Findings) -> None:
    """R's numeric status has no label to give it away, only its name."""
    name, values = str(left.labels.name), left.labels.values
    coded = values.dtype.kind in "iufb" and (values == 0).any()
    if coded and not rows.visits and (_EVENT.fullmatch(name.casefold()) or reads_like_death(name)):
        findings.warn(
            f"Column {name!r} is read as the state during each row. If it is the event at the end "
            "of the row, with 0 for none as in R's survival package, the result is wrong: convert "
            "the data with from_transitions. If it is the state, rename it 'state'."
        )


def warn_of_open_stays(rows: Rows, states: Labels, absorbed: Bools, findings: Findings) -> None:
    """A blank stop may mean "still going on", but is read as taking no time."""
    blank = rows.no_stop & rows.last & ~absorbed & (states.codes >= 0)
    blank &= ~states.where([reads_like_death(value) for value in states.values])
    # With a 0/1 outcome there is no other way to write a death.
    if blank.any() and binary_values(states) is None:
        blank &= np.isin(states.codes, np.unique(states.codes[rows.takes_time]))
        if blank.any():
            who = rows.subjects.examples(blank, lambda i: show(states.values[states.codes[i]]))
            findings.warn(
                f"Column {rows.columns[-1]!r} is missing on the last row of {who}, in a state that "
                "takes time on other rows. Follow-up ends where those rows start. If the stay was "
                "still going on, fill in the time of last contact."
            )


def _warn_of_deaths_between_visits(rows: Rows, absorbed: Bools, findings: Findings) -> None:
    deaths, lost = rows.start[absorbed], rows.start[rows.last & ~absorbed]
    between = deaths[~np.isin(deaths, rows.start[~absorbed])]
    if len(between) and len(lost) and lost.min() < between.max():
        findings.warn(
            "Deaths are recorded between visits, but the living are censored at their last visit. "
            "Unless that is their last contact, conditional=False overstates death. Pass intervals "
            "instead, each stopping at the next visit or at last contact."
        )


def _leaves_risk_set(rows: Rows, states: Labels, absorbed: Bools, eligible: Floats) -> bool:
    """Does anybody die, declared or not, or otherwise stop being at risk?"""
    instant = rows.last & ~rows.takes_time & (states.codes >= 0)
    terminal = ~np.isin(states.codes, np.unique(states.codes[rows.takes_time]))
    deathly = states.where([reads_like_death(value) for value in states.values])
    final = rows.last & deathly & (rows.visits | instant)
    undeclared = final | (instant & (terminal | rows.no_stop))
    return bool(absorbed.any() or (eligible == 0).any() or undeclared.any())
