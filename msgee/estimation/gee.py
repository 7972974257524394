"""The statsmodels engine: one independence GEE per time, on screened rows."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from msgee.arrays import Floats
from msgee.estimation.family import Family
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.separation import orthogonal
from msgee.estimation.solution import Solution

_AGREEMENT = 1e-7
# Making a GEE calls pandas, which swaps the process's warning filters: one thread at a time.
_MAKING = threading.Lock()


def _model(
    family: Family, y: Any, x: Any, groups: Any, weight: Floats, offset: Floats | None
) -> Any:
    from statsmodels.genmod import cov_struct
    from statsmodels.genmod.generalized_estimating_equations import GEE

    options = {"cov_struct": cov_struct.Independence(), "weights": weight, "update_dep": False}
    with _MAKING:
        return GEE(y, x, groups, family=family.statsmodels(), offset=offset, **options)


def refit(risk: RiskSets, solution: Solution) -> Solution:
    """Replace each batched root by that of a statsmodels GEE started from it."""
    risk, beta = solution.informative(risk), solution.beta.copy()
    p = beta.shape[1]
    with np.errstate(all="ignore"):
        for column in np.flatnonzero(solution.solved).tolist():
            members, weight = risk.one(column)
            found = solution.screens[column]
            span = np.eye(p) if found is None else linalg.null_space(found.null.T)
            if len(members) == 0 or span.shape[1] == 0:
                continue
            # One group: under independence the root is the same, without a loop over clusters.
            x, groups = risk.x[:, members].T @ span, np.zeros(len(members), dtype=int)
            start = span.T @ beta[column]
            y = risk.y[members]
            # From the root one step is enough. It is judged here, so statsmodels need not warn.
            offset = None if risk.sample.offset is None else risk.offset[members]
            model = _model(risk.sample.family, y, x, groups, weight, offset)
            moved = model.fit(start_params=start, ctol=np.inf, maxiter=1).params - start
            # statsmodels clips means near 0 and 1, which can push it off the root.
            if np.abs(moved).max() < _AGREEMENT:
                beta[column] += span @ moved
    return replace(solution, beta=beta)


def grouped_gee(
    risk: RiskSets, solution: Solution, design: pd.DataFrame, outcome: str, clusters: pd.Index
) -> Any:
    """The `GEEResults` at the one time of `risk`, in the user's coefficients and clusters."""
    sample = risk.sample
    members, weight = solution.informative(risk).one(0)
    stays = risk.stays[members]
    x = design.iloc[sample.row[stays]].reset_index(drop=True)
    start = sample.basis @ solution.beta[0]
    basis, offset = sample.basis, None
    if sample.held is not None:
        constant = orthogonal(basis, sample.held.free)
        offset = x.loc[:, constant].to_numpy() @ start[constant]
        x, start, basis = x.loc[:, ~constant], start[~constant], basis[~constant]
    if (found := solution.screens[0]) is not None:
        # Keep what is identified, and enough of the other columns to span the same space.
        known = orthogonal(basis, found.null)
        rest = x.loc[:, ~known].to_numpy()
        norms = np.linalg.norm(rest, axis=0)
        pivots = linalg.qr(rest / np.where(norms > 0, norms, 1), mode="r", pivoting=True)[1]
        eta, x = x.to_numpy() @ start, x.loc[:, known].copy()
        for k, pivot in enumerate(pivots[: rest.shape[1] - found.null.shape[1]], 1):
            x[f"nuisance {k}"] = rest[:, pivot]
        norms = np.linalg.norm(x, axis=0)
        start = np.linalg.lstsq(x / norms, eta, rcond=None)[0] / norms
    y = pd.Series(risk.y[members], name=outcome)
    # statsmodels bounds the absolute score, so the bound has to follow the scale of the data.
    tolerance = 1e-9 * float(weight @ np.abs(x.to_numpy()).max(axis=1)) * max(1, y.abs().mean())
    model = _model(sample.family, y, x, clusters[sample.cluster[stays]], weight, offset)
    return model.fit(start_params=start, ctol=tolerance, maxiter=20)
