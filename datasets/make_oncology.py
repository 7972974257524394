"""Write the synthetic oncology trial. Run from the repository: python datasets/make_oncology.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

N_SITES, N_PATIENTS, LARGEST = 93, 520, 23
STRATA = ["ecog", "prior", "tumor_site"]


def site_sizes(rng):
    """Skewed sizes, redrawn until they run from 1 to 23 and sum to 520."""
    while True:
        sizes = np.minimum(rng.geometric(N_SITES / N_PATIENTS, N_SITES), LARGEST)
        if sizes.sum() == N_PATIENTS and sizes.max() == LARGEST and sizes.min() == 1:
            return sizes


def patients(rng):
    sizes = site_sizes(rng)
    shares = {"sex": 0.875, "ecog": 0.712, "prior": 0.783, "tumor_site": 0.583, "race": 0.896}
    table = pd.DataFrame({name: (rng.random(N_PATIENTS) < p) * 1 for name, p in shares.items()})
    table["age"] = rng.normal(58, 7.4, N_PATIENTS).round().astype(int)
    table["site"] = np.repeat(np.arange(1, N_SITES + 1), sizes)
    # Larger sites respond better, which makes size informative.
    table["quality"] = np.repeat(0.5 * np.log(sizes / 5) + rng.normal(0, 0.5, N_SITES), sizes)
    # Stratified randomisation: blocks of two along the strata, so the arms have 260 each.
    order = table.sample(frac=1, random_state=rng).sort_values(STRATA, kind="stable").index
    first = rng.integers(2, size=N_PATIENTS // 2)
    table.loc[order, "trt"] = np.column_stack([first, 1 - first]).ravel()
    return table.astype({"trt": int})


def history(patient, rng):
    """(day, state) for each state entered, and the day on which follow-up would end."""
    odds = -1.15 + 0.55 * patient.trt - 0.5 * patient.sex + 0.3 * patient.ecog
    odds += 0.25 * patient.tumor_site - 0.02 * (patient.age - 58) + patient.quality
    path, day = [(0, "initial")], 0
    if rng.random() < expit(odds):
        day += int(np.ceil(25 + rng.gamma(2, 16)))
        path.append((day, "response"))
        day += int(np.ceil(rng.gamma(2.2, 70 * np.exp(0.1 * patient.trt))))
        dies_first = rng.random() < 0.03
    else:
        day += int(np.ceil(rng.gamma(1.7, 80 * np.exp(0.15 * patient.ecog))))
        dies_first = rng.random() < 0.14
    if not dies_first:
        path.append((day, "progression"))
        day += int(np.ceil(rng.gamma(1.3, 140)))
    path.append((day, "death"))
    return path, int(np.ceil(min(rng.exponential(2600), rng.uniform(500, 1100))))


def make():
    rng = np.random.default_rng(2026)
    table, rows = patients(rng), []
    for patient in table.itertuples():
        path, end = history(patient, rng)
        for (start, state), (stop, _) in zip(path, [*path[1:], (None, None)], strict=True):
            if state == "death" and start <= end:
                rows.append((patient.Index, start, None, state))
            elif start < end:
                rows.append((patient.Index, start, min(stop, end), state))
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "response"]).join(table, on="id")
    data = data.assign(id=data["id"] + 1, stop=data["stop"].astype("Int64"))
    columns = ["id", "site", "start", "stop", "response", "trt", "sex", *STRATA, "race", "age"]
    return data[columns]


if __name__ == "__main__":
    target = Path(__file__).parents[1] / "msgee" / "datasets" / "oncology_synthetic.csv"
    make().to_csv(target, index=False, lineterminator="\n")
