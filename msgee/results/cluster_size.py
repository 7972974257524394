"""The test of whether cluster size is informative."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from msgee.errors import MsgeeError, count
from msgee.estimation.links import Identity
from msgee.estimation.timeline import Domain
from msgee.inference.curves import Curves, Test, times_in
from msgee.inference.fit import fit_times
from msgee.inference.functionals import BetweenFits
from msgee.inference.multipliers import Multipliers
from msgee.results.bundle import Bundle, test_table

if TYPE_CHECKING:
    from msgee.model import TSOP


def cluster_size_test(
    model: TSOP, coefficients: Bundle, domain: Domain, multipliers: Multipliers
) -> pd.DataFrame:
    fit, sizes = coefficients.curves.fit, model._histories.cluster_sizes
    if sizes.nunique() == 1:
        raise MsgeeError(
            f"All cluster sizes are equal ({count(sizes.iloc[0], 'subject')} each), so size cannot "
            "be informative: the typical-member and all-member fits are the same."
        )
    sample = model._make_sample("all" if model.population == "typical" else "typical")
    options = replace(fit.options, engine="batched", progress=False)
    other = fit_times(sample, fit.times[times_in(domain)], options)
    test = Curves(fit, BetweenFits(other)).test(domain, "ks", multipliers, Identity(), 0)
    claim = "is the same for typical and all members"
    span = coefficients.setting.span(domain, integrated=False)
    coefficients.warn_if_sparse(list(range(len(coefficients.names))), span.times, "supremum")
    table = test_table(test, coefficients.names, claim, "", span)
    largest = np.broadcast_to(test.draws.max(axis=0), test.draws.shape)
    table.insert(2, "pvalue_adjusted", Test(test.statistic, largest, test.used).pvalue)
    return table
