"""An Aalen-Johansen area from one backward pass, against the sum of its influence at each time."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import msgee
from tests.trials import seeds, trial


@pytest.mark.filterwarnings("ignore::msgee.MsgeeWarning")
@pytest.mark.parametrize(
    "options", [{}, {"cluster": "site", "propensity": "trt ~ age"}, {"since": 4}]
)
@settings(max_examples=3)
@given(seeds)
def test_it_is_the_sum_over_the_days(options, seed):
    occ = msgee.occupancy("state ~ trt", trial(seed, broken=True), **options)
    curve = occ.margins({"response": 1, "stable": 0.3}).difference(1, 0)
    days, lengths = np.arange(5, 16), np.r_[0.5, np.ones(9), 0.25]
    influence = sum(
        length * curve.influence(day) for day, length in zip(days, lengths, strict=True)
    )
    expected = lengths @ curve.estimate.asof(days), np.linalg.norm(influence)
    assert_allclose(curve.area(15.25, start=5.5)[["estimate", "bse"]].tolist(), expected, 1e-9)
