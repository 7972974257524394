"""A user's program, written against the first release's public API. Its calls must not change.

Each analysis yields (name, result) pairs.
"""

import tempfile
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from statsmodels.genmod.families import links
from statsmodels.iolib.summary2 import summary_col

import msgee

KINDS = ("ks", "l2", "linear")
FORMATS = ("as_text", "as_html", "as_latex", "as_markdown", "as_csv")
TIMES = [60, 100, 150, 200, 260]
DRAWS = {"domain": (100, 200), "n_boot": 199, "rng": 7}
PATIENTS = pd.DataFrame({"trt": [0, 1], "age": [50, 65], "sex": [1, 0]}, index=["a", "b"])


def oncology(formula="response ~ trt + age", **options):
    usual = {"cluster": "site", "state": "response", "absorbing": "death", "times": TIMES}
    return msgee.tsop(formula, msgee.datasets.load_oncology(), **usual | options)


def members(name, owner, *wanted):
    for member in wanted:
        value = getattr(owner, member)
        yield f"{name}.{member}", value() if callable(value) else value


def brief(name, res):
    yield from members(name, res, "params", "bse")


def curve(name, found):
    yield f"{name}.name is text", isinstance(found.name, str)
    yield from members(name, found, "estimate", "bse", "conf_int", "conf_band", "test", "average")
    yield f"{name}.conf_int(0.2)", found.conf_int(0.2)
    yield f"{name}.conf_band(0.2)", found.conf_band(0.2, **DRAWS)
    yield f"{name}.average(0.2)", found.average(0.2, trim=0.25)
    for kind in KINDS:
        yield f"{name}.test(0.3, {kind})", found.test(0.3, kind, **DRAWS)


def coefficients(cov_type):
    res = oncology("response ~ trt * sex + age", cov_type=cov_type)
    yield from members("res", res, "params", "bse", "tvalues", "pvalues", "diagnostics", "engine")
    yield from members("res", res, "cov_type", "conf_int", "summary_frame", "average", "test")
    yield from members("res", res, "test_terms", "test_cluster_size")
    yield from members("model", res.model, "formula", "population", "variance")
    yield "conf_int(0.1)", res.conf_int(0.1)
    yield "summary_frame(0.1)", res.summary_frame(0.1)
    yield "conf_band", res.conf_band("trt")
    yield "conf_band(0.1)", res.conf_band("age", 0.1, **DRAWS)
    yield "conf_band(Generator)", res.conf_band("trt", trim=0.25, rng=np.random.default_rng(3))
    yield "cov_params(t)", res.cov_params(100)
    yield "cov_params(t, s)", res.cov_params(100, 200)
    yield "influence", res.influence(150)
    yield "average(0.1)", res.average(["trt", "age"], 0.1, domain=(80, 220))
    yield "test_terms(draws)", res.test_terms(**DRAWS)
    yield "test_cluster_size(draws)", res.test_cluster_size(**DRAWS)
    for kind in KINDS:
        for null in (0, 0.4) if kind == "linear" else (0, 0.4, "constant"):
            yield f"test({null}, {kind})", res.test(["trt", "sex"], null=null, kind=kind, **DRAWS)
    yield from curve("contrast", res.curve("trt + trt:sex"))
    for t in (100, 123.5):
        point = res.at(t)
        yield from members(f"at({t})", point, "params", "bse", "tvalues", "pvalues", "cov_params")
        yield from members(f"at({t})", point, "conf_int", "nobs", "time", "status")
        yield f"at({t}).conf_int(0.1)", point.conf_int(0.1)
        tested = point.t_test("trt + trt:sex = 0.1")
        yield from members(f"t_test({t})", tested, "effect", "sd", "tvalue", "pvalue", "conf_int")
        tested = point.wald_test("trt = 0, trt:sex = 0")
        yield from members(f"wald_test({t})", tested, "statistic", "pvalue")
    yield "wald_test(matrix)", res.at(100).wald_test(np.eye(5)[1:3], scalar=False).statistic
    yield from members("gee", res.gee(150), "params", "bse", "nobs")
    yield "summary_col", Printed(summary_col([res.at(100), res.at(200)]).as_text())


def probabilities(cov_type):
    res = oncology(cov_type=cov_type)
    yield "predict", res.predict(PATIENTS)
    yield from curve("prediction", res.get_prediction(PATIENTS)[1])
    arms = res.margins("trt")
    yield "levels", list(arms)
    yield from members("margins", arms, "estimate", "bse")
    yield from curve("margin", arms[0])
    yield from curve("difference", arms.difference(1, 0))
    yield from curve("ratio", arms.ratio(1, 0))
    # Here the fitted times reach past the default domain, which TIMES do not.
    res = res.fit(times=[30, *TIMES, 300])
    arms = res.margins("trt")
    yield "wider.average", res.average()
    yield from members("wider margin", arms[0], "test", "average")
    yield from members("wider prediction", res.get_prediction(PATIENTS)[1], "test", "average")
    yield "wider difference", arms.difference(1, 0).average()
    yield "wider ratio", arms.ratio(1, 0).average()


