"""One row per assessment, and perhaps a table of subjects, as in CDISC's ADRS and ADSL."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.convert.assembly import absorbing_states, assemble, stops_of
from msgee.convert.clock import read_clock, refuse
from msgee.convert.cutoff import read_moment
from msgee.convert.joining import join
from msgee.errors import MsgeeError, listing, show, suggestion, warn
from msgee.frame.labels import Labels, as_list, encode, reads_like_death
from msgee.frame.subjects import Subjects, follows, previous
from msgee.frame.user_frame import UserFrame
from msgee.options import Column, Frame, Label, Moment, Unit
from msgee.options import Labels as OneOrMoreLabels

_GAP = -1


def from_visits(
    visits: Frame,
    subjects: Frame | None = None,
    *,
    time: Column | None = None,
    state: Column | None = None,
    end: Moment | None = None,
    death: Column | None = None,
    initial: Label | None = "initial",
    unobserved: OneOrMoreLabels | None = None,
    skip: OneOrMoreLabels | None = None,
    absorbing: OneOrMoreLabels | None = None,
    id: Column | None = None,
    cluster: Column | None = None,
    origin: Column | None = None,
    unit: Unit = "days",
    cutoff: Moment | None = None,
) -> pd.DataFrame:
    """Convert assessments, and optionally a table of subjects, to intervals.

    Time starts at 0, in the last state seen by then or else in `initial`. Each state holds until
    the next visit, death or `end`. A death outranks a visit on its day.

    Parameters
    ----------
    visits : data frame
    subjects : data frame, optional
        One row per subject, joined by `id`. A subject without visits is kept.
    time, state : column names, optional
        By default `time` and `state`.
    end : column name, number or date, optional
        A column holds the last contact, which a later death extends. A number or date ends
        everybody's follow-up, so every last state is carried to it. By default follow-up ends at
        the last visit, or at death.
    death : column name, optional
        The time of death, missing for the living. It is recorded as the state "death".
    initial : label or None
        With None a subject is unobserved until the first visit.
    unobserved, skip : label or list of labels, optional
        The former leave a gap until the next visit, marked by a row of no length and no state.
        The latter are passed over, so that the state before them carries on.
    absorbing, id, cluster, origin, unit, cutoff
        As in `from_wide`.

    Returns
    -------
    DataFrame
        `id`, `start`, `stop`, `state` and the other columns of both tables, with a row per visit.

    Examples
    --------
    >>> visits = {"id": [1, 1, 1], "time": [42, 84, 126], "state": ["PR", "NE", "PD"]}
    >>> subjects = {"id": [1, 2], "last": [126, 60], "died": [150, None]}
    >>> from_visits(visits, subjects, end="last", death="died", initial="SD", skip="NE")
       id  start   stop  state
    0   1    0.0   42.0     SD
    1   1   42.0  126.0     PR
    2   1  126.0  150.0     PD
    3   1  150.0    NaN  death
    4   2    0.0   60.0     SD
    """
    given = UserFrame(visits, "visits")
    time, state = given.role(time, "time", "time"), given.role(state, "state", "state")
    _refuse_several_parameters(given)
    table = None if subjects is None else UserFrame(subjects, "subjects")
    frame, who, n = join(given, table, id, cluster, [time, state])
    last = end if isinstance(end, str) and end in frame else None
    named = [frame[name].name for name in (last, death) if name is not None]
    when, *others = read_clock(frame, [time, *named], who, origin, unit)
    for name, values in zip(named, others, strict=True):
        if name in given and (table is None or name not in table):
            values[:] = _one_each(who, name, values)
    died = others[-1] if death is not None else np.full(len(frame), np.nan)
    closes = None if last else read_moment(frame, end, "end", who, origin, unit)

    labels = encode(frame[state])
    rows, codes = _assessments(labels, when, who, n, unobserved, skip)
    categorical = isinstance(frame[state].dtype, pd.CategoricalDtype)
    states = _states(labels, codes, initial, death is not None)
    codes = np.where(codes == _GAP, _GAP, pd.Index(states).get_indexer(labels.values)[codes])
    ending = np.append(absorbing_states(states, absorbing), False)
    dying = np.flatnonzero(~np.isnan(died[:n]))
    refuse(who, died < 0, f"{death!r} is before time 0", "Correct it or the origin.")
    remedy = "Correct the times, or drop those visits."
    refuse(who.take(rows), when[rows] > died[rows], "A visit comes after the death", remedy)
    if death is not None:
        ending[states.index("death")] = True

    # Every entry into a state. Of those at one time the last holds: so the start, visits, deaths.
    source = np.r_[np.arange(n), rows, dying]
    start = np.r_[np.full(n, -np.inf), when[rows], died[dying]]
    first = _GAP if initial is None else states.index(initial)
    code = np.r_[np.full(n, first), codes, np.array([states.index("death") for _ in dying], int)]
    order = _held(who.code[source], start)
    source, start, code = source[order], start[order].clip(min=0), code[order]
    after = pd.Series(ending[code]).groupby(who.code[source]).shift(fill_value=False)
    after = after.groupby(who.code[source]).cummax().to_numpy()
    alive = after & ~ending[code] & (code != _GAP)
    remedy = "Correct those visits, or take the state out of absorbing=."
    refuse(who.take(source), alive, "A visit follows an absorbing state", remedy)
    source, start, code = source[~after], start[~after], code[~after]

    subject = who.code[source]
    exit = (
        others[0][source] if last else start if closes is None else np.fmax(closes[source], start)
    )
    stop = stops_of(subject, start, exit, ending[code])
    problem, remedy = f"{last!r} is missing", "Fill it in for the living."
    refuse(who.take(source), np.isnan(stop) & ~ending[code], problem, remedy)
    problem = f"{last!r} is before time 0 or the last visit"
    refuse(who.take(source), stop < start, problem, "Correct the times.")
    stop = np.where(code == _GAP, start, stop)
    # A death has the columns of the visit before it.
    source = np.where(follows(subject) & (source < n), previous(source), source)

    entered = pd.Categorical.from_codes(code, states)
    column = pd.Index(entered if categorical else pd.Series(states).reindex(code).infer_objects())
    limits = [
        t
        for t in (closes, read_moment(frame, cutoff, "cutoff", who, origin, unit))
        if t is not None
    ]
    limit = np.min(limits, axis=0) if limits else None
    return assemble(frame, who, [time, state, *named, origin], source, (start, stop), column, limit)


def _refuse_several_parameters(visits: UserFrame) -> None:
    if (name := visits.find("paramcd")) is not None and len(
        found := encode(visits[name]).values
    ) > 1:
        raise MsgeeError(
            f"Column {name!r} has several parameters, {listing(found)}, whose results would be "
            f"mixed. Keep the one that is assessed at each visit."
        )


def _one_each(who: Subjects, name: Column, values: Floats) -> Floats:
    """A subject's time, which need not be repeated at every visit."""
    own = pd.Series(values).groupby(who.code).transform("max").to_numpy()
    refuse(who, values < own, f"Column {name!r} differs between rows", "Give each subject one.")
    return np.asarray(own)


