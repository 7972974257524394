"""Coefficients that do not change over time: their estimate, and their influence.

In the sample's basis, beta(t) = Q g + F b(t). At each time b solves F'U = 0, and g solves the
integral of Q'U = 0 over the domain. With R = F (F'HF)^-1 F', a change in g moves beta(t) along
E = Q - R H Q. So g has the profile information J = integral of E'HE, and the influence

    phi_i = J^-1 integral of E'U_i        and beta(t) has        R U_i + E phi_i

The jackknife has H - H_i for H throughout. These are the sandwich and the CR3 of one GEE on all
times stacked, each weighted by how long it holds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from msgee.arrays import Floats
from msgee.errors import MsgeeError, listing, show, warn
from msgee.estimation.constraints import Constraint
from msgee.estimation.equations import Equations
from msgee.estimation.loop import FitOptions, solve_times
from msgee.estimation.risk_sets import RiskSets, count_at_risk
from msgee.estimation.sample import Sample
from msgee.estimation.separation import orthogonal
from msgee.estimation.solution import Solution, Status
from msgee.inference.jackknife import SINGULAR, ClusterInformation

_COARSE_TIMES, _MOST_STEPS = 48, 40
_NEAR, _THERE = 3e-5, 1e-9
_SINGULAR = 1e-8


@dataclass(frozen=True)
class ConstantTerms:
    """The user's coefficients at `columns` are constant. `times` weigh as `lengths`."""

    columns: list[int]
    names: list[str]
    times: Floats
    lengths: Floats
    stop: float


@dataclass(frozen=True)
class ConstantPart:
    """`influence` is g's, q by cluster. `by_cluster` is the jackknife's J_i, cluster by q by q."""

    influence: Floats
    information: Floats
    by_cluster: Floats | None


def fit_constants(
    sample: Sample, terms: ConstantTerms, options: FitOptions
) -> tuple[Sample, ConstantPart]:
    """The sample with the constant part held at its estimate. A coarse grid gives the start."""
    held = Constraint.of(sample.basis[terms.columns], np.zeros(len(terms.columns)))
    options, weights = replace(options, engine="batched"), terms.lengths / terms.lengths.sum()
    if len(terms.times) > 8 * _COARSE_TIMES:
        middles = (np.arange(_COARSE_TIMES) + 0.5) / _COARSE_TIMES
        some, n = np.unique(np.searchsorted(np.cumsum(weights), middles), return_counts=True)
        coarse = _newton(sample, held, terms.times[some], n / n.sum(), options, exactly=False)
        held = held if coarse is None else coarse[0]
    where = f"from time {show(terms.times[0])} to {show(terms.stop)}"
    if (found := _newton(sample, held, terms.times, weights, options, exactly=True)) is None:
        problem = f"The constant coefficients {listing(terms.names)} have no estimate {where}."
        if sample.family.limited:
            raise MsgeeError(
                f"{problem} Under the {sample.family.link.name} link that mostly means that no "
                "root keeps every fitted mean within its range: use the family's own link, or "
                "variance='constant'. If that fails too, they are collinear with other terms or "
                "predict the outcome perfectly."
            )
        raise MsgeeError(
            f"{problem} There "
            "they are collinear with other terms, or predict the outcome perfectly, as when "
            "nobody of one level is ever in the state. Merge levels, or pass a wider domain=."
        )
    held, integrals = found
    information, scores, others = integrals.information, integrals.scores, integrals.others
    assert scores is not None
    if integrals.rootless:
        warn(
            f"The equations have no solution for {integrals.rootless:.1%} of the time {where}, "
            "which the constant coefficients therefore leave out. Use another link or domain=."
        )
    root = np.linalg.inv(np.linalg.cholesky(information))
    spread = np.linalg.eigvalsh(root @ (scores @ scores.T if others is None else others) @ root.T)
    least = _SINGULAR * max(spread.max(), 1e-6 * np.median(sample.weight))
    if spread.min() < least or _rests_on_one_cluster(sample, terms.times, held.fixed):
        raise MsgeeError(
            f"The constant coefficients {listing(terms.names)} have no standard error {where}: "
            "there are too few clusters, or one of them rests on a single cluster. Merge levels, "
            "or leave that term out."
        )
    if others is None:
        part = ConstantPart(np.linalg.solve(information, scores), information, None)
    else:
        influence = np.linalg.solve(others, scores.T[..., None])[..., 0].T
        part = ConstantPart(influence, information, integrals.by_cluster)
    return replace(sample, held=held), part


def _rests_on_one_cluster(sample: Sample, times: Floats, fixed: Floats) -> bool:
    """Without some one cluster, would the covariates at these times leave g open?"""
    stays = sample.during(times)
    risk = RiskSets.of(sample, times[:1], stays, stays[:0], stays[:0])
    values, vectors = np.linalg.eigh((risk.x * risk.weight) @ risk.x.T)
    root = (vectors / np.sqrt(values.clip(min=1e-300)))[:, values > 1e-11 * values[-1]]
    for _, (own,) in ClusterInformation(risk, np.ones((len(stays), 1))):
        heavy = own[np.einsum("cij,ij->c", own, root @ root.T) > 0.5]
        leverage, axes = np.linalg.eigh(root.T @ heavy @ root)
        if not orthogonal((root @ axes).transpose(0, 2, 1)[leverage > 1 - SINGULAR], fixed).all():
            return True
    return False


