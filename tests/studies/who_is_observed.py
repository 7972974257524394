"""Weights for drop-out, gaps and confounding, and the warning that drop-out is not ignorable."""

import warnings
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import optimize, special

from msgee import tsop
from tests.studies.common import repeat, save

END, MONTH = 12, 9
STATES = np.array(["stable", "progression", "death", None])
STABLE, PROGRESSION, DEATH, UNSEEN = range(4)
DYING = np.array([0.02, 0.08, 1])
AMONG_ALL = {"absorbing": "death", "conditional": False, "times": [MONTH], "engine": "batched"}


@dataclass(frozen=True)
class Trial:
    """A monthly illness-death chain. Patients leave between visits, at the half months."""

    rate: float = 0.08  # Of progression, a month.
    by_state: float = 1  # The hazard ratio of drop-out after progression.
    by_x: float = 1  # And for one SD of x.
    staggered: bool = False
    missed: bool = False
    confounded: bool = False

    def progressing(self, large, trt, x):
        return -np.expm1(-self.rate * np.exp(0.8 * (large - 0.5) - 0.5 * trt + 0.7 * x))

    def leaving(self, base, progressed, x):
        return -np.expm1(-base * self.by_state**progressed * self.by_x**x)

    def chain(self, large, trt, base, months):
        """Exactly: the shares in progression after so many months, and gone before then."""
        x, w = ([-1.0, 1.0], [1, 1]) if self.confounded else special.roots_hermitenorm(40)
        x, stable, ill, gone = np.array(x), np.array(w) / np.sum(w), 0, 0
        p = self.progressing(large, trt, x)
        for _ in range(months):
            lost = stable * self.leaving(base, 0, x), ill * self.leaving(base, 1, x)
            stable = (stable - lost[0]) * (1 - DYING[STABLE])
            ill = (ill - lost[1]) * (1 - DYING[PROGRESSION]) + stable * p
            stable, gone = stable * (1 - p), gone + sum(lost)
        return np.array([ill.sum(), gone.sum()])

    def draw(self, rng, n_sites, n=None):
        """Large sites have 30 patients to the small ones' 10, or shares of `n` in that ratio."""
        large = rng.integers(2, size=n_sites)
        sizes = 10 + 20 * large
        if n is not None:
            sizes = 1 + rng.multinomial(n - n_sites, sizes / sizes.sum())
        site = np.repeat(np.arange(n_sites), sizes)
        n = len(site)
        x = rng.choice([-1.0, 1.0], n) if self.confounded else rng.normal(size=n)
        trt = (rng.random(n) < special.expit(0.8 * x * self.confounded)) * 1
        p, state = self.progressing(large[site], trt, x), np.zeros((n, END + 1), int)
        for month in range(END):
            now = state[:, month]
            alive = np.maximum(now, rng.random(n) < p)
            state[:, month + 1] = np.where(rng.random(n) < DYING[now], DEATH, alive)

        chance = self.leaving(base_rate(self), state[:, :END] == PROGRESSION, x[:, None])
        leaves = (rng.random((n, END)) < chance) & (state[:, :END] != DEATH)
        leaves = np.where(leaves.any(axis=1), leaves.argmax(axis=1), END + 1)
        cut_off = rng.integers(4, END + 1, n) if self.staggered else END
        last = np.minimum(leaves, cut_off)
        if self.missed:
            unseen = rng.random((n, END)) < 0.2 + 0.2 * trt[:, None]
            state[:, 1:][unseen & (state[:, 1:] != DEATH)] = UNSEEN

        changes = np.diff(state, prepend=-1) != 0
        who, start = np.nonzero(changes & (np.arange(END + 1) <= last[:, None]))
        stop = np.where(np.diff(who, append=n) == 0, np.roll(start, -1), last[who] + 0.5)
        rows = {"id": who, "start": start, "stop": stop, "state": STATES[state[who, start]]}
        people = {"site": site, "trt": trt, "x": x, "left": (leaves <= cut_off) * 1}
        people["noise"] = rng.normal(size=n)
        return pd.DataFrame(rows | {name: values[who] for name, values in people.items()})


@cache
def base_rate(trial):
    """That at which a quarter of the patients drop out, were there no staggered cut-off."""

    def excess(base):
        small, large = (sum(trial.chain(k, trt, base, END)[1] for trt in (0, 1)) for k in (0, 1))
        return (small + 3 * large) / 8 - 0.25

    return optimize.brentq(excess, 0, 1)


