"""The results of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msgee.arrays import Floats
from msgee.errors import MsgeeError, count, listing, show, suggestion
from msgee.estimation.gee import grouped_gee
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.solution import Status
from msgee.formula.design import read_contrasts
from msgee.inference import reference
from msgee.inference.curves import Curves
from msgee.inference.fit import Fit
from msgee.inference.functionals import Contrasts
from msgee.inference.influence import Moments
from msgee.inference.joint import joint_test
from msgee.inference.multipliers import Multipliers
from msgee.inference.probabilities import Predictions, predict
from msgee.report import plots
from msgee.report.estimand import meaning_of
from msgee.results.bundle import EVERY, Bundle, test_table
from msgee.results.cluster_size import cluster_size_test
from msgee.results.curve import Curve
from msgee.results.margins import Margins
from msgee.results.setting import Setting
from msgee.results.time_point import TimePoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from msgee.model import TSOP
    from msgee.report.formats import Report


class TSOPResults:
    """Coefficients over time, with influence-function inference. Made by `tsop` or `TSOP.fit`.

    Results are read-only: each table is a new copy. A time that is not on the fitted grid is
    solved when asked for. Results pickle, for use between processes of one version.

    Examples
    --------
    >>> import msgee
    >>> res = msgee.tsop("exacerbation ~ trt + fev", msgee.datasets.load_rhdnase(), cluster="site")
    >>> res.params.loc[14].round(3).to_dict()
    {'Intercept': -1.114, 'trt': -0.978, 'fev': -0.039}
    """

    def __init__(self, model: TSOP, setting: Setting) -> None:
        self._model, self._setting, self._fit = model, setting, setting.fit
        self._design = model._histories.design
        self._coefficients = self._linear(
            self._design.columns, Contrasts(self._fit.sample.basis), self._fit.coefficients
        )

    def __repr__(self) -> str:
        times = count(len(self._fit.times), "time")
        return f"<TSOPResults {self._model.formula!r} at {times}; print its .summary()>"

    @property
    def model(self) -> TSOP:
        return self._model

    @property
    def engine(self) -> str:
        """The engine that ran: "statsmodels" or "batched"."""
        return self._fit.options.engine

    @property
    def cov_type(self) -> str:
        return self._fit.options.cov_type

    @property
    def params(self) -> pd.DataFrame:
        """Estimates, time by coefficient. NaN where there is too little information."""
        return self._by_time(self._fit.coefficients.estimate)

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, time by coefficient."""
        return self._by_time(self._fit.coefficients.se)

    @property
    def tvalues(self) -> pd.DataFrame:
        return self._by_time(reference.t_ratio(self._fit.coefficients))

    @property
    def pvalues(self) -> pd.DataFrame:
        """Pointwise p-values. For the whole curve see `test`."""
        return self._by_time(reference.pvalue(self._fit.coefficients))

    @property
    def diagnostics(self) -> pd.DataFrame:
        """By time: `n_at_risk`, `n_in_state`, `n_clusters`, and a `status` that explains NaN."""
        fit = self._fit
        names = ["n_at_risk", "n_in_state", "n_clusters"]
        table = pd.DataFrame(fit.counts, self._setting.index, names, copy=True)
        table["status"] = np.array([status.words for status in Status])[fit.status]
        if fit.sample.censoring is not None:
            table["max_weight"] = self._setting.largest_weights(fit.times)
        return table

    def fit(self, **options: Any) -> TSOPResults:
        """Refit with some fit options, or `link`, `variance` or `population`, changed."""
        return self._model._refit(self._setting.requested, options)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise limits by time, in columns (coefficient, "lower" or "upper")."""
        z, bundle = reference.pointwise_z(alpha), self._coefficients
        limits = np.stack(reference.limits(self._fit.coefficients, z, bundle.link), axis=-1)
        columns = pd.MultiIndex.from_product([bundle.names, ["lower", "upper"]])
        return pd.DataFrame(limits.reshape(len(limits), -1), self._setting.index, columns)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A tidy table: `time`, `term`, `estimate`, `bse`, `lower` and `upper`."""
        moments, names = self._fit.coefficients, self._design.columns
        lower, upper = self.conf_int(alpha).to_numpy().reshape(-1, 2).T
        return pd.DataFrame(
            {
                "time": np.repeat(self._setting.labels, len(names)),
                "term": names * len(moments.estimate),
                "estimate": moments.estimate.ravel(),
                "bse": moments.se.ravel(),
                "lower": lower,
                "upper": upper,
            }
        )

    def at(self, t: Any) -> TimePoint:
        """The fit at one time, with 1-D `params`, `t_test` and `wald_test`."""
        fit, setting = self._fit_at(t), self._setting
        doubt = setting.support.one_cluster(fit.times)
        return TimePoint(fit, setting.estimand.state, self._design.columns, doubt)

    def influence(self, t: Any) -> pd.DataFrame:
        """The influence at t, cluster by coefficient. Its cross-product is the covariance."""
        clusters = self._model._histories.cluster_sizes.index.copy()
        return pd.DataFrame(self.at(t)._influence_values(), clusters, self._design.columns)

    def cov_params(self, t: Any, s: Any = None) -> pd.DataFrame:
        """The covariance of the coefficients at t (rows) with those at s or t (columns)."""
        rows = self.influence(t)
        return rows.T @ (rows if s is None else self.influence(s))

    def gee(self, t: Any) -> Any:
        """The statsmodels `GEEResults` at t, grouped by cluster.

        Separated rows are left out, and columns that are needed but not identified are named
        "nuisance". Its covariance is statsmodels' robust one, which is not that of the jackknife,
        and which takes weights for censoring as known.
        """
        fit, histories = self._fit_at(t), self._model._histories
        if np.isnan(fit.coefficients.estimate).all():
            reason = Status(fit.status[0]).words
            raise MsgeeError(
                f"No coefficient can be estimated at time {show(fit.times[0])}: {reason}."
            )
        design = pd.DataFrame(self._design.matrix, columns=self._design.columns)
        risk = RiskSets.at(fit.sample, fit.times)
        return grouped_gee(
            risk, fit.solution, design, histories.state, histories.cluster_sizes.index
        )

    def conf_band(
        self,
        term: str,
        alpha: float = 0.05,
        *,
        domain: Any = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """A simultaneous band (Algorithm 1): `estimate`, `lower` and `upper` by time.

        `attrs` holds `critical_value`, `n_times` and `domain`. The options are those of `test`.
        """
        return self.curve(term).conf_band(alpha, domain=domain, trim=trim, n_boot=n_boot, rng=rng)

    def test(
        self,
        terms: Any = None,
        *,
        null: float | str = 0,
        kind: str = "ks",
        domain: Any = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """Test each coefficient over the whole domain (Algorithm 2).

        With fewer than 100 clusters every test rejects too often under the default covariance:
        fit with cov_type="jackknife".

        Parameters
        ----------
        terms : str or list of str, optional
            Coefficients, or terms of the formula for all their coefficients. By default all.
        null : float or "constant"
            The coefficient's value at all times, or that it does not change over time.
        kind : {"ks", "l2", "linear"}
            The supremum of |z(t)|, the time average of z(t)^2, or the absolute time average of
            z(t). The last two have more power against a sustained effect.
        domain : pair of times, optional
            By default from the `trim` to the `1 - trim` quantile of the times at which Y changes.
        n_boot : int
            The number of multiplier draws.
        rng : int, numpy.random.Generator or None
            The fixed default makes bands, tests, summary and plot agree.

        Returns
        -------
        DataFrame
            By coefficient: `statistic`, `pvalue`, `n_times` and the `null` in words.
        """
        window, multipliers = self._setting.domain(domain, trim), Multipliers.of(rng, n_boot)
        return self._coefficients.test(self._positions(terms), null, kind, window, multipliers)

    def test_terms(
        self, *, domain: Any = None, trim: float = 0.1, n_boot: int = 1000, rng: Any = 0
    ) -> pd.DataFrame:
        """One joint test for each term, such as a factor or a spline, that all its columns are 0.

        The statistic is the supremum over time of the Wald chi-square. For a term of one column it
        is the square of that of `test`, with the same p-value.
        """
        terms, window = self._design.terms, self._setting.domain(domain, trim)
        test = joint_test(self._fit, list(terms.values()), window, Multipliers.of(rng, n_boot))
        span = self._setting.span(window, integrated=False)
        self._coefficients.warn_if_sparse(self._positions(None), span.times, "supremum")
        table = test_table(test, [f"every coefficient of {t}" for t in terms], "is 0", EVERY, span)
        table.index = pd.Index(list(terms), name="term")
        table.insert(2, "n_columns", [len(columns) for columns in terms.values()])
        return table

    def test_cluster_size(
        self, *, domain: Any = None, trim: float = 0.1, n_boot: int = 1000, rng: Any = 0
    ) -> pd.DataFrame:
        """Is cluster size informative? Compares the typical-member and all-member fits.

        A row per coefficient, as in `test`. `pvalue_adjusted` allows for looking at all of them;
        its smallest value is the overall test. Equal cluster sizes are an error that says so.

        It needs about 100 clusters. With 20 it rejects far too often under the default covariance,
        and has almost no power under the jackknife.
        """
        window = self._setting.domain(domain, trim)
        return cluster_size_test(
            self._model, self._coefficients, window, Multipliers.of(rng, n_boot)
        )

    def average(
        self, terms: Any = None, alpha: float = 0.05, *, domain: Any = None, trim: float = 0.1
    ) -> pd.DataFrame:
        """Each coefficient's time average over the domain, with `bse`, limits and `pvalue`.

        Times at which a coefficient is NaN are skipped, and `n_times` counts the rest.
        """
        window = self._setting.domain(domain, trim)
        return self._coefficients.average(self._positions(terms), alpha, window)

    def curve(self, term: str) -> Curve:
        """The `Curve` of a coefficient, or of a contrast such as "trt + trt:sex"."""
        names = self._design.columns
        if not isinstance(term, str):
            raise MsgeeError(f"A curve is named by text, such as {names[-1]!r}, not {term!r}.")
        if term in names or len(self._design.terms.get(term, ())) == 1:
            return Curve(self._coefficients, self._positions(term)[0])
        matrix, values = read_contrasts(term, names)
        if len(matrix) > 1:
            raise MsgeeError(f"A curve is one linear combination, but {term!r} has {len(matrix)}.")
        return Curve(self._linear([term], Contrasts(matrix @ self._fit.sample.basis, -values[0])))

    def predict(self, newdata: Any) -> pd.DataFrame:
        """The probability of being in the state, time by row of `newdata`.

        It is 0 where the data show nobody like the row in the state, and NaN where they cannot say.
        """
        x, rows = self._new_rows(newdata)
        fit = self._fit
        return pd.DataFrame(
            predict(fit.sample, fit.solution, fit.blind, x), self._setting.index, rows
        )

    def get_prediction(self, newdata: Any) -> list[Curve]:
        """A probability `Curve` for each row of `newdata`, in order."""
        x, rows = self._new_rows(newdata)
        return [
            Curve(
                Bundle(
                    self._setting,
                    Curves(self._fit, Predictions(row[None])),
                    [f"P(row {label})"],
                    "probability",
                    [self._setting.support.behind(row)],
                )
            )
            for row, label in zip(x, rows, strict=True)
        ]

    def margins(self, covariate: str) -> Margins:
        """The probability at each level of a covariate, standardised over the other covariates.

        At each time everybody at risk is given the level, and their predicted probabilities are
        averaged with the fit's weights. The influence includes that averaging.
        """
        return Margins(self._setting, self._design, covariate)

    def summary(
        self,
        times: Any = None,
        alpha: float = 0.05,
        exponentiate: bool = False,
        *,
        domain: Any = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Any = 0,
    ) -> Report:
        """A statsmodels `Summary`, with tables at `times` (by default a few round ones).

        It has `as_text`, `as_html`, `as_latex`, `as_markdown` and `as_csv`.
        """
        from msgee.report.summary import summarise  # Workers that only fit need no statsmodels.

        window, multipliers = self._setting.domain(domain, trim), Multipliers.of(rng, n_boot)
        return summarise(
            self._model, self._coefficients, times, alpha, exponentiate, window, multipliers
        )

    def plot(
        self,
        terms: Any = None,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        exponentiate: bool = False,
        at_risk: bool = False,
        domain: Any = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Any = 0,
    ) -> Figure:
        """Draw each coefficient over the domain, with band, pointwise limits and KS p-value.

        `ax` is one Axes per coefficient. `exponentiate` gives odds ratios (for the logit link) on
        a log axis, and `at_risk` puts the numbers at risk underneath.
        """
        bundle = self._coefficients
        items = [plots.Panel(bundle, k, bundle.names[k]) for k in self._positions(terms)]
        style = plots.Style(alpha, exponentiate, at_risk, domain, trim, Multipliers.of(rng, n_boot))
        return plots.panels(items, ax, style)

    def _linear(
        self, names: list[str], contrasts: Contrasts, moments: Moments | None = None
    ) -> Bundle:
        constant = self._fit.sample.constant
        spanned = np.isclose(constant @ constant, 1) and contrasts.offset == 0
        return Bundle(
            self._setting,
            Curves(self._fit, contrasts, moments),
            names,
            "coefficient",
            [self._setting.support.behind(row) for row in contrasts.matrix],
            [
                meaning_of(row, constant if spanned else None, name, self._design.columns)
                for row, name in zip(contrasts.matrix, names, strict=True)
            ],
        )

    def _by_time(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._setting.index, self._design.columns, copy=True)

    def _fit_at(self, t: Any) -> Fit:
        if np.ndim(t):
            raise MsgeeError(f"Give one time, not {t!r}.")
        return self._fit.at(self._setting.timeline.locate(t, "t"))

    def _new_rows(self, newdata: Any) -> tuple[Floats, pd.Index]:
        matrix, rows = self._design.new_rows(newdata)
        return matrix @ self._fit.sample.basis, rows

    def _positions(self, terms: Any) -> list[int]:
        names = self._design.columns
        if terms is None:
            return list(range(len(names)))
        known = {**self._design.terms, **{name: [k] for k, name in enumerate(names)}}
        wanted = list(terms) if pd.api.types.is_list_like(terms) else [terms]
        for term in wanted or [terms]:
            if not isinstance(term, str) or term not in known:
                raise MsgeeError(
                    f"{term!r} is not a coefficient of this model.{suggestion(term, known)} "
                    f"The coefficients are {listing(names, 20)}; for a contrast use .curve()."
                )
        return [k for term in wanted for k in known[term]]
