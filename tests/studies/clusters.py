"""With few clusters: coefficients' bands, regions, the intracluster correlation and pooling."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from msgee import Curve, occupancy, pool, tsop
from msgee.simulation import simulate
from tests.studies import imputation
from tests.studies.common import errors_and_coverage, repeat, save
from tests.studies.generators import (
    bridge_quantile,
    oncology_like,
    passing_response_probability,
    persistent,
    persistent_probability,
)
from tests.studies.small_sample import MONTHLY, RESPONDING, UNEQUAL, covers

N_TRIALS = {"bands": 300, "regions": 400, "correlation": 1000, "pooled": 300}
SMALL = {"cov_type": "small_sample", "engine": "batched"}
SITES = {"cluster": "site", "absorbing": "death"}
# The share is the controls' at its peak, as in the design with 2.5%.
RARE = {
    "1% in the state, 20 sites": ({"n_clusters": 20, "level": -4.9}, 1.0),
    "5% in the state, 20 sites": ({"n_clusters": 20, "level": -3.25}, 1.0),
    "5% in the state, 100 sites": ({"n_clusters": 100, "level": -3.25}, 1.0),
}
N_REGIONS, REGION_EFFECT, MONTH = 30, 0.5, 9
PROBABILITY, N_VISITS = 0.3, 4


def coefficient_band(rng, generator, formula, term, true, **options):
    """A trial in which no time has limits is NaN, so the stored `n` counts those with a band."""
    data, found = generator(rng=rng), {}
    if not (data["state"] == "response").any():
        return {("jackknife", "covered"): np.nan, ("small_sample", "covered"): np.nan}
    res = tsop(formula, data, **SMALL, **options)
    # Without its least width the band is the jackknife's, which saves a second fit.
    unfloored = Curve(replace(res._coefficients, for_bands=None), list(res.params).index(term))
    for analysis, curve in {"jackknife": unfloored, "small_sample": res.curve(term)}.items():
        whole = curve.conf_band()
        band = whole.dropna()
        found[analysis, "covered"] = covers(band, true) if len(band) else np.nan
        found[analysis, "width"] = (band["upper"] - band["lower"]).median()
        found[analysis, "times with limits"] = len(band) / len(whole)
    return found


def monthly(design, effect=0.0, formula="response ~ trt + z", term="trt"):
    generator = partial(persistent, **design, effect=effect)
    return partial(
        coefficient_band, generator=generator, formula=formula, term=term, true=effect, **SITES
    )


def band_designs():
    """(name, effect, measure): every design of small_sample.py, and the rare states."""
    group = {"formula": "state ~ trt + group", "term": "group", "state": "response", **SITES}
    for name, responding in RESPONDING.items():
        generator = partial(oncology_like, responding=responding)
        yield name, 0.0, partial(coefficient_band, generator=generator, true=0, **group)
    for name, (design, alternative) in (MONTHLY | RARE).items():
        for effect in (0.0, alternative):
            yield name, effect, monthly(design, effect)
    paper = {"formula": "response ~ x1 + x2", "term": "x1", "cluster": "cluster", "true": 0}
    for n in (15, 30, 50):
        generator = partial(simulate, n, effect=0.0)
        name = f"The paper's, {n} clusters"
        yield name, 0.0, partial(coefficient_band, generator=generator, **paper)
    unequal = {"n_clusters": 12, "sizes": UNEQUAL, "treated_sites": 6}
    for effect in (0.0, 1.0):
        yield "12 sites of 2 to 150, cluster-randomised", effect, monthly(unequal, effect)
    skewed = monthly({"n_clusters": 15, "skewed": True}, 0.0, "response ~ trt + marker", "marker")
    yield "A log-normal covariate, 15 sites", 0.0, skewed


def in_regions(rng):
    """Regions of 2 to 6 sites, whose effects have a normal copula with correlation 0.5.

    Half of the regions are treated.
    """
    region = np.repeat(np.arange(N_REGIONS), rng.integers(2, 7, N_REGIONS))
    normal = (rng.standard_normal(N_REGIONS)[region] + rng.standard_normal(len(region))) / 2**0.5
    data = persistent(
        len(region),
        rng,
        effect=REGION_EFFECT,
        treated_sites=(region < N_REGIONS / 2).sum(),
        intercept=bridge_quantile(ndtr(normal)),
    )
    return data.assign(region=region[data["site"]])


def regions(rng):
    data, found = in_regions(rng), {}
    control, treated = (persistent_probability(MONTH, trt, REGION_EFFECT) for trt in (0, 1))
    for analysis, nested_in in {"nested": "region", "ignored": None}.items():
        res = tsop("response ~ trt + z", data, times=[MONTH], nested_in=nested_in, **SITES, **SMALL)
        margins = res.margins("trt")
        for name, curve, true in (
            ("coefficient", res.curve("trt"), REGION_EFFECT),
            ("difference", margins.difference(1, 0), treated - control),
            ("probability", margins[1], treated),
        ):
            found[analysis, f"{name} covered"] = covers(curve.conf_int(), true)
            found[analysis, f"{name} error"] = curve.estimate.iloc[0] - true
    return found


def correlation(rng, n_sites, rho):
    """Beta-binomial: a site keeps its probability, and states are drawn afresh at each visit."""
    site = np.repeat(np.arange(n_sites), rng.integers(5, 36, n_sites))
    chance = rng.beta(PROBABILITY * (1 / rho - 1), (1 - PROBABILITY) * (1 / rho - 1), n_sites)
    who, visit = np.indices((len(site), N_VISITS)).reshape(2, -1)
    y = (rng.random(len(who)) < chance[site[who]]) * 1
    data = pd.DataFrame({"site": site[who], "id": who, "time": visit, "y": y})
    curve = tsop("y ~ 1", data, cluster="site", engine="batched").icc()
    first = curve.conf_int().assign(estimate=curve.estimate).iloc[0]
    found = {}
    for name, row in {"pointwise": first, "average": curve.average(domain="visits")}.items():
        found[name, "covered"] = row["lower"] <= rho <= row["upper"]
        found[name, "too low"] = row["upper"] < rho
        found[name, "error"] = row["estimate"] - rho
    return found


def pooled_truth():
    def difference(conditional):
        without, with_marker = (
            passing_response_probability(imputation.TIMES, z, "Markov", conditional) for z in (0, 1)
        )
        return with_marker - without

    truth = imputation.true_coefficients()
    return truth.assign(difference=difference(True), occupancy=difference(False))


def pooled(rng, truth):
    data, x, _, seen = imputation.with_missing_marker(15, rng)
    markers = imputation.imputations(x.to_numpy(), seen, rng)
    completed = [data.assign(marker=values[data["id"]].astype(int)) for values in markers]
    options = {**SITES, "cov_type": "small_sample", "times": imputation.TIMES}
    res = pool(
        tsop("state ~ marker", own, state="response", engine="batched", **options)
        for own in completed
    )
    states = pool(occupancy("state ~ marker", own, **options) for own in completed)
    curves = {
        "marker": res.curve("marker"),
        "difference": res.margins("marker").difference(1, 0),
        "occupancy": states.margins("response").difference(1, 0),
    }
    found = {}
    for name, curve in curves.items():
        measures = errors_and_coverage(name, curve, truth[name], imputation.AT)
        found |= {("pooled", key): value for key, value in measures.items()}
    return found


def jobs():
    """The (setting, measure) of each part."""
    return {
        "bands": [
            ({"design": name, "effect": effect}, job) for name, effect, job in band_designs()
        ],
        "regions": [({"n_regions": N_REGIONS}, regions)],
        "correlation": [
            ({"n_clusters": n, "rho": rho}, partial(correlation, n_sites=n, rho=rho))
            for n in (100, 20)
            for rho in (0.05, 0.2)
        ],
        "pooled": [({"n_clusters": 15}, partial(pooled, truth=pooled_truth()))],
    }


def main():
    for part, own in jobs().items():
        study = f"clusters-{part}"
        save(study, [repeat(study, *job, N_TRIALS[part]) for job in own], ["measures"])


if __name__ == "__main__":
    main()
