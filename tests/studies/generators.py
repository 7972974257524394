"""Synthetic trials whose marginal truth is known in closed form."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

PHI = 0.8  # Of the bridge distribution: marginal coefficients are PHI times the conditional ones.
MONTHS = np.arange(24.0)


def bridge(rng, n):
    return bridge_quantile(rng.random(n))


def bridge_quantile(p):
    angle = PHI * np.pi * p
    return np.log(np.sin(angle) / np.sin(PHI * np.pi - angle)) / PHI


def baseline(t, level=-0.6):
    return level - ((t - 9) / 14) ** 2


def effect_over_time(t, effect, fading):
    return effect * (2 * (1 - t / MONTHS[-1]) if fading else np.ones_like(t))


def persistent(
    n_clusters,
    rng,
    effect=0.0,
    fading=False,
    factor=0.0,
    informative=True,
    treated_sites=None,
    level=-0.6,
    sizes=None,
    skewed=False,
    intercept=None,
):
    """Monthly states that last five months on average, with deaths and censoring.

    Among the living, logit P(response) = baseline(t) + effect(t) trt + 0.5 z + factor [stage II]
    - factor [stage III]. With `treated_sites`, that many whole sites are treated. `sizes` fixes
    the sites' sizes, and `skewed` adds a log-normal `marker` that has no effect. `intercept` gives
    the sites' effects, each of which must have the bridge distribution.
    """
    intercept = bridge(rng, n_clusters) if intercept is None else intercept
    large = intercept > 0 if informative else rng.random(n_clusters) < 0.5
    drawn = np.where(large, 20, 5) + rng.integers(0, 16, n_clusters)
    site = np.repeat(np.arange(n_clusters), drawn if sizes is None else rng.permutation(sizes))
    n = len(site)
    trt = rng.integers(2, size=n) if treated_sites is None else (site < treated_sites) * 1
    z, stage = rng.integers(2, size=n), rng.integers(3, size=n)
    eta = baseline(MONTHS, level) + np.outer(trt, effect_over_time(MONTHS, effect, fading))
    eta += (0.5 * z + factor * np.array([0, 1, -1])[stage])[:, None]
    # Each subject keeps its latent logistic draw until it is renewed, one month in five.
    renewed = np.maximum.accumulate((rng.random(eta.shape) < 0.2) * np.arange(len(MONTHS)), axis=1)
    latent = np.take_along_axis(rng.logistic(size=eta.shape), renewed, axis=1)
    state = np.where(latent < intercept[site, None] + eta / PHI, 1, 0)
    death, lost = np.ceil(rng.exponential(50, (2, n)))[:, :, None]
    state[death == MONTHS] = 2
    who, month = np.nonzero(np.minimum(death, lost) >= MONTHS)
    return pd.DataFrame(
        {
            "site": site[who],
            "id": who,
            "time": MONTHS[month],
            "state": pd.Categorical.from_codes(state[who, month], ["stable", "response", "death"]),
            "trt": trt[who],
            "z": z[who],
            "stage": pd.Categorical.from_codes(stage[who], ["I", "II", "III"]),
            **({"marker": rng.lognormal(0, 1.5, n)[who]} if skewed else {}),
        }
    )


def persistent_probability(t, trt, effect, fading=False, factor=0.0, level=-0.6):
    """P(response | alive) in one arm, averaged over z and stage."""
    eta = baseline(t, level) + trt * effect_over_time(t, effect, fading)
    return np.mean([expit(eta + z + s) for z in (0, 0.5) for s in (0, factor, -factor)], axis=0)


COUNT_EFFECTS, SCORE_EFFECTS = {"trt": -0.3, "z": 0.5}, {"trt": 3.0, "z": -5.0}


def counts_and_scores(n_clusters, rng):
    """Monthly visits until drop-out. Large sites have more events and higher scores.

    For a typical member the mean count is 0.15 t exp(COUNT_EFFECTS), with a gamma frailty, and the
    mean score is 50 - t / 2 + SCORE_EFFECTS, with skewed errors.
    """
    quality = rng.standard_normal(n_clusters)
    site = np.repeat(
        np.arange(n_clusters), np.where(quality > 0, 20, 5) + rng.integers(0, 16, n_clusters)
    )
    n = len(site)
    people = pd.DataFrame({"site": site, "id": np.arange(n)})
    people["trt"], people["z"] = rng.integers(2, size=(2, n))
    rate, level = (
        people[["trt", "z"]].to_numpy() @ [*e.values()] for e in (COUNT_EFFECTS, SCORE_EFFECTS)
    )
    rate = 0.15 * np.exp(rate + 0.3 * quality[site] - 0.045) * rng.gamma(2, 0.5, n)
    count = rng.poisson(rate[:, None] * (MONTHS > 0)).cumsum(axis=1)
    level = level + 3 * quality[site] + rng.normal(0, 6, n)
    score = 50 - MONTHS / 2 + level[:, None] + rng.exponential(6, count.shape) - 6
    who, month = np.nonzero(rng.exponential(40, (n, 1)) >= MONTHS)
    return people.iloc[who].assign(
        time=MONTHS[month], count=count[who, month], score=score[who, month]
    )


# Illness-death, in weeks. A site's tier sets its size and multiplies its rate of response.
TIER_RATES = np.array([0.5, 1.0, 1.7])
TIER_SIZES = np.array([4, 14, 26])
WEEKS = 80


def _rates(tier_rate, trt):
    """From initial to response, from initial to death, and from response to death."""
    return 0.03 * tier_rate * 1.6**trt, 0.022 * 1.2**trt, 0.024 / tier_rate**0.5 * 0.8**trt


def illness_death(n_clusters, rng):
    """In whole weeks, so that deaths and censorings tie. The treated drop out more."""
    tier = rng.integers(3, size=n_clusters)
    site = np.repeat(np.arange(n_clusters), TIER_SIZES[tier] + rng.integers(0, 9, n_clusters))
    n = len(site)
    trt = rng.integers(2, size=n)
    respond, die, die_later = (
        rng.exponential(1 / r, n) for r in _rates(TIER_RATES[tier][site], trt)
    )
    responds = respond < die
    death = np.ceil(np.where(responds, respond + die_later, die))
    lost = np.minimum(np.ceil(rng.exponential(np.where(trt, 130, 240))), WEEKS)
    last = np.minimum(death, lost)
    onset = np.where(responds, np.minimum(np.ceil(respond), last), last)
    people = pd.DataFrame({"site": site, "id": np.arange(n), "trt": trt})
    return pd.concat(
        [
            people.assign(start=0.0, stop=onset, state="initial"),
            people.assign(start=onset, stop=last, state="response")[onset < last],
            people.assign(start=death, stop=np.nan, state="death")[death <= lost],
        ],
        ignore_index=True,
    )


def illness_death_probability(t, trt):
    """P(alive and in response) at whole weeks t, for a typical site member."""
    respond, die, die_later = _rates(TIER_RATES[:, None], trt)
    leave = respond + die
    return np.mean(
        respond / (leave - die_later) * (np.exp(-die_later * t) - np.exp(-leave * t)), axis=0
    )


def illness_death_states(t, trt):
    """Week by state, for a typical site member."""
    respond, die, _ = _rates(TIER_RATES[:, None], trt)
    initial, response = np.exp(-(respond + die) * t).mean(axis=0), illness_death_probability(t, trt)
    return pd.DataFrame(
        {"initial": initial, "response": response, "death": 1 - initial - response}, t
    )


def oncology_like(
    rng, responding=0.3, n_clusters=93, mean_size=5.6, minority=0.1, effect=0.0, group_effect=0.0
):
    """The shape of `load_oncology`, in whole weeks: skewed sites, and a share that ever responds.

    `trt` multiplies the chance of ever responding by exp(effect), and `group`, which marks a
    minority, by exp(group_effect).
    """
    sizes = np.minimum(rng.geometric(1 / mean_size, n_clusters), 4 * mean_size).astype(int)
    site = np.repeat(np.arange(n_clusters), sizes)
    n = len(site)
    quality = 0.5 * np.log(sizes / mean_size) + rng.normal(0, 0.5, n_clusters)
    trt, group = rng.integers(2, size=n), (rng.random(n) < minority) * 1
    chance = 2 * responding * expit(quality[site]) * np.exp(effect * trt + group_effect * group)
    responds = rng.random(n) < chance
    onset = np.ceil((25 + rng.gamma(2, 16, n)) / 7)
    progression = np.ceil(np.where(responds, onset + rng.gamma(2.2, 10, n), rng.gamma(1.7, 12, n)))
    death = progression + np.ceil(rng.gamma(1.3, 20, n))
    lost = np.ceil(np.minimum(rng.exponential(370, n), rng.uniform(70, 160, n)))
    onset = np.where(responds, onset, progression)
    people = pd.DataFrame({"site": site, "id": np.arange(n), "trt": trt, "group": group})
    stays = [
        people.assign(start=start, stop=np.minimum(stop, lost), state=state)[
            start < np.minimum(stop, lost)
        ]
        for start, stop, state in (
            (np.zeros(n), onset, "initial"),
            (onset, progression, "response"),
            (progression, death, "progression"),
        )
    ]
    dead = people.assign(start=death, stop=np.nan, state="death")[death <= lost]
    return pd.concat([*stays, dead], ignore_index=True)


# Initial, response, progression and death, in continuous weeks. The tiers are those above.
DEATH, DEATH_AFTER_PROGRESSION = 0.008, 0.03
DROP_OUT = 0.005
RESPONSE_LENGTH = {"Markov": stats.expon(scale=12), "non-Markov": stats.uniform(10, 4)}
STATES = ["initial", "response", "progression", "death"]


def _response_rate(tier_rate, trt):
    return 0.05 * tier_rate * 1.6**trt


def passing_response(n_clusters, rng, process="Markov", ratio=1.0):
    """A response, then progression. Drop-out is `ratio` times as fast during the response."""
    tier = rng.integers(3, size=n_clusters)
    site = np.repeat(np.arange(n_clusters), TIER_SIZES[tier] + rng.integers(0, 9, n_clusters))
    n = len(site)
    trt = rng.integers(2, size=n)
    onset = rng.exponential(1 / _response_rate(TIER_RATES[tier][site], trt))
    progression = onset + RESPONSE_LENGTH[process].rvs(n, random_state=rng)

    def event(*rates):
        """The time of an event that has these rates in the three living states."""
        first, second, third = (rng.exponential(1 / rate, n) for rate in rates)
        later = np.where(onset + second < progression, onset + second, progression + third)
        return np.where(first < onset, first, later)

    death = event(DEATH, DEATH, DEATH_AFTER_PROGRESSION)
    lost = np.minimum(event(DROP_OUT, ratio * DROP_OUT, DROP_OUT), 52)
    last = np.minimum(death, lost)
    start = np.column_stack([np.zeros(n), onset, progression, death])
    stop = np.minimum(
        np.column_stack([onset, progression, last, np.full(n, np.nan)]), last[:, None]
    )
    who, state = np.nonzero(np.column_stack([start[:, :3] < last[:, None], death < lost]))
    return pd.DataFrame(
        {
            "site": site[who],
            "id": who,
            "trt": trt[who],
            "start": start[who, state],
            "stop": stop[who, state],
            "state": pd.Categorical.from_codes(state, STATES),
        }
    )


def passing_response_probability(times, trt, process, conditional):
    """P(response) for a typical site member, among survivors or among all, by quadrature."""
    rate = _response_rate(TIER_RATES[:, None], trt)
    extra = DEATH_AFTER_PROGRESSION - DEATH
    found = []
    for t in times:
        edges = np.linspace(0, t, 2001)
        middle = (edges[1:] + edges[:-1]) / 2
        # Without deaths: the chance of an onset in each step, and that the response lasts until t.
        onset = -np.diff(np.exp(-rate * edges)).mean(axis=0)
        response = onset @ RESPONSE_LENGTH[process].sf(t - middle)
        ends = np.convolve(onset, np.diff(RESPONSE_LENGTH[process].cdf(edges)))[: len(middle)]
        spared = 1 - ends @ -np.expm1(-extra * (t - edges[1:]))
        found.append(response / spared if conditional else response * np.exp(-DEATH * t))
    return np.array(found)
