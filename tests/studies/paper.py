"""The settings of the paper's tables, for its method and for FYK04."""

from functools import partial
from itertools import product

import numpy as np

from msgee.simulation import simulate
from tests.studies.common import paper_truth, run, save


def main():
    settings = []
    for effect, n, sizes in product(
        (-0.25, 0.0, -0.05, -0.1), (50, 100, 200, 400), ("20-60", "5-105")
    ):
        tables = run(
            "paper",
            {"sizes": sizes, "n_clusters": n, "effect": effect},
            partial(simulate, n, sizes=sizes, effect=effect),
            "response ~ x1 + x2",
            analyses={"proposed": {"cluster": "cluster"}, "FYK04": {}},
            truth=paper_truth(effect) if effect == -0.25 else None,
            at=np.arange(2, 19, 2) / 10,
        )
        settings.append(tables if effect == -0.25 else {"tests": tables["tests"]})
    save("paper", settings, ["pointwise", "bands", "tests"])


if __name__ == "__main__":
    main()
