"""What users did with the last release beside plain fits, to time under any version.

Each job is made by a function, which prepares what is not timed and returns the call that is.
"""

import io
from functools import cache, partial

import numpy as np

import msgee
from tests.benchmarks import workloads
from tests.benchmarks.workloads import FORMULA, OPTIONS

SIZES = {
    "520 subjects": (93, 520, True),
    "4,000 subjects": (100, 4000, False),
    "100,000 subjects in whole days": (400, 100_000, True),
}
TRIAL, CONTINUOUS, REGISTRY = SIZES
AMONG_ALL, BY_STATE = {"conditional": False}, {"censoring": ["trt", "state"], "conditional": False}


layouts = cache(workloads.layouts)


@cache
def data_of(size):
    return workloads.trial(*SIZES[size])


def fit(data, formula=FORMULA, **options):
    fixed = {"cluster": "site", "engine": "batched", **OPTIONS}
    return msgee.tsop(formula, data, **{**fixed, **options})


def all_states(data, **options):
    return msgee.occupancy("state ~ trt", data, **{"cluster": "site", **options})


def difference(res):
    return res.margins("trt").difference(1, 0)


def score(data):
    data = data.assign(score=data["age"] + 5 * (data["state"] == "response"))
    return fit(data, "score ~ trt + sex", state=None, family="gaussian")


def pooled(data):
    fits = [fit(data.assign(age=data["age"] + k * data["sex"]), times=20) for k in range(3)]
    return msgee.pool(fits).summary()


EVERY, SMALLER = list(SIZES), [TRIAL, CONTINUOUS]
#: Whole analyses, from the frame on: the sizes, and the function of the data.
ANALYSES = {
    "Fit and `summary()`": (EVERY, lambda d: fit(d).summary()),
    "Fit at two times": (EVERY, partial(fit, times=[100, 200])),
    "Fit among all at two times": (EVERY, partial(fit, times=[100, 200], **AMONG_ALL)),
    "Fit by state at two times": (EVERY, partial(fit, times=[100, 200], **BY_STATE)),
    "Fit among all": (EVERY, partial(fit, **AMONG_ALL)),
    "Fit without clusters": (EVERY, partial(fit, cluster=None)),
    "Fit with the jackknife": (SMALLER, partial(fit, cov_type="jackknife")),
    "Fit with the cloglog link": (SMALLER, partial(fit, link="cloglog")),
    "Fit with `const`": (EVERY, partial(fit, formula="state ~ const(trt) + age")),
    "Fit of a score": (EVERY, score),
    "`small_sample`, `summary()`": ([TRIAL], lambda d: fit(d, cov_type="small_sample").summary()),
    "Fit and band of margins": (EVERY, lambda d: difference(fit(d)).conf_band()),
    "Fit and margins at two times": (EVERY, lambda d: difference(fit(d, times=[100, 200])).bse),
    "Fit and area by state": (SMALLER, lambda d: difference(fit(d, **BY_STATE)).area(365)),
    "Fit and `test_censoring()`": (SMALLER, lambda d: fit(d, times=20).test_censoring()),
    "Three fits pooled": (SMALLER, pooled),
    "`occupancy` with `bse`": (EVERY, lambda d: all_states(d).bse),
    "`occupancy` and `time_in_state`": (EVERY, lambda d: all_states(d).time_in_state(365)),
    "`describe`": (EVERY, lambda d: str(msgee.describe(d, FORMULA, cluster="site", **OPTIONS))),
}
#: What follows a fit, which is not timed.
AFTER_A_FIT = {
    "`test()`": lambda res: res.test(),
    "`average()`": lambda res: res.average(),
    "`test_terms()`": lambda res: res.test_terms(),
    "`test_cluster_size()`": lambda res: res.test_cluster_size(),
    "A band of margins": lambda res: difference(res).conf_band(),
    "`plot()`": lambda res: res.plot().savefig(io.BytesIO(), format="pdf"),
}


def whole(analysis, size):
    return partial(analysis, data_of(size))


def after_a_fit(step, size):
    return partial(step, fit(data_of(size)))


def converter(name, n_rows):
    return layouts(n_rows)[name]


def simulation():
    return lambda: [msgee.simulation.simulate(100, rng=np.random.default_rng(k)) for k in range(20)]


def jobs():
    found = {}
    for title, (sizes, analysis) in ANALYSES.items():
        found |= {f"{title}, {size}": partial(whole, analysis, size) for size in sizes}
    for title, step in AFTER_A_FIT.items():
        found |= {f"{title}, {size}": partial(after_a_fit, step, size) for size in SMALLER}
    for n in (5000, 400_000):
        for name in ("from_wide", "from_transitions", "from_episodes", "from_visits"):
            found[f"`{name}`, {n:,} rows"] = partial(converter, name, n)
    return found | {"20 simulated trials": simulation}
