"""Coverage of `occupancy`'s bands, mean times, quality-adjusted time and time in favour."""

from functools import partial

import numpy as np
import pandas as pd

from msgee import occupancy
from tests.studies.common import errors_and_coverage, repeat_each, save
from tests.studies.generators import illness_death, illness_death_states

TAU = 60
ORDER = ["death", "initial", "response"]
UTILITIES = {"initial": 0.6, "response": 0.9}
WEEKS = np.arange(5.0, TAU + 1)


def truths():
    """Whole weeks make each curve a step function, so its area is a sum."""
    control, treated = (illness_death_states(np.arange(TAU), trt)[ORDER] for trt in (0, 1))
    a, b = treated["response"].sum(), control["response"].sum()
    better = np.sign(np.arange(3)[:, None] - np.arange(3))
    gained = (treated - control)[list(UTILITIES)].sum() @ pd.Series(UTILITIES)
    favour = (treated.to_numpy() @ better * control.to_numpy()).sum()
    return {
        "mean time": a,
        "difference": a - b,
        "ratio": a / b,
        "quality": gained,
        "favour": favour,
    }


def measure(rng, n_clusters, true, curves):
    data, found = illness_death(n_clusters, rng), {}
    for covariance in ("robust", "small_sample"):
        occ = occupancy("state ~ trt", data, cluster="site", cov_type=covariance, times=WEEKS)
        arms = occ.margins("response")
        own = errors_and_coverage("response", arms[1], curves[1]["response"], [])
        own |= errors_and_coverage("death", occ.margins("death")[1], curves[1]["death"], [])
        gap = (curves[1] - curves[0])["response"]
        own |= errors_and_coverage("difference", arms.difference(1, 0), gap, [])
        rows = dict(arms.areas(TAU).xs(1, level="trt").iterrows())
        rows["quality"] = occ.margins(UTILITIES).difference(1, 0).area(TAU)
        rows["favour"] = occ.time_in_favor(1, 0, order=ORDER, tau=TAU).loc["overall"]
        for name, row in rows.items():
            own[f"{name} error"] = row["estimate"] - true[name]
            own[f"{name} covered"] = row["lower"] <= true[name] <= row["upper"]
        found |= {(covariance, name): value for name, value in own.items()}
    return found


def main():
    known = {"true": truths(), "curves": [illness_death_states(WEEKS, trt) for trt in (0, 1)]}
    jobs = [({"n_clusters": n}, partial(measure, n_clusters=n, **known)) for n in (20, 100)]
    save("all-states", repeat_each("all-states", jobs), ["measures"])


if __name__ == "__main__":
    main()
