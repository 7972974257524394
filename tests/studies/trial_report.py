"""Tipping points, tests of interaction between subgroups, and tests of non-inferiority."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from msgee import occupancy, subgroups, tsop
from tests.studies.common import repeat, save
from tests.studies.who_is_observed import MONTH, Trial, base_rate

K, FIRST, N_TRIALS = 0.5, 3, 400
COVARIANCE = {100: "robust", 15: "small_sample"}
FORMULA = "progression ~ trt"
COMMON = {"cluster": "site", "absorbing": "death", "dropout": "left"}
REGRESSION = {**COMMON, "conditional": False, "censoring": "trt", "engine": "batched"}


@dataclass(frozen=True)
class UnevenTrial(Trial):
    """Treatment works only in large sites, so subgroups that share sites are correlated."""

    def progressing(self, large, trt, x):
        return -np.expm1(-self.rate * np.exp(0.8 * (large - 0.5) - trt * large + 0.7 * x))

    def draw(self, rng, n_sites, n=None):
        """With two columns that have no effect: `marker` cuts across sites, `region` does not."""
        data = super().draw(rng, n_sites, n)
        return data.assign(marker=(data["noise"] > 0) * 1, region=data["site"] % 3)


TRIAL = UnevenTrial(staggered=True)


@cache
def truth(k=1):
    """The typical member's difference, treated less control, by half month from 0 to `MONTH`.

    Treated drop-outs have k times the probability of progression that they would have had.
    """

    def share(trt, base):
        months = range(1, MONTH + 1)
        ill = [np.mean([TRIAL.chain(large, trt, base, m)[0] for large in (0, 1)]) for m in months]
        return np.outer([0, *ill], [1, 1 - TRIAL.leaving(base, 1, 0)]).ravel()[:-1]

    everybody, stayed = share(1, 0), share(1, base_rate(TRIAL))
    return stayed + k * (everybody - stayed) - share(0, 0)


def tipping(margins, analysis):
    found, true = {}, truth(K)
    for name, when, value in (
        ("time", {"at": MONTH}, true[-1]),
        ("area", {"tau": MONTH}, true[:-1].sum() / 2),
    ):
        table = margins.tipping_point(1, 0, **when).table([K, 1])
        for kind, k in (("tipped", K), ("main", 1)):
            row = table.loc[k]
            found[analysis, f"{kind} {name} error"] = row["estimate"] - value
            found[analysis, f"{kind} {name} se"] = row["bse"]
            found[analysis, f"{kind} {name} covered"] = row["lower"] <= value <= row["upper"]
    return found


def non_inferiority(margins):
    found, difference = {}, margins.difference(1, 0)
    for name, test, true in (
        ("area", partial(difference.area, MONTH), truth()[:-1].sum() / 2),
        (
            "average",
            partial(difference.average, domain=(FIRST, MONTH)),
            truth()[2 * FIRST : -1].mean(),
        ),
    ):
        for side in ("less", "greater"):
            row = test(alpha=0.025, null=true, alternative=side)
            found["one-sided", f"{name} {side}"] = rejects(row["pvalue"], 0.025)
        found["one-sided", f"{name} error"] = row["estimate"] - true
        found["one-sided", f"{name} se"] = row["bse"]
    return found


def rejects(pvalue, level):
    """NaN without a p-value, so that the stored `n` counts the tests that were made."""
    return np.nan if np.isnan(pvalue) else pvalue < level


def differences(rng, n_sites):
    data, options = TRIAL.draw(rng, n_sites), {"cov_type": COVARIANCE[n_sites]}
    fit = tsop(FORMULA, data, times=list(range(FIRST, MONTH + 1)), **REGRESSION, **options)
    margins = fit.margins("trt")
    states = occupancy("state ~ trt", data, **COMMON, **options).margins("progression")
    return tipping(margins, "tsop") | tipping(states, "occupancy") | non_inferiority(margins)


def interactions(rng, n_sites):
    data, by = TRIAL.draw(rng, n_sites), ["marker", "region"]
    table = subgroups(
        FORMULA, data, by=by, at=MONTH, cov_type=COVARIANCE[n_sites], **REGRESSION
    ).table
    found = {}
    for column in by:
        own = table.loc[column]
        found["subgroups", f"{column} rejected"] = rejects(own["interaction_pvalue"].iloc[0], 0.05)
        found["subgroups", f"{column} lost a row"] = own["estimate"].isna().any()
    return found


if __name__ == "__main__":
    tables = [
        repeat(
            "trial-report",
            {"part": job.__name__, "n_clusters": n},
            partial(job, n_sites=n),
            N_TRIALS,
        )
        for job in (differences, interactions)
        for n in COVARIANCE
    ]
    save("trial-report", tables, ["measures"])
