"""Small synthetic trials, and the comparisons that many tests make."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from msgee import MsgeeError, MsgeeWarning, datasets, tsop

ROOT = Path(__file__).parents[1]
FORMULA = "state ~ trt + age"
OPTIONS = {"cluster": "site", "state": "response", "absorbing": "death", "engine": "batched"}
# Drawn as bits. Hypothesis mixes the constants in msgee's source into its integers, and so any edit
# there would change the examples.
seeds = st.tuples(*[st.booleans()] * 32).map(lambda bits: sum(b << k for k, b in enumerate(bits)))
sparse_times_allowed = pytest.mark.filterwarnings(
    "ignore:Some coefficients are NaN",
    "ignore:The data are sparse",
    "ignore:.*belong to one cluster",
)


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def trial(seed=0, n_sites=12, sizes=(6, 20), broken=False, first_state=None):
    """Whole-day stays in "stable" and "response" until death or censoring, by day 20.

    With `broken` some subjects enter late or have gaps, and `dose` changes between stays.
    """
    rng = np.random.default_rng(seed)
    rows, subject = [], 0
    for site in range(1, n_sites + 1):
        quality = rng.normal(0, 0.5)
        for _ in range(rng.integers(*sizes)):
            subject += 1
            person = {
                "id": subject,
                "site": site,
                "trt": int(rng.integers(2)),
                "age": round(rng.normal(60, 8), 1),
                "stage": ["I", "II", "III"][rng.integers(3)],
                "dose": float(rng.integers(1, 4)),
            }
            chance = expit(quality - 0.5 + 0.6 * person["trt"] + 0.02 * (person["age"] - 60))
            death, lost = np.ceil(rng.exponential(40, 2))
            end = min(death, lost, 20.0)
            time = min(float(rng.integers(4)), end - 1) if broken else 0.0
            while time < end:
                stop = min(time + rng.integers(1, 9), end)
                state = "response" if rng.random() < chance else "stable"
                state = first_state if first_state and time == 0 else state
                rows.append({**person, "start": time, "stop": stop, "state": state})
                time = stop + (broken and rng.random() < 0.2)
                if broken:
                    person["dose"] = float(rng.integers(1, 4))
            if death == end:
                rows.append({**person, "start": end, "stop": np.nan, "state": "death"})
    return pd.DataFrame(rows)


def measured_rhdnase():
    """With the outcomes of `reference/means.R`."""
    data = datasets.load_rhdnase()
    data["ill"] = (data["state"] == "exacerbation") * 1
    data["count"] = data.groupby("id")["ill"].cumsum()
    return data.assign(score=70 + data["fev"] / 10 - 20 * data["ill"] + data["id"] % 7)


def as_visits(data):
    return data.drop(columns="stop").rename(columns={"start": "time"})


def fit(data, formula=FORMULA, **options):
    return tsop(formula, data, **{**OPTIONS, **options})


def assert_same(a, b, tolerance=1e-8, times=True):
    """The same estimates, standard errors, NaN, risk sets and seeded p-values."""
    if times:
        assert_allclose(a.params.index, b.params.index, rtol=1e-12)
    assert a.params.notna().any(axis=None)
    assert_allclose(a.params, b.params, rtol=tolerance, atol=tolerance)
    assert_allclose(a.bse, b.bse, rtol=tolerance, atol=tolerance)
    assert_allclose(a.test(n_boot=200)["pvalue"], b.test(n_boot=200)["pvalue"])


def words(summary):
    """Its text, without the line breaks and padding."""
    return " ".join(summary.as_text().split())


def one_warning(function, *args, **options):
    """The result of a call that must warn exactly once, and the warning's text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MsgeeWarning)
        result = function(*args, **options)
    (warning,) = [w for w in caught if w.category is MsgeeWarning]
    assert "msgee" not in Path(warning.filename).parts[-3:-1]
    return result, str(warning.message)


def assert_refused(phrases, function, *args, **options):
    with pytest.raises(MsgeeError) as caught:
        function(*args, **options)
    for phrase in phrases:
        assert phrase in str(caught.value)
