"""`const` terms: against one GEE on the data stacked by day, and against nudging."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from msgee import pool, tsop
from tests import oracle
from tests.trials import (
    assert_refused,
    fit,
    measured_rhdnase,
    reference,
    seeds,
    sparse_times_allowed,
    trial,
    words,
)

DAYS = range(4, 9)
FORMULA = "state ~ trt + const(age)"


@pytest.mark.parametrize("engine", ["statsmodels", "batched"])
def test_agrees_with_one_geeglm_on_the_stacked_days(engine):
    expected = reference("rhdnase-means").query("kind == 'stacked'")
    assert expected["family"].nunique() == 3
    for (outcome, family, link), rows in expected.groupby(["outcome", "family", "link"]):
        options = {"family": family, "link": link, "times": range(40, 52), "domain": (40, 52)}
        formula = f"{outcome} ~ trt + const(fev)"
        res = tsop(formula, measured_rhdnase(), cluster="site", engine=engine, **options)
        cells = list(zip(rows["day"], rows["term"], strict=True))
        found = np.column_stack([res.params.stack()[cells], res.bse.stack()[cells]])
        assert_allclose(found, rows[["estimate", "se"]], rtol=1e-6, atol=1e-9)
        assert_allclose(res.constant[["estimate", "bse"]], found[rows["term"] == "fev"])


def stacked(risk_set):
    """Each day has an intercept and an effect of treatment, and all share that of age."""
    rows = pd.concat([risk_set(day).assign(day=day) for day in DAYS], ignore_index=True)
    columns = {f"day {d}": rows["day"] == d for d in DAYS[1:]}
    columns |= {f"trt {d}": (rows["day"] == d) * rows["trt"] for d in DAYS}
    return rows.assign(**columns), [*columns, "age"]


def test_the_influence_agrees_with_nudging_through_the_weights_for_censoring():
    data = trial(1, n_sites=7, sizes=(15, 25))

    def estimates(weights):
        rows, columns = stacked(lambda day: oracle.everybody(data, day, weights, "trt"))
        beta = oracle.solve(rows, columns)
        last = rows[rows["day"] == DAYS[-1]].assign(**{columns[-2]: 1})
        mean = 1 / (1 + np.exp(-oracle.design(last, columns) @ beta))
        return np.r_[beta[0], beta[-2:], np.average(mean, weights=last["w"])]

    res = fit(data, FORMULA, conditional=False, censoring="trt", domain=(4, 9), times=[4, 8])
    weights = oracle.site_weights(data)
    values = oracle.nudged(estimates, weights)
    found = [res.influence(4)["Intercept"], *res.influence(8)[["trt", "age"]].T.to_numpy()]
    assert_allclose(np.transpose(found), np.asarray(values)[:, :3], atol=1e-7)
    margin = res.margins("trt")[1]
    assert_allclose(margin.estimate[8], estimates(weights)[3])
    assert_allclose(margin.bse[8], oracle.standard_errors(values)[3], rtol=1e-6)


def test_the_jackknife_is_that_of_the_stacked_days():
    data = trial(2, n_sites=9)
    rows, columns = stacked(lambda day: oracle.risk_set(data, day, oracle.site_weights(data)))
    expected = np.asarray(oracle.influence(rows, columns, jackknife=True))[:, -2:]
    res = fit(data, FORMULA, cov_type="jackknife", domain=(4, 9))
    assert_allclose(res.influence(8)[["trt", "age"]], expected, atol=1e-9)
    assert res.conf_int()["age"].std().max() < 1e-12
    assert_allclose(res.at(8).wald_test("age").pvalue, res.constant["pvalue"], rtol=1e-6)


def test_at_one_instant_a_constant_is_the_ordinary_coefficient():
    data, options = trial(n_sites=15), {"cov_type": "jackknife", "times": [6], "domain": (6, 6)}
    free, held = (fit(data, formula, **options) for formula in ("state ~ trt + age", FORMULA))
    assert_allclose(held.bse, free.bse, rtol=1e-7)
    assert_allclose(held.conf_int(), free.conf_int(), rtol=1e-2)
    assert_allclose(held.conf_int()["age"], free.conf_int()["age"], rtol=1e-6)


@sparse_times_allowed
@settings(max_examples=5)
@given(seeds)
def test_the_constant_depends_neither_on_the_times_fitted_nor_on_the_coding(seed):
    data = trial(seed, broken=True)
    whole = fit(data, "state ~ const(trt * stage) + age")
    some = fit(
        data, "state ~ I(age - 60) + const(trt) + const(stage) + trt:const(stage)", times=[3]
    )
    assert_allclose(some.constant, whole.constant, rtol=1e-6, atol=1e-8)
    assert_allclose(some.at(7.5).bse["I(age - 60)"], whole.bse.loc[7, "age"], rtol=1e-6)
    assert len(whole.constant) == 5


@sparse_times_allowed
def test_a_constant_is_known_where_nothing_else_is():
    res = fit(trial(first_state="stable"), "state ~ const(trt + age)", cov_type="small_sample")
    assert np.isnan(res.params.loc[0, "Intercept"])
    assert_allclose(res.bse.loc[0, ["trt", "age"]], res.constant["bse"])
    assert res.test().attrs["method"] == "jackknife"


def test_the_domain_of_the_fit_is_the_default_of_bands_and_tests():
    res = fit(trial(n_sites=25), FORMULA, domain=(3, 12))
    assert res.test().attrs["domain"] == res.conf_band("trt").attrs["domain"] == (3, 12)
    assert res.test(domain=(5, 9)).attrs["domain"] == (5, 9)
    assert res.fit(domain=(5, 9)).constant.attrs["domain"] == (5, 9)
    text = words(res.summary(alpha=0.1))
    assert "Constant coefficients, estimated from 3 to 12" in text
    assert f"age: log odds ratio {res.constant.loc['age', 'estimate']:.4f}" in text
    assert_allclose(res.gee(6).params, res.params.loc[6, ["Intercept", "trt"]])


def test_pooled_constants_follow_rubins_rules():
    data = trial(n_sites=25)
    fits = [fit(data.assign(age=data["age"] + k * (data["id"] % 3)), FORMULA) for k in (0, 2, 5)]
    each = pd.concat([res.constant for res in fits])
    total = (each["bse"] ** 2).mean() + 4 / 3 * each["estimate"].var()
    assert_allclose(pool(fits).constant.iloc[0, :2], [each["estimate"].mean(), total**0.5])


@pytest.mark.parametrize(
    ("right", "phrase"),
    [
        ("age + const(age)", "both inside const() and outside"),
        ("np.log(const(age))", "around a whole term"),
        ("const(age", "never closed"),
        ("0 + const(age)", "Every term"),
        ("const(never)", "predict the outcome perfectly"),
        ("const(I(site == 1))", "single cluster"),
        ("const(day)", "collinear"),
    ],
)
@pytest.mark.parametrize("cov_type", ["robust", "jackknife"])
def test_refusals(right, phrase, cov_type):
    data = trial()
    data["never"] = ~data["id"].isin(data.loc[data["state"] == "response", "id"])
    data["day"] = data["start"] > 15
    assert_refused([phrase], fit, data, f"state ~ {right}", cov_type=cov_type, domain=(2, 10))


def test_a_function_or_column_of_the_users_may_be_called_const():
    def const(values):
        return 2 * values

    data = trial(n_sites=20).assign(const=lambda d: d["trt"])
    res = tsop("response ~ const + const(age)", data, cluster="site", times=[5, 9])
    assert res.constant.empty and res.params["const(age)"].nunique() == 2
