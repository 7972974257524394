"""`occupancy` against survfit, `tsop`, a plain product integral, nudging and hand calculations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from msgee import datasets, from_wide, occupancy, tsop
from tests import oracle
from tests.trials import (
    as_visits,
    assert_refused,
    one_warning,
    reference,
    seeds,
    sparse_times_allowed,
    trial,
    words,
)

STATES = ["death", "stable", "response"]
UTILITIES = {"stable": 0.6, "response": 0.9}
COVARIANCES = ["robust", "jackknife", "small_sample"]
gaps_allowed = pytest.mark.filterwarnings("ignore:An absorbing state is entered after a gap")


def fit(data, formula="state ~ trt", **options):
    return occupancy(formula, data, **{"cluster": "site", **options})


def rows(*stays):
    return pd.DataFrame(stays, columns=["id", "start", "stop", "state"])


def uncensored(seed=0):
    data = trial(seed, n_sites=8)
    last = data.groupby("id").tail(1)
    return data[data["id"].isin(last.loc[(last["stop"] == 20) | last["stop"].isna(), "id"])]


def product_integral(data, weights):
    """Day by state, by matrices."""
    d = data.assign(w=data["site"].map(weights), k=data["state"].map(STATES.index))
    after = d.groupby("id")[["start", "k"]].shift(-1)
    d["to"] = after["k"].where((after["start"] == d["stop"]) & (after["k"] != d["k"]))
    start, stop, k, to, w = (d[name].to_numpy() for name in ("start", "stop", "k", "to", "w"))
    first = stop[~np.isnan(to)].min()
    there = (start < first) & (stop >= first)
    p = [np.bincount(k[there], w[there], 3) / w[there].sum()]
    for t in range(1, 20):
        step = np.eye(3)
        for i in np.flatnonzero((stop == t) & ~np.isnan(to) & (w > 0)):
            hazard = w[i] / w[(k == k[i]) & (start < t) & (stop >= t)].sum()
            step[k[i], [k[i], int(to[i])]] += [-hazard, hazard]
        p.append(p[-1] @ step)
    return np.array(p)


def by_arm(data, weights):
    return [product_integral(data[data["trt"] == arm], weights) for arm in (0, 1)]


def real_data(case):
    if case.startswith("mgus2"):
        events = {"pcm": ("ptime", "pstat"), "death": ("futime", "death")}
        data = from_wide(reference("mgus2"), events, initial="mgus", absorbing=["pcm", "death"])
        if case == "mgus2 by age":
            data = data.assign(start=data.start + 12 * data.age, stop=data.stop + 12 * data.age)
            data = data[data.groupby("id")["stop"].transform("max") > 720]
            data = data.assign(start=data["start"].clip(lower=720))
        return occupancy("state ~ sex", data)
    data = datasets.load_rhdnase()
    if case == "late":
        data["start"] = np.maximum(data["start"], (data["id"] % 3 == 0) * (data["id"] % 50))
        return fit(data[data["stop"] > data["start"]], weights="fev")
    return fit(data, population=case)


@pytest.mark.parametrize("case", ["typical", "all", "late", "mgus2", "mgus2 by age"])
def test_agrees_with_survfit(case):
    occ, expected = real_data(case), reference("occupancy-survfit").query("case == @case")
    assert len(expected) >= 12
    for row in expected.itertuples():
        level = int(row.group) if row.group.isdecimal() else row.group
        found = [table[level, row.state].asof(row.time) for table in (occ.estimate, occ.bse)]
        area = occ.time_in_state(row.time).loc[row.state, "mean time", level]
        assert_allclose(
            [*found, area["estimate"], area["bse"]],
            [row.estimate, row.se, row.mean_time, row.mean_time_se],
            rtol=1e-8,
            atol=1e-10,
        )


@gaps_allowed
@settings(max_examples=4)
@given(seeds)
def test_influence_is_the_derivative_and_the_jackknife_leaves_a_site_out(seed):
    data = trial(seed, n_sites=6, sizes=(15, 25), broken=True)
    weights, whole = oracle.site_weights(data), lambda w: np.hstack(by_arm(data, w)).ravel()
    robust, jackknife = (
        fit(data, times=range(20), cov_type=kind) for kind in ("robust", "jackknife")
    )
    columns = [(arm, state) for arm in (0, 1) for state in STATES]
    assert_allclose(robust.estimate[columns].to_numpy().ravel(), whole(weights), atol=1e-12)
    expected = oracle.standard_errors(oracle.nudged(whole, weights))
    assert_allclose(robust.bse[columns].to_numpy().ravel(), expected, atol=1e-7)
    left_out = [whole(weights) - whole(weights.mask(weights.index == s, 0)) for s in weights.index]
    assert_allclose(
        jackknife.bse[columns].to_numpy().ravel(), oracle.standard_errors(left_out), atol=1e-10
    )


def test_the_jackknife_of_a_site_that_is_alone_at_risk():
    data = rows(
        *[(1, 0, 2, "well"), (1, 2, None, "death"), (2, 0, 3, "well")],
        *[(3, 0, 1, "well"), (4, 0, 1, "well")],
    ).assign(site=[1, 1, 1, 2, 3])
    # Without site 1 nobody is seen to die, and without another the estimate stays 1/2.
    assert fit(data, "state ~ 1", cov_type="jackknife").bse.loc[2, ("all", "death")] == 0.5


@sparse_times_allowed
@pytest.mark.parametrize("cov_type", COVARIANCES)
@pytest.mark.parametrize("state", ["response", "death"])
def test_without_censoring_it_is_tsops_margins(cov_type, state):
    data = uncensored()
    options = {"cluster": "site", "absorbing": "death", "cov_type": cov_type, "weights": "dose"}
    ours = fit(data, **options).margins(state)
    theirs = tsop("state ~ trt", data, state=state, conditional=False, **options).margins("trt")
    for pick in (lambda m: m[1], lambda m: m.difference(1, 0), lambda m: m.ratio(1, 0)):
        a, b = pick(ours), pick(theirs)
        days = b.estimate.index[b.estimate.index < 20]
        assert_allclose(a.bse[days], b.bse[days], atol=1e-7)
        assert_allclose(a.conf_int().loc[days], b.conf_int().loc[days], rtol=1e-6, atol=1e-7)
        band = b.conf_band(domain=(8, 19))
        assert_allclose(a.conf_band(domain=(8, 19)).loc[band.index], band, rtol=1e-6)
    numbers = ["estimate", "bse", "lower", "upper", "pvalue"]
    assert_allclose(ours.areas(19)[numbers], theirs.areas(19)[numbers], rtol=1e-6)


def test_time_in_favour_is_the_mean_over_all_pairs():
    data = uncensored(1)
    grid = np.zeros((data["id"].max() + 1, 18))
    for stay in data.dropna().itertuples():
        grid[stay.id, int(stay.start) : int(stay.stop)] = STATES.index(stay.state)
    a, b = (grid[data.loc[data["trt"] == arm, "id"].unique()] for arm in (1, 0))
    a, b = a[:, None], b[None]
    parts = [(np.sign(a - b) * (np.minimum(a, b) == worse)).sum(axis=2).mean() for worse in (0, 1)]
    found = fit(data, population="all").time_in_favor(1, 0, order=STATES, tau=18)
    assert list(found.index) == ["overall", "death", "stable"]
    assert_allclose(found["estimate"], [np.sign(a - b).sum(axis=2).mean(), *parts])


def test_time_in_favour_and_quality_adjusted_time_agree_with_nudging():
    data = trial(2, n_sites=7)
    occ, signs = fit(data), np.sign(np.arange(3)[:, None] - np.arange(3))

    def plain(weights):
        b, a = (p[:18] for p in by_arm(data, weights))
        good = [(p @ [0, *UTILITIES.values()]).sum() for p in (b, a)]
        return np.array([((a @ signs) * b).sum(), *good, good[1] - good[0], good[1] / good[0]])

    favour = occ.time_in_favor(1, 0, order=STATES, tau=18)
    found = pd.concat([favour[:1], occ.margins(UTILITIES).areas(18)])
    weights = oracle.site_weights(data)
    assert_allclose(found["estimate"], plain(weights))
    assert_allclose(found["bse"], oracle.standard_errors(oracle.nudged(plain, weights)), rtol=1e-6)


def test_states_that_are_equally_good_leave_the_time_alive():
    occ = fit(trial())
    favour = occ.time_in_favor(1, 0, order=["death", ["stable", "response"]], tau=15)
    alive = occ.margins(["stable", "response"]).difference(1, 0).area(15)
    assert_allclose(favour.loc["overall"][:5], alive[:5].astype(float))


def test_utilities_are_on_any_scale():
    occ = fit(trial(), cov_type="small_sample")
    one, hundred = (occ.margins({k: c * v for k, v in UTILITIES.items()}) for c in (1, 100))
    assert_allclose(hundred[1].conf_band(), 100 * one[1].conf_band())
    assert_allclose(hundred[1].area(15)["upper"], 100 * one[1].area(15)["upper"])
    assert hundred[1].name == "mean(trt = 1)"


@settings(max_examples=5)
@given(seeds)
def test_row_order_cuts_and_other_times_change_nothing(seed):
    data = trial(seed, n_sites=5)
    long = data["stop"] - data["start"] > 1
    cut = pd.concat(
        [
            data[~long],
            data[long].assign(stop=data["start"] + 0.5),
            data[long].assign(start=data["start"] + 0.5),
        ]
    ).sample(frac=1, random_state=seed)
    whole = fit(data, cov_type="jackknife")
    pd.testing.assert_frame_equal(fit(cut, cov_type="jackknife").bse, whole.bse)
    some = fit(data, cov_type="jackknife", times=[4.5, 11])
    assert_allclose(some.bse, whole.bse.asof([4.5, 11.0]))
    assert_allclose(whole.estimate.T.groupby(level=0).sum().loc[:, :15], 1)


def test_long_runs_of_moves_are_cut_without_effect(monkeypatch):
    data = trial(3)
    expected = fit(data, cov_type="small_sample").margins("response").difference(1, 0).conf_int()
    monkeypatch.setattr("msgee.inference.recursion._CELLS", 80)
    monkeypatch.setattr("msgee.inference.all_states._BLOCK_CELLS", 200)
    found = fit(data, cov_type="small_sample").margins("response").difference(1, 0).conf_int()
    assert_allclose(found, expected)


def test_transitions_come_before_censorings_and_follow_up_ends():
    data = rows(
        *[(1, 0, 2, "well"), (1, 2, 2, "ill"), (2, 0, 2, "well"), (3, 0, 5, "well")],
        *[(4, 0, None, "death"), (5, 0, 9, "well"), (6, 0, 9, "well")],
    ).assign(arm=list("aaaaabb"))
    found = occupancy("state ~ arm", data).estimate
    assert list(found["a"]) == ["ill", "well", "death"]
    assert_allclose(found["a"], [[0, 0.75, 0.25], *[[0.25, 0.5, 0.25]] * 2, [np.nan] * 3])


def test_if_all_die_the_estimate_is_known_for_ever():
    data = rows((1, 0, 2, "well"), (1, 2, None, "death"), (2, 0, 4, "well"), (2, 4, None, "death"))
    with pytest.warns(match="sparse"):
        assert occupancy("state ~ 1", data).margins("well")["all"].area(100)["estimate"] == 3


def test_nobody_is_at_risk_of_a_move_that_would_go_unseen():
    data = rows(
        *[(1, 0, 1, "well"), (1, 1, 2, "ill"), (2, 0, 2, "well"), (3, 0, 1, "well")],
        (3, 1, 1, None),
    )
    assert occupancy("state ~ 1", data).estimate.loc[1, ("all", "ill")] == 0.5


def test_visits_give_the_same_curves():
    data = uncensored()
    closing = data[data["stop"] == 20].assign(start=20.0)
    visits = as_visits(
        pd.concat([data, closing[~closing["id"].isin(data.query("start == 20").id)]])
    )
    pd.testing.assert_frame_equal(fit(visits).bse, fit(data).bse)


def test_a_landmark_keeps_the_cluster_sizes_of_the_whole_data():
    data = trial(4, n_sites=20)
    there = data.query("start <= 5 < stop and state == 'response'")["id"]
    kept = data[data["id"].isin(there) & ~(data["stop"] <= 5)]
    kept = kept.assign(start=kept["start"].clip(lower=5))
    weights = kept["site"].map(oracle.site_weights(data))
    occ = fit(data, landmark=(5, "response"))
    pd.testing.assert_frame_equal(occ.bse, fit(kept, population="all", weights=weights).bse)
    assert occ.time_in_state(15).attrs["start"] == 5
    assert "among those in response at 5" in words(occ.summary())


def test_the_summary_in_every_format():
    occ = fit(trial(n_sites=30))
    summary, days = occ.summary([10], tau=15), occ.time_in_state(15).loc["response", "ratio", 1]
    lower, upper = occ.margins("death")[1].conf_int().loc[10]
    for form in ("text", "html", "latex", "markdown", "csv"):
        text = getattr(summary, f"as_{form}")()
        assert f"{occ.estimate.loc[10, (1, 'death')]:.3f} ({lower:.3f}, {upper:.3f})" in text
        assert f"{days['estimate']:.2f} ({days['lower']:.2f}, {days['upper']:.2f})" in text
    assert "from 0 to 20" in words(occ.summary())


def test_the_plot_stacks_the_states_in_their_declared_order():
    import matplotlib.pyplot as plt

    data = trial()
    occ = fit(data.assign(state=pd.Categorical(data["state"], STATES)))
    figure = occ.plot(labels={1: "Active"}, time_unit="days")
    figure.canvas.draw()
    panel = figure.axes[1]
    assert [text.get_text() for text in figure.legends[0].texts] == STATES[::-1]
    assert (panel.get_title("left"), panel.get_xlabel()) == ("Active", "Time (days)")
    lowest = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(lowest.max(), occ.estimate[1, "death"].max())
    shown = {t.get_position()[0]: t.get_text() for t in panel.child_axes[0].get_xticklabels()}
    assert shown[10] == str(len(data.query("trt == 1 and start <= 10 < stop")))
    plt.close(figure)


def test_warns_of_what_it_cannot_count():
    data = trial()
    dying = data.loc[(data["state"] == "death") & (data["start"] < 15)].index[0]
    data.loc[dying, "start"] += 1
    assert "after a gap" in one_warning(fit, data)[1]
    early = rows(
        (0, 0, 1, "well"), (0, 1, None, "death"), *[(k, 2, 9, "well") for k in range(1, 30)]
    )
    assert "has 1 subject, and later 29" in one_warning(occupancy, "state ~ 1", early)[1]


@pytest.mark.parametrize(
    ("formula", "options", "phrase"),
    [
        ("state ~ trt + age", {}, "one grouping column"),
        ("state ~ I(age > 60)", {}, "one grouping column"),
        ("state ~ age", {}, "at most 20 levels"),
        ("age ~ trt", {}, "column of states"),
        ("response ~ trt", {}, "'state ~ ...'"),
        ("state ~ site", {}, "at least two clusters"),
        ("state ~ start", {}, "changes over time"),
        ("state ~ trt", {"state": "response"}, ".margins(state)"),
        ("state ~ trt", {"clusters": "site"}, "Did you mean 'cluster'"),
        ("state ~ trt", {"landmark": 5}, "(time, states)"),
        ("state ~ trt", {"landmark": (5, "respons")}, "Did you mean 'response'"),
        ("state ~ trt", {"landmark": (50, "response")}, "Nobody is at risk"),
        ("state ~ trt", {"absorbing": "stable"}, "after an absorbing state"),
    ],
)
def test_refusals(formula, options, phrase):
    assert_refused([phrase], fit, trial(), formula, **options)


def test_refusals_of_the_results():
    occ = fit(trial())
    assert_refused(["no utility for 'stable'"], occ.margins, {"response": 1})
    assert_refused(["must be a number"], occ.margins, {"response": 1, "stable": np.nan})
    assert_refused(["Did you mean 'stable'"], occ.margins, "stabel")
    assert_refused(["each of the states"], occ.time_in_favor, 1, 0, order=STATES[1:], tau=9)
    assert_refused(["different levels"], occ.time_in_favor, 1, 1, order=STATES, tau=9)
    assert_refused(["within follow-up"], occ.time_in_state, 21)
