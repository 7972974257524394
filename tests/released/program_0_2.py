"""A user's program, written against what release 0.2.0 added. Its calls must not change.

Each analysis yields (name, result) pairs.
"""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from statsmodels.genmod import families

import msgee

from .program import (
    DRAWS,
    FORMATS,
    KINDS,
    PATIENTS,
    Printed,
    brief,
    curve,
    members,
    oncology,
    visit_trial,
)

AMONG_ALL = {"cluster": "site", "absorbing": "death", "conditional": False}
UTILITIES = {"initial": 0.7, "response": 0.9, "progression": 0.4}
ORDER = ["death", "progression", "initial", "response"]
WORDS = {"labels": {"trt": "Arm", "trt = 1": "New", "response": "Responding"}, "time_unit": "days"}
MONTHS = {"domain": (3, 8), "n_boot": 199, "rng": 7}


def monthly():
    """The synthetic oncology trial in whole months, which has few jump times."""
    data = msgee.datasets.load_oncology().rename(columns={"response": "state"})
    data[["start", "stop"]] = np.ceil(data[["start", "stop"]] / 30)
    data = data[data["start"] != data["stop"]]
    return data.assign(w=1 + data["id"] % 4 / 2, utility=data["state"].map(UTILITIES))


def estimates(name, found):
    yield from members(name, found, "estimate", "bse", "conf_int")


def mean_times(name, res):
    yield from brief(name, res)
    arms = res.margins("trt")
    yield from members(f"{name} margins", arms, "estimate", "bse")
    yield f"{name} areas", arms.areas(10)


def small_sample():
    res = oncology("response ~ trt * sex + age", cov_type="small_sample")
    yield from members("res", res, "params", "bse", "tvalues", "pvalues", "cov_type", "conf_int")
    yield from members("res", res, "summary_frame", "average", "test")
    yield "test_terms", res.test_terms(**DRAWS)
    yield "test_cluster_size", res.test_cluster_size(**DRAWS)
    yield "conf_band", res.conf_band("trt", 0.1, **DRAWS)
    yield "cov_params", res.cov_params(100, 200)
    yield "influence", res.influence(150)
    for kind in KINDS:
        for null in (0, 0.4) if kind == "linear" else (0, 0.4, "constant"):
            yield f"test({null}, {kind})", res.test(["trt", "sex"], null=null, kind=kind, **DRAWS)
    yield from curve("contrast", res.curve("trt + trt:sex"))
    point = res.at(100)
    yield from members("at", point, "params", "bse", "pvalues", "conf_int")
    yield from members("t_test", point.t_test("trt = 0.1"), "effect", "sd", "pvalue")
    yield from members("wald_test", point.wald_test("trt = 0, sex = 0"), "statistic", "pvalue")
    yield "summary", Printed(res.summary([100, 200], **DRAWS).as_text())
    yield "plot", res.plot("trt", **DRAWS)


def small_sample_probabilities():
    res = oncology(cov_type="small_sample")
    arms = res.margins("trt")
    yield "predict", res.predict(PATIENTS)
    yield from curve("prediction", res.get_prediction(PATIENTS)[1])
    yield from curve("margin", arms[0])
    yield from curve("difference", arms.difference(1, 0))
    yield from curve("ratio", arms.ratio(1, 0))
    yield "margins.plot", arms.plot(**DRAWS)
    yield "difference.plot", arms.difference(1, 0).plot(**DRAWS)
    options = AMONG_ALL | {"censoring": "trt", "cov_type": "small_sample"}
    res = msgee.tsop("response ~ trt + age", monthly(), **options)
    yield from mean_times("among all", res)
    yield "among all test", res.test("trt", **MONTHS)
    yield "area", res.margins("trt").difference(1, 0).area(10)
    data = monthly()
    few = data[data["site"].isin(np.unique(data["site"])[:20])]
    res = msgee.tsop("response ~ trt", few, times=[3, 4, 5, 6], **options)
    yield "few clusters test_terms", res.test_terms(domain=(3, 6))
    yield from estimates("few clusters", res.margins("trt").difference(1, 0))


