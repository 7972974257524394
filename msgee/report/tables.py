"""pandas tables that never print a p-value as zero, nor cut the null hypothesis short."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def format_pvalue(value: float, n_boot: int = 1000) -> str:
    """Three decimals, and no finer than the number of draws can show."""
    if np.isnan(value):
        return "nan"
    floor = max(0.001, 1 / n_boot)
    return f"<{np.ceil(round(floor * 1000, 6)) / 1000:.3f}" if value < floor else f"{value:.3f}"


def _for_display(table: Any) -> Any:
    n_boot = table.attrs.get("n_boot", 1000)
    if table.ndim == 1:
        shown, names = pd.Series(table, dtype=object, copy=True), table.index
    else:
        shown, names = pd.DataFrame(table, copy=True), table.columns
    for name in names:
        if str(name).startswith("pvalue") or table.attrs.get("all_pvalues"):
            values = np.asarray(table[name])
            if values.dtype.kind == "f":
                text = [format_pvalue(value, n_boot) for value in values.ravel()]
                shown[name] = text if values.ndim else text[0]
    if table.ndim == 2 and {"reference", "pvalue"} <= set(names):
        # A mean time by itself is compared with nothing.
        shown.loc[table["reference"].isna().to_numpy(), ["reference", "pvalue"]] = ""
    return shown


class ResultTable(pd.DataFrame):
    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return str(_for_display(self).to_string())

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return str(_for_display(self).to_html())


class ResultRow(pd.Series):
    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return str(_for_display(self).to_string())


def result_table(columns: dict[str, Any], index: Any, **attrs: Any) -> pd.DataFrame:
    table = ResultTable(columns, index=pd.Index(index, name="term"))
    table.attrs.update(attrs)
    return table


def ordered_index(keys: Sequence[Any], names: list[Any]) -> pd.Index:
    """An index whose levels are in order of appearance, so that pandas finds it sorted."""
    if len(names) == 1:
        return pd.Index(keys, name=names[0], dtype=object)
    codes, levels = zip(
        *(pd.factorize(pd.Index(part, dtype=object)) for part in zip(*keys, strict=True)),
        strict=True,
    )
    return pd.MultiIndex([level.infer_objects() for level in levels], codes, names=names)


def only_row(table: pd.DataFrame) -> pd.Series:
    values = {name: table[name].tolist()[0] for name in table}
    row = ResultRow(values, name=table.index[0], dtype=object)
    row.attrs.update(table.attrs)
    return row
