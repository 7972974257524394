"""No result depends on a unit, the scale of the weights or a threshold, and no NaN is silent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from msgee import MsgeeWarning, tsop
from tests.trials import assert_refused, fit, one_warning, trial


def monthly(n=200, months=6):
    data = pd.DataFrame([(i, i // 20, i % 2, t, t + 1) for i in range(n) for t in range(months)])
    return data.set_axis(["id", "site", "trt", "start", "stop"], axis=1), np.random.default_rng(0)


@pytest.mark.parametrize("unit", [1 / 12, 30.4375 / 7, 30.4])
def test_an_average_on_a_coarse_grid_is_the_mean_of_its_times_in_any_unit(unit):
    data, rng = monthly(months=14)
    data["y"] = rng.integers(2, size=len(data))
    data[["start", "stop"]] *= unit
    res = tsop("y ~ trt", data, cluster="site", times=np.array([3, 6, 9]) * unit)
    found = res.average("trt", domain=(3 * unit, 12 * unit))["estimate"].item()
    assert found == pytest.approx(res.params["trt"].mean())


@pytest.mark.filterwarnings("ignore:The data are sparse")
@pytest.mark.parametrize("formula", ["state ~ trt + age", "state ~ trt + const(age)"])
def test_cluster_weights_given_by_hand_give_the_same_limits(formula):
    data = trial()
    data["w"] = 7 / data.groupby("site")["id"].transform("nunique")
    a, b = (
        fit(data, formula, cov_type="jackknife", times=[5], **options).margins("trt")[1].conf_int()
        for options in ({}, {"population": "all", "weights": "w"})
    )
    assert_allclose(a, b, rtol=1e-9)


@pytest.mark.parametrize("kind", ["state", "score", "cut score"])
def test_on_the_day_of_the_baseline_the_arms_do_not_differ(kind):
    data, rng = monthly(months=2)
    data["age"], data["y"] = rng.normal(size=200)[data["id"]], rng.normal(size=400)
    data["base"] = data.groupby("id")["y"].transform("first")
    if kind != "score":
        columns = ["y", "base"] if kind == "state" else ["y"]
        data[columns] = (data[columns] > 0) * 1
    family = "gaussian" if kind == "score" else "binomial"
    res = tsop("y ~ trt + base + age", data, family=family, times=[1])
    difference = res.margins("trt").difference(1, 0)
    area = difference.area(2)[["estimate", "bse", "share_unadjusted"]].astype(float)
    assert_allclose(area, [difference.estimate[1], difference.bse[1], 0], atol=1e-9)


def test_ratios_of_negative_means():
    data, rng = monthly()
    data["y"] = 2 + data["trt"] + rng.normal(size=len(data))

    def arms(y):
        return tsop("y ~ trt", data.assign(y=y), cluster="site", family="gaussian").margins("trt")

    up, down = arms(data["y"]), arms(-data["y"])
    assert_allclose(down.ratio(1, 0).conf_band(), up.ratio(1, 0).conf_band())
    assert_allclose(down.areas(6).loc["ratio", "lower"], up.areas(6).loc["ratio", "lower"])
    across = arms(data["y"] - 2.5)
    ratio, message = one_warning(across.ratio, 1, 0)
    assert "differ in sign" in message and "differ in sign" in one_warning(across.areas, 6)[1]
    assert_refused(["is negative"], ratio.average)


def test_a_term_of_one_column_has_its_own_p_value_with_many_clusters():
    data, rng = monthly(n=2100, months=3)
    res = tsop("y ~ trt", data.assign(y=rng.integers(2, size=len(data))), engine="batched")
    assert res.test_terms()["pvalue"].tolist() == res.test()["pvalue"].tolist()


def test_counts_with_negative_fitted_means_are_tested_as_a_score_would_be():
    data, rng = monthly(n=300, months=1)
    data["x"] = rng.normal(size=300)
    data["y"] = rng.poisson(np.exp(0.1 * data["trt"] + 0.8 * data["x"]))
    options = {"cluster": "site", "cov_type": "small_sample", "link": "identity"}
    counts, score = (
        tsop("y ~ trt + x", data, family=family, variance="constant", **options).test("trt")
        for family in ("poisson", "gaussian")
    )
    assert_allclose(counts[["statistic", "pvalue"]], score[["statistic", "pvalue"]])


def test_a_test_or_average_of_nothing_warns():
    data, rng = monthly()
    data["y"] = rng.integers(2, size=len(data)) * data["trt"]
    with pytest.warns(MsgeeWarning, match="NaN"):
        res = tsop("y ~ trt", data, cluster="site")
    for call in (res.test, res.average, res.test_terms):
        with pytest.warns(MsgeeWarning) as heard:
            call()
        assert any("no p-value for 'Intercept', 'trt'" in str(w.message) for w in heard)


def test_a_constant_without_a_root_names_the_link():
    data, rng = monthly(n=100, months=4)
    data["x"] = rng.normal(size=100)[data["id"]]
    data["y"] = rng.random(400) < 1 / (1 + np.exp(-0.5 * data["trt"] - data["x"]))
    assert_refused(["log link", "variance="], tsop, "y ~ trt + const(x)", data, link="log")
