"""Drop-out that depends on the state: bias and coverage, and the test for it."""

from functools import partial

import numpy as np
import pandas as pd

from msgee import tsop
from tests.studies.common import errors_and_coverage, repeat, save
from tests.studies.generators import STATES, passing_response
from tests.studies.generators import passing_response_probability as probability

TIMES = np.arange(5.0, 35.0, 5)
AT = [10, 20, 30]
OPTIONS = {"cluster": "site", "state": "response", "absorbing": "death", "engine": "batched"}
ANALYSES = {
    "with the state": {"all": ["trt", "state"], "survivors": ["trt", "state"]},
    "without the state": {"all": "trt", "survivors": None},
}
AMONG = {"Markov": ["all"], "non-Markov": ["all", "survivors"]}


def aalen_johansen(data, times):
    """Time by state, with each subject's `weight`. Rows are in order; no transitions tie."""
    subject, start, stop, weight = (data[c].to_numpy() for c in ("id", "start", "stop", "weight"))
    state = data["state"].cat.codes.to_numpy()
    moves = np.flatnonzero((subject[:-1] == subject[1:]) & (stop[:-1] <= max(times)))
    moves = moves[np.argsort(stop[moves])]
    when = stop[moves, None]
    at_risk = ((state == state[moves, None]) & (start < when) & (when <= stop)) @ weight
    path = [[1.0] + [0.0] * (len(STATES) - 1)]
    for source, target, hazard in zip(
        state[moves], state[moves + 1], weight[moves] / at_risk, strict=True
    ):
        p = path[-1].copy()
        p[target] += p[source] * hazard
        p[source] *= 1 - hazard
        path.append(p)
    rows = np.searchsorted(stop[moves], times, side="right")
    return pd.DataFrame(np.array(path)[rows], times, STATES)


def estimates(rng, process, truth):
    """Of the treated arm's probability of response, among those named in `truth`."""
    data, found = passing_response(100, rng, process, ratio=10), {}
    data["weight"] = 1 / data.groupby("site")["id"].transform("nunique")
    markov = aalen_johansen(data[data["trt"] == 1], AT)
    for among, true in truth.items():
        conditional = among == "survivors"
        for analysis, censoring in ANALYSES.items():
            options = {**OPTIONS, "conditional": conditional, "censoring": censoring[among]}
            curve = tsop("state ~ trt", data, times=TIMES, **options).margins("trt")[1]
            measures = errors_and_coverage(among, curve, true, AT)
            found |= {(analysis, name): value for name, value in measures.items()}
        estimate = markov["response"] / (1 - markov["death"] if conditional else 1)
        found |= {("Aalen-Johansen", f"{among} error at {t}"): estimate[t] - true[t] for t in AT}
    return found


def rejects(rng, n_clusters, ratio):
    data = passing_response(n_clusters, rng, "non-Markov", ratio)
    pvalue = tsop("state ~ trt", data, times=[20], **OPTIONS).test_censoring()["pvalue"]
    return {("test_censoring", f"p < {level}"): pvalue < level for level in (0.05, 0.001)}


def main():
    settings = []
    for process, groups in AMONG.items():
        truth = {
            among: pd.Series(probability(TIMES, 1, process, among == "survivors"), TIMES)
            for among in groups
        }
        measure = partial(estimates, process=process, truth=truth)
        settings.append(repeat("dropout", {"process": process}, measure))
    save("dropout", settings, ["measures"])
    designs = [{"n_clusters": n, "ratio": ratio} for n in (20, 100) for ratio in (1, 2)]
    tests = [repeat("dropout-test", design, partial(rejects, **design)) for design in designs]
    save("dropout-test", tests, ["measures"])


if __name__ == "__main__":
    main()
