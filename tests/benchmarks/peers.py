"""What a user does without msgee. Each peer gives its seconds, and estimates beside errors."""

import resource
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

from tests.benchmarks.workloads import COLUMNS


def stays_of(data):
    """Prepared outside the peers' timings, though msgee's include the same work."""
    weights = 1 / data.groupby("site")["id"].transform("nunique")
    stays = data.assign(w=weights, y=(data["state"] == "response") * 1)
    return stays.dropna().sort_values("site", kind="stable")


def statsmodels_loop(stays, times):
    x = sm.add_constant(stays[COLUMNS].to_numpy(dtype=float))
    y, site, w, start, stop = (stays[k].to_numpy() for k in ("y", "site", "w", "start", "stop"))

    def one(t):
        k = (start <= t) & (t < stop)
        found = sm.GEE(y[k], x[k], site[k], family=sm.families.Binomial(), weights=w[k]).fit()
        return np.r_[found.params, found.bse]

    one(times[0])
    began = time.process_time()
    values = np.array([one(t) for t in times])
    return {"statsmodels loop": (time.process_time() - began, values)}


def r_loops(stays, times):
    check = ["Rscript", "-e", "library(geepack)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        print("R with geepack is not installed, so its loops are left out.")
        return {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stays.to_csv(folder / "stays.csv", index=False)
        pd.DataFrame({"time": times}).to_csv(folder / "times.csv", index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        found = {k: pd.read_csv(folder / f"{k}.csv").to_numpy() for k in ("geese", "glm")}
    return {f"R {k}.fit loop": (table[0, 0], table[:, 1:]) for k, table in found.items()}


def finishes(command, patience):
    """Whether R is done within `patience` seconds of processor time, and five to start."""

    def limit():
        resource.setrlimit(resource.RLIMIT_CPU, (int(patience) + 5,) * 2)

    done = subprocess.run(command, preexec_fn=limit)
    if -done.returncode in (signal.SIGKILL, signal.SIGXCPU):
        return False
    done.check_returncode()
    return True


def survfit(data, patience, cluster="site"):
    """Its seconds and its last estimates; or `patience` and None if it takes longer than that."""
    if not shutil.which("Rscript"):
        return None, None
    data = data.assign(site=data[cluster or "id"])
    stays = data.assign(
        w=1 / data.groupby("site")["id"].transform("nunique"),
        to=data.groupby("id")["state"].shift(-1).fillna("censor"),
    ).dropna()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stays.to_csv(folder / "stays.csv", index=False)
        command = ["Rscript", Path(__file__).with_name("survfit.R"), folder]
        if not finishes(command, patience):
            return patience, None
        found = pd.read_csv(folder / "survfit.csv")
    return found["seconds"][0], found["response"].to_numpy()


def wglm(data, times, patience):
    """Death under a Cox model for censoring; `patience` and None if it takes longer than that."""
    check = ["Rscript", "-e", "library(riskRegression)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        print("R with riskRegression is not installed, so its loop is left out.")
        return None, None
    last = data.drop_duplicates("id", keep="last")
    subjects = last.assign(
        time=last["stop"].fillna(last["start"]), died=(last["state"] == "death") * 1
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subjects[["time", "died", *COLUMNS]].to_csv(folder / "subjects.csv", index=False)
        pd.DataFrame({"time": times}).to_csv(folder / "times.csv", index=False)
        command = ["Rscript", Path(__file__).with_name("wglm.R"), folder]
        if not finishes(command, patience):
            return patience, None
        table = pd.read_csv(folder / "wglm.csv").to_numpy()
    return table[0, 0], table[:, 1:]