def among_all(cov_type):
    for censoring in (None, "trt", ["trt", "sex"]):
        res = oncology(conditional=False, censoring=censoring, cov_type=cov_type)
        yield from members(f"{censoring}", res, "params", "bse", "diagnostics", "test", "average")
        yield f"{censoring} average within", res.average(domain=(60, 260))
        arms = res.margins("trt")
        yield from members(f"{censoring} ratio", arms.ratio(1, 0), "estimate", "bse")
    death = oncology(state="death", conditional=False, times=[180, 365], cov_type=cov_type)
    yield from members("death", death.margins("trt"), "estimate", "bse")


def areas(cov_type):
    data = msgee.datasets.load_oncology()
    data[["start", "stop"]] = np.ceil(data[["start", "stop"]] / 30)  # months
    data = data[data["start"] != data["stop"]]
    options = {"cluster": "site", "state": "response", "absorbing": "death", "conditional": False}
    for censoring in (None, "trt"):
        res = msgee.tsop(
            "response ~ trt + age", data, censoring=censoring, cov_type=cov_type, **options
        )
        arms = res.margins("trt")
        yield f"{censoring} margin", arms[1].area(10)
        yield f"{censoring} difference", arms.difference(1, 0).area(8.5, 0.1)
        yield f"{censoring} prediction", res.get_prediction(PATIENTS)[0].area(10)


def families(engine):
    for link in ("logit", "cloglog", "probit", "loglog", "log", "identity"):
        for variance in ("binomial", "constant"):
            res = oncology(link=link, variance=variance, engine=engine, times=[100, 200])
            yield from brief(f"{link} {variance}", res)
            yield f"{link} {variance} margins", res.margins("trt").bse
    yield from brief("Cauchy", oncology(link=links.Cauchy(), engine=engine, times=[100, 200]))
    res = oncology(engine=engine, times=[100, 200], population="all")
    yield from members("all", res, "params", "bse", "engine")
    yield from brief("jackknife", res.fit(cov_type="jackknife", link="cloglog"))
    yield from brief("refit", res.fit(population="typical", variance="constant", times=[150]))
    yield from brief("among all", oncology(engine=engine, conditional=False, censoring="trt"))


def separation(engine):
    res = oncology("response ~ trt + sex", times=[0, 15, 25, 100, 410, 542, 837], engine=engine)
    yield from members("res", res, "params", "bse", "pvalues", "diagnostics", "test")
    yield "predict", res.predict(PATIENTS)
    yield from members("margins", res.margins("trt"), "estimate", "bse")


def every_jump():
    data = msgee.datasets.load_rhdnase()
    res = msgee.tsop("exacerbation ~ trt + fev", data, cluster="site", engine="batched")
    yield from members("res", res, "params", "bse", "diagnostics", "test", "average", "test_terms")
    yield "conf_band", res.conf_band("trt")
    yield "difference", res.margins("trt").difference(1, 0).average()
    yield "summary", Printed(res.summary().as_csv())
    model = msgee.TSOP.from_formula("exacerbation ~ trt", data, cluster="site")
    yield from brief("spread", model.fit(times=6, progress=False))
    with joblib.parallel_backend("threading"):
        yield from brief("workers", model.fit(times=6, n_jobs=2, progress=True))
    yield "area", res.margins("trt").difference(1, 0).area(160)
    res = oncology(times=None, conditional=False, censoring="trt")
    yield "area in a year", res.margins("trt").difference(1, 0).area(365)
    res = oncology("response ~ trt", times=None, conditional=False)
    yield "unadjusted area", res.margins("trt")[1].area(365)


def formulas():
    for formula in (
        "C(trt, Treatment(1)) + C(ecog, Sum)",
        "0 + C(trt) + np.log(age)",
        "trt + center(age) + I((age / 10) ** 2)",
        "trt + bs(age, df=3)",
        "trt + scale(age) + I(age > 60)",
    ):
        res = oncology(f"response ~ {formula}", times=[100, 150])
        yield from brief(formula, res)
        yield f"{formula} predict", res.predict(PATIENTS.assign(ecog=[0, 1]))
        yield f"{formula} test_terms", res.test_terms(domain=(100, 150))


