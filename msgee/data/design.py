"""The right-hand side: a design matrix by formulaic, for the fit and for new rows."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning
from formulaic.utils.constraints import LinearConstraints
from joblib import wrap_non_picklable_objects

from msgee.arrays import Floats
from msgee.data.names import Names
from msgee.data.numbers import as_covariate
from msgee.data.patsy_values import PATSY_VALUES
from msgee.data.table import Table
from msgee.errors import MsgeeError, count, listing, suggestion

MOST_COEFFICIENTS = 200
_PROBE_ROWS = 500


class Design:
    """The design matrix of the distinct (subject, covariates) rows in `frame`."""

    def __init__(self, text: str, names: Names, frame: pd.DataFrame) -> None:
        self._text = text
        self._names = Names(names.code, names.aliases, names.spellings, names.factors)
        # Modules and local functions do not pickle by themselves.
        self._context = wrap_non_picklable_objects(names.context)
        self.frame = pd.DataFrame(
            {name: _plain(frame[name], name in names.factors) for name in frame}, index=frame.index
        )
        with self._formulaic():
            formula = Formula(names.code)
        if not isinstance(formula, SimpleFormula) or len(formula) == 0:
            raise MsgeeError(f"The right-hand side {text!r} must be one non-empty sum of terms.")
        self._refuse_too_many(formula)
        self._refuse_single_levels()
        self.matrix, self._spec = self._build(ModelSpec(formula=formula, na_action="raise"))
        self.columns = [names.restore(column) for column in self._spec.column_names]
        _require_few(len(self.columns))
        self.terms = {
            "Intercept" if str(term) == "1" else names.restore(str(term)): list(columns)
            for term, columns in self._spec.term_indices.items()
            if columns
        }
        self._require_finite(self.matrix)

    def transform(self, frame: pd.DataFrame) -> Floats:
        """The design of other rows, which have the types of `self.frame`."""
        probe = self.frame.iloc[:_PROBE_ROWS:25]
        both = pd.concat([probe, frame], ignore_index=True)
        both = both if len(both.columns) else pd.DataFrame(index=range(len(probe) + len(frame)))
        matrix, _ = self._build(self._spec, both)
        if not np.allclose(matrix[: len(probe)], self.matrix[:_PROBE_ROWS:25], rtol=1e-9, atol=0):
            raise MsgeeError(
                f"A term in {self._text!r} depends on the other rows, as x - x.mean() does, so "
                "it would mean something else for new rows. Use center(x) or standardize(x), "
                "or compute the column before the fit."
            )
        self._require_finite(matrix[len(probe) :])
        return matrix[len(probe) :]

    def new_rows(self, data: Any) -> tuple[Floats, pd.Index]:
        """The design of the user's `newdata`, and its row labels."""
        if isinstance(data, pd.Series):
            data = data.to_dict()
        if isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values()):
            data = pd.DataFrame(dict(data), index=[0])
        table = Table(data, "newdata", keep_empty=True)
        columns = {name: self._conform(table[name]) for name in self.frame}
        return self.transform(pd.DataFrame(columns, index=range(len(table)))), table.index

    def levels(self, name: str) -> list[Any]:
        if not isinstance(name, str) or name not in self.frame:
            raise MsgeeError(
                f"{name!r} is not a covariate of the model.{suggestion(name, self.frame)} "
                f"The covariates are {listing(self.frame)}."
            )
        return self.frame[name].drop_duplicates().sort_values().tolist()

    def with_level(self, name: str, level: Any) -> Floats:
        """The design if every row had this level."""
        frame = self.frame.copy()
        frame[name] = pd.Series(level, index=frame.index).astype(frame[name].dtype)
        return self.transform(frame)

    def _conform(self, column: pd.Series) -> pd.Series:
        """A new column in the fitted type; formulaic would turn unseen levels into others."""
        name = column.name
        fitted = self.frame[name]
        factor = isinstance(fitted.dtype, pd.CategoricalDtype) or name in self._names.factors
        column = as_covariate(column, factor=True)
        if column.isna().any():
            raise MsgeeError(
                f"Column {name!r} of newdata is missing at positions "
                f"{listing(np.flatnonzero(column.isna()))}. Fill it in or drop those rows."
            )
        values = column.astype(object)
        if factor or fitted.dtype == bool:
            levels = self.levels(name)
            if unseen := [value for value in values.unique() if value not in levels]:
                raise MsgeeError(
                    f"Column {name!r} of newdata has the level {listing(unseen)}, which the fit "
                    f"has not seen.{suggestion(unseen[0], levels)} The levels are "
                    f"{listing(levels, 20)}."
                )
            return pd.Series([levels[levels.index(v)] for v in values]).astype(fitted.dtype)
        if any(isinstance(value, str) for value in values):
            raise MsgeeError(
                f"Column {name!r} was numeric in the fit, but in newdata it holds "
                f"{listing(values.unique(), 4)}."
            )
        return _plain(column, False) if column.dtype.kind == "i" else values.astype(float)

    def _build(self, spec: ModelSpec, frame: pd.DataFrame | None = None) -> tuple[Floats, Any]:
        context = {**PATSY_VALUES, **self._context.copy()}
        data = self._names.aliased(self.frame if frame is None else frame)
        with self._formulaic():
            matrix = spec.get_model_matrix(data, context=context, output="numpy")
            return np.array(matrix, dtype=float), matrix.model_spec

    @contextmanager
    def _formulaic(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                yield
        except Exception as error:
            problem = self._names.restore(str(error).partition("\n")[0])
            raise MsgeeError(f"Cannot build the terms {self._text!r}: {problem}") from error

    def _refuse_too_many(self, formula: SimpleFormula) -> None:
        """Bound the number of columns from below before any large matrix exists."""

        def width(expression: str) -> int:
            if degrees := re.search(r"\b(?:df|degree)=(\d+)", expression):
                return int(degrees[1]) - 1
            match = re.fullmatch(r"(C\()?(_msgee\d+_)(\)|,.*)?", expression)
            if match is None:
                return 1
            column = self.frame[self._names.aliases[match[2]]]
            factor = match[1] or isinstance(column.dtype, pd.CategoricalDtype)
            return int(column.nunique()) - 1 if factor else 1

        widths = {t: math.prod(width(factor.expr) for factor in t.factors) for t in formula}
        widest = self._names.restore(str(max(widths, key=widths.__getitem__)))
        _require_few(sum(widths.values()), f" The largest term is {widest}.")
        if len(self.frame) > 20 * _PROBE_ROWS:
            # This catches a factor made by an expression. A real fault is reported by the build.
            some, probed = self.frame.iloc[:: len(self.frame) // _PROBE_ROWS], 0
            with suppress(MsgeeError):
                probed = self._build(ModelSpec(formula=formula), some)[0].shape[1]
            _require_few(probed)

    def _refuse_single_levels(self) -> None:
        """formulaic would give such a factor no column, and the term would vanish."""
        for name, column in self.frame.items():
            factor = isinstance(column.dtype, pd.CategoricalDtype) or name in self._names.factors
            if factor and column.nunique() == 1:
                raise MsgeeError(
                    f"Covariate {name!r} has the single level {listing(column.iloc[:1])}, so it "
                    "is collinear with the intercept at every time. Take it out of the formula; "
                    "or if a blank means 'no', fill it in, as blanks are read as missing."
                )

    def _require_finite(self, matrix: Floats) -> None:
        bad = ~np.isfinite(matrix)
        if bad.any():
            raise MsgeeError(
                f"{listing(np.array(self.columns)[bad.any(axis=0)])} is infinite or undefined in "
                f"{count(bad.any(axis=1).sum(), 'row')}. Correct the values or the transform."
            )


def _plain(column: pd.Series, factor: bool) -> pd.Series:
    """A complete column in a NumPy type, without unused categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind == "i":
        # Powers and products of large integers would overflow.
        return column.astype(np.int64 if factor or column.abs().max() <= 1000 else float)
    return column.astype(bool if column.dtype.kind == "b" else float)


def _require_few(n: int, hint: str = "") -> None:
    if n > MOST_COEFFICIENTS:
        raise MsgeeError(
            f"The formula gives at least {n:,} coefficients, and the limit is "
            f"{MOST_COEFFICIENTS}.{hint} Is an id or a measurement being taken as a factor?"
        )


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