def censoring(cov_type):
    data = monthly()
    fit = partial(msgee.tsop, "response ~ trt + age", data, cov_type=cov_type, **AMONG_ALL)
    for by in ("state", ["trt", "state"]):
        res = fit(censoring=by)
        yield from mean_times(f"all by {by}", res)
        yield f"all by {by} diagnostics", res.diagnostics
        yield f"all by {by} test", res.test("trt", **MONTHS)
    for by in ("trt", "state", ["trt", "state"]):
        res = fit(censoring=by, conditional=True, times=[3, 5, 8])
        yield from members(f"survivors by {by}", res, "params", "bse", "diagnostics")
        yield from estimates(f"survivors by {by}", res.margins("trt").difference(1, 0))
    yield "test_censoring", fit(times=[5]).test_censoring()
    yield "test_censoring by arm", fit(times=[5], censoring="trt").test_censoring()
    yield "test_censoring of survivors", oncology(cov_type=cov_type).test_censoring()


def weights(cov_type):
    data = monthly()
    fit = partial(msgee.tsop, "response ~ trt + age", data, cov_type=cov_type, **AMONG_ALL)
    yield from mean_times("column", fit(weights="w", censoring="trt"))
    res = fit(weights=data["w"].to_numpy() ** 2, conditional=True, population="all", times=[3, 8])
    yield from brief("array", res)
    yield "array test", res.test("trt", **MONTHS)
    yield from estimates("array margin", res.margins("trt")[1])


def pooled(cov_type):
    data, rng = monthly(), np.random.default_rng(4)
    ids = data["id"].to_numpy()
    completed = [
        data.assign(age=data["age"].mask(ids % 4 == 0, 45 + 30 * rng.random(ids.max() + 1)[ids]))
        for _ in range(3)
    ]
    fit = partial(msgee.tsop, "response ~ trt + age", cov_type=cov_type, **AMONG_ALL)
    res = msgee.pool(fit(one, times=[3, 4, 6, 8]) for one in completed)
    yield from members("res", res, "params", "bse", "pvalues", "conf_int", "fraction_missing")
    yield from members("res", res, "diagnostics", "summary_frame")
    yield "average", res.average(domain=(3, 8))
    yield "test_terms", res.test_terms(**MONTHS)
    yield "conf_band", res.conf_band("age", **MONTHS)
    for kind in KINDS:
        yield f"test({kind})", res.test(kind=kind, **MONTHS)
    yield "cov_params", res.cov_params(4, 6)
    yield "influence", res.influence(4)
    for t in (4, 5.5):
        yield from members(f"at({t})", res.at(t), "params", "bse", "pvalues", "conf_int")
    yield from members("wald_test", res.at(4).wald_test("trt = 0, age = 0"), "statistic", "pvalue")
    yield "predict", res.predict(PATIENTS)
    yield from estimates("prediction", res.get_prediction(PATIENTS)[0])
    yield from estimates("ratio", res.margins("trt").ratio(1, 0))
    yield "difference test", res.margins("trt").difference(1, 0).test(**MONTHS)
    yield "summary", Printed(res.summary([4, 6], **MONTHS).as_text())
    yield "plot", res.plot("age", **MONTHS)
    yield from brief("refit", res.fit(link="cloglog"))
    yield from mean_times("every time", msgee.pool([fit(one) for one in completed]))


def occupancy(cov_type):
    occ = msgee.occupancy("state ~ trt", monthly(), cluster="site", cov_type=cov_type)
    yield from members("occ", occ, "levels", "states", "estimate", "bse")
    arms = occ.margins("response")
    utility = occ.margins(UTILITIES)
    for name, found in {
        "margin": arms[1],
        "difference": arms.difference(1, 0),
        "ratio": arms.ratio(1, 0),
        "two states": occ.margins(["initial", "response"])[0],
        "utility": utility.difference(1, 0),
    }.items():
        yield from estimates(name, found)
        yield f"{name} conf_band", found.conf_band(0.1, **MONTHS)
        yield f"{name} average", found.average(domain=(3, 8))
        for kind in KINDS:
            yield f"{name} test({kind})", found.test(0.3, kind, **MONTHS)
    yield "area", arms[1].area(10)
    yield "utility areas", utility.areas(12)
    yield "time_in_state", occ.time_in_state(12)
    yield "time_in_state(options)", occ.time_in_state(10.5, 0.1, start=2, reference=1)
    yield "time_in_favor", occ.time_in_favor(1, 0, order=ORDER, tau=12)
    tied = [ORDER[0], ORDER[1:3], ORDER[3]]
    yield "time_in_favor(options)", occ.time_in_favor(0, 1, order=tied, tau=9, alpha=0.1, start=2)
    yield "summary", Printed(occ.summary().as_text())
    summary = occ.summary([3, 6], 0.1, tau=9, reference=1, **WORDS)
    for form in FORMATS:
        yield f"summary.{form}", Printed(getattr(summary, form)())
    yield "margins.plot", arms.plot(**MONTHS)


