"""The rules of `from_visits` on seven subjects, worked by hand, and its warnings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from msgee import describe, from_visits, occupancy, tsop
from tests.convert.test_visits import stays
from tests.trials import assert_refused, one_warning, seeds, words

SEEN = {
    1: {10: "PR", 30: "PD"},  # A visit exactly at the limit of 20, and a long wait after PD.
    2: {25: "PR"},  # The first visit is missed.
    3: {10: "PR"},  # A death after a long wait.
    4: {10: "SD", 20: "PR"},  # A death exactly at the limit.
    5: {10: "PR", 31: "PD"},  # A visit just beyond it.
    6: {10: "PR", 20: "NE", 30: "SD"},
    7: {},
}
VISITS = pd.DataFrame(
    [(i, t, s) for i, own in SEEN.items() for t, s in own.items()], columns=["id", "time", "state"]
)
SUBJECTS = pd.DataFrame(
    {
        "id": range(1, 8),
        "last": [90, 30, 10, 20, 50, 55, 15],
        "died": [90, None, 60, 40, None, None, None],
    }
)
USUAL = {"end": "last", "death": "died", "initial": "SD", "skip": "NE"}


def convert(visits=VISITS, subjects=SUBJECTS, **options):
    return from_visits(visits, subjects, **USUAL | options)


def own(data, subject):
    return [stay[1:] for stay in stays(data) if stay[0] == subject]


def counts(data):
    return [data.attrs["visits"][name] for name in ("n_cut", "n_deaths_unused", "n_expired")]


def test_max_gap_and_final_by_hand():
    data = convert(max_gap=20, final="PD")
    assert [own(data, i) for i in SEEN] == [
        [(0, 10, "SD"), (10, 30, "PR"), (30, 90, "PD"), (90, None, "death")],
        [(0, 0, "SD")],
        [(0, 10, "SD"), (10, 10, "PR")],
        [(0, 10, "SD"), (10, 20, "SD"), (20, 40, "PR"), (40, None, "death")],
        [(0, 10, "SD"), (10, 10, "PR")],
        [(0, 10, "SD"), (10, 30, "PR"), (30, 30, "SD")],
        [(0, 15, "SD")],
    ]
    assert counts(data) == [4, 1, 0]
    without_final = convert(max_gap=20)
    assert own(without_final, 1)[-1] == (30, 30, "PD") and counts(without_final) == [5, 2, 0]


def test_valid_for_by_hand():
    data = convert(valid_for=20)
    assert [own(data, i) for i in SEEN] == [
        [(0, 10, "SD"), (10, 30, "PR"), (30, 50, "PD"), (50, 50, None), (90, None, "death")],
        [(0, 20, "SD"), (20, 20, None), (25, 30, "PR")],
        [(0, 10, "SD"), (10, 30, "PR"), (30, 30, None), (60, None, "death")],
        [(0, 10, "SD"), (10, 20, "SD"), (20, 40, "PR"), (40, None, "death")],
        [(0, 10, "SD"), (10, 30, "PR"), (30, 30, None), (31, 50, "PD")],
        [(0, 10, "SD"), (10, 30, "PR"), (30, 50, "SD"), (50, 50, None), (55, 55, None)],
        [(0, 15, "SD")],
    ]
    assert counts(data) == [0, 0, 5]


def test_midpoints_by_hand():
    data = convert(change="midpoint")
    assert [own(data, i) for i in SEEN] == [
        [(0, 5, "SD"), (5, 20, "PR"), (20, 90, "PD"), (90, None, "death")],
        [(0, 12.5, "SD"), (12.5, 30, "PR")],
        [(0, 5, "SD"), (5, 60, "PR"), (60, None, "death")],
        [(0, 10, "SD"), (10, 15, "SD"), (15, 40, "PR"), (40, None, "death")],
        [(0, 5, "SD"), (5, 20.5, "PR"), (20.5, 50, "PD")],
        [(0, 5, "SD"), (5, 20, "PR"), (20, 55, "SD")],
        [(0, 15, "SD")],
    ]


def test_a_midpoint_never_crosses_unobserved_or_unused_time():
    def dated(subject, **options):
        return own(convert(change="midpoint", **options), subject)

    assert dated(5, valid_for=20)[1:] == [(5, 30, "PR"), (30, 30, None), (31, 50, "PD")]
    assert dated(6, skip=None, unobserved="NE")[-1] == (30, 55, "SD")
    assert dated(2, initial=None)[-1] == (25, 30, "PR")
    assert dated(5, max_gap=20) == [(0, 5, "SD"), (5, 10, "PR")]
    assert dated(1, cutoff=25, max_gap=15) == [(0, 5, "SD"), (5, 25, "PR")]


def test_a_change_found_on_the_day_of_death_is_dated_back_and_the_death_is_not():
    visits, people = {"id": [1], "time": [8], "state": ["PD"]}, {"id": [1], "died": [8]}
    assert own(from_visits(visits, people, death="died", change="midpoint"), 1) == [
        *[(0, 4, "initial"), (4, 8, "PD"), (8, None, "death")]
    ]
    coded = {"id": [1, 1], "time": [4, 8], "state": [2, 4]}
    data = from_visits(coded, initial=1, absorbing=4, change="midpoint")
    assert own(data, 1) == [(0, 2, 1), (2, 8, 2), (8, None, 4)]


def test_a_screening_visit_is_valid_from_its_own_time():
    visits = {"id": [1, 2], "time": [-5, -30], "state": ["ill", "ill"]}
    assert stays(from_visits(visits, end=40, valid_for=20)) == [
        *[(1, 0, 15, "ill"), (1, 15, 15, None), (1, 40, 40, None)],
        *[(2, 0, 0, None), (2, 40, 40, None)],
    ]


def test_a_final_state_holds_whatever_is_seen_later():
    later = pd.concat([VISITS, pd.DataFrame({"id": [1], "time": [50], "state": ["PR"]})])
    data, message = one_warning(convert, later, final="PD")
    assert stays(data) == stays(convert()) and "1 subject (id 1: at 50)" in message


@given(seeds, st.sampled_from(["max_gap", "valid_for"]), st.sampled_from(["visit", "midpoint"]))
def test_the_rules_depend_on_neither_the_unit_nor_the_order_of_rows(seed, rule, change):
    def durations(table, *names):
        shuffled = table.sample(frac=1, random_state=seed)
        return shuffled.assign(**{n: pd.to_timedelta(shuffled[n], unit="D") for n in names})

    days = convert(**{rule: 20}, change=change)
    tables = durations(VISITS, "time"), durations(SUBJECTS, "last", "died")
    for length in (pd.Timedelta(days=20), 20 / 7):
        weeks = convert(*tables, **{rule: length}, change=change, unit="weeks")
        weeks[["start", "stop"]] *= 7
        pd.testing.assert_frame_equal(weeks, days)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"max_gap": 5, "valid_for": 5}, "one or the other"),
        ({"final": "PD", "valid_for": 5}, "depend on the state"),
        ({"final": "NE"}, "both skip= and final="),
        ({"change": "middle"}, "'midpoint'"),
        *[({"max_gap": v}, "max_gap must be a positive") for v in (0, -1, np.nan, "9", True)],
        ({"valid_for": pd.Timedelta(0)}, "valid_for must be a positive"),
    ],
)
def test_faulty_rules(options, phrase):
    assert_refused([phrase], convert, **options)


def test_the_counts_are_printed():
    data, told = convert(max_gap=20, final="PD"), "for 4 of 7 subjects, which left 1 death unused"
    assert told in " ".join(repr(describe(data)).split())
    assert told in words(occupancy("state ~ 1", data).summary([10]))
    assert told in words(tsop("PR ~ 1", data, absorbing="death", times=[15]).summary())


def test_a_blank_can_be_named():
    blank = VISITS.replace({"state": {"NE": ""}})
    for name in ("", np.nan):
        assert stays(convert(blank, skip=name)) == stays(convert())
    assert stays(convert(blank, skip=None, unobserved="")) == stays(
        convert(skip=None, unobserved="NE")
    )


def scores():
    visits = pd.DataFrame([(i, t, 0.5 + i / 10 - t / 100) for i in range(4) for t in (0, 10)])
    people = pd.DataFrame({"id": range(4), "last": 40, "died": [20, 30, None, None]})
    return visits.set_axis(["id", "time", "score"], axis=1), people


def mean_area(data):
    res = tsop("score ~ 1", data, family="gaussian", absorbing="death", conditional=False)
    return res.get_prediction({"x": [0]})[0].area(40)["estimate"]


def test_a_score_needs_no_states_and_ends_with_death():
    data = from_visits(*scores(), end="last", death="died")
    assert own(data, 0) == [(0, 10, "alive"), (10, 20, "alive"), (20, None, "death")]
    assert mean_area(data) == pytest.approx((26 + 4 + 10 + 18 + 21) / 4)
    halfway = from_visits(*scores(), end="last", death="died", change="midpoint")
    assert mean_area(halfway) == pytest.approx(mean_area(data) - 0.5)
    visits, people = scores()
    unchanging = from_visits(
        visits.assign(score=0.5 + visits["id"] / 10), people, end=40, death="died"
    )
    assert mean_area(unchanging) == pytest.approx((10 + 18 + 28 + 32) / 4)
    assert "keep it for ever" in one_warning(mean_area, data.assign(score=data["score"].ffill()))[1]


def test_a_death_among_the_visits_keeps_its_own_value():
    visits, people = scores()
    death = pd.DataFrame({"id": [0], "time": [20], "state": ["death"], "score": [-1.0]})
    data = from_visits(pd.concat([visits.assign(state="ill"), death]), people, end=40, death="died")
    assert data.query("state == 'death'")["score"].fillna(9).tolist() == [-1, 9]


def test_faulty_scores():
    visits, people = scores()
    assert_refused(["with state="], from_visits, visits, initial="SD")
    twice = pd.concat([visits, visits.head(1).assign(score=0)])
    assert_refused(["disagree in 'score'"], from_visits, twice)
    as_state = from_visits(visits, people, state="score", end="last", death="died")
    assert_refused(["column of its own"], tsop, "state ~ 1", as_state, family="gaussian")


@pytest.mark.parametrize("cell", ["A ", b"A", None, "B"])
def test_one_odd_cell_concerns_one_subject(cell):
    visits = pd.DataFrame(
        [(i, t, "PR", "AB"[i % 2]) for i in range(8) for t in (4, 8)], dtype=object
    )
    visits.columns = ["id", "time", "state", "arm"]
    clean = from_visits(visits, end=9)
    visits.loc[1, "arm"] = cell
    if cell == "B":
        data, message = one_warning(from_visits, visits, end=9)
        assert "'arm'" in message and "(id 0)" in message
    else:
        data = from_visits(visits, end=9)
    pd.testing.assert_frame_equal(data[3:], clean[3:], check_dtype=False)
    assert pd.isna(data["arm"][0]) == (cell == "B")


def test_a_value_measured_once_is_not_carried_back():
    visits = pd.DataFrame([(i, t, "PR") for i in range(8) for t in (4, 8)])
    visits = visits.set_axis(["id", "time", "state"], axis=1).assign(lab=[None, 3.0] * 8)
    assert from_visits(visits, end=9)["lab"].notna().tolist() == [False, False, True] * 8


def scanned(every=(6, 6), stopping=0):
    """100 synthetic patients who respond, progress at week 18 to 42, and are followed to 80."""
    rows = [
        (i, week, "PD" if week >= 18 + i % 25 else "PR")
        for i in range(100)
        for week in range(every[i % 2], 18 + i % 25 + every[i % 2], every[i % 2])
        if i >= stopping or week <= 12
    ]
    people = pd.DataFrame({"id": range(100), "trt": [0, 1] * 50, "last": 80})
    people["died"] = np.where(people["id"] % 5 == 0, 80, np.nan)
    return pd.DataFrame(rows, columns=["id", "time", "state"]), people


def test_stopped_scans_warn_but_not_the_wait_after_progression():
    from_visits(*scanned(), end="last")
    message = one_warning(from_visits, *scanned(stopping=12), end="last")[1]
    assert "12 of 100 subjects" in message and "max_gap=" in message and "final=['PD']" in message
    assert counts(from_visits(*scanned(stopping=12), end="last", max_gap=13, final="PD"))[0] == 12
    assert "final=['PD']" in one_warning(from_visits, *scanned(), end="last", max_gap=13)[1]


def test_following_only_the_dying_warns():
    visits, people = scanned()
    message = one_warning(from_visits, visits, people, death="died")[1]
    assert "20 subjects who died" in message and "end=" in message
    assessed = people.assign(last=visits.groupby("id")["time"].max())
    assert "end=" in one_warning(from_visits, visits, assessed, death="died", end="last")[1]
    deaths = people.dropna().assign(time=80, state="death")[list(visits)]
    table = pd.concat([visits, deaths])
    assert "end=" in one_warning(from_visits, table)[1]
    assert "20 subjects who died" in describe(table, "PR ~ 1", absorbing="death").warnings[-1]


def test_two_schedules_warn():
    visits, people = scanned(every=(6, 12))
    message = one_warning(from_visits, visits, people, end="last")[1]
    assert "about 12 for the 50 subjects with 1" in message and "change='midpoint'" in message
    assert message in describe(visits.merge(people), "PR ~ trt").warnings
    data = from_visits(visits, people, end="last", change="midpoint")
    difference = occupancy("state ~ trt", data).margins("PR").difference(1, 0)
    difference.area(40)
    for across_time in (difference.test, difference.conf_band):
        assert "two schedules" in one_warning(across_time, domain=(20, 30))[1]


def test_a_state_of_interest_at_which_visits_stop_warns():
    paths = [[1, 1, 1, 1], [1, 2, 2, 2], [1, 3], [1, 2, 3], [1, 3]]
    rows = [(i, t + (t > 0) * i / 1000, s) for i in range(100) for t, s in enumerate(paths[i % 5])]
    visits = pd.DataFrame(rows, columns=["id", "time", "state"])
    message = one_warning(tsop, "state ~ 1", visits, state=[2, 3], times=[2.5])[1]
    assert "absorbing=[3] with conditional=False" in message
    # Seen at the final visit alone, it ends nothing.
    finishing = visits[visits["id"] % 5 < 2].copy()
    finishing.loc[(finishing["time"] >= 3) & (finishing["state"] == 2), "state"] = 3
    tsop("state ~ 1", finishing, state=[2, 3], times=[2.5])
