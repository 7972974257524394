"""Polars frames, Arrow tables and dicts of columns as pandas frames."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from msgee.errors import MsgeeError


def as_frame(data: Any, what: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        if isinstance(data.columns, pd.MultiIndex):
            raise MsgeeError(f"{what} has several header rows. Give each column a single name.")
        return data
    if isinstance(data, (str, bytes, os.PathLike)):
        raise MsgeeError(
            f"{what} must be a data frame, not the path {str(data)!r}. msgee reads no files: "
            "read it first, for example with pd.read_csv(path)."
        )
    if hasattr(data, "to_pandas"):
        try:
            return _sorted_levels(data.to_pandas(), data)
        except ImportError:  # Polars needs pyarrow for that.
            data = data.to_dict()
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame({name: _as_column(values) for name, values in data.items()})
        except ValueError as error:
            raise MsgeeError(f"The columns of {what} do not form a table: {error}.") from error
    raise MsgeeError(
        f"{what} must be a pandas or Polars data frame, an Arrow table or a dict of columns, "
        f"not a {type(data).__name__}."
    )


def _as_column(values: Any) -> Any:
    """A Polars or Arrow column with its type, as far as pandas would lose it."""
    if not hasattr(values, "to_pandas"):
        return values
    try:
        return _sorted_levels(pd.Series(values.to_pandas()).to_frame(), values).iloc[:, 0].array
    except ImportError:
        if type(values.dtype).__name__ == "Enum":
            return pd.Categorical(values.to_list(), values.dtype.categories.to_list(), ordered=True)
        return values.to_numpy() if values.dtype.is_float() else values.to_list()


def _sorted_levels(frame: pd.DataFrame, source: Any) -> pd.DataFrame:
    """Sort the levels of Polars Categoricals and Arrow dictionaries, like those of text.

    They come in order of appearance, which would let the row order choose the reference level.
    An Enum or an ordered dictionary has a declared order, and so has a pandas categorical that
    went through Arrow.
    """
    from_pandas = getattr(getattr(source, "schema", None), "pandas_metadata", None) or {}
    declared = [
        c["name"] for c in from_pandas.get("columns", ()) if c["pandas_type"] == "categorical"
    ]
    frame = frame.copy(deep=False)
    for position, (name, column) in enumerate(frame.items()):
        if isinstance(column.dtype, pd.CategoricalDtype) and not (
            column.cat.ordered or name in declared
        ):
            column = column.cat.remove_unused_categories()
            frame.isetitem(
                position, column.cat.reorder_categories(column.cat.categories.sort_values())
            )
    return frame
