import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.genmod.generalized_estimating_equations import GEEResultsWrapper
from statsmodels.iolib.summary2 import summary_col

from msgee import TSOP, Curve, tsop
from tests.trials import FORMULA, assert_refused, assert_same, fit, trial

DATA = trial(n_sites=15)


@pytest.fixture(scope="module")
def res():
    return fit(DATA)


def test_the_headline_call(oncology):
    res = tsop(
        "response ~ trt + sex + ecog + age",
        oncology,
        cluster="site",
        state="response",
        link="logit",
    )
    assert res.engine == "statsmodels"
    assert list(res.test().index) == ["Intercept", "trt", "sex", "ecog", "age"]
    assert "520" in str(res.summary()) and len(res.plot().axes) == 5


def test_the_statsmodels_spelling_and_refitting(res):
    model = TSOP.from_formula(FORMULA, DATA, cluster="site", state="response", absorbing="death")
    assert_same(model.fit(), res)
    assert_same(res.fit(), res)
    changes = {"cov_type": "jackknife", "link": "probit", "population": "all"}
    assert_same(res.fit(**changes), fit(DATA, **changes))
    assert (res.cov_type, res.model.link) == ("robust", "logit")


def test_times_as_a_number(res):
    assert list(res.fit(times=3).params.index) == [0, 10, 19]


def test_pointwise_tables(res):
    assert_allclose(res.tvalues, res.params / res.bse)
    assert_allclose(res.pvalues, 2 * stats.norm.sf(res.tvalues.abs()))
    lower, upper = stats.norm.interval(0.9, res.params["trt"], res.bse["trt"])
    assert_allclose(res.conf_int(0.1)["trt"][["lower", "upper"]], np.column_stack([lower, upper]))
    tidy = res.summary_frame(0.1).query("term == 'trt'").drop(columns="term")
    expected = [res.params.index, res.params["trt"], res.bse["trt"], lower, upper]
    assert_allclose(tidy, np.column_stack(expected))


def test_a_time_off_the_grid_is_solved(res):
    coarse = res.fit(times=[2, 15])
    assert_allclose(coarse.at(8.5).params, res.params.loc[8], rtol=1e-8)
    assert_allclose(coarse.cov_params(8.5, 2), res.cov_params(8, 2), rtol=1e-7)
    for method in (coarse.at, coarse.gee, coarse.influence, coarse.cov_params):
        assert_refused(["outside follow-up"], method, 20.5)


def test_one_time_behaves_like_its_gee(res):
    point, gee = res.at(7), res.gee(7)
    assert isinstance(gee, GEEResultsWrapper) and gee.model.num_group == 15
    for name in ("params", "bse", "tvalues", "pvalues"):
        assert_allclose(getattr(point, name), getattr(gee, name), rtol=1e-7)
    assert_allclose(point.conf_int(), gee.conf_int(), rtol=1e-7)
    assert_allclose(point.cov_params(), gee.cov_params(), rtol=1e-7)
    for hypothesis in ("trt = 0.5", "trt + 10 * age = 0, age = 0", np.eye(3)[1:]):
        ours, theirs = point.t_test(hypothesis), gee.t_test(hypothesis)
        assert_allclose(ours.summary_frame(), theirs.summary_frame(), rtol=1e-6)
        ours, theirs = point.wald_test(hypothesis), gee.wald_test(hypothesis, scalar=True)
        assert_allclose([ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue], rtol=1e-6)


def test_wald_and_t_agree_under_the_jackknife(res):
    point = res.fit(cov_type="jackknife").at(7)
    assert_allclose(point.wald_test("trt").pvalue, point.pvalues["trt"])
    assert f"{point.pvalues['trt']:.3f}" in str(point.t_test("trt"))
    assert len(point.t_test("trt, age").summary_frame()) == 2


def test_summary_col(res):
    text = summary_col([res.at(3), res.at(7)], stars=True).as_text()
    assert "response at 7" in text
    assert f"{res.params.loc[7, 'trt']:.4f}" in text and f"({res.bse.loc[3, 'age']:.4f})" in text


def test_a_typed_contrast_is_the_coefficient_of_the_recoded_model():
    data = DATA.assign(sex=DATA["id"] % 2)
    curve = fit(data, "state ~ trt * sex").curve("trt + trt:sex")
    recoded = fit(data.assign(sex=1 - data["sex"]), "state ~ trt * sex").curve("trt")
    assert isinstance(curve, Curve)
    assert_allclose(curve.bse, recoded.bse)
    assert_allclose(curve.conf_band(), recoded.conf_band(), atol=1e-8)
    assert curve.test().pvalue == recoded.test().pvalue


def test_contrasts_of_factor_levels():
    res = fit(DATA, "state ~ stage")
    expected = res.params["stage[T.III]"] - res.params["stage[T.II]"] / 2
    assert_allclose(res.curve("stage[T.III] - 0.5 * stage[T.II]").estimate, expected)
    assert list(res.test("stage").index) == ["stage[T.II]", "stage[T.III]"]
    assert_refused(["'stage' is not a coefficient"], res.curve, "stage")


def test_results_are_read_only(res):
    before = res.params.copy()
    for table in (res.params, res.curve("trt").estimate, res.at(3).params):
        table[:] = 0
    pd.testing.assert_frame_equal(res.params, before)
    with pytest.raises(AttributeError):
        res.params = before


def test_results_pickle_with_the_caller_s_functions():
    def decades(years):
        return np.asarray(years) / 10

    res = tsop("response ~ trt + decades(age) + np.log(dose)", DATA, cluster="site")
    copy, new = pickle.loads(pickle.dumps(res)), DATA.iloc[:2]
    assert_same(copy, res)
    assert_allclose(copy.predict(new), res.predict(new))


def test_a_pvalue_of_zero_is_not_printed_as_zero(rhdnase_fit):
    table = rhdnase_fit.test()
    assert table.loc["Intercept", "pvalue"] == 0
    assert "<0.001" in str(table) and "&lt;0.001" in table._repr_html_()
    assert "<0.001" in str(rhdnase_fit.curve("Intercept").test())
    assert "<0.010" in str(rhdnase_fit.test(n_boot=100))
