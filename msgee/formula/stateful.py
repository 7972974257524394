"""Transforms that learn from the data, such as `center` and `bs`, inside a term."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS

from msgee.arrays import Ints
from msgee.formula.values import ONLY, Observed, as_table, take, unwrap


def is_stateful(function: Any) -> bool:
    marks = ("__is_stateful_transform__", "__patsy_stateful_transform__")
    # formulaic marks `lag` so, although it learns nothing and reads the row before.
    return function is not TRANSFORMS["lag"] and any(hasattr(function, mark) for mark in marks)


@dataclass
class Learnt:
    """One call of such a transform. Its arguments after the first are frozen with its state.

    The transform itself is not kept, since some of formulaic's cannot be pickled.
    """

    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    state: dict[str, Any] = field(default_factory=dict)

    def apply(self, function: Any, data: Any) -> Any:
        if not hasattr(function, "__patsy_stateful_transform__"):
            return function(data, *self.args, **self.kwargs, _state=self.state)
        # patsy's transforms refuse to be pickled, so keep what they learn from.
        transform = function.__patsy_stateful_transform__()
        transform.memorize_chunk(self.state.setdefault("seen", data), *self.args, **self.kwargs)
        transform.memorize_finish()
        return transform.transform(data, *self.args, **self.kwargs)

    def learn(self, function: Any, data: Any, observed: Observed, n: int) -> Any:
        """The values on all `n` rows, having learnt from the distinct observed ones.

        So a centre or a knot does not depend on how stays are cut into rows.
        """
        table = as_table(data, n)

        def at(rows: Ints) -> Any:
            return self.apply(function, _shaped_like(data, take(table, rows)))

        observed = observed.split(table.iloc[observed.position])
        result = at(observed.position[observed.first])
        parts = [as_table(result, len(observed.first))]
        source = np.full(n, -1)
        source[observed.position] = observed.row
        others = np.flatnonzero((source < 0) & table.notna().all(axis=1).to_numpy())
        if len(others):
            with suppress(ValueError):  # An unobserved row may lie outside a spline's bounds.
                parts.append(as_table(at(others), len(others)))
                source[others] = len(observed.first) + np.arange(len(others))
        spread = pd.concat(parts, ignore_index=True).reindex(source).reset_index(drop=True)
        return _shaped_like(result, spread)


def _shaped_like(model: Any, table: pd.DataFrame) -> Any:
    model, notes = unwrap(model)
    value: Any = table.get(ONLY, table)
    if isinstance(model, dict):
        value = {key: column.to_numpy() for key, column in table.items()}
    elif isinstance(model, np.ndarray):
        value = value.to_numpy()
    return value if notes is None else FactorValues(value, metadata=notes)
