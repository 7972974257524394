from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from msgee.estimation.expansion import Expansion
from msgee.estimation.family import Binomial, Family
from msgee.estimation.links import Logit
from msgee.estimation.risk_sets import RiskSets
from tests import oracle
from tests.benchmarks import workloads
from tests.trials import fit, seeds


@given(seeds, st.integers(1, 4), st.sampled_from([0.01, 0.03, 0.1, 0.2]))
def test_the_bound_covers_the_distance_to_the_true_root(seed, n_covariates, distance):
    rng, n, columns = np.random.default_rng(seed), 300, np.arange(1)
    covariates = range(n_covariates)
    rows = pd.DataFrame(rng.standard_t(6, (n, n_covariates)))
    rows = rows.assign(y=(rng.logistic(size=n) < rows[0] - 0.5) * 1.0, w=rng.uniform(0.1, 1, n))
    presence = rng.integers(2, size=(20, 1)) * 1.0
    sample = SimpleNamespace(family=Family(Logit(), Binomial()))
    x, y, w = oracle.design(rows, covariates).T, rows["y"].to_numpy(), rows["w"].to_numpy()
    risk = RiskSets(sample, np.zeros(1), np.arange(n), x, y, w, presence)
    truth = oracle.solve(rows[risk.factors()[:, 0] > 0], covariates)

    direction = rng.normal(size=len(truth))
    root = truth + distance * direction / np.linalg.norm(direction)
    expansion = Expansion(risk, root)
    for _ in range(8):
        score, information = expansion.sums(root[None], columns)
        root = root + np.linalg.solve(information[0], score[0])
    (bound,) = expansion.error(root[None], columns)
    assert np.linalg.norm(root - truth) <= bound + 1e-13 < 0.1


@pytest.mark.parametrize("outlier", [False, True])
def test_a_large_trial_has_the_plain_solver_s_roots(outlier, monkeypatch):
    """One wild covariate value makes the polynomial poor, and the solver must notice."""
    data = workloads.trial(40, 3000)
    if outlier:
        data.loc[data["id"] == data.loc[data["stop"].idxmax(), "id"], "age"] = 5800
    bounds, error = [], Expansion.error
    monkeypatch.setattr(Expansion, "error", lambda *a: bounds.append(error(*a)) or bounds[-1])
    res = fit(data, workloads.FORMULA)
    accepted = np.concatenate(bounds) < 1e-10
    assert accepted.any() and not accepted.all()

    monkeypatch.setattr(Expansion, "pays", lambda *_: False)
    plain = fit(data, workloads.FORMULA)
    assert_allclose(res.params, plain.params, rtol=0, atol=1e-9)
    pd.testing.assert_frame_equal(res.diagnostics, plain.diagnostics)
    for t in res.conf_band("trt", n_boot=1).index[::701]:
        rows = oracle.risk_set(data, t, oracle.site_weights(data))
        scores, information = oracle.pieces(rows, workloads.COLUMNS, res.params.loc[t].to_numpy())
        assert_allclose(np.linalg.solve(information.sum(0), scores.sum(0)), 0, atol=1e-9)
