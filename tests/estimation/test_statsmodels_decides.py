"""The statsmodels engine reports the root that statsmodels reaches, and says when it cannot."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import msgee
from tests.trials import fit, one_warning, trial, words

DATA = trial()


def by_statsmodels(**options):
    return fit(DATA, engine="statsmodels", times=[5, 9], **options)


def test_a_gee_given_other_outcomes_changes_the_result(monkeypatch):
    original = sm.GEE.__init__
    monkeypatch.setattr(sm.GEE, "__init__", lambda s, y, *a, **k: original(s, 1 - y, *a, **k))
    res, message = one_warning(by_statsmodels)
    assert "statsmodels' root is kept" in message and "2 times (5, 9)" in message
    # Under the logit, exchanging 0 and 1 turns the sign of every coefficient.
    assert_allclose(res.params, -fit(DATA, times=[5, 9]).params, rtol=1e-8)
    assert res.diagnostics["root"].str.startswith("statsmodels").all()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("step", [None, np.full(3, np.nan), np.full(3, 0.1)])
def test_a_gee_that_fails_leaves_the_batched_root_and_says_so(monkeypatch, step):
    monkeypatch.setattr(sm.GEE, "_update_mean_params", lambda _: (step, np.ones(3)))
    res, message = one_warning(by_statsmodels)
    assert "did not converge" in message and "batched engine's root is kept" in message
    assert_allclose(res.params, fit(DATA, times=[5, 9]).params, rtol=1e-12)
    assert "batched at 2" in words(res.summary())


def test_an_ordinary_fit_is_statsmodels_alone():
    res = by_statsmodels()
    assert "root" not in res.diagnostics and "batched" not in words(res.summary())


@pytest.mark.parametrize("engine", ["batched", "statsmodels"])
def test_pooling_keeps_the_engine(engine):
    def completed(shift):
        people = pd.DataFrame({"id": range(60), "at": np.linspace(1, 9, 60) + shift})
        first = people.assign(start=0, stop=people["at"], y=people["id"] % 2)
        return pd.concat([first, first.assign(start=people["at"], stop=10, y=1 - first["y"])])

    fits = [msgee.tsop("y ~ 1", completed(shift), engine=engine) for shift in (0, 0.01)]
    assert msgee.pool(fits).engine == engine
