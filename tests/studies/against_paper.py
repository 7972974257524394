"""Every cell of the paper's tables beside ours."""

import numpy as np
import pandas as pd

from tests.studies.common import N_DATASETS, load
from tests.trials import reference

KEYS = ["sizes", "method", "n_clusters", "term", "time", "effect"]
COLUMNS = {
    "pointwise": ["bias", "ase", "mcsd", "coverage"],
    "bands": ["coverage"],
    "tests": ["rejection_rate"],
}
ROUNDING = 0.0005


def cells():
    """`z` is the gap, less the paper's rounding, in standard errors of the difference.

    The paper gives no errors, so ours stand for both sides; rates use their pooled value.
    """
    parts = []
    for kind, columns in COLUMNS.items():
        paper = reference(f"paper-{kind}")
        ours = load(f"paper-{kind}").rename(columns={"analysis": "method"})
        keys = [key for key in KEYS if key in paper]
        both = paper.merge(ours, "left", keys, suffixes=("_paper", ""), validate="1:1")
        for column in columns:
            theirs, mine, error = (both[column + end] for end in ("_paper", "", "_mcse"))
            if column in ("coverage", "rejection_rate"):
                pooled = (theirs + mine) / 2
                error = np.sqrt(pooled * (1 - pooled) / N_DATASETS)
            gap = np.sign(mine - theirs) * ((mine - theirs).abs() - ROUNDING).clip(lower=0)
            z = (gap / (np.sqrt(2) * error)).mask(gap == 0, 0)
            found = {"table": kind, "measure": column, "paper": theirs, "msgee": mine, "z": z}
            parts.append(both[[key for key in KEYS if key in both]].assign(**found))
    table = pd.concat(parts, ignore_index=True)
    assert table["z"].notna().all()
    return table
