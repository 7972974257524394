import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.genmod import generalized_estimating_equations as gee
from statsmodels.genmod.families import links

from tests import oracle
from tests.benchmarks import workloads
from tests.trials import assert_same, fit, seeds, sparse_times_allowed, trial

LINKS = ["logit", "probit", "cloglog", "loglog", "log", "identity"]
DATA = trial(broken=True, n_sites=20)
COLUMNS = ["trt", "dose"]


@pytest.mark.parametrize("engine", ["statsmodels", "batched"])
@pytest.mark.parametrize("variance", ["binomial", "constant"])
@pytest.mark.parametrize("link", [*LINKS, "cauchy"])
def test_every_link_and_weight_function(link, variance, engine):
    given_link = links.Cauchy() if link == "cauchy" else link
    options = {"link": given_link, "variance": variance, "engine": engine}
    res = fit(DATA, "state ~ trt + dose", times=[4, 11], **options)
    jackknife = res.fit(cov_type="jackknife")
    for t in (4, 11):
        rows = oracle.risk_set(DATA, t, oracle.site_weights(DATA))
        assert_allclose(res.params.loc[t], oracle.solve(rows, COLUMNS, link, variance), atol=1e-7)
        for found, leave_out in ((res, False), (jackknife, True)):
            expected = oracle.influence(rows, COLUMNS, link, variance, leave_out)
            assert_allclose(found.influence(t).loc[expected.index], expected, atol=1e-7)
        assert_allclose(res.gee(t).params, res.params.loc[t], atol=1e-7)
        assert_allclose(res.gee(t).bse, res.bse.loc[t], atol=1e-7)


@pytest.mark.parametrize(("name", "link"), [("cloglog", links.CLogLog), ("probit", links.Probit)])
def test_a_statsmodels_link_is_not_taken_for_its_parent_class(name, link):
    assert_same(fit(DATA, link=link()), fit(DATA, link=name))


@sparse_times_allowed
@given(seeds, st.sampled_from(LINKS), st.sampled_from(["binomial", "constant"]))
def test_engines_agree_on_sparse_data(seed, link, variance):
    data = trial(seed, n_sites=6, sizes=(3, 10), broken=True)
    res = fit(data, "state ~ trt + stage", link=link, variance=variance)
    other = res.fit(engine="statsmodels")
    assert_allclose(other.params, res.params, rtol=0, atol=1e-7)
    assert_allclose(other.bse, res.bse, rtol=0, atol=1e-7)


def test_the_statsmodels_engine_reports_statsmodels_parameters(monkeypatch):
    plain = fit(DATA, "state ~ 1", times=[4, 11])
    original = gee.GEE.fit

    def shifted(self, **options):
        found = original(self, **options)
        found.params[:] += 5e-8
        return found

    monkeypatch.setattr(gee.GEE, "fit", shifted)
    gap = plain.fit(engine="statsmodels").params - plain.params
    assert_allclose(gap.abs(), 5e-8, rtol=1e-3)


@pytest.mark.parametrize("formula", [workloads.FORMULA, "state ~ trt + sex"])
def test_many_blocks_of_continuous_times(formula):
    """The second formula has few distinct rows, which the solver merges."""
    data = workloads.trial(30, 1500)
    res = fit(data, formula)
    columns = list(res.params.columns[1:])
    for t in res.conf_band("trt", n_boot=1).index[::211]:
        rows = oracle.risk_set(data, t, oracle.site_weights(data))
        assert_allclose(res.params.loc[t], oracle.solve(rows, columns), rtol=0, atol=1e-9)
        errors = oracle.standard_errors(oracle.influence(rows, columns))
        assert_allclose(res.bse.loc[t], errors, rtol=1e-8)
        assert res.diagnostics.loc[t, "n_at_risk"] == len(rows)
        assert res.diagnostics.loc[t, "n_clusters"] == rows["site"].nunique()


def test_many_coefficients():
    data = trial(n_sites=40, sizes=(15, 25))
    noise = np.random.default_rng(0).normal(size=(data["id"].max() + 1, 15))
    columns = [f"x{k}" for k in range(15)]
    data[columns] = noise[data["id"]]
    res = fit(data, "state ~ " + " + ".join(columns), times=[3, 4, 5])
    rows = oracle.risk_set(data, 4, oracle.site_weights(data))
    assert_allclose(res.influence(4), oracle.influence(rows, columns), atol=1e-9)


def test_auto_depends_on_the_size_of_the_job():
    assert fit(DATA, engine="auto").engine == "statsmodels"
    assert fit(workloads.trial(50, 4000), "state ~ trt", engine="auto").engine == "batched"


def test_a_fit_is_silent_and_leaves_matplotlib_unimported():
    code = (
        "import sys, msgee\n"
        "data = msgee.datasets.load_rhdnase()\n"
        "res = msgee.tsop('exacerbation ~ trt', data, link='identity', times=[50])\n"
        "res.summary(), res.gee(50)\n"
        "assert 'matplotlib' not in sys.modules"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
