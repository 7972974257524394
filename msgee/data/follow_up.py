"""What weighting for censoring needs of the histories: unbroken follow-up, and its levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.data.observations import Observations
from msgee.errors import show
from msgee.frame.findings import Findings
from msgee.frame.labels import combine, reads_like_death
from msgee.frame.subjects import follows, pieces, previous


@dataclass(frozen=True)
class Spells:
    """Spells [start, stop) at risk of censoring, each in one `level`, by subject and time.

    A `censored` spell ends by censoring at `stop`. It may take no time, when its subject enters
    the level and is censored at once. `stratum` gives, for each level, the group of levels that
    agree with it in the columns that never change.
    """

    cluster: Ints
    subject: Ints
    start: Floats
    stop: Floats
    level: Ints
    censored: Bools
    weight: Floats
    stratum: Ints
    #: The first row in the `Observations`.
    position: Ints

    @property
    def levels_change(self) -> bool:
        return len(self.stratum) > self.stratum.max() + 1

    def drop_outs(self, left_early: Bools) -> Spells:
        """Only those who left early are censored. At a tie they come first, and others live on."""
        stop = np.where(self.censored & ~left_early, np.nextafter(self.stop, np.inf), self.stop)
        return replace(self, stop=stop, censored=self.censored & left_early)


def censoring_levels(observations: Observations) -> tuple[Ints, Ints]:
    """Each row's level of `censoring=`, or -1 if it is at no risk; and each level's stratum."""
    known = _complete(observations.strata)
    exposed = _exposed(observations, known, _in_lasting_level(observations))
    if observations.strata.shape[1] == 0:
        return np.where(exposed, 0, -1), np.zeros(int(exposed.any()), dtype=np.intp)
    rows = np.flatnonzero(exposed)
    same = follows(observations.intervals.subjects.code[rows])
    nothing = np.zeros(len(rows), dtype=np.intp)
    codes = [pd.factorize(column.iloc[rows])[0] for _, column in observations.strata.items()]
    fixed = [values for values in codes if not (same & (values != previous(values))).any()]
    level = np.full(len(observations.y), -1)
    level[rows] = own = combine(nothing, *codes)
    stratum = np.zeros(level.max() + 1, dtype=np.intp)
    stratum[own] = combine(nothing, *fixed)
    return level, stratum


def exposure_by_state(observations: Observations, cluster: Ints) -> Spells:
    """The spells in each state, within the levels of the other columns of `censoring=`."""
    states, strata = observations.states, observations.strata
    others = strata.drop(columns=[name for name in strata if name == states.name])
    known = _complete(others) & (states.codes >= 0)
    rows = np.flatnonzero(_exposed(observations, known, _lasting(observations)))
    codes = [pd.factorize(column.iloc[rows])[0] for _, column in others.items()]
    within = combine(np.zeros(len(rows), dtype=np.intp), *codes)
    level, n_states = np.full(len(cluster), -1), len(states.values)
    # So a level modulo the number of states is its state.
    level[rows] = within * n_states + states.codes[rows]
    stratum = np.arange((within.max(initial=0) + 1) * n_states) // n_states
    return exposure(observations, cluster, level, stratum, endings(observations))


def checked_levels(observations: Observations) -> Ints:
    """For the check of drop-out: each row's level of `censoring=`, if its state is known too."""
    return np.where(observations.states.codes >= 0, censoring_levels(observations)[0], -1)


def endings(observations: Observations) -> Bools:
    """The rows of death. Those that were not declared are no drop-outs either."""
    if observations.absorbed.any():
        return observations.absorbed
    states = observations.states
    died = states.where([reads_like_death(label) for label in states.values])
    return died | (~observations.intervals.takes_time & ~_lasting(observations))


def exposure(
    observations: Observations,
    cluster: Ints,
    level: Ints,
    stratum: Ints,
    died: Bools,
    cuts: Sequence[Ints] = (),
) -> Spells:
    """The spells of the rows that have a level. One is censored unless another row goes on.

    A spell ends wherever one of the `cuts`, which are codes by row, changes.
    """
    intervals = observations.intervals
    start, stop, subject = intervals.start, intervals.stop, intervals.subjects.code
    exposed = (level >= 0) & ~died
    rows = np.flatnonzero(exposed | died | observations.ineligible)
    same, begins = follows(subject[rows]), start[rows]
    # Of a subject's rows from one time, the one that ends follow-up comes last.
    if died.any():
        # The rows are already in order of subject and start, so only such ties need sorting.
        moment = np.cumsum(~same | (begins != previous(begins)))
        rows = rows[np.argsort(2 * moment + ~exposed[rows], kind="stable")]
    goes_on = np.roll(same & (begins <= previous(stop[rows])), -1)
    rows, censored = rows[exposed[rows]], ~goes_on[exposed[rows]]
    weight = observations.weights[rows]
    if np.isnan(weight).any():  # A row that takes no time needs no weight.
        weight = pd.Series(weight).ffill().to_numpy()
    opens, last = pieces(
        subject[rows], start[rows], stop[rows], weight, *(c[rows] for c in (level, *cuts))
    )
    first = rows[opens]
    return Spells(
        cluster[first],
        subject[first],
        start[first],
        stop[rows[last]],
        level[first],
        censored[last],
        weight[opens],
        stratum,
        first,
    )


