"""The three covariances with few clusters, a rare state or a small group."""

from functools import partial

import numpy as np
from scipy.special import expit

from msgee import TSOP
from msgee.simulation import simulate
from tests.studies.common import repeat_each, save
from tests.studies.generators import oncology_like, persistent, persistent_probability

N_DATASETS = 2000
COVARIANCES = ["robust", "jackknife", "small_sample"]
UNEQUAL = [150, 60, 20, 10, 6, 5, 4, 3, 3, 2, 2, 2]
# The options of `persistent`, and the log odds ratio of the alternative.
MONTHLY = {
    "12 sites, cluster-randomised": ({"n_clusters": 12, "treated_sites": 6}, 1.0),
    "8 sites, cluster-randomised": ({"n_clusters": 8, "treated_sites": 4}, 1.0),
    "10 sites, randomised within": ({"n_clusters": 10}, 0.6),
    "3 of 20 sites treated": ({"n_clusters": 20, "treated_sites": 3}, 1.0),
    "2.5% in the state, 20 sites": ({"n_clusters": 20, "level": -4.0}, 1.0),
}
RESPONDING = {"A 90:10 group, 30% respond": 0.3, "A 90:10 group, 10% respond": 0.115}
GROUP_EFFECT = 0.5


def covers(band, true):
    return (band["lower"].le(true) & band["upper"].ge(true)).all()


def of_margins(res, term, truth):
    """`truth(times, level)` is the probability at a level of `term`, which is 0 or 1."""
    margins, found = res.margins(term), {}
    for name, curve in {"probability": margins[1], "difference": margins.difference(1, 0)}.items():
        band = curve.conf_band().dropna()
        times = band.index.to_numpy()
        found[f"{name} covered"] = covers(
            band, truth(times, 1) - (name == "difference") * truth(times, 0)
        )
        found[f"{name} width"] = (band["upper"] - band["lower"]).mean()
    # A band excludes 0 somewhere just when the KS test rejects.
    return {**found, "difference": not covers(band, 0)}


def of_the_paper(res, term):
    band = res.get_prediction({"x1": 0, "x2": 0})[0].conf_band().dropna()
    return {
        "probability covered": covers(band, expit(0.5 * np.log(band.index.to_numpy()))),
        "probability width": (band["upper"] - band["lower"]).mean(),
    }


def measure(rng, generator, formula, term, bands=None, **options):
    model, found = TSOP.from_formula(formula, generator(rng=rng), **options), {}
    for covariance in COVARIANCES:
        res = model.fit(cov_type=covariance, engine="batched")
        own = {"coefficient": res.test(term)["pvalue"].iloc[0] <= 0.05}
        own |= bands(res, term) if bands else {}
        found |= {(covariance, name): value for name, value in own.items()}
    return found


def monthly(design, effect=0.0, formula="response ~ trt + z", term="trt"):
    truth = partial(persistent_probability, effect=effect, level=design.get("level", -0.6))
    return partial(
        measure,
        generator=partial(persistent, **design, effect=effect),
        formula=formula,
        term=term,
        bands=partial(of_margins, truth=truth) if term == "trt" else None,
        cluster="site",
        absorbing="death",
    )


def looked_up(table, times, level):
    return table[level, times.astype(int)]


def minority(responding, effect):
    """The truth is the weighted share in two million patients, half of them in the group."""
    design = {"responding": responding, "group_effect": effect}
    data = oncology_like(np.random.default_rng(0), n_clusters=360_000, minority=0.5, **design)
    data = data.assign(weight=1 / data.groupby("site")["id"].transform("nunique")).dropna()

    def total(rows):
        begun, ended = (
            np.bincount(rows[c].astype(int), rows["weight"], 162) for c in ("start", "stop")
        )
        return np.cumsum(begun - ended)[:159]

    table = [
        total(rows[rows["state"] == "response"]) / total(rows) for _, rows in data.groupby("group")
    ]
    return partial(
        measure,
        generator=partial(oncology_like, **design),
        formula="state ~ trt + group",
        term="group",
        bands=partial(of_margins, truth=partial(looked_up, np.array(table))),
        cluster="site",
        state="response",
        absorbing="death",
    )


def jobs():
    for name, responding in RESPONDING.items():
        for effect in (0.0, GROUP_EFFECT):
            yield {"design": name, "effect": effect}, minority(responding, effect)
    for name, (design, alternative) in MONTHLY.items():
        for effect in (0.0, alternative):
            yield {"design": name, "effect": effect}, monthly(design, effect)
    for n in (15, 30, 50):
        paper = {"formula": "response ~ x1 + x2", "term": "x1", "cluster": "cluster"}
        yield (
            {"design": f"The paper's, {n} clusters", "effect": 0.0},
            partial(
                measure, generator=partial(simulate, n, effect=0.0), bands=of_the_paper, **paper
            ),
        )
    unequal = {"n_clusters": 12, "sizes": UNEQUAL}
    for name, job in {
        "12 sites of 2 to 150, cluster-randomised": monthly({**unequal, "treated_sites": 6}),
        "A log-normal covariate, 15 sites": monthly(
            {"n_clusters": 15, "skewed": True}, formula="response ~ trt + marker", term="marker"
        ),
    }.items():
        yield {"design": name, "effect": 0.0}, job


def main():
    save("small-sample", repeat_each("small", jobs(), N_DATASETS), ["measures"])


if __name__ == "__main__":
    main()
