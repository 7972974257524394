"""Each cluster's influence on the coefficients, for one block of times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.equations import Equations
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.separation import orthogonal
from msgee.estimation.solution import Solution, Status

_SINGULAR = 1e-9


@dataclass(frozen=True)
class Chunk:
    """Some curves on a block of times: `estimate` is time by curve, the others add clusters.

    `shares` holds each cluster's part a_i of the model-based variance; it exists for the
    jackknife only. Where the estimate is NaN the influence is zero.
    """

    estimate: Floats
    influence: Floats
    shares: Floats | None

    def moments(self) -> Moments:
        known = ~np.isnan(self.estimate)
        variance = np.einsum("tkc,tkc->tk", self.influence, self.influence)
        df = (
            None
            if self.shares is None
            else np.where(known, degrees_of_freedom(self.shares), np.nan)
        )
        return Moments(self.estimate, np.where(known, np.sqrt(variance), np.nan), df)

    def mapped(self, estimate: Floats, slope: Floats) -> Chunk:
        """A smooth function of the curves, given its value and derivative."""
        known = np.isfinite(estimate) & np.isfinite(slope)
        slope = np.where(known, slope, 0)[..., None]
        shares = None if self.shares is None else self.shares * slope**2
        return Chunk(np.where(known, estimate, np.nan), self.influence * slope, shares)


@dataclass(frozen=True)
class Moments:
    """Time by curve. `df` is None where the reference distribution is the normal."""

    estimate: Floats
    se: Floats
    df: Floats | None

    def __getitem__(self, index: Any) -> Moments:
        return Moments(
            self.estimate[index], self.se[index], None if self.df is None else self.df[index]
        )


def concatenate(parts: list[Any]) -> Any:
    """Join `Chunk`s or `Moments` along time."""
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    joined = (None if arrays[0] is None else np.concatenate(arrays) for arrays in fields)
    return parts[0] if len(parts) == 1 else type(parts[0])(*joined)


def degrees_of_freedom(shares: Floats) -> Floats:
    squares = np.einsum("...c,...c->...", shares, shares)
    return np.maximum(1, shares.sum(axis=-1) ** 2 / np.where(squares > 0, squares, 1) - 1)


def estimable(gradient: Floats, solution: Solution, blind: NDArray[Any]) -> Bools:
    """Time by curve: whether the data identify the combination, and its variance."""
    gradient = np.broadcast_to(gradient, (len(blind), *gradient.shape[-2:]))
    known = np.repeat(solution.solved[:, None], gradient.shape[1], axis=1)
    for column, basis in enumerate(blind):
        if basis is not None:
            known[column] &= orthogonal(gradient[column], basis)
    return known


class Influence:
    """`values` is time by coefficient (in the sample's basis) by cluster.

    `blind[t]`, if not None, spans the directions that the data at t leave unidentified, or would
    if one cluster were removed. Along the latter every cluster's score is zero, so the sandwich
    would leave out the variance of the one cluster that matters. It also spans the levels that are
    no longer followed, whose dead say nothing of their living.
    """

    def __init__(self, equations: Equations, solution: Solution, jackknife: bool) -> None:
        self.risk, self.solution = equations.risk, solution
        risk, solved = solution.informative(self.risk), solution.solved
        equations = equations if risk is self.risk else Equations(risk)
        with np.errstate(all="ignore"):
            q, h, information = equations.by_stay(solution.beta, keep_h=jackknife)
        q[:, ~solved], information[~solved] = 0, 0
        projectors = solution.null_projectors()
        projectors[~solved] = np.eye(projectors.shape[1])
        size = np.trace(information, axis1=1, axis2=2)[:, None, None]
        filler = projectors * np.where(size > 0, size, 1)
        information += filler
        #: The inverse information is `root @ root'`.
        self.root = np.linalg.inv(np.linalg.cholesky(information)).transpose(0, 2, 1)
        self.bread = self.root @ self.root.transpose(0, 2, 1)
        self._unit = float(risk.weight.max(initial=0))

        scores = risk.cluster_sums(equations.lever, q)
        self.blind = np.full(len(solved), None)
        for column in solution.screened:
            self.blind[column] = solution.screens[column].null
        if h is not None:
            h[:, ~solved] = 0
        self.cluster_information = None if h is None else _by_cluster(risk, h)
        fragile = {t: self._leverages(equations, t) for t in self._suspects(scores, filler)}
        for column, (_, leverage, directions) in fragile.items():
            self._add_blind(column, directions.transpose(0, 2, 1)[leverage > 1 - _SINGULAR])

        for column, time in enumerate(solution.times if risk.sample.unfollowed else ()):
            self._add_blind(column, risk.sample.lost_directions(time))

        if risk.sample.censoring is not None:
            scores += risk.through_censoring(equations.lever, q)
        if self.cluster_information is None:
            self.values = self.bread @ scores
        else:
            self.values = _leave_one_out(information, self.cluster_information, scores, fragile)

    def _suspects(self, scores: Floats, filler: Floats) -> Ints:
        """Times at which the clusters' scores miss a direction: a cheap, necessary condition."""
        meat = scores @ scores.transpose(0, 2, 1) + filler * self._unit
        values = np.linalg.eigvalsh(self.root.transpose(0, 2, 1) @ meat @ self.root)
        singular = values[:, 0] < _SINGULAR * np.maximum(values[:, -1], self._unit)
        return np.flatnonzero(singular & self.solution.solved)

    def _leverages(self, equations: Equations, column: int) -> tuple[Ints, Floats, Floats]:
        """The clusters that may be indispensable, with the eigensystem of each one's H^-1 H_i."""
        if self.cluster_information is None:
            own = _by_cluster(equations.risk, equations.h_at(self.solution.beta, column))[0]
        else:
            own = self.cluster_information[column]
        root = self.root[column]
        heavy = np.flatnonzero(np.einsum("cij,ij->c", own, self.bread[column]) > 0.5)
        leverage, vectors = np.linalg.eigh(root.T @ own[heavy] @ root)
        return heavy, leverage, root @ vectors

    def _add_blind(self, column: int, directions: Floats) -> None:
        if len(directions):
            unit = (directions / np.linalg.norm(directions, axis=1, keepdims=True)).T
            known = [] if self.blind[column] is None else [self.blind[column]]
            self.blind[column] = linalg.orth(np.hstack([*known, unit]), rcond=1e-7)

    def project(self, estimate: Floats, gradient: Floats) -> Chunk:
        """The curves with these values and this gradient: curve by p, or time by curve by p."""
        influence = gradient @ self.values
        lever = gradient @ self.bread
        model_variance = (lever * gradient).sum(axis=-1)
        variance = np.einsum("tkc,tkc->tk", influence, influence)
        # Clusters that happen to agree exactly give a variance that is only rounding error.
        known = variance >= 1e-14 * self._unit * model_variance
        known &= estimable(gradient, self.solution, self.blind)
        influence[~known] = 0
        shares = None
        if (own := self.cluster_information) is not None:
            pairs = (lever[..., :, None] * lever[..., None, :]).reshape(*lever.shape[:2], -1)
            shares = pairs @ own.reshape(*own.shape[:2], -1).transpose(0, 2, 1)
            shares[~known] = 0
        return Chunk(np.where(known, estimate, np.nan), influence, shares)

    def linear(self, contrasts: Floats) -> Chunk:
        return self.project(self.solution.beta @ contrasts.T, contrasts)

    def status(self, coefficients: Chunk) -> Ints:
        status = self.solution.status
        lost = np.isnan(coefficients.estimate).any(axis=1) & (status == Status.OK)
        first = min((end for end, _ in self.risk.sample.unfollowed), default=np.inf)
        ended = (self.solution.times >= first) & self.solution.solved
        return np.select(
            [ended, lost], [Status.A_LEVEL_IS_NO_LONGER_FOLLOWED, Status.TOO_FEW_CLUSTERS], status
        )


def _by_cluster(risk: RiskSets, h: Floats) -> Floats:
    """H_i, time by cluster by p by p."""
    p = len(risk.x)
    own = np.empty((h.shape[1], risk.sample.n_clusters, p, p))
    for k in range(p):
        sums = risk.cluster_sums(risk.x[k:] * (risk.x[k] * risk.weight), h).transpose(0, 2, 1)
        own[:, :, k, k:] = own[:, :, k:, k] = sums
    return own


def _leave_one_out(
    information: Floats,
    own: Floats,
    scores: Floats,
    fragile: dict[Any, tuple[Ints, Floats, Floats]],
) -> Floats:
    """(H - H_i)^-1 U_i, with a generalised inverse for the indispensable clusters."""
    others, scores = information[:, None] - own, scores.transpose(0, 2, 1)
    for column, (heavy, _, _) in fragile.items():
        others[column, heavy] = information[column]
    values = np.linalg.solve(others, scores[..., None])[..., 0]
    for column, (heavy, leverage, directions) in fragile.items():
        along = np.einsum("cij,ci->cj", directions, scores[column, heavy])
        along /= np.where(leverage > 1 - _SINGULAR, np.inf, 1 - leverage)
        values[column, heavy] = np.einsum("cij,cj->ci", directions, along)
    return np.ascontiguousarray(values.transpose(0, 2, 1))