def occupancy_options():
    data = monthly()
    entry = data["id"] % 3
    late = data.assign(start=np.maximum(data["start"], entry))
    late = late[~(late["stop"] <= late["start"])]
    late = late[late.groupby("id")["stop"].transform("count") > 0]
    fit = partial(msgee.occupancy, "state ~ trt", cluster="site", times=[4, 6, 9])
    for name, occ in {
        "landmark": fit(data, landmark=(3, "response")),
        "landmark of two": fit(data, landmark=(3, ["initial", "response"]), cov_type="jackknife"),
        "weights": fit(data, weights="w"),
        "weights array": fit(data, weights=data["w"].to_numpy() ** 2, population="all"),
        "late entry": fit(late, absorbing="death"),
        "no clusters": fit(data, cluster=None),
        "one group": msgee.occupancy("state ~ 1", data, cluster="site", times=4),
    }.items():
        yield from members(name, occ, "estimate", "bse")
        yield f"{name} areas", occ.margins("response").areas(9, start=4)
    occ = msgee.occupancy("state ~ trt", data, cluster="site")
    yield "plot", occ.plot()
    yield "plot(options)", occ.plot(Figure().subplots(1, 2), at_risk=False, **WORDS)
    occ = msgee.occupancy("state ~ trt", msgee.datasets.load_rhdnase(), cluster="site")
    yield "recurrent", occ.time_in_state(168)


def areas_between():
    data = monthly()
    data["arm"] = np.array(["A", "B", "C"])[data["id"] % 3]
    res = msgee.tsop("response ~ arm + age", data, censoring="arm", **AMONG_ALL)
    arms = res.margins("arm")
    yield "areas", arms.areas(10)
    yield "areas(options)", arms.areas(9.5, 0.1, start=2.5, reference="B")
    yield "area(start)", arms.difference("C", "A").area(10, start=3)
    res = msgee.tsop("response ~ trt", data, link="identity", variance="constant", **AMONG_ALL)
    yield "coefficient", res.curve("trt").area(10, start=2)


def counts_and_scores():
    """Synthetic: the stays begun so far, and a utility."""
    data = monthly()
    return data.assign(stays=data.groupby("id").cumcount() + data["id"] % 3)


def means(engine):
    data = counts_and_scores()
    for family, left in (("poisson", "stays"), ("gaussian", "utility")):
        fit = partial(msgee.tsop, f"{left} ~ trt + age", data, engine=engine, times=[3, 8])
        for link in ("log", "identity"):
            for conditional in (True, False):
                options = AMONG_ALL | {"conditional": conditional}
                res = fit(family=family, link=link, **options)
                name = f"{family} {link} conditional={conditional}"
                yield from members(name, res, "params", "bse", "diagnostics")
                yield from estimates(name, res.margins("trt").ratio(1, 0))
        instance = getattr(families, family.title())()
        yield from brief(f"{family} instance", fit(family=instance, **AMONG_ALL))


def mean_curves(cov_type):
    data = counts_and_scores()
    for family, left in (("poisson", "stays"), ("gaussian", "utility")):
        options = AMONG_ALL | {"family": family, "censoring": "trt", "cov_type": cov_type}
        res = msgee.tsop(f"{left} ~ trt + age", data, domain=(3, 8), **options)
        yield from mean_times(family, res)
        yield from members(family, res, "test", "average")
        yield f"{family} predict", res.predict(PATIENTS)
        yield f"{family} band", res.margins("trt")[1].conf_band(**MONTHS)
        yield f"{family} summary", Printed(res.summary([4, 6]).as_text())


def constants(cov_type):
    data = counts_and_scores()
    options = AMONG_ALL | {"cov_type": cov_type, "domain": (3, 8)}
    fit = partial(msgee.tsop, "response ~ trt + const(age + sex)", data, **options)
    res = fit(conditional=True, times=[3, 4, 6, 8])
    yield from members("res", res, "constant", "params", "bse", "pvalues", "test", "test_terms")
    yield from members("res", res, "average")
    yield "conf_band", res.conf_band("trt")
    yield from members("at", res.at(5), "params", "cov_params")
    yield "predict", res.predict(PATIENTS)
    yield from estimates("difference", res.margins("trt").difference(1, 0))
    yield "summary", Printed(res.summary([4, 6]).as_text())
    yield "default domain", fit(conditional=True, times=[4], domain=None).constant
    for by in ("trt", "state"):
        res = fit(censoring=by)
        yield f"by {by} constant", res.constant
        yield from mean_times(f"by {by}", res)
    res = msgee.tsop("stays ~ const(trt * C(ecog))", data, family="poisson", times=[4], **options)
    yield from members("poisson", res, "constant", "params", "bse")


