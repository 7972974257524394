"""A checkpoint resumes its own study, and no other."""

from functools import partial

import numpy as np
import pytest
from statsmodels.genmod import families

from msgee.simulation import run_study, simulate
from tests.trials import assert_refused


def study(path, cut=0.0, link=families.links.Logit, transform=np.abs):
    options = {"cluster": "cluster", "times": [1.0], "n_datasets": 1, "checkpoint": path}
    formula = "response ~ I(x1 > cut) + transform(x2 - 0.3)"
    return run_study(partial(simulate, 20), formula, family=families.Binomial(link()), **options)


@pytest.mark.parametrize(
    "change", [{"cut": 1e-9}, {"link": families.links.Probit}, {"transform": np.exp}]
)
def test_other_settings_are_refused(tmp_path, change):
    path = tmp_path / "study.jsonl"
    assert study(path).pointwise.equals(study(path).pointwise)
    assert_refused(["different study"], study, path, **change)
