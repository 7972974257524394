"""`tsop` and `TSOP`: read the data, and hand them on to be fitted."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, cast, get_args

import numpy as np
import pandas as pd
from formulaic.utils.context import capture_context
from typing_extensions import Unpack

from msgee.arrays import Floats
from msgee.covariance import covariance_named
from msgee.data.observations import DataOptions, read_observations
from msgee.errors import MsgeeError, require_choice, require_known_options, warn
from msgee.estimation.family import FAMILIES, Family, read_family
from msgee.estimation.links import as_link
from msgee.estimation.loop import FitOptions
from msgee.estimation.sample import Sample, make_sample
from msgee.estimation.timeline import Timeline
from msgee.formula.levels import find_factors
from msgee.formula.names import split_formula
from msgee.frame.findings import Findings
from msgee.frame.labels import as_list, reads_like_death
from msgee.frame.user_frame import UserFrame
from msgee.inference.constant import ConstantTerms
from msgee.inference.fit import Fit, fit_times
from msgee.options import (
    Column,
    CovType,
    Engine,
    FamilyName,
    Frame,
    Labels,
    LinkName,
    Missing,
    ModelKeywords,
    Population,
    Progress,
    RefitKeywords,
    StatsmodelsFamily,
    StatsmodelsLink,
    TimeDomain,
    Times,
    Values,
    Variance,
)
from msgee.report.question import Question
from msgee.results.analysis import TRIM, CurveContext
from msgee.results.regression import RegressionState
from msgee.results.results import TSOPResults
from msgee.results.sparseness import Support
from msgee.weights.interface import Cohort
from msgee.weights.models import fit_weights, read_histories

_EQUATION: dict[str, Any] = {"link": None, "variance": None, "population": "typical"}
_DATA = list(DataOptions.__dataclass_fields__)
_FIT = list(FitOptions.__dataclass_fields__)


def tsop(
    formula: str,
    data: Frame,
    *,
    cluster: Values | None = None,
    state: Labels | None = None,
    family: FamilyName | StatsmodelsFamily = "binomial",
    link: LinkName | StatsmodelsLink | None = None,
    variance: Variance | None = None,
    population: Population = "typical",
    id: Column | None = None,
    start: Column | None = None,
    stop: Column | None = None,
    time: Column | None = None,
    absorbing: Labels | None = None,
    at_risk: Values | None = None,
    missing: Missing = "drop",
    conditional: bool = True,
    censoring: Column | Sequence[Column] | None = None,
    weights: Values | None = None,
    times: Times | int | None = None,
    domain: TimeDomain | None = None,
    cov_type: CovType = "robust",
    engine: Engine = "auto",
    n_jobs: int | None = 1,
    progress: Progress = "auto",
    **unknown: NoReturn,
) -> TSOPResults:
    """Regress the probability of being in a state on covariates, at every time.

    Among subjects alive and observed at t, ``g(P[in the state at t | X]) = X(t)' beta(t)``. At each
    time beta(t) solves an independence GEE, with weights 1 / cluster size.

    Parameters
    ----------
    formula : str
        The left side is a column of state labels, a 0/1 column or expression, or a label in the
        column `state`. The right side is formulaic's; ``const(term)`` gives a term coefficients
        that do not change over time. A formula runs Python code: use only formulas that you trust.
    data : data frame
        Intervals (a row holds on [start, stop)) or visits (a row holds until the next one).
    cluster : column name or array, optional
        With None each subject is a cluster, as in Fine, Yan and Kosorok (2004).
    state : label or list of labels, optional
        The state of interest.
    family : {"binomial", "poisson", "gaussian"} or statsmodels family instance
        With the last two the left side is a count so far or a score, and its mean is modelled.
    link : str or statsmodels link instance, optional
        "logit", "cloglog", "probit", "loglog", "log" or "identity". By default the family's: the
        logit, the log or the identity.
    variance : {"binomial", "poisson", "constant"}, optional
        The family's own, or "constant". The paper's V is the inverse of this variance.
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
        Weight for censoring, whose hazard is estimated within the levels of these columns. They
        may change over time: name the column of states if drop-out depends on the state.
    weights : column name or array, optional
        Subject weights, such as inverse probabilities of treatment. They are taken as known.
    times, domain, cov_type, engine, n_jobs, progress
        See `TSOP.fit`.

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
    require_known_options(unknown, [*_DATA, *_EQUATION, *_FIT])
    options = FitOptions(times, cov_type, engine, n_jobs, progress, domain)
    covariance_named(cov_type)
    given = ModelKeywords(
        cluster=cluster,
        state=state,
        family=family,
        link=link,
        variance=variance,
        population=population,
        id=id,
        start=start,
        stop=stop,
        time=time,
        absorbing=absorbing,
        at_risk=at_risk,
        missing=missing,
        conditional=conditional,
        censoring=censoring,
        weights=weights,
    )
    return TSOP._read(formula, data, given, capture_context(1))._fit(options)


