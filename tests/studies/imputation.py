"""A covariate missing at random given the outcome: pooled imputations against complete cases."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit, logit

import msgee
from tests.studies.common import errors_and_coverage, repeat, save
from tests.studies.generators import passing_response
from tests.studies.generators import passing_response_probability as probability

TIMES = np.arange(5.0, 35.0, 5)
AT = [10, 20, 30]
OPTIONS = {"cluster": "site", "state": "response", "absorbing": "death", "engine": "batched"}
N_IMPUTATIONS = 5


def outcomes(data):
    """A row per subject: what was seen of the history, and the size of the site."""
    weeks = (data["stop"] - data["start"]).fillna(0)
    state = data["state"]
    columns = {
        "responded": state == "response",
        "died": state == "death",
        "before response": weeks * (state == "initial"),
        "in response": weeks * (state == "response"),
        "follow-up": weeks,
    }
    x = pd.DataFrame(columns).groupby(data["id"]).sum().astype(float)
    site = data.groupby("id")["site"].first()
    size = np.log(site.map(site.value_counts()))
    return x.assign(size=size, interaction=size * x["before response"], constant=1.0)


def imputations(x, marker, rng):
    """Proper: each has its own draw of the logistic model's coefficients."""
    known = ~np.isnan(marker)
    model = sm.Logit(marker[known], x[known]).fit(disp=False)
    for coefficients in rng.multivariate_normal(model.params, model.cov_params(), N_IMPUTATIONS):
        yield np.where(known, marker, rng.random(len(x)) < expit(x @ coefficients))


def with_missing_marker(n_sites, rng):
    """The data; and by subject the imputation's predictors, the marker, and what is seen of it."""
    data = passing_response(n_sites, rng)
    x, marker = outcomes(data), data.groupby("id")["trt"].first().to_numpy(float)
    early = (x["responded"] == 1) & (x["before response"] < 10)
    seen = np.where(rng.random(len(x)) < np.where(early, 0.1, 0.5), np.nan, marker)
    return data, x, marker, seen


def estimates(rng, truth):
    data, x, marker, seen = with_missing_marker(100, rng)

    def fit(values):
        completed = data.assign(marker=values[data["id"]])
        return msgee.tsop("state ~ marker", completed, times=TIMES, **OPTIONS)

    fits = {
        "full data": fit(marker),
        "complete cases": fit(seen),
        "pooled": msgee.pool([fit(values) for values in imputations(x.to_numpy(), seen, rng)]),
    }
    found = {("data", "missing"): np.isnan(seen).mean()}
    for analysis, res in fits.items():
        for term, true in truth.items():
            measures = errors_and_coverage(term, res.curve(term), true, AT)
            found |= {(analysis, name): value for name, value in measures.items()}
    return found


def true_coefficients():
    without, with_marker = (logit(probability(TIMES, z, "Markov", True)) for z in (0, 1))
    return pd.DataFrame({"Intercept": without, "marker": with_marker - without}, TIMES)


def main():
    measure = partial(estimates, truth=true_coefficients())
    save("imputation", [repeat("imputation", {"m": N_IMPUTATIONS}, measure)], ["measures"])


if __name__ == "__main__":
    main()