@cache
def truth(trial, trt):
    """For the typical member: both kinds of site count equally, whatever their size."""
    return np.mean([trial.chain(large, trt, 0, MONTH)[0] for large in (0, 1)])


def warned(rng, trial, n_sites, n, **options):
    data = trial.draw(rng, n_sites or 10, n)
    cluster = "site" if n_sites else None
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        tsop("progression ~ trt + x", data, cluster=cluster, **AMONG_ALL, **options)
    fired = any("Drop-out depends on" in str(w.message) for w in heard)
    return {("warning", "fired"): fired, ("data", "left"): data.groupby("id")["left"].max().mean()}


def accuracy(rng, trial, n_sites, formula="progression ~ trt", carry=False, **options):
    data = trial.draw(rng, n_sites)
    if carry:
        data["state"] = data["state"].ffill()
    covariance = "robust" if n_sites == 100 else "small_sample"
    options = {"censoring": "trt", "cov_type": covariance, **AMONG_ALL, **options}
    margins, found = tsop(formula, data, cluster="site", **options).margins("trt"), {}
    for name, curve, true in (
        ("treated", margins[1], truth(trial, 1)),
        ("difference", margins.difference(1, 0), truth(trial, 1) - truth(trial, 0)),
    ):
        lower, upper = curve.conf_int().loc[MONTH, ["lower", "upper"]]
        found[covariance, f"{name} error"] = curve.estimate[MONTH] - true
        found[covariance, f"{name} covered"] = lower <= true <= upper
    return found


def warning_jobs():
    for cause, trial, n_sites in (("state", Trial(by_state=15), 10), ("x", Trial(by_x=2), 50)):
        late = replace(trial, staggered=True)
        for end, own, options in (
            ("shared", trial, {}),
            ("staggered", late, {}),
            ("staggered with dropout", late, {"dropout": "left"}),
        ):
            job = partial(warned, trial=own, n_sites=n_sites, n=500, **options)
            yield {"cause": cause, "end": end, "n_clusters": n_sites, "n_patients": 500}, job
    sound = [("none", Trial(), k, n) for k in (5, 10, 50, 0) for n in (100, 2000)]
    for cause, trial, n_sites, n in [*sound, ("none in a rare state", Trial(rate=0.003), 10, 500)]:
        job = partial(warned, trial=trial, n_sites=n_sites, n=n)
        yield {"cause": cause, "end": "shared", "n_clusters": n_sites, "n_patients": n}, job


def accuracy_jobs():
    """Each with whether its assumptions hold. Where they do not, only the bias is of interest."""
    by_x, cox = Trial(by_x=2), {"censoring": "~ x + strata(trt)"}
    late, missed = replace(by_x, staggered=True), Trial(missed=True)
    confounded, right = Trial(confounded=True), {"formula": "progression ~ trt * x"}
    for design, trial, method, holds, options in (
        ("drop-out", by_x, "naive", False, {}),
        ("drop-out", by_x, "model", True, cox),
        ("cut-off", late, "naive", False, {}),
        ("cut-off", late, "model", False, cox),
        ("cut-off", late, "dropout", True, {**cox, "dropout": "left"}),
        ("gaps", missed, "carried", False, {"carry": True}),
        ("gaps", missed, "weighted", True, {"gaps": "weight"}),
        ("confounding", confounded, "naive", False, {}),
        ("confounding", confounded, "wrong outcome", True, {"propensity": "trt ~ x"}),
        (
            "confounding",
            confounded,
            "wrong propensity",
            True,
            {**right, "propensity": "trt ~ noise"},
        ),
    ):
        for n_sites in (100, 15) if holds else (100,):
            job = partial(accuracy, trial=trial, n_sites=n_sites, **options)
            yield {"design": design, "method": method, "n_clusters": n_sites}, job, holds


def the_warning():
    tables = [repeat("who-warning", setting, job, 200) for setting, job in warning_jobs()]
    save("who-warning", tables, ["measures"])


def the_weights():
    tables = [
        repeat("who-weights", setting, job, 350 if holds else 60)
        for setting, job, holds in accuracy_jobs()
    ]
    save("who-weights", tables, ["measures"])


if __name__ == "__main__":
    the_warning()
    the_weights()
