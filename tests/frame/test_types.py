"""Types and dates as other programs leave them: single precision, placeholders, zones, levels."""

import datetime
import io
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from msgee import describe, from_wide
from msgee.frame.times import as_joint_times
from tests.trials import assert_refused, fit, one_warning, seeds, trial

DATA = trial(n_sites=15)
TIMES = ["start", "stop"]


def through_stata(frame):
    file = io.BytesIO()
    frame.astype(dict.fromkeys(TIMES, "float32")).to_stata(file, write_index=False)
    return pd.read_stata(io.BytesIO(file.getvalue()))


SINGLE = {
    "stata": through_stata,
    "widened": lambda frame: through_stata(frame).astype(dict.fromkeys(TIMES, float)),
    "one column": lambda frame: frame.astype({"stop": "float32"}),
    "nullable": lambda frame: frame.astype(dict.fromkeys(TIMES, "Float32")),
    "polars": lambda frame: pl.from_pandas(through_stata(frame)),
}


@pytest.mark.parametrize("divisor", [10, 365.25 / 12, 365.25])
@pytest.mark.parametrize("name", SINGLE)
def test_single_precision_times_meet_the_times_asked_for(name, divisor):
    data = SINGLE[name](DATA.assign(**{k: DATA[k] / divisor for k in TIMES}))
    days = np.arange(1, 15)
    expected = fit(DATA, times=days)
    for times in (days / divisor, (days / divisor).astype("float32")):
        assert_allclose(fit(data, times=times).params, expected.params, atol=1e-9)


@given(seeds)
def test_restoring_keeps_times_in_order_and_leaves_double_precision_alone(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.exponential(10.0 ** rng.integers(-3, 6), 200))
    single = times.astype("float32")
    (restored,) = as_joint_times([pd.Series(single)])
    assert_array_equal(restored.astype("float32"), single)
    for exact in (times, np.round(times * 1024) / 1024):
        assert_array_equal(as_joint_times([pd.Series(exact)])[0], exact)


def test_single_precision_in_a_converter():
    wide = pd.DataFrame({"in": [60.1], "cr": [60.4], "out": [72.4]}, dtype="float32")
    found = from_wide(wide, {"response": "cr"}, end="out", origin="in")
    assert_allclose(found["stop"], [0.3, 12.3], rtol=1e-12)


def arrow_stage(frame, stage):
    return pa.Table.from_pandas(frame.drop(columns="stage")).append_column("stage", stage)


def test_levels_in_order_of_appearance_are_sorted_and_declared_orders_kept():
    data, order = DATA.sort_values("stage", ascending=False), ["II", "III", "I"]
    polars = pl.from_pandas(data)
    categorical = polars.with_columns(pl.col("stage").cast(pl.Categorical))
    enum = polars.with_columns(pl.col("stage").cast(pl.Enum(order)))
    declared = data.assign(stage=pd.Categorical(data["stage"], order))
    dictionary = arrow_stage(data, pa.array(list(data["stage"])).dictionary_encode())
    ordered = arrow_stage(data, pa.array(pd.Categorical(data["stage"], order, ordered=True)))

    def params(frame):
        return fit(frame, "state ~ stage", times=[3]).params

    for expected, frames in (
        (data, [categorical, categorical.to_dict(), dictionary]),
        (declared, [enum, enum.to_dict(), ordered, pa.Table.from_pandas(declared)]),
        (data, [dictionary.to_pandas(types_mapper=pd.ArrowDtype)]),
        (declared, [ordered.to_pandas(types_mapper=pd.ArrowDtype)]),
    ):
        for frame in frames:
            pd.testing.assert_frame_equal(params(frame), params(expected))


WIDE = pd.DataFrame(
    {"in": "2022-01-01", "died": "2022-05-01", "seen": ["2022-05-01", "2022-09-01"]}
)


def convert(**changes):
    return from_wide(WIDE.assign(**changes), {"death": "died"}, end="seen", origin="in")


@pytest.mark.parametrize(
    "died",
    [
        *(
            ["2022-05-01", text]
            for text in ("9999-12-31", "2099-12-31", "1900-01-01", "0001-01-01")
        ),
        np.array(["2022-05-01", "9999-12-31"], dtype="M8[s]"),
        [pd.Timestamp("2022-05-01"), pd.Timestamp.max],
        [datetime.date(2022, 5, 1), datetime.date.max],
    ],
)
def test_a_placeholder_date_is_missing(died):
    found, message = one_warning(convert, died=died)
    assert "placeholder" in message and "id 2" in message
    assert found["stop"].fillna(-1).tolist() == [120, -1, 243]


