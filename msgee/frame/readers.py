"""What pandas' readers of SAS and Stata files give, as it was meant."""

from __future__ import annotations

import numpy as np
import pandas as pd

# `pd.read_sas` makes this of each 0 in a transport file.
_SAS_ZERO = 2.0**-260


def as_meant(column: pd.Series) -> pd.Series:
    """With 0 for SAS's zeros, and NaN for Stata's . and .a to .z."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        if levels.dtype.kind == "f" and _SAS_ZERO in levels and 0 not in levels:
            return column.cat.rename_categories({_SAS_ZERO: 0.0})
    elif column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        missing = [type(value).__name__ == "StataMissingValue" for value in column]
        if any(missing):
            return column.mask(np.array(missing)).infer_objects()
    elif column.dtype.kind == "f":
        zero = column.to_numpy(dtype=float, na_value=np.nan) == _SAS_ZERO
        if zero.any():
            return column.mask(zero, 0.0)
    return column
