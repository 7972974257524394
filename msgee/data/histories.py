"""From checked rows to the stays and design that estimation works on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.data.basis import orthonormal_basis
from msgee.data.design import Design
from msgee.data.findings import Findings
from msgee.data.labels import combine
from msgee.data.records import DataOptions, Records
from msgee.data.rows import Rows, follows, previous
from msgee.errors import MsgeeError, listing, show


@dataclass(frozen=True)
class Stays:
    """Maximal intervals [start, stop) of constant Y and covariates, by cluster, subject and time.

    `row` points into the design matrix. `dead` marks the endless stay of a dead subject, which
    exists only with `conditional=False`.
    """

    cluster: Ints
    subject: Ints
    start: Floats
    stop: Floats
    y: Bools
    row: Ints
    dead: Bools
    stratum: Ints

    @property
    def continues(self) -> Bools:
        """Does the stay begin where the same subject's last one ended?"""
        return follows(self.subject) & (self.start == previous(self.stop))


@dataclass(frozen=True)
class Histories:
    stays: Stays
    jump_times: Floats
    design: Design
    basis: Floats
    cluster_sizes: pd.Series
    clustered: bool
    conditional: bool
    state: str
    visits: bool
    in_days: bool
    exclusions: str | None
    n_excluded: int
    leaves_risk_set: bool

    @property
    def change_times(self) -> Floats:
        """Every time, with repeats, at which a subject's Y changes while it stays at risk."""
        stays = self.stays
        return stays.start[stays.continues & (stays.y != previous(stays.y))]


def cluster_sizes(rows: Rows) -> tuple[Ints, pd.Series]:
    """The cluster of each row, and the number of subjects in each cluster."""
    subjects = rows.subjects
    labels = subjects.clusters or subjects.ids
    sizes = np.bincount(labels.codes[~follows(subjects.code)], minlength=len(labels.values))
    return labels.codes, pd.Series(sizes, index=labels.values.rename(labels.name), name="size")


def build_histories(records: Records, options: DataOptions, findings: Findings) -> Histories:
    rows, left = records.rows, records.left
    cluster, sizes = cluster_sizes(rows)
    keep = np.flatnonzero(records.observed)
    if len(keep) == 0:
        raise MsgeeError("No row is at risk and fully observed for any length of time.")
    if cluster[keep[0]] == cluster[keep[-1]]:
        findings.error(
            f"Standard errors need at least two clusters, but {sizes.index.name!r} has only "
            f"{show(sizes.index[cluster[keep[0]]])} among the observed rows. With one site, pass "
            "cluster=None to make each subject a cluster."
        )
    if left.wanted:
        _check_state_of_interest(records, options, findings)

    subject = rows.subjects.code[keep]
    row, distinct = _distinct_rows(subject, records.covariates.iloc[keep])
    frame = records.covariates.iloc[keep[distinct]].reset_index(drop=True)
    design = Design(records.right, records.names, frame)
    basis = orthonormal_basis(design.matrix, design.columns)

    start, stop, y = rows.start[keep], rows.stop[keep], records.y[keep] == 1
    nobody = np.zeros(len(keep), dtype=bool)
    stays = Stays(cluster[keep], subject, start, stop, y, row, nobody, nobody.astype(np.intp))
    if not options.conditional:
        stays = _keep_the_dead(stays, keep, records, findings)
    stays = _merge(stays)
    return Histories(
        stays,
        _jump_times(stays, rows),
        design,
        basis,
        sizes,
        clustered=rows.subjects.clusters is not None,
        conditional=options.conditional,
        state=left.name,
        visits=rows.visits,
        in_days=rows.in_days,
        exclusions=records.exclusions,
        n_excluded=records.n_excluded,
        leaves_risk_set=records.leaves_risk_set and options.conditional,
    )


def _jump_times(stays: Stays, rows: Rows) -> Floats:
    times = np.unique(np.concatenate([stays.start, stays.stop[~stays.dead]]))
    if not rows.visits:
        return times
    # A last visit ends one float after its time, which is no time of its own.
    visits = np.unique(rows.start)
    return np.unique(visits[np.searchsorted(visits, times, side="right") - 1])


def _check_state_of_interest(records: Records, options: DataOptions, findings: Findings) -> None:
    left, inside = records.left, records.y == 1
    counted = records.observed | (records.absorbed & (not options.conditional))
    ever = (inside & counted).any()
    # A 0/1 column may well be carried on to the row of a death.
    if options.conditional and (inside & records.absorbed).any() and not (left.binary and ever):
        findings.error(
            f"The state of interest ({left.name}) is absorbing, so nobody at risk is in it. "
            "For its cumulative incidence pass conditional=False."
        )
    elif not ever:
        findings.error(
            f"Nobody is ever in the state of interest ({left.name}) while observed and at risk. "
            f"Column {records.states.name!r} has the labels {listing(records.states.values, 20)}. "
            "If the state is absorbing, pass absorbing= and conditional=False."
        )


