"""Readings of the paper's rule for cluster sizes, at one time, with sizes 5-105 and 200 clusters.

The paper sorts clusters by two medians without saying whether they are the distributions' or the
sample's, and gives no cut points for this range.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from tests.studies.common import paper_truth, run, save

N_CLUSTERS, TIME = 200, 0.4
READINGS = [
    ("distribution", (5, 30, 80, 105)),
    ("distribution", (5, 45, 65, 105)),
    ("distribution", (5, 15, 95, 105)),
    ("sample", (5, 30, 80, 105)),
]


def one_visit(medians, cuts, rng):
    frailty = 1 / (2 * rng.standard_normal(N_CLUSTERS) ** 2)
    angle = np.pi / 2 * rng.random(N_CLUSTERS)
    intercept = 2 * np.log(np.tan(angle))
    middle = {
        "distribution": (1 / (2 * ndtri(0.75) ** 2), 0),
        "sample": (np.median(frailty), np.median(intercept)),
    }[medians]
    tier, cuts = (frailty >= middle[0]) * 1 + (intercept >= middle[1]), np.array(cuts)
    cluster = np.repeat(np.arange(N_CLUSTERS), rng.integers(cuts[tier], cuts[tier + 1] + 1))
    n = len(cluster)
    x1, x2 = rng.normal(0, 2, n), rng.normal(0, 3, n)
    hazard = frailty[cluster] * np.exp(-0.5 * (x1 + x2)) + 0.1
    response = rng.random(n) < expit(intercept[cluster] + np.log(TIME) - 0.5 * (x1 + x2))
    columns = {"cluster": cluster, "id": np.arange(n), "time": TIME, "x1": x1, "x2": x2}
    return pd.DataFrame(columns).assign(response=response, seen=rng.exponential(1 / hazard) > TIME)


def main():
    settings = [
        run(
            "rule",
            {"medians": medians, "cuts": " ".join(map(str, cuts))},
            partial(one_visit, medians, cuts),
            "response ~ x1 + x2",
            at_risk="seen",
            analyses={"proposed": {"cluster": "cluster"}, "FYK04": {}},
            truth=paper_truth(-0.25),
            at=[TIME],
        )
        for medians, cuts in READINGS
    ]
    save("size-rule", settings, ["pointwise"])


if __name__ == "__main__":
    main()
