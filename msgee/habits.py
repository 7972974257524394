"""What users of statsmodels may type that msgee does not offer, and what to tell them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

from msgee.errors import MsgeeError, require_known_options, suggestion


def _each(advice: Mapping[str, str]) -> dict[str, str]:
    """Each key holds several names, parted by spaces."""
    return {name: text for names, text in advice.items() for name in names.split()}


_NO_LIKELIHOOD = (
    "Estimating equations have no likelihood. To compare nested models use test_terms() over time, "
    "or at(t).wald_test()."
)
_WALD_INSTEAD = (
    "Neither QIC nor a score test is offered. To compare nested models fit the larger, and use "
    "res.test_terms() over time, or res.at(t).wald_test()."
)
_INDEPENDENCE = (
    "The working correlation is always independence, as any other can be biased when cluster size "
    "is informative. The standard errors allow for any correlation within a cluster."
)
_NO_OFFSET = (
    "Each time has its own intercept, which absorbs an exposure that all subjects share. If it "
    "differs between subjects, put its log in the formula as a covariate."
)
_SOLVER = "The solver needs no tuning; .diagnostics says at which times there is no root."
_NO_SCALE = "The sandwich needs no scale. For few clusters use cov_type='small_sample'."
_NO_CONSTRAINT = "Write the smaller model's formula; const(term) holds an effect fixed over time."
_THE_GEE = "res.gee(t) is the statsmodels fit at one time, and has it."

OPTIONS = _each(
    {
        "cov_struct dep_data update_dep params_niter first_dep_update": _INDEPENDENCE,
        "offset exposure": _NO_OFFSET,
        "maxiter ctol start_params": _SOLVER,
        "scale ddof_scale scaling_factor": _NO_SCALE,
        "constraint": _NO_CONSTRAINT,
        "freq_weights var_weights": "Use weights=, for subjects' weights that are taken as known.",
        "endog exog": "Pass a formula and a data frame.",
        "eval_env": "A formula sees the variables of the place where it is fitted.",
    }
)
COV_TYPES = {
    "bias_reduced": "Use 'jackknife', which is Mancl and DeRouen's correction with Student's t; or "
    "'small_sample', which adds tests and limits for sparse data.",
    "naive": "Model-based errors ignore both the clusters and the weights. Use 'robust'.",
}

_EITHER = {
    "aic bic bic_deviance bic_llf info_criteria llf llf_scaled llnull deviance null "
    "null_deviance pseudo_rsquared pearson_chi2 loglike loglike_mu "
    "get_distribution": _NO_LIKELIHOOD,
    "qic score_test compare_score_test": _WALD_INSTEAD,
    "cov_struct dep_data update_dep first_dep_update params_niter params_sensitivity "
    "sensitivity_params plot_isotropic_dependence": _INDEPENDENCE,
    "scale estimate_scale estimate_tweedie_power scaletype ddof_scale scaling_factor": _NO_SCALE,
    "converged fit_history score_norm ctol maxiter": _SOLVER,
    "df_resid use_t": "Limits are normal under cov_type='robust'. Otherwise each estimate has "
    "degrees of freedom of its own, which at(t).summary() shows.",
    "df_model k_constant": "The coefficients are in res.model.exog_names.",
    "initialize": "It is statsmodels' own bookkeeping, and nothing needs to be initialised.",
}
_ANY_RESULT = _EITHER | {
    "cov_robust cov_params_default normalized_cov_params standard_errors cov_kwds": "Use bse, or "
    "res.at(t).cov_params().",
    "cov_robust_bc": "Refit with res.fit(cov_type='jackknife'), and use cov_params.",
    "cov_naive": COV_TYPES["naive"],
    "get_margeff": "Use res.margins('trt').difference(1, 0); for a measurement, "
    "res.margins('age', values=[50, 60]).",
    "t_test_pairwise": "Use res.at(t).t_test('a = b'), or res.margins(factor).difference(a, b).",
    "wald_test_terms": "Use res.test_terms() over time, or res.at(t).wald_test().",
    "get_influence get_hat_matrix_diag": "Use res.influence(t), which is by cluster.",
    "mu": "Use res.at(t).fittedvalues.",
    "resid_response": "Use res.at(t).resid.",
    "resid_pearson resid_deviance resid_working resid_anscombe resid_anscombe_scaled "
    "resid_anscombe_unscaled centered_resid resid_centered resid_centered_split resid_split "
    "split_resid split_centered_resid plot_added_variable plot_partial_residuals "
    "plot_ceres_residuals": f"Use res.at(t).resid. {_THE_GEE}",
    "family": "Use res.model.family and res.model.link.",
    "summary2": "Use summary(), or summary_col on a list of res.at(t).",
    "load": "Use msgee.load(path).",
    "remove_data": "Bands, tests and margins are computed from the data when they are asked for. "
    "To keep numbers without data, write summary_frame() to a file.",
}
RESULTS = _each(
    _ANY_RESULT
    | {
        "t_test wald_test f_test": "The coefficients change over time. Use res.at(t).{name}() at "
        "one time, or res.test() and res.curve('a - b').test() across time.",
        "fittedvalues resid": "Use res.at(t).{name} at one time, or res.predict() for all times.",
    }
)
TIME_POINT = _each(
    _ANY_RESULT
    | {
        "get_prediction": "Use res.get_prediction(newdata), whose curves have at(t).",
        "save": "Save the whole fit, with res.save(path).",
    }
)
PREDICTIONS = _each(
    {
        "predicted_mean predicted se_mean se var_pred_mean conf_int": "Use summary_frame(). Each "
        "item of the list is a Curve, with estimate, bse and conf_int()."
    }
)
MODEL = _each(
    _EITHER
    | {
        "endog exog endog_li exog_li groups group_indices group_labels cluster_list num_group data "
        "time time_li weights weights_li iweights n_trials wnobs cached_means update_cached_means "
        "score score_obs score_factor hessian hessian_factor information mean_deriv "
        "mean_deriv_exog missing": "The subjects at risk differ between times. For one time's "
        "statsmodels model use res.gee(t).model.",
        "offset offset_li offset_name exposure exposure_name": _NO_OFFSET,
        "freq_weights freq_weights_name var_weights var_weights_name": OPTIONS["var_weights"],
        "constraint fit_constrained": _NO_CONSTRAINT,
        "fit_regularized": "No inference is known for penalised fits here. Use fit().",
        "nobs predict": "Use res.{name}, after res = model.fit().",
    }
)


class NotOffered(MsgeeError, AttributeError):
    """An AttributeError, so that `hasattr` is False."""


class Advising:
    """Answers a name in `_ADVICE` with its advice."""

    _ADVICE: ClassVar[Mapping[str, str]] = {}

    if not TYPE_CHECKING:  # A type checker would take every name to exist.

        def __getattr__(self, name: str) -> NoReturn:
            text = f"{type(self).__name__} has no {name!r}."
            if name in self._ADVICE:
                raise NotOffered(f"{text} {self._ADVICE[name].format(name=name)}")
            public = [own for own in dir(type(self)) if not own.startswith("_")]
            raise AttributeError(text + suggestion(name, public) * (not name.startswith("_")))


def refuse_positional(misplaced: tuple[object, ...]) -> None:
    if misplaced:
        raise MsgeeError(
            "Only the formula and the data go by position. Name the rest, as in "
            "(formula, data, groups='site')."
        )


def understood(options: Mapping[str, Any], valid: list[str]) -> dict[str, Any]:
    """The options with `groups=` as `cluster=`, if all are known."""
    for name in options.keys() & OPTIONS.keys():
        raise MsgeeError(f"There is no option {name}=. {OPTIONS[name]}")
    options = dict(options)
    if "cluster" in valid and (groups := options.pop("groups", None)) is not None:
        if options.get("cluster") is not None:
            raise MsgeeError("groups= is statsmodels' name for cluster=. Pass one of them.")
        options["cluster"] = groups
    require_known_options(options, valid)
    return options
