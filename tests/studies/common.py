"""What the studies share: one seed and one checkpoint per setting, and where results go."""

import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from msgee import MsgeeWarning
from msgee.simulation import run_study

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "docs" / "validation"
N_DATASETS = 1000
TABLES = ("pointwise", "bands", "tests", "measures")
BOTH_COVARIANCES = {"robust": {}, "jackknife": {"cov_type": "jackknife"}}


def paper_truth(effect):
    return {"Intercept": lambda t: 0.5 * np.log(t), "x1": effect, "x2": effect}


def run(study, setting, generator, formula, n_datasets=N_DATASETS, **options):
    """The tables of one setting. Its seed is a checksum of its name, so nobody chose it."""
    name = "_".join(map(str, [study, *setting.values()]))
    print(name, flush=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MsgeeWarning)  # Failures are counted in the tables.
        result = run_study(
            generator,
            formula,
            n_datasets=n_datasets,
            rng=zlib.crc32(name.encode()),
            checkpoint=ROOT / ".checkpoints" / f"{name}.jsonl",
            engine="batched",
            **{"n_jobs": -1, **options},
        )
    failed = result.failures["analysis"].value_counts()
    tables = {}
    for kind in TABLES:
        table = getattr(result, kind)
        table = table.assign(n_failed=table["analysis"].map(failed).fillna(0).astype(int))
        tables[kind] = table.assign(**setting)[[*setting, *table]]
    return tables


def repeat(study, setting, measure, n_datasets=N_DATASETS):
    """The means of `measure(rng)`, a dict by (analysis, name), where `run` does not fit.

    That is for studies with an estimator other than one call of `tsop`. A failed fit stops them.
    """
    name = "_".join(map(str, [study, *setting.values()]))
    print(name, flush=True)
    checkpoint = ROOT / ".checkpoints" / f"{name.replace(':', '-')}_{n_datasets}.csv"
    if checkpoint.exists():
        return {"measures": pd.read_csv(checkpoint, keep_default_na=False, na_values=[""])}
    seeds = np.random.SeedSequence(zlib.crc32(name.encode())).spawn(n_datasets)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MsgeeWarning)
        values = pd.DataFrame([measure(np.random.default_rng(seed)) for seed in seeds], dtype=float)
    table = pd.DataFrame(list(values), columns=["analysis", "name"])
    for column, statistic in {
        "mean": "mean",
        "mean_mcse": "sem",
        "sd": "std",
        "n": "count",
    }.items():
        table[column] = values.agg(statistic).to_numpy()
    table = table.assign(**setting)[[*setting, *table]]
    checkpoint.parent.mkdir(exist_ok=True)
    table.to_csv(checkpoint, index=False)
    return {"measures": table}


def repeat_each(study, jobs, n_datasets=N_DATASETS):
    """`repeat` for each (setting, measure), side by side."""
    return Parallel(n_jobs=-1)(delayed(repeat)(study, *job, n_datasets) for job in jobs)


def errors_and_coverage(name, curve, truth, at):
    """Of one curve, whose `truth` is a Series by time. The band is over all of those times."""
    band = curve.conf_band(domain=(truth.index[0], truth.index[-1])).reindex(truth.index)
    limits, estimate, bse = curve.conf_int(), curve.estimate, curve.bse
    found = {f"{name} band": truth.between(band["lower"], band["upper"]).all()}
    for t in at:
        found[f"{name} error at {t}"] = estimate[t] - truth[t]
        found[f"{name} se at {t}"] = bse[t]
        found[f"{name} covered at {t}"] = limits["lower"][t] <= truth[t] <= limits["upper"][t]
    return found


def save(study, settings, kinds):
    RESULTS.mkdir(parents=True, exist_ok=True)
    for kind in kinds:
        table = pd.concat([tables[kind] for tables in settings if kind in tables])
        table.to_csv(RESULTS / f"{study}-{kind}.csv", index=False, float_format="%.5g")


def load(name):
    # A scenario is called "null", which pandas would read as missing.
    return pd.read_csv(RESULTS / f"{name}.csv", keep_default_na=False, na_values=[""])
