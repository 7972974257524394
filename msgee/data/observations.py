"""Run every check on a frame, and say of each row whether it is observed and at risk."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats
from msgee.convert.conversion import Conversion
from msgee.data.endings import check_absorbing, check_endings, plainly_absorbing
from msgee.data.intervals import Intervals, read_intervals, time_columns
from msgee.data.outcome import (
    LeftSide,
    read_left_side,
    read_outcome,
    refuse_transition_rows,
)
from msgee.data.timelines import check_timelines
from msgee.data.visits import VisitPlan, read_visit_plan
from msgee.errors import MsgeeError, count, require_choice, show
from msgee.formula.expressions import check_terms
from msgee.formula.names import Names, expand_dot, resolve
from msgee.frame.findings import Findings
from msgee.frame.labels import Labels, as_list
from msgee.frame.lookalikes import warn_of_lookalike_levels
from msgee.frame.numbers import as_covariate, as_flags, as_numbers
from msgee.frame.user_frame import UserFrame
from msgee.options import Column, Values
from msgee.options import Labels as OneOrMoreLabels


@dataclass(frozen=True)
class DataOptions:
    """The model options that decide how the frame is read."""

    cluster: Values | None = None
    state: OneOrMoreLabels | None = None
    id: Column | None = None
    start: Column | None = None
    stop: Column | None = None
    time: Column | None = None
    absorbing: OneOrMoreLabels | None = None
    at_risk: Values | None = None
    missing: str = "drop"
    conditional: bool = True
    censoring: Column | Sequence[Column] | None = None
    weights: Values | None = None
    family: str = "binomial"

    def __post_init__(self) -> None:
        require_choice("missing", self.missing, ("drop", "raise"))
        require_choice("conditional", self.conditional, (True, False))
        if self.conditional:
            if self.censoring is not None and self.at_risk is not None:
                raise MsgeeError(
                    "censoring= needs each subject's unbroken history, and at_risk= leaves gaps "
                    "in it. Use one or the other."
                )
        elif not as_list(self.absorbing):
            raise MsgeeError(
                "conditional=False needs absorbing=, such as absorbing='death', to tell the dead "
                "(who stay in the analysis) from the censored (who are weighted for)."
            )
        elif self.at_risk is not None:
            raise MsgeeError(
                "at_risk= narrows the risk set, while conditional=False keeps everybody in it. "
                "Use one or the other."
            )


@dataclass(frozen=True)
class Observations:
    """One entry per sorted row. `observed` is the paper's S(t)R(t).

    `given` alone is in the user's order: it has the formula's columns as they arrived.
    """

    intervals: Intervals
    left: LeftSide
    states: Labels
    y: Floats
    absorbed: Bools
    observed: Bools
    ineligible: Bools
    weights: Floats
    right: str
    names: Names
    covariates: pd.DataFrame
    given: pd.DataFrame
    strata: pd.DataFrame
    exclusions: str | None
    n_excluded: int
    leaves_risk_set: bool
    visit_plan: VisitPlan


def read_observations(
    frame: UserFrame,
    sides: tuple[str, str],
    options: DataOptions,
    caller: Mapping[str, Any],
    findings: Findings,
    *,
    every_state: bool = False,
) -> Observations:
    """With `every_state` no state is of special interest, and absorbing ones need no declaring."""
    refuse_transition_rows(frame)
    columns = time_columns(frame, options.start, options.stop, options.time)
    need_state = findings.strict and not every_state
    left = read_left_side(
        sides[0],
        frame,
        options.state,
        options.absorbing,
        caller,
        need_state=need_state,
        family=options.family,
    )
    left = left.of_every_state() if every_state else left
    intervals = read_intervals(frame, options.id, options.cluster, columns, findings)
    y, absorbed, states = read_outcome(left, intervals, options.absorbing, findings)
    if every_state:
        absorbed = absorbed | plainly_absorbing(intervals, states)
    check_absorbing(intervals, absorbed, states, findings)
    check_timelines(intervals, findings)

    def ordered(column: pd.Series) -> pd.Series:
        return column.take(intervals.position).reset_index(drop=True)

    alive = intervals.takes_time & ~absorbed
    eligible: Floats = np.ones(len(y))
    roles = [*columns, *left.columns, left.states.name, intervals.subjects.ids.name]
    roles += [] if intervals.subjects.clusters is None else [intervals.subjects.clusters.name]
    at_risk: Any = "at_risk"
    if options.at_risk is not None:
        with findings.step():
            given = options.at_risk
            column = frame[given] if isinstance(given, Hashable) else frame.align(given, at_risk)
            at_risk, eligible = column.name, as_flags(ordered(column))
            roles.append(at_risk)
    weights: Floats = np.ones(len(y))
    if (given := options.weights) is not None:
        with findings.step():
            column = frame[given] if isinstance(given, Hashable) else frame.align(given, "weights")
            weights = as_numbers(ordered(column))
            roles.append(column.name)
    needed = alive & (eligible != 0)
    if (endless := needed & np.isinf(intervals.stop)).any():
        findings.error(
            f"Column {columns[-1]!r} is infinite for "
            f"{intervals.subjects.examples(endless, intervals.span)}. "
            "Give the time at which follow-up ended."
        )

    right = expand_dot(sides[1], [name for name in frame.names if name not in roles])
    names, covariates = Names("1"), pd.DataFrame(index=range(len(y)))
    raw: dict[str, pd.Series] = {}
    with findings.step():
        found, raw = resolve(right, frame, caller)
        found.brace_chains()
        found.set_constants_aside()
        found.forget_removed()
        for name in found.columns:
            with findings.step():
                covariate = ordered(raw[name])
                # A term may make a number of dates. One that leaves them dates is refused later.
                if covariate.dtype.kind not in "mM":
                    any_text = name in found.factors or found.converted(name)
                    covariate = as_covariate(covariate, factor=any_text)
                _refuse_infinite(covariate, intervals, needed)
                covariates[name] = covariate
        check_terms(found, covariates)
        names = found if len(found.columns) == len(covariates.columns) else names
    strata = pd.DataFrame(index=covariates.index)
    for name in as_list(options.censoring):
        strata[name] = as_covariate(ordered(frame[name]), factor=True)
    warn_of_lookalike_levels((covariates, strata), findings)

    absent = {left.labels.name: np.isnan(y), at_risk: np.isnan(eligible)}
    for values in (covariates, strata):
        absent |= {name: values[name].isna().to_numpy() for name in values}
    conditional = options.conditional and not every_state
    if not conditional:
        # Somebody who died on day 0 stays in the analysis on the strength of that row alone.
        needed = needed | (
            absorbed & ~np.isin(intervals.subjects.code, intervals.subjects.code[alive])
        )
        absent[left.labels.name] = absent[left.labels.name] & ~absorbed
    lost, exclusions = _report_missing(absent, needed, intervals, options.missing, findings)
    observed = needed & ~lost
    # A row that is not counted may lack a weight, but one of no length can still be censored.
    if (bad := (observed & np.isnan(weights)) | np.isinf(weights) | (weights < 0)).any():
        findings.error(
            "Weights must be finite and not negative, but are not for "
            f"{intervals.subjects.examples(bad, lambda i: show(weights[i]))}. Correct them; a "
            "weight of 0 leaves a row out."
        )
        weights = np.where(bad, 1, weights)
    leaves = check_endings(
        intervals, left, states, y, absorbed, observed, eligible, conditional, findings
    )
    if options.censoring is not None and leaves and not as_list(options.absorbing):
        findings.error(
            "censoring= needs absorbing=, such as absorbing='death', to tell the dead from the "
            "censored, who are weighted for."
        )
    return Observations(
        intervals,
        left,
        states,
        y,
        absorbed,
        observed,
        alive & (eligible == 0),
        weights,
        right,
        names,
        covariates,
        pd.DataFrame(raw, index=range(len(frame))),
        strata,
        exclusions,
        int(lost.sum()),
        leaves,
        read_visit_plan(intervals, absorbed, covariates, Conversion.read(frame.attrs), findings),
    )


def _refuse_infinite(covariate: pd.Series, intervals: Intervals, needed: Bools) -> None:
    if covariate.dtype == float and (bad := needed & np.isinf(covariate.to_numpy())).any():
        who = intervals.subjects.examples(bad, lambda i: show(covariate[i]))
        raise MsgeeError(
            f"Covariate {covariate.name!r} is infinite for {who}. Correct the values, or set "
            "them to NaN to leave those rows out."
        )


def _report_missing(
    absent: dict[Column, Bools],
    needed: Bools,
    intervals: Intervals,
    missing: str,
    findings: Findings,
) -> tuple[Bools, str | None]:
    lost = needed & np.logical_or.reduce(list(absent.values()))
    if not lost.any():
        return lost, None
    counts = {name: int((flags & needed).sum()) for name, flags in absent.items()}
    where = ", ".join(f"{name!r} in {count(n, 'row')}" for name, n in counts.items() if n)
    if missing == "raise":
        findings.error(
            f"Values are missing ({where}) for {intervals.subjects.examples(lost)}. Fill them in, "
            "or pass missing='drop' to treat those rows as unobserved."
        )
        return lost, None
    n_subjects = len(np.unique(intervals.subjects.code[lost]))
    text = (
        f"Missing values make {count(lost.sum(), 'row')} of {count(n_subjects, 'subject')} "
        f"unobserved: {where}."
    )
    left, subjects = needed & ~lost, intervals.subjects
    text += f" Rows remain for {count(len(np.unique(subjects.code[left])), 'subject')}"
    if subjects.clusters is not None:
        text += f" in {count(len(np.unique(subjects.clusters.codes[left])), 'cluster')}"
    text += "."
    findings.warn(f"{text} Every subject still counts in its cluster's size.")
    return lost, text
