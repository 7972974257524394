"""`from_visits`, `cutoff=`, and competing and prevalent events in `from_wide`."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msgee import from_episodes, from_transitions, from_visits, from_wide, tsop
from tests.trials import as_visits, assert_refused, one_warning, seeds, trial

CDISC = {"id": "USUBJID", "time": "ADT", "state": "AVALC", "origin": "RANDDT"}
CDISC |= {"end": "LSTALVDT", "death": "DTHDT", "initial": "SD", "unobserved": "NE"}


def stays(data):
    cells = data[["id", "start", "stop", "state"]].astype(object)
    return list(cells.where(cells.notna(), None).itertuples(index=False, name=None))


def cdisc():
    adsl = pd.DataFrame(
        [
            ("a", "2024-01-01", "2024-01-31", "2024-01-31", "Active"),
            ("b", "2024-02-01", "2024-02-26", None, "Placebo"),
            ("c", "2024-03-01", "2024-03-06", "2024-03-11", "Active"),
        ],
        columns=["USUBJID", "RANDDT", "LSTALVDT", "DTHDT", "ARM"],
    )
    adrs = pd.DataFrame(
        [
            ("b", "2024-02-21", "CR", "Placebo"),
            ("a", "2024-01-11", "PR", "Active"),
            ("a", "2024-01-31", "PD", "Active"),
            ("b", "2024-01-25", "PR", "Placebo"),
            ("b", "2024-02-11", "NE", "Placebo"),
        ],
        columns=["USUBJID", "ADT", "AVALC", "ARM"],
    )
    return adrs, adsl


def test_cdisc_tables_in_one_call():
    data = from_visits(*cdisc(), **CDISC)
    assert stays(data) == [
        *[("a", 0, 10, "SD"), ("a", 10, 30, "PR"), ("a", 30, None, "death")],
        *[("b", 0, 10, "PR"), ("b", 10, 10, None), ("b", 20, 25, "CR")],
        *[("c", 0, 10, "SD"), ("c", 10, None, "death")],
    ]
    assert data["ARM"].tolist() == ["Active"] * 3 + ["Placebo"] * 3 + ["Active"] * 2
    skipped = from_visits(*cdisc(), **{**CDISC, "unobserved": None, "skip": "NE"})
    assert stays(skipped)[3:5] == [("b", 0, 20, "PR"), ("b", 20, 25, "CR")]


def test_one_table_may_hold_everything():
    adrs, adsl = cdisc()
    joined = adrs.drop(columns="ARM").merge(adsl, how="outer")
    pd.testing.assert_frame_equal(
        from_visits(joined, **CDISC), from_visits(adrs, adsl, **CDISC), check_like=True
    )


@settings(max_examples=10)
@given(seeds)
def test_intervals_survive_a_round_trip(seed):
    data = trial(seed, n_sites=3)
    people = data.groupby("id", as_index=False).agg(last=("stop", "max"))
    visits = as_visits(data).sample(frac=1, random_state=seed)
    back = from_visits(visits, people, end="last")
    pd.testing.assert_frame_equal(back, data, check_like=True, check_dtype=False)


def test_a_visits_own_columns_hold_with_it():
    visits = {"id": 1, "time": [5, 9], "state": ["ill", "well"], "dose": [1, 2], "sex": "f"}
    data = from_visits(pd.DataFrame(visits).assign(died=[None, 12]), death="died")
    assert data["dose"].fillna(0).tolist() == [0, 1, 2, 0]
    assert data["sex"].tolist() == ["f"] * 4


def test_daily_records_count_28_days_as_the_error_says():
    days = pd.DataFrame([(i, d) for i in range(40) for d in range(1, 29)], columns=["id", "time"])
    days["state"] = np.where(days["time"] > days["id"] % 20, "home", "ward")
    days["trt"] = days["id"] % 2

    def at_home(data):
        return tsop("home ~ trt", data, engine="batched").margins("trt")[0]

    assert_refused(["from_visits(data, end=29"], at_home(days).area, 29)
    assert at_home(from_visits(days, end=29)).area(29, start=1)["estimate"] == pytest.approx(19)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "phrase"),
    [
        (0, 0, "USUBJID", "z", "no row in the table of subjects"),
        (0, 0, "ADT", "2024-02-11", "Two visits at one time disagree"),
        (0, 0, "ADT", None, "time of a visit is missing"),
        (0, 0, "ADT", "2024-04-01", "before time 0 or the last visit"),
        (0, 1, "ADT", "2024-02-01", "after the death"),
        (0, 1, "AVALC", "Dead", "Rename it 'death'"),
        (0, 1, "AVALC", "death", None),
        (0, slice(None), "PARAMCD", ["OVR"] * 4 + ["BOR"], "several parameters"),
        (1, 1, "LSTALVDT", None, "Fill it in for the living"),
        (1, 2, "USUBJID", "a", "several rows"),
    ],
)
def test_faulty_tables(table, row, column, value, phrase):
    tables = cdisc()
    tables[table].loc[row, column] = value
    if phrase is None:
        assert stays(from_visits(*tables, **CDISC))[1] == ("a", 10, None, "death")
    else:
        assert_refused([phrase], from_visits, *tables, **CDISC)


def test_doubtful_tables():
    adrs, adsl = cdisc()
    assert "'ARM'" in one_warning(from_visits, adrs.assign(ARM="x"), adsl, **CDISC)[1]
    blank = adrs.replace({"AVALC": {"PR": None}})
    assert "missing at a visit" in one_warning(from_visits, blank, adsl, **CDISC)[1]
    assert "'ND'" in one_warning(from_visits, adrs, adsl, **CDISC, skip="ND")[1]


@pytest.mark.parametrize(
    "cutoff", ["2024-02-23", datetime.date(2024, 2, 23), np.datetime64("2024-02-23"), "DCUT"]
)
def test_a_date_cuts_everybody_on_that_day(cutoff):
    adrs, adsl = cdisc()
    adsl["DCUT"] = "2024-02-23"
    data, message = one_warning(from_visits, adrs, adsl, **CDISC, cutoff=cutoff)
    assert "USUBJID 'c'" in message
    assert stays(data)[2:] == [
        *[("a", 30, None, "death"), ("b", 0, 10, "PR")],
        *[("b", 10, 10, None), ("b", 20, 22, "CR")],
    ]


@given(st.integers(0, 12))
def test_every_converter_cuts_alike(cutoff):
    expected = [(1, 0, min(4, cutoff), "initial"), (1, 4, min(9, cutoff), "ill")]
    expected = [stay for stay in [*expected, (1, 9, None, "death")] if stay[1] <= cutoff]
    one = pd.DataFrame({"id": [1], "on": 4, "off": 9, "died": 1})
    moves = {"id": [1, 1], "tstop": [4, 9], "event": ["ill", "death"]}
    episode = {"start": "on", "stop": "off", "end": "off", "state": "ill", "otherwise": "initial"}
    for data in (
        from_wide(one, {"ill": "on", "death": "off"}, cutoff=cutoff),
        from_transitions(moves, cutoff=pd.Timedelta(days=cutoff)),
        from_episodes(one, **episode, died="died", cutoff=cutoff),
        from_visits(one.assign(state="ill"), time="on", death="off", cutoff=cutoff),
    ):
        assert stays(data) == expected


def test_faulty_cutoffs():
    wide, events = {"id": [1], "day": [4]}, {"death": "day"}
    assert_refused(["needs origin="], from_wide, wide, events, cutoff="2024-01-01")
    assert_refused(["before anybody's follow-up"], from_wide, wide, events, cutoff=-1)
    assert_refused(["a date, a time"], from_wide, wide, events, cutoff=[1, 2])


def test_the_first_competing_event_ends_the_history():
    wide = {"id": [1, 2, 3], "pcm": [5, None, 7], "died": [9, 4, 7]}
    data = from_wide(wide, {"pcm": "pcm", "death": "died"}, absorbing=["pcm", "death"])
    assert stays(data)[1::2] == [(1, 5, None, "pcm"), (2, 4, None, "death"), (3, 7, None, "pcm")]


def test_a_condition_present_at_entry_is_the_first_state():
    wide = {"id": [1, 2], "htn": [-400, 3], "diabetes": [-20, -5], "last": [9, 8]}
    events = {"diabetes": "diabetes", "htn": "htn"}
    expected = [(1, 0, 9, "diabetes"), (2, 0, 3, "diabetes"), (2, 3, 8, "htn")]
    assert stays(from_wide(wide, events, end="last", at_entry=list(events))) == expected
    data, message = one_warning(from_wide, wide, events, end="last")
    assert stays(data) == expected and "at_entry=" in message
    assert_refused(["before time 0"], from_wide, wide, {"death": "htn"}, end="last")