@dataclass(frozen=True)
class _Integrals:
    """Of the profile score and information, and of the time that has no root.

    The last step adds each cluster's `scores`, q by cluster, and for the jackknife the information
    of the `others` and its own part, `by_cluster`.
    """

    score: Floats
    information: Floats
    rootless: float
    scores: Floats | None = None
    others: Floats | None = None
    by_cluster: Floats | None = None

    def __add__(self, other: _Integrals) -> _Integrals:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        sums: list[Any] = [None if a is None else a + b for a, b in pairs]
        return _Integrals(*sums)


def _newton(
    sample: Sample,
    held: Constraint,
    times: Floats,
    weights: Floats,
    options: FitOptions,
    exactly: bool,
) -> tuple[Constraint, _Integrals] | None:
    counts = count_at_risk(sample, times, sample.during(times))
    integrate = partial(_integrate, times=times, weights=weights, jackknife=options.jackknife)
    fixed, step, least, last = held.fixed, 0 * held.point, np.inf, False
    for _ in range(_MOST_STEPS):
        keep = partial(integrate, last=last)
        found = reduce(add, solve_times(replace(sample, held=held), times, counts, options, keep))
        values = np.linalg.eigvalsh(np.nan_to_num(found.information))
        gain = np.inf
        if values[0] > _SINGULAR * np.median(sample.weight):
            direction = np.linalg.solve(found.information, found.score)
            gain = float(found.score @ direction)
        if not gain < 4 * least:
            if np.isinf(least):
                return None
            step = step / 2  # The last step went too far: go half of it back.
            held, last = replace(held, point=held.point - step), False
            continue
        size = float(np.abs(direction).max())
        if last and size < _THERE:
            return held, found
        step, least = fixed @ direction / max(1, size), max(gain, 1e-20)
        held, last = replace(held, point=held.point + step), size < _NEAR
        if size < 1e-3 and not exactly:
            return held, found
    return None


def _integrate(
    equations: Equations,
    solution: Solution,
    times: Floats,
    weights: Floats,
    last: bool,
    jackknife: bool,
) -> _Integrals:
    """One block's part. The steps before the `last` take the observed H."""
    risk, held = solution.informative(equations.risk), equations.risk.sample.held
    assert held is not None
    equations = equations if risk is equations.risk else Equations(risk)
    weight = weights[np.searchsorted(times, solution.times)]
    rootless = float(weight @ (solution.status == Status.NO_SOLUTION))
    score: Floats
    with np.errstate(all="ignore"):
        if last:
            u, h, information = equations.by_stay(solution.beta, keep_h=jackknife)
            u[:, ~solution.solved] = 0
            score = (equations.weighted_x @ u).T
        else:
            score, information = equations.sums(solution.beta, np.arange(len(weight)))
    score[~solution.solved], information[~solution.solved] = 0, 0
    open_ = held.free @ held.free.T - solution.null_projectors()
    fixed = held.fixed
    along = _moves(information, open_, fixed)
    weighted = weight[:, None, None] * along
    totals = _Integrals(
        np.einsum("tpq,tp->q", weighted, score),
        np.einsum("tpq,tpr->qr", weighted, information @ fixed),
        rootless,
    )
    if not last:
        return totals
    scores = risk.cluster_sums(risk.x, u) + risk.through_censoring(risk.x, u)
    if h is None:
        return replace(totals, scores=np.tensordot(weighted, scores, ([0, 1], [0, 1])))
    h[:, ~solution.solved] = 0
    own, others, shares = [], [], []
    root = np.sqrt(weight)[:, None, None] * along
    for run, part in ClusterInformation(risk, h):
        shares.append(np.einsum("tpq,tcpr->cqr", root, part @ root[:, None]))
        without = information[:, None] - part
        weighted = weight[:, None, None, None] * _moves(without, open_[:, None], fixed, information)
        own.append(np.einsum("tcpq,tpc->qc", weighted, scores[..., run]))
        others.append(np.einsum("tcpq,tcpr->cqr", weighted, without @ fixed))
    return replace(
        totals,
        scores=np.hstack(own),
        others=np.concatenate(others),
        by_cluster=np.concatenate(shares),
    )


def _moves(
    information: Floats, open_: Floats, fixed: Floats, whole: Floats | None = None
) -> Floats:
    """E, where `open_` projects on the free directions that are identified.

    A ridge, far below the `whole` information, stands in for a cluster that is indispensable.
    """
    size = np.trace(information if whole is None else whole, axis1=-2, axis2=-1)
    size = np.where(size > 0, size, 1).reshape(-1, *[1] * (information.ndim - 1))
    identity = np.eye(len(fixed))
    filled = open_ @ information @ open_ + size * (identity - open_ + 1e-14 * identity)
    return fixed - np.linalg.solve(filled, open_ @ information @ fixed)