def const_over_visits():
    data = visit_trial(np.random.default_rng(1))
    data["x"] = data["id"] % 7 / 7
    for cov_type in ("robust", "jackknife"):
        for domain in (None, (6, 18), (12, 24)):
            options = {"cluster": "site", "cov_type": cov_type, "domain": domain}
            res = msgee.tsop("y ~ x + const(arm)", data, **options)
            yield from members(f"{cov_type} {domain}", res, "constant", "params", "bse")


def own_domain():
    res = oncology(domain=(100, 200))
    yield from members("res", res, "test", "test_terms", "average", "plot")
    yield "conf_band", res.conf_band("trt")
    yield "another domain", res.test(domain=(60, 150))
    yield from members("difference", res.margins("trt").difference(1, 0), "conf_band", "test")
    yield "refit", res.fit(domain=(60, 260)).average()


def wording():
    res = oncology()
    both = msgee.compare({"typical": res, "all": res.fit(population="all")}, **DRAWS)
    yield "summary", Printed(res.summary([100], **DRAWS, **WORDS).as_text())
    yield "compare", Printed(both.summary(**WORDS).as_text())
    yield "plot", res.plot("trt", **DRAWS, **WORDS)
    yield "curve.plot", res.curve("trt").plot(**DRAWS, **WORDS)
    yield "margins.plot", res.margins("trt").plot(at_risk=True, **DRAWS, **WORDS)
    yield "compare.plot", both.plot("trt", **WORDS)
    yield "describe.plot", msgee.describe(monthly()).plot(**WORDS)
    axis = res.curve("trt").plot(Figure().subplots(), **DRAWS, time_unit="sols").axes[0]
    yield "the unit is shown", "sols" in axis.get_xlabel()
    yield "the label is shown", "Regimen" in res.summary(labels={"trt": "Regimen"}).as_text()