def _assessments(
    labels: Labels, when: Floats, who: Subjects, n: int, unobserved: object, skip: object
) -> tuple[Ints, Ints]:
    """The rows of the visits that count, and their labels' codes, or _GAP."""
    if (
        problem := labels.case_clash()
        or replace(
            labels,
            values=labels.values[~labels.values.isin([*as_list(unobserved), *as_list(skip)])],
        ).markers()
    ):
        raise MsgeeError(problem)
    if both := [label for label in as_list(unobserved) if label in as_list(skip)]:
        raise MsgeeError(f"{listing(both)} is in both unobserved= and skip=. Choose one.")
    for option, wanted in (("unobserved", unobserved), ("skip", skip)):
        for label in labels.absent(as_list(wanted)):
            warn(
                f"No visit has the label {show(label)} of {option}=."
                f"{suggestion(label, labels.values)} The labels are {listing(labels.values, 20)}."
            )
    blank = labels.codes < 0
    counts = (np.arange(len(when)) >= n) & ~labels.isin(as_list(skip)) & ~(blank & np.isnan(when))
    refuse(who, counts & np.isnan(when), "The time of a visit is missing", "Fill it in or drop it.")
    gap = blank | labels.isin(as_list(unobserved))
    if (counts & blank).any():
        warn(
            f"Column {labels.name!r} is missing at a visit of {who.examples(counts & blank)}. "
            "They are unobserved until the next; drop those visits to carry the state forward."
        )
    rows = np.flatnonzero(counts & ~(gap & (when < 0)))
    rows = rows[np.lexsort((when[rows], who.code[rows]))]
    codes = np.where(gap, _GAP, labels.codes)[rows]
    tied = follows(who.code[rows]) & (when[rows] == previous(when[rows]))
    refuse(
        who.take(rows),
        tied & (labels.codes[rows] != previous(labels.codes[rows])),
        "Two visits at one time disagree",
        "Keep one assessment per time, or pass cluster= if ids restart in each site.",
        lambda i: f"at {show(when[rows[i]])}",
    )
    return rows, codes


def _states(labels: Labels, codes: Ints, initial: Label | None, deaths: bool) -> list[Label]:
    seen = labels.values[np.unique(codes[codes >= 0])].tolist()
    if deaths and (others := [s for s in seen if reads_like_death(s) and s != "death"]):
        raise MsgeeError(
            f"Column {labels.name!r} has the label {listing(others)}, and death= adds 'death'. "
            "Rename it 'death', or pass it in skip=."
        )
    before = [] if initial is None or initial in seen else [initial]
    return list(dict.fromkeys([*before, *seen, *["death"] * deaths]))


def _held(subject: Ints, start: Floats) -> Ints:
    """The entries in order, without those that another replaces at once, or by time 0."""
    order = np.lexsort((start, subject))
    begins = start[order].clip(min=0)
    replaced: Bools = np.roll(follows(subject[order]) & (begins == previous(begins)), -1)
    return order[~replaced]
