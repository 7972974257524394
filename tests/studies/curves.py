"""Size, power and coverage of the tests and bands that follow a fit."""

from functools import partial

import numpy as np
from scipy.special import expit

from tests.studies.common import BOTH_COVARIANCES, run, save
from tests.studies.generators import (
    baseline,
    effect_over_time,
    persistent,
    persistent_probability,
)

SCENARIOS = {
    "null": {"effect": 0.0, "informative": False},
    "sustained": {"effect": 0.3, "factor": 0.2},
    "fading": {"effect": 0.4, "fading": True},
}
LEVEL = 0.05


def band_covers(curve, truth):
    band = curve.conf_band().dropna()
    true = truth(band.index.to_numpy())
    return ((band["lower"] <= true) & (true <= band["upper"])).all()


def average_covers(curve, truth):
    average = curve.average()
    start, stop = average.attrs["domain"]
    months = np.arange(np.floor(start), np.ceil(stop))
    true = np.average(truth(months), weights=np.diff(np.r_[months.clip(min=start), stop]))
    return average["lower"] <= true <= average["upper"]


def measure(res, effect, fading=False, factor=0.0, informative=True):
    slope = partial(effect_over_time, effect=effect, fading=fading)
    arm = partial(persistent_probability, effect=effect, fading=fading, factor=factor)
    trt, margins = res.curve("trt"), res.margins("trt")
    difference = margins.difference(1, 0)
    (patient,) = res.get_prediction({"trt": 1, "z": 1, "stage": "I"})
    pvalues = {
        **{f"test {kind}": trt.test(0, kind).pvalue for kind in ("ks", "l2", "linear")},
        "test average": trt.average().pvalue,
        **{f"test constant {kind}": trt.test("constant", kind).pvalue for kind in ("ks", "l2")},
        "test difference": difference.test().pvalue,
        "test terms": res.test_terms().loc["stage", "pvalue"],
        "test cluster size": res.test_cluster_size()["pvalue_adjusted"].min(),
    }
    if not fading:
        pvalues["test true value"] = trt.test(effect).pvalue
    return {
        **{name: pvalue <= LEVEL for name, pvalue in pvalues.items()},
        "band coefficient": band_covers(trt, slope),
        "band contrast": band_covers(res.curve("trt + z"), lambda t: slope(t) + 0.5),
        "band prediction": band_covers(patient, lambda t: expit(baseline(t) + slope(t) + 0.5)),
        "band margin": band_covers(margins[1], lambda t: arm(t, 1)),
        "band difference": band_covers(difference, lambda t: arm(t, 1) - arm(t, 0)),
        "band ratio": band_covers(margins.ratio(1, 0), lambda t: arm(t, 1) / arm(t, 0)),
        "interval average": average_covers(trt, slope),
    }


def main():
    settings = [
        run(
            "curves",
            {"scenario": scenario, "n_clusters": n},
            partial(persistent, n, **options),
            "response ~ trt + z + stage",
            cluster="site",
            absorbing="death",
            analyses=BOTH_COVARIANCES,
            measure=partial(measure, **options),
            at=[12],
        )
        for n in (20, 100)
        for scenario, options in SCENARIOS.items()
    ]
    save("curves", settings, ["measures"])


if __name__ == "__main__":
    main()
