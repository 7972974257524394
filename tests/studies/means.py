"""Coverage for counts and scores, and what a constant effect gains."""

from functools import partial

import numpy as np
import pandas as pd

from msgee import TSOP
from tests.studies.common import errors_and_coverage, repeat_each, save
from tests.studies.generators import (
    COUNT_EFFECTS,
    SCORE_EFFECTS,
    counts_and_scores,
    persistent,
    persistent_probability,
)

MONTHS = np.arange(4.0, 21)
DOMAIN = (MONTHS[0], MONTHS[-1])
COVARIANCES = ("robust", "small_sample")


def covers(row, true):
    return row["lower"] <= true <= row["upper"]


def measure(rng, generator, outcome, effects, mean, **options):
    """`mean` is the truth in the treated arm. Treatment's effect is taken as free, z's as both."""
    data, found = generator(rng=rng), {}
    for kind, z in (("free", "z"), ("const", "const(z)")):
        model = TSOP.from_formula(f"{outcome} ~ trt + {z}", data, cluster="site", **options)
        for covariance in COVARIANCES:
            res = model.fit(times=MONTHS, domain=DOMAIN, cov_type=covariance, engine="batched")
            trt = pd.Series(effects["trt"], MONTHS)
            own = errors_and_coverage("trt", res.curve("trt"), trt, [12])
            own |= errors_and_coverage("mean", res.margins("trt")[1], pd.Series(mean, MONTHS), [])
            average = res.constant.loc["z"] if kind == "const" else res.average("z").loc["z"]
            own["z covered"] = covers(average, effects["z"])
            own["z error"] = average["estimate"] - effects["z"]
            own["z error at 12"] = res.params.loc[12, "z"] - effects["z"]
            found |= {(covariance, f"{kind} {name}"): value for name, value in own.items()}
    return found


def jobs():
    rate = 0.15 * np.exp(COUNT_EFFECTS["trt"]) * (1 + np.exp(COUNT_EFFECTS["z"])) / 2
    score = 50 - MONTHS / 2 + SCORE_EFFECTS["trt"] + SCORE_EFFECTS["z"] / 2
    chance = persistent_probability(MONTHS, 1, 0.5)
    for n in (20, 100):
        numbers, states = partial(counts_and_scores, n), partial(persistent, n, effect=0.5)
        for family, generator, outcome, effects, mean, options in (
            ("poisson", numbers, "count", COUNT_EFFECTS, rate * MONTHS, {}),
            ("gaussian", numbers, "score", SCORE_EFFECTS, score, {}),
            (
                "binomial",
                states,
                "response",
                {"trt": 0.5, "z": 0.5},
                chance,
                {"absorbing": "death"},
            ),
        ):
            known = {"outcome": outcome, "effects": effects, "mean": mean, "family": family}
            job = partial(measure, generator=generator, **known, **options)
            yield {"family": family, "n_clusters": n}, job


def main():
    save("means", repeat_each("means", jobs()), ["measures"])


if __name__ == "__main__":
    main()
