"""What a regression can say of its clusters: how alike their subjects are, and which matter."""

from __future__ import annotations

import numpy as np
import pandas as pd

from msgee.arrays import Floats
from msgee.data.clusters import sites_of_subjects, size_weights
from msgee.errors import MsgeeError
from msgee.estimands.correlation import Correlation, CorrelationScale
from msgee.estimands.interface import FittedCurves
from msgee.estimation.timeline import Domain
from msgee.inference.curves import CurveStream
from msgee.inference.pooling import pooled
from msgee.results.curve_set import Derivation, NamedCurves
from msgee.results.regression import RegressionState


def correlation(regression: RegressionState) -> NamedCurves:
    analysis, intervals = regression.context, regression.observations.intervals
    site = sites_of_subjects(intervals)
    if np.bincount(site).max() == 1:
        raise MsgeeError("A correlation needs clusters of two or more subjects. Pass cluster=.")
    weights = size_weights(intervals, analysis.question.population)

    def curves(left_out: bool) -> CurveStream:
        estimand = Correlation(site, weights, left_out)
        return pooled([FittedCurves(own.fit, estimand) for own in regression.each])

    # An average over time needs one scale. It takes kappa for the mean share who are observed.
    sizes, share = np.bincount(site), regression.fits.counts[:, 0].mean() / len(site)
    scale = CorrelationScale(share * (sizes @ (sizes - 1)) / len(site))
    axis = "Intracluster correlation\nof {state}"
    return NamedCurves(
        analysis,
        curves(analysis.covariance.leaves_out or analysis.n_fits > 1),
        ["ICC"],
        "combination",
        [[]],
        derivation=Derivation(axis, 0, scale=scale, averaged=curves(left_out=True)),
    )


def left_out(curve_set: NamedCurves, k: int, domain: Domain) -> tuple[Floats, pd.DataFrame]:
    """The jackknife's curve in the domain; and, time by cluster, its value without each."""
    analysis, columns = curve_set.analysis, domain.times()
    m, n = analysis.n_fits, len(analysis.clusters)
    blocks = [(b.estimate[:, k], b.influence[:, k]) for b in curve_set.curves.blocks(columns)]
    estimate, influence = (np.concatenate(part) for part in zip(*blocks, strict=True))
    # Pooled influence values are each fit's over sqrt(m).
    change = influence[:, : m * n].reshape(-1, m, n).sum(axis=1) / np.sqrt(m)
    table = pd.DataFrame(
        estimate[:, None] - change, analysis.index[columns], analysis.clusters.copy()
    )
    return estimate, table