def assessments():
    visits = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "time": [42, 84, 126, 0, 40, 90]})
    visits["state"] = ["PR", "NE", "PD", "SD", "NE", "CR"]
    subjects = pd.DataFrame({"id": [1, 2, 3], "site": [1, 1, 2], "last": [126, 120, 60]})
    subjects["died"] = [150, None, None]
    usual = {"end": "last", "death": "died"}
    yield "visits alone", msgee.from_visits(visits)
    for name, options in {
        "skip": {"skip": "NE", "initial": "SD", "cluster": "site"},
        "unobserved": {"unobserved": ["NE"]},
        "no initial": {"initial": None},
        "absorbing": {"absorbing": "PD", "death": None},
        "common end": {"end": 200},
        "cutoff": {"cutoff": 100},
    }.items():
        yield name, msgee.from_visits(visits, subjects, **usual | options)
    adrs, adsl = msgee.datasets.load_cdisc()
    adrs = adrs[adrs["PARAMCD"] == adrs["PARAMCD"].iloc[0]]
    roles = {"id": "USUBJID", "time": "ADT", "state": "AVALC", "end": "LSTALVDT", "death": "DTHDT"}
    roles |= {"origin": "RANDDT", "unit": "weeks", "skip": "NE", "initial": "SD"}
    cut = adrs["ADT"].sort_values().iloc[len(adrs) * 3 // 4]
    yield "cdisc cutoff", msgee.from_visits(adrs, adsl, cutoff=cut, **roles)
    data = msgee.from_visits(adrs, adsl, **roles)
    yield "cdisc", data
    options = {"cluster": "SITEID", "absorbing": "death", "times": [14, 26]}
    yield from brief("cdisc fit", msgee.tsop("state ~ TRT01P", data, state=["CR", "PR"], **options))


def scores_at_visits():
    """Synthetic scores at up to four visits, as intervals. A third of the subjects die."""
    rng, n = np.random.default_rng(5), 150
    subjects = pd.DataFrame({"id": range(n), "site": np.arange(n) % 25, "trt": np.arange(n) % 2})
    subjects["died"] = np.where(rng.random(n) < 1 / 3, 1 + 2 * (rng.random(n) * 11).round(), np.nan)
    subjects["last"] = subjects["died"].fillna(24)
    visits = subjects[["id"]].merge(pd.DataFrame({"time": [0, 6, 12, 18]}), how="cross")
    visits["score"] = (50 + 30 * rng.random(len(visits)) + 5 * (visits["id"] % 2)).round(1)
    visits = visits[visits["time"] < visits["id"].map(subjects["last"])].assign(state="alive")
    return msgee.from_visits(visits, subjects, end="last", death="died")


def score_of_survivors():
    options = AMONG_ALL | {"conditional": True, "family": "gaussian", "times": [6, 12, 20]}
    yield from brief("res", msgee.tsop("score ~ trt", scores_at_visits(), **options))


def score_after_death():
    data = scores_at_visits()
    yield "intervals", data
    yield from mean_times("res", msgee.tsop("score ~ trt", data, family="gaussian", **AMONG_ALL))


def converter_options():
    wide = pd.DataFrame({"id": [1, 2, 3], "cr": [-5, None, 138], "last": [235, 86, 983]})
    wide["died"] = [1, 1, 0]
    events = {"response": "cr", "death": ("last", "died")}
    yield "at_entry", msgee.from_wide(wide, events, at_entry="response")
    yield "wide cutoff", msgee.from_wide(wide, events, at_entry=["response"], cutoff=100)
    rows = pd.DataFrame({"id": [1, 1, 2], "tstart": [0, 44, 0], "tstop": [44, 235, 286]})
    rows["event"] = ["response", "death", "censor"]
    yield "transitions cutoff", msgee.from_transitions(rows, cutoff=100)
    published = msgee.datasets.load_rhdnase(as_published=True)
    yield "rhdnase as published", published
    roles = {"start": "ivstart", "stop": "ivstop", "end": "end.dt", "origin": "entry.dt"}
    yield "episodes cutoff", msgee.from_episodes(published, cutoff="1992-06-30", **roles)
    data = msgee.from_episodes(published, count="episodes", **roles)
    yield "count", data
    res = msgee.tsop("episodes ~ trt", data, cluster="inst", family="poisson", times=[60, 150])
    yield from brief("mean count", res)
    yield "colon", msgee.datasets.load_colon()
    yield from zip(("adrs", "adsl"), msgee.datasets.load_cdisc(), strict=True)


def large_trial(n, n_sites):
    """Synthetic: one change of state for each subject, with a continuous covariate."""
    site, x, first, change = np.random.default_rng(6).random((4, n))
    data = pd.DataFrame({"id": range(n), "site": (site * n_sites).astype(int), "x": x})
    data["trt"] = data["id"] % 2
    y, when = first < 0.25 + 0.2 * x + 0.1 * data["trt"], np.ceil(change * 1999) / 20
    before, after = data.assign(start=0.0, stop=when, y=y), data.assign(start=when, stop=100, y=~y)
    return pd.concat([before, after], ignore_index=True)


def many_rows():
    """Large enough to be solved on representative rows."""
    res = msgee.tsop("y ~ trt + x", large_trial(20_000, 50), cluster="site")
    yield from members("res", res, "params", "bse", "average", "test")
    yield from members("difference", res.margins("trt").difference(1, 0), "estimate", "bse")


def rounded(band):
    band = band.round(4)
    band.attrs["critical_value"] = round(band.attrs["critical_value"], 3)
    return band


def many_clusters():
    """Above 2,048, clusters share their multipliers. Draws in single precision are rounded."""
    res = msgee.tsop("y ~ trt + x", large_trial(6000, 3000), cluster="site", times=[20, 40, 60, 80])
    draws = DRAWS | {"domain": (20, 80)}
    yield from brief("res", res)
    yield "average", res.average(domain=(20, 80))
    yield "conf_band", rounded(res.conf_band("trt", **draws))
    for kind in KINDS:
        yield f"test({kind})", res.test(null=0.1, kind=kind, **draws)
    yield "difference", rounded(res.margins("trt").difference(1, 0).conf_band(**draws))


ANALYSES = {
    f"{analysis.__name__}-{choice}": partial(analysis, choice)
    for analyses, choices in [
        ((censoring, weights, pooled, constants), ("robust", "jackknife")),
        ((occupancy, mean_curves), ("robust", "jackknife", "small_sample")),
        ((means,), ("statsmodels", "batched")),
    ]
    for analysis in analyses
    for choice in choices
} | {
    analysis.__name__: analysis
    for analysis in (
        *(small_sample, small_sample_probabilities, occupancy_options, areas_between),
        *(const_over_visits, own_domain, wording, assessments, converter_options),
        *(score_of_survivors, score_after_death, many_rows, many_clusters),
    )
}
