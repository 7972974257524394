"""Any statsmodels link gives a root of the estimating equation, or NaN."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import links

from tests import oracle
from tests.trials import assert_refused, fit, trial

pytestmark = pytest.mark.filterwarnings("ignore::msgee.MsgeeWarning")
LINKS = [
    links.InversePower(),
    links.InverseSquared(),
    links.Sqrt(),
    links.Power(2),
    links.LogC(),
    links.NegativeBinomial(),
    links.Log(),
    links.Identity(),
]
each_link = pytest.mark.parametrize("link", LINKS, ids=lambda link: type(link).__name__)


@each_link
def test_every_estimate_is_a_root_with_probabilities_for_means(link):
    statuses = []
    for seed in range(4):
        data = trial(seed, n_sites=6, sizes=(3, 8))
        res = fit(data, link=link, engine="statsmodels")
        status = res.diagnostics["status"]
        statuses += status.tolist()
        assert res.params[status == "no solution"].isna().all(axis=None)
        for t, beta in res.params[status == "ok"].iterrows():
            rows = oracle.risk_set(data, t, oracle.site_weights(data))
            x = oracle.design(rows, ["trt", "age"])
            mean, slope = link.inverse(x @ beta), link.inverse_deriv(x @ beta)
            assert ((mean > 0) & (mean < 1)).all()
            score = (rows["w"] * slope * (rows["y"] - mean) / (mean * (1 - mean))) @ x
            assert_allclose(score, 0, atol=1e-4)
    assert {"ok", "no solution"} <= set(statuses)


@each_link
@pytest.mark.parametrize("variance", ["binomial", "constant"])
def test_margins_are_proportions_from_a_start_with_nobody_in_the_state(link, variance):
    data = trial(first_state="stable")
    times = [0, 1, 8]
    margins = fit(data, "state ~ trt", link=link, variance=variance, times=times).margins("trt")
    for t in times:
        rows = oracle.risk_set(data, t, oracle.site_weights(data))
        shares = [np.average(arm["y"], weights=arm["w"]) for _, arm in rows.groupby("trt")]
        assert_allclose(margins.estimate.loc[t], shares, atol=1e-7)
    limits = margins[1].conf_int()
    assert limits.loc[0].isna().all() and limits.loc[8].notna().all()


def test_a_link_without_an_inverse_is_refused():
    assert_refused(["Power", "inverse"], fit, trial(), link=links.Power(0))