def _complete(columns: pd.DataFrame) -> Bools:
    """By row: is no value missing?"""
    known = np.ones(len(columns), dtype=bool)
    for _, column in columns.items():
        known &= column.notna().to_numpy()
    return known


def _lasting(observations: Observations) -> Bools:
    """Is the row in a state that takes time on some row?"""
    states = observations.states
    return states.where(states.held_by(observations.intervals.takes_time))


def _in_lasting_level(observations: Observations) -> Bools:
    """Is the row in a lasting state, or else in a level of `censoring=` in which time is spent?

    An event that takes no time still moves its subject to a new count.
    """
    lasting, intervals = _lasting(observations), observations.intervals
    instant = ~lasting & ~intervals.no_stop & (observations.states.codes >= 0)
    if observations.strata.shape[1] == 0 or not instant.any():
        return lasting
    level = combine(*(pd.factorize(column)[0] + 1 for _, column in observations.strata.items()))
    return lasting | (instant & np.isin(level, level[observations.observed]))


def _exposed(observations: Observations, known: Bools, lasting: Bools) -> Bools:
    """The observed rows, and for the living one row of what happens just as follow-up ends."""
    intervals, observed = observations.intervals, observations.observed
    subject, start = intervals.subjects.code, intervals.start
    rows = np.flatnonzero(~intervals.takes_time & lasting & known)
    if len(rows) == 0:
        return np.asarray(observed & known)
    stay = np.maximum.accumulate(np.where(intervals.takes_time, np.arange(len(start)), 0))[rows]
    last = np.searchsorted(subject, subject[rows], side="right") - 1
    at_the_end = (subject[stay] == subject[rows]) & observed[stay] & ~intervals.takes_time[last]
    at_the_end &= (start[rows] == intervals.stop[stay]) & (start[rows] == start[last])
    rows = rows[at_the_end & ~np.isin(subject[rows], subject[observations.absorbed])]
    if observations.left.family == "poisson":
        # Of several counts at one time, the highest is the last.
        rows = rows[np.lexsort((np.nan_to_num(observations.y[rows]), subject[rows]))]
    exposed = observed & known
    exposed[rows[np.roll(~follows(subject[rows]), -1)]] = True
    return np.asarray(exposed)


def check_unbroken(
    observations: Observations, option: str, bridged: bool, findings: Findings
) -> None:
    """Refuse late entry and gaps. `option` is the one that asks for weights."""
    intervals = observations.intervals
    rows = np.flatnonzero(observations.observed | observations.absorbed)
    code, dead = intervals.subjects.code[rows], observations.absorbed[rows]
    rows = rows[
        np.isin(code, code[observations.observed[rows]]) & ~(previous(dead) & follows(code))
    ]
    start, same = intervals.start[rows], follows(intervals.subjects.code[rows])
    origin = start.min()
    weights = "Weights for censoring assume that everybody is followed from the start, unbroken"
    refusals = (
        (
            ~same & (start > origin),
            f"late entry (after time {show(origin)})",
            f"{weights}: somebody who died before entering would never have been seen. If all "
            "were followed from a baseline, give each a first row at that one time; if "
            "not, occupancy allows late entry.",
        ),
        (
            same & (start > previous(intervals.stop[rows])),
            "gaps in follow-up",
            f"{weights}. "
            + (
                "Weights for gaps stand in for missing outcomes, not covariates: fill those in."
                if bridged
                else "If gaps are unrelated to the state, pass gaps='weight'; if not, end each "
                "history at its first gap."
            ),
        ),
    )
    for flagged, what, why in refusals:
        if flagged.any():
            findings.error(
                f"{option} cannot handle {what}, found for "
                f"{intervals.subjects.take(rows).examples(flagged)}. {why} The default, "
                "conditional=True without censoring=, allows it."
            )
