"""One time of a fit, in the shape of an ordinary statsmodels result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from msgee.arrays import Floats
from msgee.errors import MsgeeError, warn
from msgee.estimation.links import Identity
from msgee.estimation.solution import Status
from msgee.formula.contrasts import read_contrasts
from msgee.inference import reference
from msgee.inference.fit import Fit
from msgee.inference.influence import Influence
from msgee.inference.joint import hotelling, joint_df
from msgee.results.curve_set import wald_table

Hypothesis = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True)
class _Model:
    """As much of a model as `summary_col` reads."""

    endog_names: str
    exog_names: list[str]


class TimePoint:
    """The fit at one time. See `TSOPResults.at`.

    Attributes
    ----------
    time : float
    nobs : int
        The number of subjects at risk.
    status : str
        As in `TSOPResults.diagnostics`.
    """

    def __init__(self, fit: Fit, state: str, names: list[str], doubt: str | None) -> None:
        self._doubt = doubt
        self._fit, self._moments, self._names = fit, fit.coefficients[0], names
        self.time = float(fit.times[0])
        self.nobs = int(fit.counts[0, 0])
        self.status = Status(fit.status[0]).words
        self.model = _Model(f"{state} at {self.time:.6g}", list(names))

    def __repr__(self) -> str:
        table = wald_table(self._moments, self._names, 0.05)
        return f"{self.model.endog_names} ({self.nobs:,} at risk, {self.status})\n{table!r}"

    @property
    def params(self) -> pd.Series:
        return self._series(self._moments.estimate)

    @property
    def bse(self) -> pd.Series:
        return self._series(self._moments.se)

    @property
    def tvalues(self) -> pd.Series:
        return self._series(reference.t_ratio(self._moments))

    @property
    def pvalues(self) -> pd.Series:
        self._warn()
        return self._series(reference.pvalue(self._moments))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower and upper limits, in columns 0 and 1 as in statsmodels."""
        self._warn()
        limits = reference.limits(self._moments, reference.pointwise_z(alpha), Identity())
        return pd.DataFrame(np.column_stack(limits), index=self._names)

    def cov_params(self) -> pd.DataFrame:
        values = self._influence_values()
        return pd.DataFrame(values.T @ values, self._names, self._names)

    def t_test(self, r_matrix: Hypothesis) -> Any:
        """Test each linear combination by itself. Returns statsmodels' `ContrastResults`.

        `r_matrix` is text such as "trt = 0", a matrix, or a pair (matrix, values).
        """
        from statsmodels.stats.contrast import ContrastResults

        contrasts, values = self._read(r_matrix)
        self._warn()
        moments = self._influence().linear(contrasts).moments()[0]
        t, shared = (
            reference.t_ratio(moments, values),
            {"effect": moments.estimate, "sd": moments.se},
        )
        if moments.df is None:
            return ContrastResults(statistic=t, distribution="norm", **shared)
        return ContrastResults(t=t, df_denom=moments.df, **shared)

    def wald_test(self, r_matrix: Hypothesis, *, scalar: bool = True) -> Any:
        """Test the linear combinations jointly: chi-squared, or F under the jackknife.

        The statistic is a number, or with `scalar=False` a 1 by 1 array.
        """
        from statsmodels.stats.contrast import ContrastResults

        contrasts, values = self._read(r_matrix)
        self._warn()
        q, influence = len(contrasts), self._influence()
        if np.linalg.matrix_rank(contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True)) < q:
            raise MsgeeError(
                f"The constraints {r_matrix!r} repeat one another. Drop the extra ones."
            )
        block = influence.linear(contrasts)
        moments = block.moments()[0]
        unit = np.nan_to_num(block.influence[0] / moments.se[:, None])
        t, wald = reference.t_ratio(moments, values), np.nan
        if np.linalg.eigvalsh(correlation := unit @ unit.T)[0] > 1e-12:
            wald = float(t @ np.linalg.solve(correlation, t))
        statistic: Any = wald if scalar else np.full((1, 1), wald)
        if moments.df is None:
            return ContrastResults(
                statistic=statistic, df_denom=q, distribution="chi2", dist_args=(q,)
            )
        f, df = hotelling(statistic, q, joint_df(influence, contrasts)[0])
        return ContrastResults(F=f, df_num=q, df_denom=float(df))

    def _warn(self) -> None:
        if self._doubt:
            warn(self._doubt)

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._names, copy=True)

    def _influence(self) -> Influence:
        (only,) = self._fit.influences(np.array([0]))
        return only

    def _influence_values(self) -> Floats:
        """Cluster by coefficient, NaN where the coefficient is."""
        values = self._influence().linear(self._fit.sample.basis).influence[0].T
        return np.where(np.isnan(self._moments.estimate), np.nan, values)

    def _read(self, r_matrix: Any) -> tuple[Floats, Floats]:
        if isinstance(r_matrix, (list, tuple)) and all(isinstance(r, str) for r in r_matrix):
            r_matrix = ", ".join(r_matrix)
        if isinstance(r_matrix, str):
            matrix, values = read_contrasts(r_matrix, self._names)
        else:
            matrix, values = r_matrix if isinstance(r_matrix, tuple) else (r_matrix, 0)
            matrix, values = np.atleast_2d(np.asarray(matrix, dtype=float)), np.ravel(values)
        if matrix.shape[1] != len(self._names) or len(values) not in (1, len(matrix)):
            raise MsgeeError(
                f"The matrix needs a column for each of the {len(self._names)} coefficients, and "
                "one value for each row."
            )
        return matrix @ self._fit.sample.basis, values