class TSOP:
    """The model of `tsop`, read and checked but not yet fitted. Make it with `from_formula`.

    Attributes
    ----------
    formula, family, link, variance, population
        As given, or the defaults.

    Examples
    --------
    >>> import msgee
    >>> model = msgee.TSOP.from_formula("exacerbation ~ trt", msgee.datasets.load_rhdnase())
    >>> model.fit(times=[28, 56]).params.shape
    (2, 2)
    """

    formula: str
    family: str
    link: LinkName | StatsmodelsLink
    variance: Variance
    population: Population

    def __init__(self, formula: str, data: Frame, **options: Unpack[ModelKeywords]) -> None:
        self._load(formula, data, options, capture_context(1))

    @classmethod
    def from_formula(cls, formula: str, data: Frame, **options: Unpack[ModelKeywords]) -> TSOP:
        """Takes the arguments of `tsop`, but for those of `fit`."""
        return cls._read(formula, data, options, capture_context(1))

    def fit(
        self,
        *,
        times: Times | int | None = None,
        domain: TimeDomain | None = None,
        cov_type: CovType = "robust",
        engine: Engine = "auto",
        n_jobs: int | None = 1,
        progress: Progress = "auto",
        **unknown: NoReturn,
    ) -> TSOPResults:
        """Fit the model.

        Parameters
        ----------
        times : None, sequence or int
            Every time at which the data jump; or these times; or this many, spread over the jumps.
        domain : pair of times or "visits", optional
            Where `const` terms are estimated, and the default domain of bands and tests. "visits"
            is every visit, each with equal weight. That is the default for `const` terms if
            everybody is seen at the same visits until leaving.
        cov_type : {"robust", "jackknife", "small_sample"}
            The paper's sandwich; the cluster jackknife with Student's t; or the jackknife with wild
            bootstrap tests and Wilson's limits. Use the last for fewer than 100 clusters, a rare
            state or a small group.
        engine : {"auto", "statsmodels", "batched"}
            "auto" is statsmodels unless the job is large. If they disagree, that warns.
        n_jobs : int
            The number of joblib workers. Results do not depend on it.
        progress : "auto" or bool
            "auto" shows a bar after two seconds, in a terminal or notebook.
        """
        require_known_options(unknown, _FIT)
        return self._fit(FitOptions(times, cov_type, engine, n_jobs, progress, domain))

    @classmethod
    def _read(
        cls, formula: str, data: Frame, options: Mapping[str, Any], caller: Mapping[str, Any] | None
    ) -> TSOP:
        model = cls.__new__(cls)
        model._load(formula, data, options, caller)
        return model

    def _load(
        self,
        formula: str,
        data: Frame,
        options: Mapping[str, Any],
        caller: Mapping[str, Any] | None,
    ) -> None:
        require_known_options(options, [*_DATA, *_EQUATION])
        self.family, link = read_family(options.get("family", "binomial"))
        if link is not None and options.get("link") is not None:
            raise MsgeeError(
                "A statsmodels family has its own link. Pass it there, or link= with a name."
            )
        options = {**options, "family": self.family, **({} if link is None else {"link": link})}
        self._set_equation({**_EQUATION, **options})
        reading = DataOptions(**{name: options[name] for name in _DATA if name in options})
        sides, findings = split_formula(formula), Findings()
        observations = read_observations(UserFrame(data), sides, reading, caller or {}, findings)
        self.formula = formula
        self._histories, self._weight_models = read_histories(observations, reading, findings)
        self._factors = find_factors(self._histories.design, self._histories.basis)
        weightless = (observations.observed | observations.absorbed) & (observations.weights == 0)
        self._weightless = np.unique(observations.intervals.subjects.code[weightless])
        # An array among the options is the caller's, and has been read by now.
        self._columns = {name: _named(getattr(reading, name)) for name in ("at_risk", "weights")}
        self._reading = replace(reading, cluster=None, at_risk=None, weights=None)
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
        link, variance, self.population = (options[name] for name in _EQUATION)
        self.link = cast(LinkName, FAMILIES[self.family][0]) if link is None else link
        self.variance = cast(Variance, FAMILIES[self.family][1]) if variance is None else variance
        require_choice("population", self.population, get_args(Population))
        self._family = Family.of(self.family, as_link(self.link), self.variance)

    def _cluster_weights(self, population: str) -> Floats:
        sizes = self._histories.cluster_sizes.to_numpy()
        return 1 / sizes if population == "typical" else np.ones(len(sizes))

    def _make_sample(self, population: str) -> Sample:
        histories = self._histories
        cohort = Cohort.of(
            histories.stays, self._cluster_weights(population), histories.change_times
        )
        weights = fit_weights(self._weight_models, cohort)
        return make_sample(histories, self._factors, self._family, weights)

    def _fit(self, requested: FitOptions) -> TSOPResults:
        covariance = covariance_named(requested.cov_type)
        histories, sample = self._histories, self._make_sample(self.population)
        timeline = Timeline.of(histories, sample)
        times, labels = timeline.grid(requested.times)
        if named := pd.api.types.is_list_like(requested.times):
            requested = replace(requested, times=labels)
        if requested.domain is not None:
            window = timeline.domain(times, requested.domain, TRIM)
            limits = (window.start, window.stop)
            requested = replace(requested, domain="visits" if window.by_visit else limits)
        question, terms = self._question(sample), self._constant_terms(timeline, requested)
        support = Support(
            sample, list(sample.factors), covariance, len(sample.x) > 1, terms is None
        )
        other = "all" if self.population == "typical" else "typical"
        regression = RegressionState(
            self.formula,
            self.variance,
            as_list(self._reading.absorbing),
            as_list(self._reading.censoring),
            histories,
            self._cluster_weights(self.population),
            fit_times(sample, times, requested, covariance, terms),
            CurveContext(
                timeline,
                times,
                labels,
                named,
                question,
                support,
                requested.domain,
            ),
            self._columns,
            partial(self._fit_population, other, terms),
            self._weightless,
        )
        regression.warn()
        return TSOPResults(regression, self, partial(self._refit, requested))

    def _constant_terms(self, timeline: Timeline, options: FitOptions) -> ConstantTerms | None:
        design = self._histories.design
        if not design.constant:
            return None
        window = timeline.of_constants(options.domain, TRIM)
        columns, lengths = window.steps()
        names = [design.columns[k] for k in design.constant]
        return ConstantTerms(design.constant, names, timeline.jumps[columns], lengths, window.stop)

    def _fit_population(
        self, population: str, terms: ConstantTerms | None, times: Floats, options: FitOptions
    ) -> Fit:
        sample, covariance = self._make_sample(population), covariance_named(options.cov_type)
        return fit_times(sample, times, options, covariance, terms)

    def _question(self, sample: Sample) -> Question:
        histories, of_the_dead = self._histories, sample.y[sample.dead]
        absorbing, binary = tuple(map(str, as_list(self._reading.absorbing))), self._family.binary
        return Question(
            state=histories.state,
            link=self._family.link.name,
            population=self.population if histories.clustered else "unclustered",
            conditional=histories.conditional,
            among=self._among if histories.leaves_risk_set else None,
            absorbing_state=binary and bool(of_the_dead.any()),
            in_days=histories.in_days,
            weighted=histories.weighted,
            competing=() if binary and of_the_dead.all() else absorbing,
            bounds=None if binary else FAMILIES[self.family][2],
            family=self.family,
            column=str(histories.state_column),
        )

    def _refit(self, requested: FitOptions, changes: RefitKeywords) -> TSOPResults:
        require_known_options(changes, [*_FIT, *_EQUATION])
        model = copy.copy(self)
        model._set_equation({**vars(self), **changes})
        changed: dict[str, Any] = {k: v for k, v in changes.items() if k in _FIT}
        return model._fit(replace(requested, **changed))


def _named(values: Values | None) -> Column:
    return "an array" if pd.api.types.is_list_like(values) else cast(Column, values)
