"""Scans against the latent truth: bias and coverage under each rule, and the warnings' rates."""

import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from msgee import MsgeeWarning, from_visits, occupancy
from tests.studies.common import repeat_each, save

N_SITES, N_PATIENTS, LARGEST = 90, 500, 23
TAU, LATE, LAST_DAY, WINDOW = 360, 520, 1100, 5
N_FOR_ACCURACY, N_FOR_SIZE, N_FOR_WARNINGS, N_FOR_TRUTH = 150, 800, 300, 4000
#: The mean days in response: make_oncology.py's in its control arm, and the short stays.
USUAL, SHORT = 154, 84
SCHEDULES = {
    6: np.arange(42, LAST_DAY + 42, 42),
    9: np.arange(63, LAST_DAY + 63, 63),
    12: np.arange(84, LAST_DAY + 84, 84),
    "widening": np.r_[42:168:42, 168 : LAST_DAY + 84 : 84],
}
DESIGNS = {
    "6-weekly, all attended": {"weeks": 6},
    "12-weekly, all attended": {"weeks": 12},
    "6-weekly, 4% a month stop": {"weeks": 6, "stop": 0.04},
    "The same, and 10% missed": {"weeks": 6, "stop": 0.04, "missed": 0.1},
    "12-weekly, 4% a month stop": {"weeks": 12, "stop": 0.04},
    "Short stays, 6-weekly": {"weeks": 6, "stay": SHORT},
    "Short stays, 12-weekly": {"weeks": 12, "stay": SHORT},
}
TRIALS = {
    "Sound, 6-weekly": {"arms": (6, 6)},
    "Sound, 12-weekly": {"arms": (12, 12)},
    "Sound, 6-weekly to week 24 and then 12-weekly": {"arms": ("widening", "widening")},
    "4% a month stop, 6-weekly": {"arms": (6, 6), "stop": 0.04},
    "4% a month stop, 12-weekly": {"arms": (12, 12), "stop": 0.04},
    "`death=` without `end=`, 6-weekly": {"arms": (6, 6), "end": None},
    "One arm 6-weekly, the other 12-weekly": {"arms": (6, 12)},
    "One arm 6-weekly, the other 9-weekly": {"arms": (6, 9)},
}
WARNINGS = {
    "stopped scans": "Visits stop long before",
    "no end": "who died stay at risk",
    "two schedules": "The schedule of visits differs",
}


def site_sizes(rng):
    """Skewed sizes, redrawn until they sum to 500."""
    while True:
        sizes = np.minimum(rng.geometric(N_SITES / N_PATIENTS, (100, N_SITES)), LARGEST)
        if len(fitting := sizes[sizes.sum(axis=1) == N_PATIENTS]):
            return fitting[0]


def histories(rng, stay=USUAL, effect=1):
    """As in datasets/make_oncology.py. `responds` and `progresses` are infinite for never."""
    n, sizes = N_PATIENTS, site_sizes(rng)
    site = np.repeat(np.arange(N_SITES), sizes)
    sex, ecog, tumor_site = (rng.random((3, n)) < [[0.875], [0.712], [0.583]]) * 1
    age, trt = rng.normal(58, 7.4, n).round(), rng.permutation(n) % 2
    quality = 0.5 * np.log(sizes / 5) + rng.normal(0, 0.5, N_SITES)
    odds = -1.15 + 0.55 * effect * trt - 0.5 * sex + 0.3 * ecog + 0.25 * tumor_site
    responder = rng.random(n) < expit(odds - 0.02 * (age - 58) + quality[site])
    responds = np.where(responder, np.ceil(25 + rng.gamma(2, 16, n)), np.inf)
    leaves = np.where(
        responder,
        responds + np.ceil(rng.gamma(2.2, stay / 2.2 * np.exp(0.1 * effect * trt))),
        np.ceil(rng.gamma(1.7, 80 * np.exp(0.15 * ecog))),
    )
    dies_first = rng.random(n) < np.where(responder, 0.03, 0.14)
    return {
        "covariates": {"site": site, "trt": trt, "sex": sex, "ecog": ecog, "age": age},
        "responds": responds,
        "leaves": leaves,
        "progresses": np.where(dies_first, np.inf, leaves),
        "dies": leaves + np.where(dies_first, 0, np.ceil(rng.gamma(1.3, 140, n))),
        "end": np.ceil(np.minimum(rng.exponential(2600, n), rng.uniform(500, LAST_DAY, n))),
        "weight": 1 / (N_SITES * sizes[site]),
    }


def latent(own):
    """What the typical member of these sites went through, seen or not."""
    days = (np.minimum(own["leaves"], TAU) - own["responds"]).clip(min=0)
    late = (own["responds"] <= LATE) & (own["leaves"] > LATE)
    return {"time": own["weight"] @ days, "late": own["weight"] @ late}


