"""Linear combinations of coefficients, written as text."""

from __future__ import annotations

import re

import numpy as np
from formulaic.utils.constraints import LinearConstraints

from msgee.arrays import Floats
from msgee.errors import MsgeeError, listing, suggestion


def read_contrasts(text: str, columns: list[str]) -> tuple[Floats, Floats]:
    """'trt + trt:sex = 0, ...' as a matrix and the values on the right of each `=`."""
    # formulaic's parser would trip over the operators and quotes inside a coefficient's name.
    pattern = "|".join(re.escape(name) for name in sorted(columns, key=len, reverse=True))
    code = re.sub(
        rf"`?(?<![\w.:])({pattern})(?![\w.:\[])`?", lambda m: f"_c{columns.index(m[1])}", text
    )
    unknown = re.search(r"(?<![\w.])(?!_c\d+\b)[^\W\d][^\s+*/=,-]*", code)
    try:
        if unknown:
            raise ValueError(
                f"{unknown[0]!r} is not a coefficient.{suggestion(unknown[0], columns)}"
            )
        parsed = LinearConstraints.from_spec(code, [f"_c{k}" for k in range(len(columns))])
    except Exception as error:
        problem = str(error).partition("\n")[0]
        raise MsgeeError(
            f"Cannot read {text!r} as a linear combination: {problem} The coefficients are "
            f"{listing(columns, 20)}."
        ) from error
    matrix = np.array(parsed.constraint_matrix, dtype=float)
    if matrix.size == 0 or not (np.isfinite(matrix).all() and matrix.any(axis=1).all()):
        raise MsgeeError(f"{text!r} must involve a coefficient: {listing(columns, 20)}.")
    return matrix, np.array(parsed.constraint_values, dtype=float)
