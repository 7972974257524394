"""A column of any type as plain arrays, with JSON that says how to put it together again."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from msgee.errors import MsgeeError
from msgee.storage.archive import Arrays, add_array
from msgee.storage.values import from_json, to_json, zone_name


def store_column(column: pd.Series, arrays: Arrays) -> dict[str, Any]:
    try:
        return {"name": to_json(column.name), **_stored(column, arrays)}
    except MsgeeError as error:
        raise MsgeeError(f"In column {column.name!r}: {error}") from error


def read_column(stored: dict[str, Any], arrays: Arrays) -> pd.Series:
    return _restored(stored, arrays).rename(from_json(stored["name"]))


def _stored(column: pd.Series, arrays: Arrays) -> dict[str, Any]:
    column = column.sparse.to_dense() if isinstance(column.dtype, pd.SparseDtype) else column
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "kind": "categories",
            "array": add_array(arrays, column.cat.codes),
            "categories": _stored(pd.Series(dtype.categories), arrays),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        universal = add_array(arrays, column.dt.tz_convert(None))
        return {"kind": "zoned", "array": universal, "zone": zone_name(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return {"kind": "plain", "array": add_array(arrays, column)}
    if dtype.kind in "biuf":
        filled = column.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        missing = add_array(arrays, column.isna())
        return {"kind": "nullable", "array": add_array(arrays, filled), "missing": missing}
    codes, labels = pd.factorize(column.astype(object))
    return {
        "kind": "labels",
        "array": add_array(arrays, codes),
        "labels": to_json(labels),
        "dtype": str(dtype),
    }


def _restored(stored: dict[str, Any], arrays: Arrays) -> pd.Series:
    kind, values = stored["kind"], arrays[stored["array"]]
    if kind == "plain":
        return pd.Series(values)
    if kind == "categories":
        categories = pd.Index(_restored(stored["categories"], arrays).array)
        return pd.Series(pd.Categorical.from_codes(values, categories, stored["ordered"]))
    if kind == "zoned":
        return pd.Series(values).dt.tz_localize("UTC").dt.tz_convert(stored["zone"])
    if kind == "nullable":
        return pd.Series(pd.array(values)).mask(arrays[stored["missing"]])
    if kind != "labels":
        raise ValueError(f"a column is of the unknown kind {kind!r}")
    labels = pd.Series([*from_json(stored["labels"]), np.nan], dtype=object)
    column = labels.iloc[values].reset_index(drop=True)
    if stored["dtype"] == "object":
        return column
    # To pandas 2, "str" would mean making text of the missing values. Arrow may not be installed.
    if stored["dtype"] != "str":
        with suppress(TypeError, ValueError, ImportError, NotImplementedError, NameError):
            return column.astype(stored["dtype"])
    return column.infer_objects()
