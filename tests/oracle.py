"""The estimators written out plainly, one time at a time. Nothing here comes from msgee."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

# The mean and its derivative.
LINKS = {
    "logit": (stats.logistic.cdf, stats.logistic.pdf),
    "probit": (stats.norm.cdf, stats.norm.pdf),
    "cloglog": (stats.gumbel_l.cdf, stats.gumbel_l.pdf),
    "loglog": (stats.gumbel_r.cdf, stats.gumbel_r.pdf),
    "cauchy": (stats.cauchy.cdf, stats.cauchy.pdf),
    "log": (np.exp, np.exp),
    "identity": (lambda eta: eta, np.ones_like),
}


def site_weights(data, population="typical"):
    sizes = data.groupby("site")["id"].nunique()
    return 1 / sizes if population == "typical" else sizes * 0 + 1.0


def risk_set(data, t, weights):
    rows = data[(data["start"] <= t) & (t < data["stop"])]
    return rows.assign(y=(rows["state"] == "response") * 1.0, w=rows["site"].map(weights))


def everybody(data, t, weights, by=None):
    """The dead and the living at t, weighted for censoring."""
    last = data.sort_values("start").groupby("id").tail(1)
    died = (last["state"] == "death").to_numpy()
    exits = np.where(died, last["start"], last["stop"])
    w = last["site"].map(weights).to_numpy()
    strata = np.zeros(len(last)) if by is None else last[by].to_numpy()
    uncensored = np.ones(len(last))
    for stratum in np.unique(strata):
        own = strata == stratum
        for u in np.unique(exits[own & ~died & (exits <= t)]):
            censored = own & ~died & (exits == u)
            hazard = w[censored].sum() / w[censored | (own & (exits > u))].sum()
            uncensored[own & (exits > u)] *= 1 - hazard
    known = last.assign(w=w / uncensored)[(exits > t) | died]
    responding = risk_set(data, t, weights).query("y == 1")["id"]
    return known.assign(y=known["id"].isin(responding) * 1.0)


def for_drop_out(data, t, weights, changing, fixed=(), dead=False):
    """The living at t, and if asked the dead, with Datta and Satten's weights.

    `factor` is the weight for censoring, and `attrs["n_pooled"]` counts the times of pooling.
    A column `weight` holds subject weights.
    """
    rows = data.sort_values(["id", "start"]).reset_index(drop=True)
    w = rows["site"].map(weights).to_numpy() * np.asarray(rows.get("weight", 1.0))
    start, stop = rows["start"].to_numpy(), rows["stop"].to_numpy()
    who, died = pd.factorize(rows["id"])[0], (rows["state"] == "death").to_numpy()
    last = np.r_[who[1:] != who[:-1], True]
    stratum = rows.assign(all=0).groupby(["all", *fixed]).ngroup().to_numpy()
    level = rows.assign(all=0).groupby(["all", *fixed, *changing]).ngroup().to_numpy()
    factor, pooled = np.ones(who.max() + 1), set()
    for u in np.unique(stop[last & ~died & (stop <= t)]):
        leaving, staying = last & ~died & (stop == u), ~died & (start <= u) & (u < stop)
        for s in np.unique(stratum[leaving]):
            groups = [level == g for g in np.unique(level[leaving & (stratum == s)])]
            if any(w[own & leaving].sum() > 0 == w[own & staying].sum() for own in groups):
                groups = [stratum == s]
                pooled.add(u)
            for own in groups:
                if w[own & leaving].sum() > 0:
                    hazard = w[own & leaving].sum() / w[own & (leaving | staying)].sum()
                    factor[who[own & staying]] /= 1 - hazard
    w = np.where(died, np.roll(w, 1), w)
    rows = rows.assign(y=(rows["state"] == "response") * 1.0, factor=factor[who], w=w * factor[who])
    rows = rows[(start <= t) & np.where(died, dead, t < stop) & (w > 0)]
    rows.attrs["n_pooled"] = len(pooled)
    return rows


def design(rows, columns):
    return np.column_stack([np.ones(len(rows)), rows[list(columns)].to_numpy(dtype=float)])


def pieces(rows, columns, beta, link="logit", variance="binomial"):
    """Each row's score and expected information."""
    x, (inverse, derivative) = design(rows, columns), LINKS[link]
    mean, slope = inverse(x @ beta), derivative(x @ beta)
    lever = rows["w"].to_numpy() * slope / (mean * (1 - mean) if variance == "binomial" else 1)
    scores = x * (lever * (rows["y"].to_numpy() - mean))[:, None]
    return scores, np.einsum("n,ni,nj->nij", lever * slope, x, x)


def solve(rows, columns, link="logit", variance="binomial"):
    """Fisher scoring from the overall share."""
    share, beta = np.average(rows["y"], weights=rows["w"]), np.zeros(len(columns) + 1)
    beta[0] = optimize.brentq(lambda eta: LINKS[link][0](eta) - share, -20, 20)
    for _ in range(500):
        scores, information = pieces(rows, columns, beta, link, variance)
        step = np.linalg.solve(information.sum(axis=0), scores.sum(axis=0))
        beta += step
        if np.abs(step).max() < 1e-13:
            return beta
    raise ArithmeticError("no convergence")


def influence(rows, columns, link="logit", variance="binomial", jackknife=False):
    beta = solve(rows, columns, link, variance)
    scores, information = pieces(rows, columns, beta, link, variance)
    values = {}
    for site in np.unique(rows["site"]):
        own = (rows["site"] == site).to_numpy()
        bread = information[~own] if jackknife else information
        values[site] = np.linalg.solve(bread.sum(axis=0), scores[own].sum(axis=0))
    return pd.DataFrame(values).T


def margin(rows, columns, trt):
    eta = design(rows.assign(trt=trt), columns) @ solve(rows, columns)
    return np.average(stats.logistic.cdf(eta), weights=rows["w"])


def nudged(estimator, weights, step=1e-5):
    """Site by estimate: the derivative of `estimator(weights)` in the log of the site's weight."""

    def moved(site, factor):
        return np.atleast_1d(estimator(weights * np.where(weights.index == site, factor, 1)))

    slopes = [(moved(s, 1 + step) - moved(s, 1 - step)) / (2 * step) for s in weights.index]
    return np.array(slopes)


def standard_errors(values):
    return np.sqrt((np.asarray(values) ** 2).sum(axis=0))
