"""Join a table of visits to its table of subjects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from msgee.arrays import Ints
from msgee.convert.assembly import subjects_of, varying_columns
from msgee.convert.clock import refuse
from msgee.errors import listing, warn
from msgee.frame.labels import encode
from msgee.frame.subjects import Subjects
from msgee.frame.user_frame import UserFrame
from msgee.options import Column


def join(
    visits: UserFrame,
    table: UserFrame | None,
    id: Column | None,
    cluster: Column | None,
    of_visit: list[Column],
) -> tuple[UserFrame, Subjects, int]:
    """A row for each subject, and then the visits; whose each row is; and the number of subjects.

    A subject's own row is blank in `of_visit`, and in the other columns that vary between visits.
    """
    keys = [visits[visits.role(id, "id", "id")].name]
    if cluster is not None and (table is None or cluster in visits):
        keys.append(visits[cluster].name)
    frames = [visits] if table is None else [table, visits]
    stacked = UserFrame(
        {key: _stack([frame[key] for frame in frames]) for key in keys}, keep_empty=True
    )
    who = subjects_of(stacked, keys[0], keys[1] if keys[1:] else None)
    if table is None:
        heads = np.unique(who.code, return_index=True)[1]
        who = who.take(np.r_[heads, np.arange(len(visits))])
    n = len(who.code) - len(visits)
    twice = pd.Index(who.code).duplicated() & (np.arange(len(who.code)) < n)
    remedy = (
        "Keep one each, or pass cluster=, a column of both tables, if ids restart in each site."
    )
    refuse(who, twice, "The table of subjects has several rows", remedy)
    owner = pd.Index(who.code[:n]).get_indexer(who.code)
    remedy = "Add them to it, or drop their visits."
    refuse(who, owner < 0, "There are visits, but no row in the table of subjects,", remedy)

    own: Ints = np.r_[np.full(n, -1), np.arange(len(visits))]
    any_visit = np.full(n, -1)
    any_visit[owner[n:]] = own[n:]
    varying = [*of_visit, *varying_columns(visits, of_visit, owner[n:])]
    columns = {} if table is None else {name: _take(table[name], owner) for name in table.names}
    differing = []
    for name in visits.names:
        column = _take(visits[name], own if name in varying else any_visit[owner])
        if name not in columns or name in of_visit:
            columns[name] = column
        elif name not in keys and _differ(columns[name][n:], column[n:]):
            differing.append(name)
    if differing:
        warn(f"The two tables disagree in {listing(differing)}. The subjects' values are used.")
    return UserFrame(columns, keep_empty=True), who, n


def _stack(columns: list[pd.Series]) -> pd.Series:
    alike = all(column.dtype == columns[0].dtype for column in columns)
    return pd.concat([c if alike else c.astype(object) for c in columns], ignore_index=True)


def _take(column: pd.Series, rows: Ints) -> pd.Series:
    """Blank where `rows` is -1."""
    return column.reset_index(drop=True).reindex(rows).reset_index(drop=True)


def _differ(a: pd.Series, b: pd.Series) -> bool:
    first, second = encode(_stack([a, b])).codes.reshape(2, -1)
    return bool(((first != second) & (second >= 0)).any())
