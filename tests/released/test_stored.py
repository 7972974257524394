"""What users stored with a release still opens."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msgee

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["tsop", "pool", "occupancy"])
def test_format_1(name):
    """A warning is an error here, so the estimates are also those that the file holds."""
    res = msgee.load(HERE / f"format-1-{name}.msgee")
    expected = (HERE / f"format-1-{name}.csv").read_text("utf-8")
    curve = res.margins("response" if name == "occupancy" else "arm").difference("B", "A")
    band = curve.conf_band(domain=(4, 12))
    assert_allclose(band, [list(map(float, row.split(","))) for row in expected.split()], 1e-6)


def test_tables_pickled_by_0_2_0():
    tables = pd.read_pickle(HERE / "tables-0.2.0.pickle")
    assert len(tables) == 41 and all(len(table) and repr(table) for table in tables.values())
    assert "mean time" in tables["areas"].as_markdown() and tables["areas"].attrs["tau"] == 5
    assert tables["test"].loc["trt", "null"] in repr(tables["test"])
