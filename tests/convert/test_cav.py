"""Real visits and deaths, against survfit on intervals that R builds by the same rules."""

import warnings

import pytest
from numpy.testing import assert_allclose

from msgee import MsgeeWarning, from_visits, occupancy
from tests.trials import reference

COLUMNS = {"id": "PTNUM", "time": "years", "absorbing": 4}
RULES = {
    "carried": {},
    "max_gap": {"final": 3, "max_gap": 2.5},
    "midpoint": {"change": "midpoint"},
    "all three": {"final": 3, "max_gap": 2.5, "change": "midpoint"},
    "valid_for": {"valid_for": 2.5},
}
# Transitions are tied at 2 years, and there is none at 2.5 or 2.75.
SINCE = [("carried", 2), ("carried", 2.5), ("valid_for", 2), ("valid_for", 2.75)]


@pytest.mark.parametrize(("case", "since"), [*((case, None) for case in RULES), *SINCE])
def test_occupancy_agrees_with_survfit(case, since):
    stored = reference("cav-survfit")
    at_start = stored["since"].isna() if since is None else stored["since"] == since
    stored = stored[(stored["case"] == case) & at_start]
    assert since is None or (stored["tied"] > 1).all() == (since == 2)
    with warnings.catch_warnings():
        # cav has no last contact, and some patients are seen to improve from severe disease.
        warnings.simplefilter("ignore", MsgeeWarning)
        data = from_visits(reference("cav"), **COLUMNS, **RULES[case])
        occ = occupancy("state ~ 1", data, absorbing=4, since=since, times=stored["time"].unique())
    for found, column in ((occ.estimate, "estimate"), (occ.bse, "se")):
        expected = stored.pivot_table(column, "time", "state")
        assert_allclose(found["all"][expected.columns], expected, rtol=0, atol=1e-8)


def test_it_warns_that_only_the_dying_are_followed_after_their_last_visit():
    with pytest.warns(MsgeeWarning, match="251 subjects who died stay at risk"):
        from_visits(reference("cav"), **COLUMNS)
