"""A left-hand side that is a number: a count so far, a score or a utility."""

from __future__ import annotations

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats
from msgee.data.intervals import Intervals
from msgee.errors import MsgeeError, listing, show
from msgee.frame.findings import Findings
from msgee.frame.labels import Labels, reads_like_death
from msgee.frame.numbers import as_numbers


def read_measurements(
    labels: Labels, family: str, intervals: Intervals, findings: Findings
) -> Floats:
    """Y of each sorted row, NaN if it is missing."""
    words = [v for v in labels.values if v == "initial" or reads_like_death(v)]
    if words:
        raise MsgeeError(
            f"With family={family!r}, {labels.name!r} must hold numbers, but it also holds the "
            f"states {listing(words)}. Give the number a column of its own, beside a column "
            "'state'. from_visits does that if it is given no state=."
        )
    values = as_numbers(pd.Series(labels.values, name=labels.name))
    y = np.append(values, np.nan)[labels.codes]
    bad: Bools = np.isinf(y)
    if family == "poisson":
        bad |= (y < 0) | (np.abs(y - np.round(np.where(bad, 0, y))) > 1e-9)
    if bad.any():
        kind = (
            "counts, which are whole and not negative" if family == "poisson" else "finite numbers"
        )
        findings.error(
            f"With family={family!r}, {labels.name!r} must hold {kind}, but does not for "
            f"{intervals.subjects.examples(bad, lambda i: show(y[i]))}. Correct the values"
            + ", or use family='gaussian' for a score or a rate" * (family == "poisson")
            + "."
        )
    return np.where(bad, np.nan, y)
