"""The left-hand side: which rows are in the state of interest, and which are absorbed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from msgee.arrays import Bools, Floats
from msgee.data.expressions import check_expression
from msgee.data.findings import Findings
from msgee.data.labels import Labels, as_list, encode, reads_like_censoring, reads_like_death
from msgee.data.names import resolve
from msgee.data.numbers import as_covariate, binary_values
from msgee.data.rows import Rows, follows
from msgee.data.table import Table
from msgee.errors import MsgeeError, listing, show, suggestion

_EVENT = re.compile(r"status|event|delta")


@dataclass(frozen=True)
class LeftSide:
    """Y is 1 where `labels` is one of `wanted`. `states` is the fullest record of the states."""

    labels: Labels
    wanted: list[Any]
    states: Labels
    columns: list[Any]
    binary: bool

    @property
    def name(self) -> str:
        if not self.binary:
            return " or ".join(w if isinstance(w, str) else show(w) for w in self.wanted)
        name = str(self.labels.name)
        return name if self.wanted == [1] else f"{name} = {listing(self.wanted)}"


def read_left_side(
    text: str,
    table: Table,
    state: Any,
    absorbing: Any,
    caller: Mapping[str, Any],
    *,
    need_state: bool = True,
) -> LeftSide:
    wanted = as_list(state)
    name = re.sub(r"""^`([^`]*)`$|^Q\(["']([^"']*)["']\)$""", r"\1\2", text)
    state_column = table.find("state")
    recorded = None if state_column is None else encode(table[state_column])
    if name in table:
        labels = encode(table[name])
        columns = [labels.name]
    elif recorded is not None and (named := [v for v in recorded.values if _spelt(v, name)]):
        if wanted and named[0] not in wanted:
            raise MsgeeError(
                f"The formula names the state {name!r} but state= is {listing(wanted)}. "
                f"Give one of them, or write '{state_column} ~ ...'."
            )
        return LeftSide(recorded, wanted or named, recorded, [state_column], binary=False)
    elif name == text and (re.search(r"[^\w. ]", text) or text in caller):
        labels, used = _evaluate(text, table, caller)
        columns = list(used)
        # The expression's own column holds the states, unless `state` plainly does.
        if len(used) == 1 and (source := encode(used[columns[0]])).values.dtype.kind != "f":
            few = len(source.values) <= 20
            if recorded is None or (few and not _ends(recorded, absorbing)):
                recorded = source
    else:
        known = [] if recorded is None else list(recorded.values)
        raise MsgeeError(
            f"The left-hand side {name!r} is neither a column nor a label in a column named "
            f"'state'.{suggestion(name, [*known, *table.names])} "
            + (f"The labels are {listing(known, 20)}. " if known else "")
            + f"The columns are {listing(table.names, 20)}."
        )
    if len(labels.values) == 0:
        raise MsgeeError(f"Column {labels.name!r} is missing in every row.")
    if binary_values(labels) is None:
        if need_state and not wanted:
            raise MsgeeError(
                f"Column {labels.name!r} holds the states {listing(labels.values, 20)}. "
                "Say which is of interest with state=."
            )
        return LeftSide(labels, wanted, labels, columns, binary=False)
    wanted = [1] if wanted in ([], [name], [text]) else wanted
    return LeftSide(labels, wanted, recorded or labels, columns, binary=True)


def _ends(states: Labels, absorbing: Any) -> bool:
    return any(label in as_list(absorbing) or reads_like_death(label) for label in states.values)


def _spelt(label: Any, text: str) -> bool:
    return text == (label if isinstance(label, str) else show(label))


def _evaluate(
    text: str, table: Table, caller: Mapping[str, Any]
) -> tuple[Labels, dict[str, pd.Series]]:
    """A Python expression of columns; missing wherever one of its columns is."""
    names, raw = resolve(text.removeprefix("{").removesuffix("}"), table, caller)
    frame = pd.DataFrame({name: as_covariate(c, factor=True) for name, c in raw.items()})
    for source in map(encode, raw.values()):
        if marker := source.markers():
            raise MsgeeError(marker)
    check_expression(names.code, names, frame)
    present = frame.dropna()
    try:
        values = eval(names.code, {**TRANSFORMS, **names.context, **names.aliased(present)})
        column = pd.Series(values, index=present.index).astype(object)
    except Exception as error:
        problem = names.restore(str(error))
        raise MsgeeError(f"Cannot evaluate the left-hand side {text!r}: {problem}") from error
    return encode(column.reindex(range(len(table))).rename(text)), raw


def refuse_transition_rows(table: Table) -> None:
    """Rows that say where a subject went, not where it was, would be read one stay late."""
    source, target, status = (table.find(name) for name in ("from", "to", "status"))
    if None not in (source, target, status) and table.find("state") is None:
        raise MsgeeError(
            f"The columns {listing([source, target, status])} look like mstate's layout, with a "
            "row per possible transition. Convert it with from_transitions."
        )


def read_outcome(
    left: LeftSide, rows: Rows, absorbing: Any, findings: Findings
) -> tuple[Floats, Bools, Labels]:
    """Per sorted row: Y (NaN if missing), whether it is absorbing, and the state's label."""
    ending = as_list(absorbing)
    labels, states = left.labels.take(rows.position), left.states.take(rows.position)
    if ending and not states.isin(ending).any() and labels.isin(ending).any():
        states = labels
    for problem in (states.case_clash(), states.markers()):
        if problem:
            findings.error(problem)
    censored = states.where([reads_like_censoring(value) for value in states.values])
    if (censored := censored & rows.takes_time).any():
        findings.error(
            f"Column {states.name!r} has the label "
            f"{show(states.values[states.codes[censored][0]])}, so it seems to hold the state "
            "entered at the end of each row, as in R's survival package. msgee needs the state "
            "during the row: convert the data with from_transitions."
            + " In visit data, give a row that marks last contact the state last seen."
            * rows.visits
        )
    with findings.step():
        _check_labels(left, states, ending)
    y = np.where(labels.codes < 0, np.nan, labels.isin(left.wanted))
    return y, states.isin(ending), states


def _check_labels(left: LeftSide, states: Labels, ending: list[Any]) -> None:
    if left.binary and not all(value in (0, 1) for value in left.wanted):
        raise MsgeeError(
            f"state={listing(left.wanted)} does not fit {left.labels.name!r}, whose labels are "
            f"{listing(left.labels.values)}. Omit state=, or give one of those values."
        )
    if not left.binary:
        left.labels.require(left.wanted, "state")
    states.require(ending, "absorbing")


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
