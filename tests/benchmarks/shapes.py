"""Fits of many shapes, to time under any version, all with the batched engine.

Run as a module, it reads the name of one of these or of the `analyses` from each line of input, and
answers with its seconds.
"""

import sys
import time
import warnings
from functools import partial

import matplotlib
import numpy as np

import msgee
from tests.benchmarks import analyses
from tests.benchmarks.workloads import FORMULA, OPTIONS, trial

EIGHT = "8,000 subjects, eight covariates"


def with_covariates(data, n):
    """More continuous covariates, and the formula that has them."""
    values = np.random.default_rng(1).standard_normal((n, data["id"].max() + 1))
    columns = {f"z{k}": own[data["id"]] for k, own in enumerate(values)}
    return data.assign(**columns), " + ".join([FORMULA, *columns])


def shapes():
    days, some = trial(400, 100_000, whole_days=True), trial(400, 8000)
    yield "520 subjects", trial(93, 520, whole_days=True), FORMULA, {}
    yield "2,000 subjects", trial(100, 2000), FORMULA, {}
    for n in (1, 3, 11):
        yield f"8,000 subjects, {n + 1} continuous covariates", *with_covariates(some, n), {}
    yield "8,000 subjects, no continuous covariate", some, "state ~ trt + sex + ecog", {}
    yield "8,000 subjects, 200 times", some, FORMULA, {"times": 200}
    yield "100,000 subjects in whole days", days, FORMULA, {}
    yield "The same without a continuous covariate", days, "state ~ trt + sex + ecog", {}
    yield "The same with 4", *with_covariates(days, 3), {}
    yield "The same with the jackknife", days, FORMULA, {"cov_type": "jackknife"}
    small = trial(50, 500, whole_days=True)
    factor = small.assign(ward=small["id"] % 100)
    yield "500 subjects, 100 levels, 40 times", factor, f"{FORMULA} + C(ward)", {"times": 40}


def fit(data, formula, options):
    res = msgee.tsop(formula, data, cluster="site", engine="batched", **OPTIONS, **options)
    assert res.params.shape == res.bse.shape


if __name__ == "__main__":
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", msgee.MsgeeWarning)
    fits = {name: partial(fit, *job) for name, *job in shapes()}
    fits[EIGHT] = partial(fit, *with_covariates(trial(80, 8000), 4), {})
    others = analyses.jobs()
    for name in map(str.strip, sys.stdin):
        call = fits.get(name) or others[name]()
        began = time.perf_counter()
        call()
        print(time.perf_counter() - began, flush=True)