def truth(stay):
    rng = np.random.default_rng(zlib.crc32(f"visits_truth_{stay}".encode()))
    return pd.DataFrame([latent(histories(rng, stay)) for _ in range(N_FOR_TRUTH)]).mean().to_dict()


def observe(own, rng, arms, stop=0, missed=0):
    """The tables of scans and of patients. Scans cease with the first that finds progression."""
    n, due = N_PATIENTS, np.full((2, max(map(len, SCHEDULES.values()))), np.inf)
    for row, arm in zip(due, arms, strict=True):
        row[: len(SCHEDULES[arm])] = SCHEDULES[arm]
    day = due[own["covariates"]["trt"]] + rng.integers(-WINDOW, WINDOW + 1, (n, due.shape[1]))
    stops = rng.exponential(-30 / np.log1p(-stop), n) if stop else np.inf
    until = np.minimum(np.minimum(own["dies"] - 1, own["end"]), stops)
    attended = (day <= until[:, None]) & (rng.random(day.shape) >= missed)
    progressed = attended & (day >= own["progresses"][:, None])
    attended &= progressed.cumsum(axis=1) - progressed == 0
    state = np.where(progressed, 2, day >= own["responds"][:, None])[attended]
    labels = np.array(["initial", "response", "PD"], dtype=object)
    scans = {"id": attended.nonzero()[0], "time": day[attended], "state": labels[state]}
    patients = {
        "id": np.arange(n),
        "last": np.minimum(own["dies"], own["end"]),
        "died": np.where(own["dies"] <= own["end"], own["dies"], np.nan),
    }
    return pd.DataFrame(scans), pd.DataFrame(patients | own["covariates"])


def convert(scans, patients, columns, **rules):
    patients = patients[["id", "last", "died", "site", *columns]]
    return from_visits(scans, patients, end="last", death="died", final="PD", **rules)


def accuracy(rng, true, weeks, stay=USUAL, **faults):
    """Errors are from the trial's own latent values, whose mean is the truth, to cut the noise."""
    own = histories(rng, stay)
    tables, unseen, found = observe(own, rng, (weeks, weeks), **faults), latent(own), {}
    gap = {"max_gap": 2 * 7 * weeks + 11}
    every = {"carried": {}, "max_gap": gap, "both": gap | {"change": "midpoint"}}
    if not faults:
        del every["max_gap"]  # No wait is that long.
    for rule, rules in every.items():
        occ = occupancy("state ~ 1", convert(*tables, [], **rules), cluster="site", times=[LATE])
        (curve,) = occ.margins("response").values()
        late = {"estimate": curve.estimate[LATE], **curve.conf_int().loc[LATE]}
        for name, row in {"time": curve.area(TAU), "late": late}.items():
            found[rule, f"{name} error"] = row["estimate"] - unseen[name]
            found[rule, f"{name} covered"] = row["lower"] <= true[name] <= row["upper"]
    return found | {("truth", name): value for name, value in true.items()}


def size(rng):
    tables, found = observe(histories(rng, effect=0), rng, (6, 12)), {}
    for change in ("visit", "midpoint"):
        data = convert(*tables, ["trt"], change=change)
        for population in ("typical", "all"):
            occ = occupancy("state ~ trt", data, cluster="site", population=population, times=[TAU])
            area = occ.margins("response").difference(1, 0).area(TAU)
            found[change, f"{population} rejected"] = area["pvalue"] < 0.05
    return found


def warned(rng, end="last", **design):
    tables = observe(histories(rng), rng, missed=0.1, **design)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MsgeeWarning)
        from_visits(*tables, end=end, death="died")
    said = " ".join(str(w.message) for w in caught if issubclass(w.category, MsgeeWarning))
    found = {name: words in said for name, words in WARNINGS.items()} | {"any": bool(said)}
    return {("warned", name): value for name, value in found.items()}


def main():
    jobs = [({"design": name}, partial(warned, **design)) for name, design in TRIALS.items()]
    tables = repeat_each("visits", jobs, N_FOR_WARNINGS)
    truths = {stay: truth(stay) for stay in (USUAL, SHORT)}
    jobs = [
        ({"design": name}, partial(accuracy, true=truths[design.get("stay", USUAL)], **design))
        for name, design in DESIGNS.items()
    ]
    tables += repeat_each("visits", jobs, N_FOR_ACCURACY)
    tables += repeat_each("visits", [({"design": "Two schedules, no effect"}, size)], N_FOR_SIZE)
    save("visits", tables, ["measures"])


if __name__ == "__main__":
    main()
