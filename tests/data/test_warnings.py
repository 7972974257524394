"""Data that give a result, with one warning that names the cause."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from tests import oracle
from tests.trials import as_visits, assert_refused, assert_same, fit, one_warning, trial, words

DATA = trial(n_sites=15)
LIVING = DATA.dropna()


def test_missing_values_are_unobserved_but_count_in_the_cluster_size():
    data = DATA.copy()
    ageless = LIVING.index[LIVING["id"].isin([1, 2])]
    stateless = LIVING.index[LIVING["id"] == 30][:1]
    data.loc[ageless, "age"], data.loc[stateless, "state"] = np.nan, None
    res, message = one_warning(fit, data)
    n = len(ageless)
    for phrase in (f"{n + 1} rows of 3 subjects", f"'age' in {n} rows", "'state' in 1 row"):
        assert phrase in message
        assert phrase in words(res.summary())
    rows = oracle.risk_set(data.dropna(), 0, oracle.site_weights(DATA))
    assert_allclose(res.params.loc[0], oracle.solve(rows, ["trt", "age"]))
    assert_refused(["'age'", "id 1 in site 1", "missing='drop'"], fit, data, missing="raise")


def test_a_death_that_would_count_as_at_risk():
    data = DATA.assign(stop=DATA["stop"].fillna(20.0))
    res, message = one_warning(fit, data, absorbing=None)
    assert "absorbing=['death']" in message
    renamed, message = one_warning(fit, data.replace({"state": {"death": "off"}}), absorbing=None)
    assert "absorbing=['off']" in message
    assert_same(res, renamed)


def test_a_death_that_takes_no_time_needs_no_declaring():
    assert_same(fit(DATA, absorbing=None), fit(DATA))


def test_a_state_that_ends_every_visit_history_that_has_it():
    visits = as_visits(DATA)
    visits = visits.replace({"state": {"death": "D"}})
    _, message = one_warning(fit, visits, absorbing=None, times=[3])
    assert "absorbing=['D']" in message


def test_an_id_that_moves_between_clusters():
    data = DATA.copy()
    mover = LIVING.loc[LIVING["id"].duplicated(), "id"].iloc[0]
    later = (data["id"] == mover) & (data["start"] > 0)
    data.loc[later, "site"] = 9
    res, message = one_warning(fit, data)
    assert "moves from one 'site' to another" in message and f"id {mover}" in message
    assert_same(res, fit(data.assign(id=data["id"].mask(later, 999))))


def test_clusters_that_differ_by_letter_case():
    names = pd.Series([*"aAbcdefghijklmn"], index=range(1, 16))
    res, message = one_warning(fit, DATA.assign(site=DATA["site"].map(names)))
    assert "'A', 'a'" in message
    assert_allclose(res.bse, fit(DATA).bse)


def test_r_s_numeric_status():
    data = LIVING.assign(status=(LIVING["state"] == "response") * 1).drop(columns="state")
    _, message = one_warning(fit, data, "status ~ trt", state=None, absorbing=None)
    assert "'status' is read as the state during each row" in message
    assert "from_transitions" in message


def test_a_blank_stop_on_a_stay_that_was_going_on():
    last = LIVING.index[LIVING["stop"] == 20][0]
    res, message = one_warning(fit, DATA.assign(stop=DATA["stop"].mask(DATA.index == last)))
    assert f"id {DATA.loc[last, 'id']} " in message and "last contact" in message
    assert res.at(19.5).nobs == fit(DATA).at(19.5).nobs - 1


def test_stops_that_are_last_days():
    _, message = one_warning(fit, DATA.assign(stop=DATA["stop"] - 1), times=[0])
    assert "add 1" in message


def test_deaths_between_visits_among_all_subjects():
    visits = as_visits(DATA)
    visits["time"] += 0.5 * (visits["state"] == "death")
    _, message = one_warning(fit, visits, conditional=False, times=[3])
    assert "overstates death" in message


def test_the_summary_counts_who_is_left():
    res, _ = one_warning(fit, DATA.assign(age=DATA["age"].mask(DATA["site"] < 3)))
    left = DATA.loc[DATA["site"] >= 3, "id"].nunique()
    assert f"remain for {left} subjects in 13 clusters" in words(res.summary())
