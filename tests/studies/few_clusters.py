"""Both covariances with few clusters: coverage, size, power, and designs in which they fail."""

from functools import partial
from itertools import product

from msgee.simulation import simulate
from tests.studies.common import BOTH_COVARIANCES, paper_truth, run, save
from tests.studies.generators import baseline, persistent

PAPER = [
    *product((8, 15, 20, 30, 50, 100, 200), [-0.25]),
    *product((15, 30, 50), (0.0, -0.1)),
]
# design, sites, treated sites (None: patients are randomised), baseline log odds, effect
PERSISTENT = [
    *(("cluster-randomised", n, n // 2, -0.6, effect) for n in (12, 20) for effect in (0.0, 1.0)),
    ("cluster-randomised", 6, 3, -0.6, 0.0),
    ("3 sites treated", 20, 3, -0.6, 0.0),
    ("rare state", 20, None, -4.0, 0.0),
]


def run_persistent(design, n, treated, level, effect, **options):
    return run(
        "few",
        {"design": design, "n_clusters": n, "effect": effect},
        partial(persistent, n, effect=effect, treated_sites=treated, level=level),
        "response ~ trt + z",
        cluster="site",
        absorbing="death",
        analyses=BOTH_COVARIANCES,
        truth={"Intercept": partial(baseline, level=level), "trt": effect, "z": 0.5},
        at=[4, 12, 20],
        **options,
    )


def main():
    settings = [
        run(
            "few",
            {"design": "paper", "n_clusters": n, "effect": effect},
            partial(simulate, n, effect=effect),
            "response ~ x1 + x2",
            cluster="cluster",
            analyses=BOTH_COVARIANCES,
            truth=paper_truth(effect),
            at=[0.4, 1.0, 1.6],
        )
        for n, effect in PAPER
    ]
    settings += [run_persistent(*setting) for setting in PERSISTENT]
    save("few-clusters", settings, ["pointwise", "bands", "tests"])
    # With 12 sites the test's size is too near 2% for 1,000 data sets to say on which side.
    save("twelve-sites", [run_persistent(*PERSISTENT[0], n_datasets=10_000)], ["tests"])


if __name__ == "__main__":
    main()