def _codes(frame: pd.DataFrame) -> list[Ints]:
    return [pd.factorize(frame[name])[0] for name in frame]


def _distinct_rows(subject: Ints, frame: pd.DataFrame) -> tuple[Ints, Ints]:
    """Number the distinct (subject, covariates) rows, and give the first position of each."""
    same = follows(subject)
    opens = ~same
    for name in frame:
        column = frame[name]
        categorical = isinstance(column.dtype, pd.CategoricalDtype)
        values = (column.cat.codes if categorical else column).to_numpy()
        opens = opens | (values != previous(values))
    first, run = np.flatnonzero(opens), np.cumsum(opens) - 1
    if not same[first].any():
        return run, first
    joint = combine(subject[first], *_codes(frame.iloc[first]))
    return joint[run], first[np.unique(joint, return_index=True)[1]]


def _merge(stays: Stays) -> Stays:
    """Join the pieces of each stay, so that nothing depends on how it was cut into rows."""
    joined = stays.continues
    for values in (stays.y, stays.row, stays.dead):
        joined &= values == previous(values)
    merged = {name: values[~joined] for name, values in vars(stays).items()}
    merged["stop"] = stays.stop[np.roll(~joined, -1)]
    return Stays(**merged)


def _keep_the_dead(stays: Stays, keep: Ints, records: Records, findings: Findings) -> Stays:
    """Give each dead subject an endless stay, after checking that weighting can work."""
    rows = records.rows
    who = rows.subjects.take(keep)
    same = follows(stays.subject)
    stratum = combine(np.zeros(len(keep), dtype=np.intp), *_codes(records.strata.iloc[keep]))

    deaths = np.flatnonzero(records.absorbed)
    deaths = deaths[~follows(rows.subjects.code[deaths])]
    deaths = deaths[np.isin(rows.subjects.code[deaths], stays.subject)]
    # Each death follows its subject's last observed row, and has that row's covariates.
    before = np.searchsorted(stays.subject, rows.subjects.code[deaths], side="right") - 1
    only_row = records.absorbed[keep]
    gap = same & ~stays.continues & ~only_row
    gap[before] |= ~only_row[before] & (stays.stop[before] < rows.start[deaths])

    origin = stays.start.min()
    weights = "Weights for censoring assume that everybody is followed from the start, unbroken"
    refusals = (
        (
            ~same & (stays.start > origin),
            f"late entry (after time {show(origin)})",
            f"{weights}: somebody who died before entering would never have been seen. If all "
            "were followed from a baseline, give each a first row at that one time.",
        ),
        (gap, "gaps in follow-up", f"{weights}, so end each history at its first gap."),
        (
            same & ((stays.row != previous(stays.row)) | (stratum != previous(stratum))),
            "time-dependent covariates",
            "The dead stay in the analysis but have no later values, so use those at baseline.",
        ),
    )
    for flagged, what, why in refusals:
        if flagged.any():
            findings.error(
                f"conditional=False cannot handle {what}, found for {who.examples(flagged)}. "
                f"{why} The default, conditional=True, allows it."
            )

    if rows.visits:
        _warn_of_deaths_between_visits(rows, records.absorbed, findings)

    living = {**vars(stays), "stratum": stratum}
    dead = {name: values[before] for name, values in living.items()}
    dead |= {"start": rows.start[deaths], "stop": np.inf, "dead": True}
    dead["y"] = _y_after_death(records, deaths, findings)
    stays_on = np.insert(~only_row, before + 1, True)
    return Stays(**{k: np.insert(living[k], before + 1, dead[k])[stays_on] for k in living})


def _warn_of_deaths_between_visits(rows: Rows, absorbed: Bools, findings: Findings) -> None:
    deaths, lost = rows.start[absorbed], rows.start[rows.last & ~absorbed]
    between = deaths[~np.isin(deaths, rows.start[~absorbed])]
    if len(between) and len(lost) and lost.min() < between.max():
        findings.warn(
            "Deaths are recorded between visits, but the living are censored at their last visit. "
            "Unless that is their last contact, conditional=False overstates death. Pass intervals "
            "instead, each stopping at the next visit or at last contact."
        )


def _y_after_death(records: Records, deaths: Ints, findings: Findings) -> Bools:
    """Y of the dead: 1 only if the state of interest is the absorbing state itself."""
    y = records.y[deaths] == 1
    state = records.states.codes[deaths]
    if np.isin(state[y], state[~y]).any():
        findings.error(
            f"{records.left.labels.name!r} is 1 on some rows of an absorbing state and not on "
            "others. With conditional=False it holds for ever after, so set it to 0 for the dead."
        )
    return y
