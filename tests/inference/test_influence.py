import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import oracle
from tests.trials import fit, trial

DATA = trial(broken=True)
COLUMNS = ["trt", "age", "dose"]
FORMULA = "state ~ trt + age + dose"


@pytest.mark.parametrize("population", ["typical", "all"])
def test_influence_is_the_response_to_a_cluster_s_weight(population):
    weights = oracle.site_weights(DATA, population)
    res = fit(DATA, FORMULA, population=population)
    at_5, at_9 = (
        oracle.nudged(lambda w, t=t: oracle.solve(oracle.risk_set(DATA, t, w), COLUMNS), weights)
        for t in (5, 9)
    )
    assert_allclose(res.influence(5), at_5, atol=1e-7)
    assert_allclose(res.cov_params(5), at_5.T @ at_5, atol=1e-7)
    assert_allclose(res.cov_params(5, 9), at_5.T @ at_9, atol=1e-7)
    assert_allclose(res.bse.loc[9], oracle.standard_errors(at_9), rtol=1e-6)


def test_the_jackknife_of_a_linear_model_is_leaving_each_cluster_out():
    res = fit(DATA, FORMULA, link="identity", variance="constant", cov_type="jackknife")
    rows = oracle.risk_set(DATA, 5, oracle.site_weights(DATA))
    whole, *without = (
        oracle.solve(rows[rows["site"] != site], COLUMNS, "identity", "constant")
        for site in range(13)
    )
    assert_allclose(res.influence(5), whole - np.array(without), atol=1e-9)


def test_without_clusters_each_subject_is_one():
    alone = DATA.assign(site=DATA["id"])
    rows = oracle.risk_set(alone, 5, oracle.site_weights(alone))
    expected = oracle.influence(rows, COLUMNS)
    found = fit(DATA, FORMULA, cluster=None).influence(5)
    assert_allclose(found, expected.reindex(found.index, fill_value=0), atol=1e-9)


def test_at_risk_narrows_the_risk_set_but_not_the_cluster_size():
    data = DATA.assign(eligible=DATA["dose"] > 1)
    rows = oracle.risk_set(data[data["eligible"]], 5, oracle.site_weights(data))
    res = fit(data, at_risk="eligible", times=[5])
    assert_allclose(res.params.loc[5], oracle.solve(rows, ["trt", "age"]))
