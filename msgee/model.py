"""`tsop` and `TSOP`: read the data, and hand them on to be fitted."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from formulaic.utils.context import capture_context

from msgee.data.histories import build_histories
from msgee.data.observations import DataOptions, read_observations
from msgee.errors import count, listing, require_choice, require_known_options, warn
from msgee.estimation.family import Family
from msgee.estimation.links import as_link
from msgee.estimation.sample import Sample, make_sample
from msgee.estimation.timeline import Timeline
from msgee.formula.levels import find_factors
from msgee.formula.names import split_formula
from msgee.frame.findings import Findings
from msgee.frame.labels import as_list, reads_like_death
from msgee.frame.user_frame import UserFrame
from msgee.inference.fit import FitOptions, fit_times
from msgee.report.estimand import Estimand
from msgee.report.sparseness import Support
from msgee.results.results import TSOPResults
from msgee.results.setting import Setting

_EQUATION = {"link": "logit", "variance": "binomial", "population": "typical"}
_MOST_CUT = 0.1
_DATA = list(DataOptions.__dataclass_fields__)
_FIT = list(FitOptions.__dataclass_fields__)


def tsop(
    formula: str,
    data: Any,
    *,
    cluster: Any = None,
    state: Any = None,
    link: Any = "logit",
    variance: str = "binomial",
    population: str = "typical",
    id: Any = None,
    start: Any = None,
    stop: Any = None,
    time: Any = None,
    absorbing: Any = None,
    at_risk: Any = None,
    missing: str = "drop",
    conditional: bool = True,
    censoring: Any = None,
    **fit_options: Any,
) -> TSOPResults:
    """Regress the probability of being in a state on covariates, at every time.

    Among subjects alive and observed at t, ``g(P[in the state at t | X]) = X(t)' beta(t)``. At each
    time beta(t) solves an independence GEE, with weights 1 / cluster size.

    Parameters
    ----------
    formula : str
        The left side is a column of state labels, a 0/1 column or expression, or a label in the
        column `state`. The right side is formulaic's. A formula runs Python code: use only
        formulas that you trust.
    data : data frame
        Intervals (a row holds on [start, stop)) or visits (a row holds until the next one).
    cluster : column name or array, optional
        With None each subject is a cluster, as in Fine, Yan and Kosorok (2004).
    state : label or list of labels, optional
        The state of interest.
    link : str or statsmodels link instance
        "logit", "cloglog", "probit", "loglog", "log" or "identity".
    variance : {"binomial", "constant"}
        The paper's weight function V is the inverse of this variance.
    population : {"typical", "all"}
        A typical cluster member (weights 1 / cluster size), or all members (no weights).
    id, start, stop, time : column names, optional
        By default `id`, and `start`/`stop`, `tstart`/`tstop`, `entry`/`exit` or `time`.
    absorbing : label or list of labels, optional
        States that end the time at risk, such as "death".
    at_risk : column name, optional
        A 0/1 column for the paper's S(t), where being alive is not enough.
    missing : {"drop", "raise"}
        Whether a row with a missing state or covariate is unobserved, or an error.
    conditional : bool
        With False the probability is among all subjects, alive or dead, and the censored are
        weighted for. This needs `absorbing`.
    censoring : column name or list of names, optional
        With `conditional=False`, estimate censoring within the levels of these columns.
    **fit_options
        `times`, `cov_type`, `engine`, `n_jobs` and `progress`: see `TSOP.fit`.

    Returns
    -------
    TSOPResults

    Examples
    --------
    >>> import msgee
    >>> data = msgee.datasets.load_rhdnase()
    >>> res = msgee.tsop("state ~ trt + fev", data, cluster="site", state="exacerbation")
    >>> res.test()["statistic"].round(2).to_dict()
    {'Intercept': 5.32, 'trt': 3.27, 'fev': 4.91}
    """
    given = {name: value for name, value in locals().items() if name in [*_DATA, *_EQUATION]}
    require_known_options(fit_options, [*_DATA, *_EQUATION, *_FIT])
    options = FitOptions(**fit_options)
    return TSOP._read(formula, data, given, capture_context(1))._fit(options)


class TSOP:
    """The model of `tsop`, read and checked but not yet fitted. Make it with `from_formula`.

    Attributes
    ----------
    formula, link, variance, population
        As given.

    Examples
    --------
    >>> import msgee
    >>> model = msgee.TSOP.from_formula("exacerbation ~ trt", msgee.datasets.load_rhdnase())
    >>> model.fit(times=[28, 56]).params.shape
    (2, 2)
    """

    def __init__(self, formula: str, data: Any, **options: Any) -> None:
        self._load(formula, data, options, capture_context(1))

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> TSOP:
        """Takes the arguments of `tsop`, but for those of `fit`."""
        return cls._read(formula, data, options, capture_context(1))

    def fit(
        self,
        *,
        times: Any = None,
        cov_type: str = "robust",
        engine: str = "auto",
        n_jobs: int | None = 1,
        progress: bool | str = "auto",
        **unknown: Any,
    ) -> TSOPResults:
        """Fit the model.

        Parameters
        ----------
        times : None, sequence or int
            Every time at which the data jump; or these times; or this many, spread over the jumps.
        cov_type : {"robust", "jackknife"}
            The paper's sandwich, or the cluster jackknife with Student's t, for few clusters.
        engine : {"auto", "statsmodels", "batched"}
            "auto" is statsmodels unless the job is large. The engines agree to 1e-7.
        n_jobs : int
            The number of joblib workers. Results do not depend on it.
        progress : "auto" or bool
            "auto" shows a bar after two seconds, in a terminal or notebook.
        """
        require_known_options(unknown, _FIT)
        return self._fit(FitOptions(times, cov_type, engine, n_jobs, progress))

    @classmethod
    def _read(cls, formula: str, data: Any, options: dict[str, Any], caller: Any) -> TSOP:
        model = cls.__new__(cls)
        model._load(formula, data, options, caller)
        return model

    def _load(
        self, formula: str, data: Any, options: dict[str, Any], caller: Mapping[str, Any] | None
    ) -> None:
        require_known_options(options, [*_DATA, *_EQUATION])
        self._set_equation({**_EQUATION, **options})
        reading = DataOptions(**{name: options[name] for name in _DATA if name in options})
        sides, findings = split_formula(formula), Findings()
        observations = read_observations(UserFrame(data), sides, reading, caller or {}, findings)
        self.formula = formula
        self._histories = build_histories(observations, reading, findings)
        design = self._histories.design
        self._factors = find_factors(
            design.matrix, self._histories.basis, design.terms, design.frame
        )
        # An array among the options is the caller's, and has been read by now.
        self._reading = replace(reading, cluster=None, at_risk=None)
        entered = observations.states.codes[observations.absorbed]
        endings = [
            *as_list(reading.absorbing),
            *observations.states.values[np.unique(entered[entered >= 0])],
        ]
        only_death = reading.at_risk is None and all(map(reads_like_death, endings))
        self._among = "alive" if only_death else "at risk"
        for message in findings.warnings:
            warn(message)

    def _set_equation(self, options: dict[str, Any]) -> None:
        self.link, self.variance, self.population = (options[name] for name in _EQUATION)
        require_choice("variance", self.variance, ("binomial", "constant"))
        require_choice("population", self.population, ("typical", "all"))
        self._family = Family(as_link(self.link), binomial=self.variance == "binomial")

    def _make_sample(self, population: str) -> Sample:
        sizes = self._histories.cluster_sizes.to_numpy()
        weights = 1 / sizes if population == "typical" else np.ones(len(sizes))
        return make_sample(self._histories, self._factors, self._family, weights)

    def _fit(self, options: FitOptions) -> TSOPResults:
        histories, sample = self._histories, self._make_sample(self.population)
        timeline = Timeline.of(histories, sample)
        times, labels = timeline.grid(options.times)
        options = replace(options, times=labels if np.ndim(options.times) else options.times)
        estimand = Estimand(
            state=histories.state,
            link=self._family.link.name,
            population=self.population if histories.clustered else "unclustered",
            conditional=histories.conditional,
            among=self._among if histories.leaves_risk_set else None,
            absorbing_state=bool((sample.y & sample.dead).any()),
            in_days=histories.in_days,
            competing=tuple(map(str, as_list(self._reading.absorbing)))
            if (sample.dead & ~sample.y).any()
            else (),
        )
        support = Support(sample, self._factors, self._cut_short(sample))
        setting = Setting(
            fit_times(sample, times, options), options, timeline, labels, estimand, support
        )
        setting.warn_of_sparse_times()
        return TSOPResults(self, setting)

    def _cut_short(self, sample: Sample) -> str | None:
        """Says so, and warns if it costs much, when one stratum's follow-up ends the analysis."""
        stays, censoring = self._histories.stays, sample.censoring
        if censoring is None or not (later := ~stays.dead & (stays.stop > censoring.end)).any():
            return None
        first = int(np.argmin([curve.end for curve in censoring.strata]))
        size, n = (len(np.unique(stays.subject[v])) for v in (stays.stratum == first, later))
        text = (
            f"Estimation ends at time {censoring.end:.6g}, when a level of censoring= "
            f"({listing(as_list(self._reading.censoring))}) with {count(size, 'subject')} loses "
            f"its last. Follow-up goes on for {count(n, 'other subject')}, up to "
            f"{stays.stop[later].max():.6g}."
        )
        lost = (
            np.mean(self._histories.change_times > censoring.end)
            if len(self._histories.change_times)
            else 0
        )
        if max(n / self._histories.cluster_sizes.sum(), lost) > _MOST_CUT:
            warn(f"{text} To use it, merge that level with another.")
        return text

    def _refit(self, options: FitOptions, changes: dict[str, Any]) -> TSOPResults:
        require_known_options(changes, [*_FIT, *_EQUATION])
        model = copy.copy(self)
        model._set_equation({**vars(self), **changes})
        return model._fit(replace(options, **{k: v for k, v in changes.items() if k in _FIT}))
