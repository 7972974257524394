"""Bias and coverage with conditional=False, in an illness-death model with informative sizes."""

from functools import partial

import numpy as np
from scipy.special import logit

from tests.studies.common import BOTH_COVARIANCES, run, save
from tests.studies.curves import band_covers
from tests.studies.generators import illness_death
from tests.studies.generators import illness_death_probability as probability

TAU = 60
AT = [10, 30, 50]


def difference(t):
    return probability(t, 1) - probability(t, 0)


def measure(res):
    margins, found = res.margins("trt"), {}
    curves = {
        "control": (margins[0], partial(probability, trt=0)),
        "treated": (margins[1], partial(probability, trt=1)),
        "difference": (margins.difference(1, 0), difference),
    }
    for name, (curve, truth) in curves.items():
        area, true = curve.area(TAU), truth(np.arange(TAU)).sum()
        found[f"{name} band"] = band_covers(curve, truth)
        found[f"{name} area error"] = area.estimate - true
        found[f"{name} area se"] = area.bse
        found[f"{name} area covered"] = area.lower <= true <= area.upper
        for t in AT:
            found[f"{name} error at {t}"] = curve.estimate.asof(t) - truth(np.array([t]))[0]
    return found


def main():
    truth = {
        "Intercept": lambda t: logit(probability(t, 0)),
        "trt": lambda t: logit(probability(t, 1)) - logit(probability(t, 0)),
    }
    settings = [
        run(
            "unconditional",
            {"n_clusters": n},
            partial(illness_death, n),
            "response ~ trt",
            cluster="site",
            absorbing="death",
            conditional=False,
            censoring="trt",
            analyses=BOTH_COVARIANCES,
            truth=truth,
            measure=measure,
            at=AT,
        )
        for n in (30, 100)
    ]
    save("unconditional", settings, ["pointwise", "bands", "measures"])


if __name__ == "__main__":
    main()