def data_options():
    yield from brief("no cluster", oncology(cluster=None))
    yield from brief("two states", oncology(state=["response", "initial"]))
    data = msgee.datasets.load_oncology()
    yield from brief("cluster array", oncology(cluster=data["site"].to_numpy() // 2))
    data = data.assign(y=data["response"] == "response", alive=data["response"] != "death")
    data = data.rename(columns={"id": "patient", "start": "begin", "stop": "until"})
    options = {
        "id": "patient",
        "start": "begin",
        "stop": "until",
        "cluster": "site",
        "times": TIMES,
    }
    yield from brief("at_risk", msgee.tsop("y ~ trt", data, at_risk="alive", **options))
    columns = data[["patient", "begin", "until", "site", "y", "trt", "sex"]].to_dict("list")
    yield from brief("dot", msgee.tsop("y ~ .", columns, missing="raise", **options))
    holes = data.assign(age=data["age"].mask(data["patient"] % 9 == 0))
    formula = "I(response == 'response') ~ age"
    yield from brief("missing", msgee.tsop(formula, holes, missing="drop", **options))
    try:
        msgee.tsop(formula, holes, missing="raise", **options)
    except msgee.MsgeeError as error:
        yield "the error is a ValueError", isinstance(error, ValueError)


def visit_trial(rng, n=180):
    """A synthetic trial with four visits."""
    patients = pd.DataFrame({"id": range(n), "site": (rng.random(n) * 20).astype(int)})
    patients["arm"] = np.array(["A", "B", "C"])[patients["id"] % 3]
    data = patients.merge(pd.DataFrame({"time": [6, 12, 18, 24]}), how="cross")
    chance = 0.35 + 0.15 * (data["arm"] == "B")
    return data.assign(y=rng.random(len(data)) < chance)[data["time"] <= 18 + data["id"] % 10]


def visits():
    data = visit_trial(np.random.default_rng(1))
    res = msgee.tsop("y ~ arm", data.rename(columns={"time": "week"}), cluster="site", time="week")
    yield from members("res", res, "params", "bse", "diagnostics", "test_terms", "average")
    yield "test", res.test("arm", kind="l2", domain=(6, 24))
    yield "difference", res.margins("arm").difference("B", "A").conf_band(domain=(6, 24))
    yield "plot", res.plot("arm", domain=(6, 24))
    data["state"] = np.where(data["y"], "well", "ill")
    data.loc[(data["time"] == 18) & (data["id"] % 10 == 0), "state"] = "dead"
    res = msgee.tsop("well ~ arm", data, cluster="site", absorbing="dead", conditional=False)
    yield from brief("among all", res)


def reports():
    res = oncology()
    other = res.fit(population="all", cov_type="jackknife")
    both = msgee.compare({"typical": res, "all": other})
    yield "compare", both.pvalues
    yield "compare(draws)", msgee.compare({"typical": res, "all": other}, **DRAWS).pvalues
    summaries = {"summary": res.summary(), "compare": both.summary()}
    summaries["odds ratios"] = other.summary([100, 200], 0.1, True, **DRAWS)
    for name, summary in summaries.items():
        for form in FORMATS:
            yield f"{name}.{form}", Printed(getattr(summary, form)())
    yield "plot", res.plot()
    options = {"alpha": 0.1, "exponentiate": True, "at_risk": True}
    yield "plot(options)", res.plot("trt", Figure().subplots(), **options, **DRAWS)
    yield "curve.plot", res.curve("trt").plot(Figure().subplots(), **options)
    yield "margins.plot", res.margins("trt").plot()
    yield "ratio.plot", res.margins("trt").ratio(1, 0).plot()
    yield "compare.plot", both.plot("trt")


def descriptions():
    data = msgee.datasets.load_oncology()
    yield "oncology", data
    yield "rhdnase", msgee.datasets.load_rhdnase()
    options = {"cluster": "site", "absorbing": "death", "state": "response"}
    found = msgee.describe(data[data.index % 17 != 3], "response ~ trt", **options)
    yield from members("describe", found, "n_subjects", "cluster_sizes", "transitions", "n_gaps")
    yield from members("describe", found, "person_time", "n_late_entries", "plot")
    yield "sound", [len(found.errors), len(found.warnings)]
    overlapping = pd.concat([data, data.head(1).assign(stop=300)])
    yield "faulty", bool(msgee.describe(overlapping, "response ~ trt", **options).errors)


def converters():
    wide = pd.DataFrame({"who": [1, 2, 3], "site": [1, 1, 2], "cr": [44, None, 38]})
    wide = wide.assign(relapse=[113, None, None], last=[235, 286, 983], died=[1, 1, 0])
    events = {"response": "cr", "relapsed": "relapse", "death": ("last", "died")}
    names = {"id": "who", "cluster": "site"}
    yield "wide", msgee.from_wide(wide, events, initial="stable", absorbing="death", **names)
    dates = {
        "entered": ["2024-01-10", "2024-02-01"],
        "responded": ["2024-03-06", None],
        "died": [None, "2024-06-20"],
        "seen": ["2024-10-16", "2024-06-20"],
    }
    events = {"response": "responded", "death": "died"}
    for unit in ("days", "weeks", "months", "years"):
        yield unit, msgee.from_wide(dates, events, end="seen", origin="entered", unit=unit)

    rows = pd.DataFrame({"id": [1, 1, 2], "tstart": [0, 44, 0], "tstop": [44, 235, 286]})
    survival = rows.assign(event=["response", "death", "censor"])
    yield "survival", msgee.from_transitions(survival, initial="stable")
    named = rows.set_axis(["who", "a", "b"], axis=1).assign(site=1, was=["well", "ill", "well"])
    named["now"] = ["ill", "dead", "lost"]
    roles = {"start": "a", "stop": "b", "source": "was", "target": "now"}
    yield (
        "named",
        msgee.from_transitions(named, censored="lost", absorbing="dead", **roles, **names),
    )
    mstate = pd.DataFrame(
        [(1, 1, 2, 0, 4, 1), (1, 1, 3, 0, 4, 0), (1, 2, 3, 4, 9, 1), (2, 1, 2, 0, 7, 0)],
        columns=["id", "from", "to", "Tstart", "Tstop", "made"],
    )
    yield "mstate", msgee.from_transitions(mstate, status="made")

    episodes = pd.DataFrame({"who": [1, 1, 1, 2], "site": 1, "on": [-3, 65, 70, None]})
    episodes = episodes.assign(off=[8, 75, 90, None], last=[168, 168, 168, 170], died=[0, 0, 0, 1])
    roles = {"start": "on", "stop": "off", "end": "last", **names}
    yield "episodes", msgee.from_episodes(episodes, **roles)
    yield "died", msgee.from_episodes(episodes, state="ill", otherwise="well", died="died", **roles)

    def dated(frame, *columns):
        entered = pd.Timestamp("2024-01-10")
        dates = {name: entered + pd.to_timedelta(frame[name], unit="D") for name in columns}
        return frame.assign(entered=entered, **dates)

    clock = {"origin": "entered", "unit": "weeks"}
    yield "dated transitions", msgee.from_transitions(dated(survival, "tstart", "tstop"), **clock)
    yield (
        "dated episodes",
        msgee.from_episodes(dated(episodes, "on", "off", "last"), **roles, **clock),
    )


def simulations():
    simulate, run_study = msgee.simulation.simulate, msgee.simulation.run_study
    yield "simulate", simulate(6, rng=1)
    yield "simulate(options)", simulate(6, "5-105", 0.5, [0.5, 1, 2], np.random.default_rng(2))
    tables = ("pointwise", "bands", "tests", "measures", "n_datasets", "n_failed")
    generator = partial(simulate, 12, grid=[0.4, 0.8, 1.2])
    truth = {"x1": -0.25, "Intercept": lambda t: 0.5 * np.log(t)}
    study = run_study(generator, "response ~ x1 + x2", cluster="cluster", truth=truth, n_datasets=3)
    yield from members("paper", study, "pointwise", "bands", "tests")
    analyses = {"robust": {}, "jackknife": {"cov_type": "jackknife"}, "none": {"cluster": "lost"}}
    options = {"cluster": "site", "analyses": analyses, "at": [12], "alpha": 0.2, "rng": 5}
    options |= {"truth": {"arm[T.C]": 0}, "measure": lambda res: {"se": res.bse.iloc[0, 1]}}

    def generator(rng):
        data = visit_trial(rng)
        return data.assign(lost=data["site"] * (rng.random() < 0.5))  # sometimes one cluster

    with tempfile.TemporaryDirectory() as folder:
        for n in (2, 4):
            path = Path(folder) / "study.jsonl"
            study = run_study(generator, "y ~ arm", n_datasets=n, checkpoint=path, **options)
    yield from members("resumed", study, *tables)
    yield "failures", study.failures[["dataset", "analysis"]]


class Printed(str):
    """Text whose numbers are promised, and whose words are not."""


ANALYSES = {
    f"{analysis.__name__}-{choice}": partial(analysis, choice)
    for analyses, choices in [
        ((coefficients, probabilities, among_all, areas), ("robust", "jackknife")),
        ((families, separation), ("statsmodels", "batched")),
    ]
    for analysis in analyses
    for choice in choices
} | {
    analysis.__name__: analysis
    for analysis in (
        *(every_jump, formulas, data_options, visits),
        *(reports, descriptions, converters, simulations),
    )
}
