"""The tipping point, against the main analysis, a fit with drop-outs absorbed, and nudging."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import msgee
from tests import oracle
from tests.trials import as_visits, assert_refused, fit, seeds, trial, words

pytestmark = pytest.mark.filterwarnings("ignore:The data are sparse", "ignore:Drop-out depends")
ALL = {"conditional": False, "censoring": "trt", "dropout": "left"}
COLUMNS = ["estimate", "bse", "lower", "upper", "pvalue"]


def histories(seed=0, n_sites=8):
    data = trial(seed, n_sites=n_sites, sizes=(20, 40))
    by_id = data.groupby("id")
    early = (by_id["stop"].transform("max") < 20) & (by_id["state"].transform("last") != "death")
    score = (5 + data["age"] / 10 + (data["state"] == "response")).where(data["state"] != "death")
    return data.assign(left=early & (data["id"] % 4 > 0), count=by_id.cumcount(), score=score)


def absorbed(data):
    last = data[data["left"]].groupby("id").tail(1)
    exits = last.assign(start=last["stop"], stop=np.nan, state="left", score=np.nan)
    return pd.concat([data, exits]).sort_values(["id", "start"], ignore_index=True)


def difference(margins, at=None, tau=None):
    curve = margins.difference(1, 0)
    if tau is not None:
        return curve.area(tau)[COLUMNS].astype(float)
    return [curve.estimate[at], curve.bse[at], *curve.conf_int().loc[at]]


@pytest.mark.parametrize("when", [{"at": 12}, {"tau": 15}])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("state ~ trt + age", {}),
        ("state ~ trt + age", {"cov_type": "jackknife", "propensity": "trt ~ age"}),
        ("state ~ trt + age", {"censoring": "~ age + strata(trt, state)", "population": "all"}),
        ("state ~ trt + const(age)", {"domain": (3, 12), "subset": "stage != 'I'"}),
        ("state ~ trt", {"state": "death"}),
        ("count ~ trt + age", {"family": "poisson", "state": None}),
        ("score ~ trt + age", {"family": "gaussian", "state": None}),
    ],
)
def test_k_of_1_is_the_main_analysis_and_0_absorbs_the_drop_outs(formula, options, when):
    data, options = histories(), {**ALL, "times": [12], **options}
    margins = fit(data, formula, **options).margins("trt")
    tip = margins.tipping_point(1, 0, **when)
    main = difference(margins, **when)
    assert_allclose(tip.table(1).iloc[0, : len(main)], main, rtol=1e-8)

    strata = ["trt", "state"] if "~" in options["censoring"] else "trt"
    options |= {"censoring": strata, "dropout": None, "absorbing": ["death", "left"]}
    none = difference(fit(absorbed(data), formula, **options).margins("trt"), **when)
    assert_allclose(tip.table(0, k_reference=0).iloc[0, : len(none)], none, rtol=1e-8)
    assert abs(none[0] if "at" in when else none.iloc[0]) > 0


@pytest.mark.parametrize("when", [{"at": 12}, {"tau": 15}])
@pytest.mark.parametrize("state", ["response", {"response": 1, "stable": 0.4}])
@pytest.mark.parametrize("cov_type", ["robust", "jackknife"])
def test_the_same_for_occupancy(when, state, cov_type):
    data, options = histories(), {"cluster": "site", "times": [12], "cov_type": cov_type}
    margins = msgee.occupancy("state ~ trt", data, dropout="left", **options).margins(state)
    tip = margins.tipping_point(1, 0, **when)
    none = msgee.occupancy("state ~ trt", absorbed(data), **options).margins(state)
    for k, own in ((1, margins), (0, none)):
        expected = difference(own, **when)
        assert_allclose(tip.table(k, k_reference=k).iloc[0, : len(expected)], expected, rtol=1e-8)


def test_under_small_sample_a_time_has_newcombe_s_limits():
    data = histories()
    for margins in (
        fit(data, **ALL, times=[12], cov_type="small_sample").margins("trt"),
        msgee.occupancy(
            "state ~ trt", data, cluster="site", dropout="left", cov_type="small_sample"
        ).margins("response"),
    ):
        row = margins.tipping_point(1, 0, at=12).table(1).iloc[0]
        assert_allclose(row.iloc[:4], difference(margins, at=12), rtol=1e-8)
        assert abs(row["upper"] + row["lower"] - 2 * row["estimate"]) > 1e-4


def test_by_hand_with_one_who_leaves_on_the_first_day():
    """In arm 1, of five subjects one leaves at once and one on day 2. Two of the rest respond."""
    rows = [(0, 0, "stable", 1), (0, 2, "response", 1), *[(0, 9, "response", 0)] * 2]
    rows += [(0, 9, "stable", 0), *[(0, 9, state, 0) for state in ("response", "stable") * 2]]
    data = pd.DataFrame(rows, columns=["start", "stop", "state", "left"])
    data = data.assign(id=range(9), trt=[1] * 5 + [0] * 4)
    res = fit(data, "state ~ trt", cluster=None, times=[5], **ALL)
    tip = res.margins("trt").tipping_point(1, 0, at=5)
    # M = 2/3 and N = 2/5. The two who left are all in the state at k = 3/2.
    assert_allclose(tip.table([0, 0.5, 1, 1.5])["estimate"], np.array([6, 8, 10, 12]) / 15 - 0.5)
    assert_refused(["k=1.6", "at k=1.5 "], tip.table, 1.6)
    assert "trt = 1 5 2 0.6667 0.4000" in words(tip.summary())
    assert "With trt = 1, k cannot pass 1." in words(tip.summary())


@pytest.mark.parametrize("when", [{"at": 12}, {"tau": 15, "start": 2}])
def test_errors_agree_with_nudging(when):
    data, options = histories(n_sites=5), {**ALL, "censoring": "~ age + strata(trt)"}

    def table(by_site=None):
        weights = None if by_site is None else data["site"].map(by_site)
        margins = fit(data, **options, weights=weights, times=[12]).margins("trt")
        return margins.tipping_point(1, 0, **when).table([0.3, 1.1], k_reference=0.8)

    nudged = oracle.nudged(lambda w: table(w)["estimate"], oracle.site_weights(data, "all"))
    assert_allclose(table()["bse"], oracle.standard_errors(nudged), rtol=1e-5)


@settings(max_examples=5)
@given(seeds)
def test_the_point_is_the_nearest_k_at_which_p_is_alpha(seed):
    occ = msgee.occupancy("state ~ trt", histories(seed), cluster="site", dropout="left")
    margins = occ.margins("response")
    alpha = margins.tipping_point(1, 0, tau=15).table(0.6)["pvalue"].item()
    tip = margins.tipping_point(1, 0, tau=15, alpha=alpha)
    assert abs(tip.point - 1) <= 0.4 + 1e-6
    assert tip.table(tip.point)["pvalue"].item() == pytest.approx(alpha, rel=1e-6)


def test_no_point_and_the_map():
    occ = msgee.occupancy("state ~ trt", histories(), cluster="site", dropout="left")
    tip = occ.margins("response").tipping_point(1, 0, at=3, alpha=1e-9)
    assert np.isnan(tip.point) and "It stays so for every k from 0" in words(tip.summary())
    axis = tip.plot(labels={"trt = 1": "Active"}).axes[0]
    assert axis.get_xlabel() == "k for drop-outs with Active"


@pytest.mark.filterwarnings("ignore:Deaths are recorded between visits")
def test_visits_pooled_fits_and_pickles():
    data = histories()
    res = fit(data, **ALL, times=[12])
    expected = res.margins("trt").tipping_point(1, 0, tau=15).table()
    for other in (msgee.pool([res, res]), pickle.loads(pickle.dumps(res))):
        assert_allclose(other.margins("trt").tipping_point(1, 0, tau=15).table(), expected, 1e-6)

    # After a last visit, a drop-out is out of the state from the next one.
    visits = as_visits(data).assign(left=data.groupby("id")["state"].transform("last") != "death")
    exits = visits[visits["left"]].groupby("id").tail(1)
    exits = exits.assign(time=exits["time"] + 1e-4, state="left")
    tip = fit(visits, **ALL, times=[9]).margins("trt").tipping_point(1, 0, at=9)
    options = {**ALL, "dropout": None, "absorbing": ["death", "left"], "times": [9]}
    none = fit(pd.concat([visits, exits]), **options).margins("trt")
    assert_allclose(tip.table(0, 0).iloc[0, :4], difference(none, at=9), rtol=1e-8)


def test_refusals_say_what_to_pass():
    data = histories()
    survivors = fit(data, times=[12]).margins("trt").tipping_point
    assert_refused(["conditional=False", "dropout="], survivors, 1, 0, at=12)
    for margins in (
        fit(data, conditional=False, times=[12]).margins("trt"),
        msgee.occupancy("state ~ trt", data).margins("response"),
    ):
        assert_refused(["Refit with dropout="], margins.tipping_point, 1, 0, at=12)
    margins = fit(data, **ALL, times=[12]).margins("trt")
    assert_refused(["either at="], margins.tipping_point, 1, 0)
    assert_refused(["either at="], margins.tipping_point, 1, 0, at=3, tau=5)
    assert_refused(["from 0 up"], margins.tipping_point(1, 0, at=12).table, -1)


def test_the_limit_at_the_point_prints_as_0_and_a_legend_on_the_map_has_a_frame():
    from matplotlib.figure import Figure

    occ = msgee.occupancy("state ~ trt", histories(), cluster="site", dropout="left")
    arms = occ.margins("response")
    alpha = arms.tipping_point(1, 0, tau=15).table(0.4)["pvalue"].item()
    tip = arms.tipping_point(1, 0, tau=15, alpha=alpha)
    assert " 0.0000 " in words(tip.summary()) and "e-1" not in words(tip.summary())
    assert tip.plot(Figure().subplots()).axes[0].get_legend().get_frame_on()
