"""The tables of a simulation study, each figure with its Monte Carlo error."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats


class TermRecord(TypedDict):
    """One coefficient of one fit, as a checkpoint stores it. None stands for NaN."""

    pointwise: list[list[float | None]]  # For each time: estimate, standard error, lower, upper.
    covered: bool | None
    pvalue: float | None


class FitRecord(TypedDict, total=False):
    """One analysis of one data set: `terms` and `measures`, or else the `error`."""

    terms: dict[str, TermRecord]
    measures: dict[str, float | None]
    error: str


class Study:
    """What `run_study` returns. A column `x_mcse` is the Monte Carlo standard error of `x`.

    `n` counts the data sets behind a row: those whose fit succeeded and whose estimate is not NaN.

    Attributes
    ----------
    pointwise : DataFrame
        By analysis, term and time: `mean`, `bias`, `ase` (the average standard error), `mcsd`
        (the standard deviation of the estimates) and `coverage`.
    bands : DataFrame
        By analysis and term: the `coverage` of the simultaneous band.
    tests : DataFrame
        By analysis and term: the `rejection_rate` of the KS test that the coefficient is 0.
    measures : DataFrame
        By analysis and name: the `mean` and `sd` of each number that `measure` returned.
    failures : DataFrame
        The `dataset`, `analysis` and `error` of each fit that failed.
    n_datasets, n_failed : int
    """

    pointwise: pd.DataFrame
    bands: pd.DataFrame
    tests: pd.DataFrame
    measures: pd.DataFrame
    failures: pd.DataFrame
    n_datasets: int
    n_failed: int

    def __init__(
        self,
        datasets: list[dict[str, FitRecord]],
        at: Floats,
        truth: dict[str, Floats],
        alpha: float,
    ) -> None:
        terms, measures, failures = defaultdict(list), defaultdict(list), []
        for number, analyses in enumerate(datasets):
            for analysis, record in analyses.items():
                if "error" in record:
                    failures.append((number, analysis, record["error"]))
                for term, values in record.get("terms", {}).items():
                    terms[analysis, term].append(values)
                for name, value in record.get("measures", {}).items():
                    measures[analysis, name].append(value)

        pointwise, bands, tests = {}, {}, {}
        for (analysis, term), records in terms.items():
            # (data sets, times, 4), and then one number per data set.
            fits = np.array([fit["pointwise"] for fit in records], dtype=float)
            covered = np.array([fit["covered"] for fit in records], dtype=float)
            pvalue = np.array([fit["pvalue"] for fit in records], dtype=float)
            for k, time in enumerate(at):
                true = truth[term][k] if term in truth else np.nan
                pointwise[analysis, term, time] = _pointwise(fits[:, k], true)
            bands[analysis, term] = _rate("coverage", covered)
            tests[analysis, term] = _rate("rejection_rate", (pvalue <= alpha)[~np.isnan(pvalue)])
        means = {key: _measure(np.array(values, dtype=float)) for key, values in measures.items()}

        self.pointwise = _table(pointwise, ["analysis", "term", "time"])
        self.bands = _table(bands, ["analysis", "term"])
        self.tests = _table(tests, ["analysis", "term"])
        self.measures = _table(means, ["analysis", "name"])
        self.failures = pd.DataFrame(failures, columns=["dataset", "analysis", "error"])
        self.n_datasets, self.n_failed = len(datasets), len(failures)

    def __repr__(self) -> str:
        parts = [f"{self.n_datasets:,} data sets, {self.n_failed:,} failed fits"]
        titles = {"tests": "KS tests", "bands": "Simultaneous bands", "measures": "Measures"}
        for name, title in titles.items():
            if len(table := getattr(self, name).dropna(how="any")):
                parts.append(f"{title}\n{table.round(4).to_string(index=False)}")
        return "\n\n".join([*parts, "Bias, ASE, MCSD and coverage by time are in .pointwise."])


def _table(rows: dict[Any, dict[str, float]], keys: list[str]) -> pd.DataFrame:
    records = [{**dict(zip(keys, key, strict=True)), **row} for key, row in rows.items()]
    return pd.DataFrame(records, columns=None if records else keys)


def _mean(name: str, values: Floats) -> dict[str, float]:
    n = len(values)
    error = np.std(values, ddof=1) / np.sqrt(n) if n > 1 else np.nan
    return {name: float(np.mean(values)) if n else np.nan, f"{name}_mcse": float(error)}


def _rate(name: str, flags: Floats | Bools) -> dict[str, float]:
    flags = flags[~np.isnan(flags)]
    rate = float(np.mean(flags)) if len(flags) else np.nan
    return {
        name: rate,
        f"{name}_mcse": np.sqrt(rate * (1 - rate) / max(len(flags), 1)),
        "n": len(flags),
    }


def _spread(name: str, values: Floats) -> dict[str, float]:
    """The standard deviation, with a delta-method error that does not assume normality."""
    if len(values) < 2:
        return {name: np.nan, f"{name}_mcse": np.nan}
    sd = float(np.std(values, ddof=1))
    error = _mean("variance", (values - values.mean()) ** 2)["variance_mcse"]
    return {name: sd, f"{name}_mcse": error / (2 * sd) if sd > 0 else 0.0}


def _measure(values: Floats) -> dict[str, float]:
    values = values[~np.isnan(values)]
    return {**_mean("mean", values), **_spread("sd", values), "n": len(values)}


def _pointwise(values: Floats, true: float) -> dict[str, float]:
    estimate, se, lower, upper = values[~np.isnan(values[:, 0])].T
    covered = np.where(np.isnan(true), np.nan, (lower <= true) & (true <= upper))
    return {
        **_mean("mean", estimate),
        **_mean("bias", estimate - true),
        **_mean("ase", se),
        **_spread("mcsd", estimate),
        **_rate("coverage", covered),
        "n": len(estimate),
    }