def test_dates_shifted_into_the_future_are_no_placeholders():
    found = convert(**{"in": "2150-01-01", "died": ["2150-12-31", None], "seen": "2151-01-01"})
    assert found["stop"].fillna(-1).tolist() == [364, -1, 365]


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"in": ["2022-01-01", "1900-01-01"]}, "'in' is a placeholder"),
        ({"died": "2202-05-01"}, "more than a lifetime"),
        ({"died": 44682}, "origin='1899-12-30'"),
        ({"died": 22766}, "origin='1960-01-01'"),
        ({"died": 19113}, "origin='1970-01-01'"),
        ({"died": 20220501}, "format='%Y%m%d'"),
        ({"died": 1651363200}, "time stamps"),
        ({"died": "2022-02-30"}, "'2022-02-30'"),
        ({"died": "01/05/2022"}, "more than one way"),
    ],
)
def test_dates_that_cannot_be_meant(changes, phrase):
    assert_refused([phrase], convert, **changes)


def test_numbers_beside_a_dated_origin_are_days_and_queried_if_they_look_like_months():
    pd.testing.assert_frame_equal(convert(died=[120, None]), convert(died=["2022-05-01", None]))
    assert "weeks or months" in one_warning(convert, died=[3.9, None])[1]


def test_nines_for_never():
    wide = {"died": [120, 9999], "seen": [120, 243]}
    assert "9999" in one_warning(from_wide, wide, {"death": "died"}, end="seen")[1]


@pytest.mark.parametrize(
    "text", ["2022/05/01", "2022/5/1", "2022.05.01", "01MAY2022", "1-May-2022", "2022/05/01 00:00"]
)
def test_dates_with_one_reading(text):
    assert convert(died=text)["start"].tolist() == [0, 120, 0, 120]


@pytest.mark.parametrize("form", [pd.Series, lambda c: c.astype(str), lambda c: c.astype(object)])
@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo", "America/New_York", "Europe/London"])
def test_one_moment_in_any_zone(zone, form):
    entry = pd.Series(pd.to_datetime(["2022-01-10 08:00"] * 2)).dt.tz_localize("Europe/Paris")
    died = (entry + pd.Timedelta(hours=36)).dt.tz_convert(zone)
    found = convert(**{"in": form(entry), "died": form(died), "seen": form(died)})
    assert found["start"].tolist() == [0, 1.5, 0, 1.5]


def test_a_date_without_a_zone_beside_one_with():
    found, message = one_warning(convert, died="2022-05-01T00:00+09:00")
    assert "no time zone" in message and found["start"].max() == 120


@pytest.mark.parametrize(
    "pair",
    [
        ("St. Mary's", "St Marys"),
        ("Site-1", "site 1"),
        ("Zürich", unicodedata.normalize("NFD", "Zürich")),
        ("A\u00a0B", "A B"),
        ("A\u200b", "A"),
        ("01\u201302", "01-02"),
    ],
)
def test_sites_that_look_alike(pair):
    names = pd.Series([*pair, *"cdefghijklmno"], index=range(1, 16))
    res, message = one_warning(fit, DATA.assign(site=DATA["site"].map(names)), times=[3])
    assert all(ascii(label) in message for label in pair)
    assert_allclose(res.bse, fit(DATA, times=[3]).bse)


def test_signs_and_numbers_tell_labels_apart():
    labels = ["ER+", "ER-", "ER", "1.5", "15", "1-11", "11-1", "<65", ">65", "-1", "1", ".5", "5"]
    names = pd.Series([*labels, "東京", "京都"], index=range(1, 16))
    data = DATA.assign(site=DATA["site"].map(names))
    assert describe(data, cluster="site", absorbing="death").warnings == []


def test_treatment_labels_that_look_alike():
    arm = DATA["stage"].map({"I": "Placebo", "II": "Drug A", "III": "Drug-A"})
    res, message = one_warning(fit, DATA.assign(arm=arm), "state ~ arm", times=[3])
    assert "'Drug A' and 'Drug-A'" in message and res.params.shape[1] == 3
