"""Each cluster's influence on the coefficients, for one block of times."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.equations import Equations
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.separation import orthogonal
from msgee.estimation.solution import Solution, Status
from msgee.inference.estimates import Estimates

_SINGULAR = 1e-9


def influence_function(
    inverse: Floats, scores: Floats, through_censoring: Floats | float
) -> Floats:
    """The paper's influence function: phi_i(t) = H(t)^-1 U_i(t), time by coefficient by cluster.

    `inverse` is H^-1, time by p by p, and `scores` has each cluster's sum U_i of the terms of the
    estimating equation. With estimated weights for censoring, a cluster also moves the score
    through them. The covariance of beta(s) and beta(t) is the sum of phi_i(s) phi_i(t)'.
    """
    return inverse @ (scores + through_censoring)


def estimable(gradient: Floats, solution: Solution, unidentified: NDArray[Any]) -> Bools:
    """Time by curve: whether the data identify the combination, and its variance."""
    gradient = np.broadcast_to(gradient, (len(unidentified), *gradient.shape[-2:]))
    known = np.repeat(solution.solved[:, None], gradient.shape[1], axis=1)
    for column, basis in enumerate(unidentified):
        if basis is not None:
            known[column] &= orthogonal(gradient[column], basis)
    return known


class Influence:
    """`values` is time by coefficient (in the sample's basis) by cluster.

    `unidentified[t]`, if not None, spans the directions that the data at t leave open, or would
    if one cluster were removed. Along the latter every cluster's score is zero, so the sandwich
    would leave out the variance of the one cluster that matters. It also spans the levels that are
    no longer followed, whose dead say nothing of their living.
    """

    def __init__(self, equations: Equations, solution: Solution, jackknife: bool) -> None:
        self.risk, self.solution = equations.risk, solution
        risk, solved = solution.informative(self.risk), solution.solved
        equations = equations if risk is self.risk else Equations(risk)
        with np.errstate(all="ignore"):
            u, h, information = equations.by_stay(solution.beta, keep_h=jackknife)
        u[:, ~solved], information[~solved] = 0, 0
        projectors = solution.null_projectors()
        projectors[~solved] = np.eye(projectors.shape[1])
        # Filling the unidentified directions makes H invertible, and changes no other direction.
        size = np.trace(information, axis1=1, axis2=2)[:, None, None]
        filler = projectors * np.where(size > 0, size, 1)
        information += filler
        #: The inverse information is `root @ root'`.
        self.root = np.linalg.inv(np.linalg.cholesky(information)).transpose(0, 2, 1)
        self.bread = self.root @ self.root.transpose(0, 2, 1)
        self._unit = float(risk.weight.max(initial=0))

        scores = risk.cluster_sums(risk.x, u)
        self.unidentified = np.full(len(solved), None)
        for column in solution.screened:
            self.unidentified[column] = solution.screens[column].null
        if h is not None:
            h[:, ~solved] = 0
        self.cluster_information = None if h is None else information_by_cluster(risk, h)
        indispensable = {t: self._leverages(equations, t) for t in self._suspects(scores, filler)}
        for column, (_, leverage, directions) in indispensable.items():
            self._add_unidentified(column, directions.transpose(0, 2, 1)[leverage > 1 - _SINGULAR])

        for column, time in enumerate(solution.times if risk.sample.unfollowed else ()):
            self._add_unidentified(column, risk.sample.lost_directions(time))

        censoring = risk.through_censoring(risk.x, u)
        if (own := self.cluster_information) is None:
            self.values = influence_function(self.bread, scores, censoring)
        else:
            self.values = _leave_one_out(information, own, scores + censoring, indispensable)

    def _suspects(self, scores: Floats, filler: Floats) -> Ints:
        """Times at which the clusters' scores miss a direction: a cheap, necessary condition."""
        meat = scores @ scores.transpose(0, 2, 1) + filler * self._unit
        values = np.linalg.eigvalsh(self.root.transpose(0, 2, 1) @ meat @ self.root)
        singular = values[:, 0] < _SINGULAR * np.maximum(values[:, -1], self._unit)
        return np.flatnonzero(singular & self.solution.solved)

    def _leverages(self, equations: Equations, column: int) -> tuple[Ints, Floats, Floats]:
        """The clusters that may be indispensable, with the eigensystem of each one's H^-1 H_i."""
        if self.cluster_information is None:
            own = information_by_cluster(
                equations.risk, equations.h_at(self.solution.beta, column)
            )[0]
        else:
            own = self.cluster_information[column]
        root = self.root[column]
        heavy = np.flatnonzero(np.einsum("cij,ij->c", own, self.bread[column]) > 0.5)
        leverage, vectors = np.linalg.eigh(root.T @ own[heavy] @ root)
        return heavy, leverage, root @ vectors

    def _add_unidentified(self, column: int, directions: Floats) -> None:
        if len(directions):
            unit = (directions / np.linalg.norm(directions, axis=1, keepdims=True)).T
            known = [] if self.unidentified[column] is None else [self.unidentified[column]]
            self.unidentified[column] = linalg.orth(np.hstack([*known, unit]), rcond=1e-7)

    def project(self, estimate: Floats, gradient: Floats) -> Estimates:
        """The curves with these values and this gradient: curve by p, or time by curve by p."""
        influence = gradient @ self.values
        direction = gradient @ self.bread  # c' H^-1, time by curve by p
        model_variance = (direction * gradient).sum(axis=-1)
        variance = np.einsum("tkc,tkc->tk", influence, influence)
        # Clusters that happen to agree exactly give a variance that is only rounding error.
        known = variance >= 1e-14 * self._unit * model_variance
        known &= estimable(gradient, self.solution, self.unidentified)
        influence[~known] = 0
        shares = None
        if (own := self.cluster_information) is not None:
            # a_i = c' H^-1 H_i H^-1 c, as one product over the p^2 entries of H_i.
            pairs = direction[..., :, None] * direction[..., None, :]
            pairs = pairs.reshape(*direction.shape[:2], -1)
            shares = pairs @ own.reshape(*own.shape[:2], -1).transpose(0, 2, 1)
            shares[~known] = 0
        return Estimates(np.where(known, estimate, np.nan), influence, shares)

    def linear(self, contrasts: Floats) -> Estimates:
        return self.project(self.solution.beta @ contrasts.T, contrasts)

    def status(self, coefficients: Estimates) -> Ints:
        status = self.solution.status
        lost = np.isnan(coefficients.estimate).any(axis=1) & (status == Status.OK)
        first = min((end for end, _ in self.risk.sample.unfollowed), default=np.inf)
        ended = (self.solution.times >= first) & self.solution.solved
        return np.select(
            [ended, lost], [Status.A_LEVEL_IS_NO_LONGER_FOLLOWED, Status.TOO_FEW_CLUSTERS], status
        )


def information_by_cluster(risk: RiskSets, h: Floats) -> Floats:
    """H_i, time by cluster by p by p."""
    p = len(risk.x)
    own = np.empty((h.shape[1], risk.sample.n_clusters, p, p))
    for k in range(p):
        sums = risk.cluster_sums(risk.x[k:] * risk.x[k], h).transpose(0, 2, 1)
        own[:, :, k, k:] = own[:, :, k:, k] = sums
    return own


def _leave_one_out(
    information: Floats,
    own: Floats,
    scores: Floats,
    indispensable: dict[Any, tuple[Ints, Floats, Floats]],
) -> Floats:
    """(H - H_i)^-1 U_i, with a generalised inverse for the indispensable clusters."""
    others, scores = information[:, None] - own, scores.transpose(0, 2, 1)
    for column, (heavy, _, _) in indispensable.items():
        others[column, heavy] = information[column]
    values = np.linalg.solve(others, scores[..., None])[..., 0]
    for column, (heavy, leverage, directions) in indispensable.items():
        along = np.einsum("cij,ci->cj", directions, scores[column, heavy])
        along /= np.where(leverage > 1 - _SINGULAR, np.inf, 1 - leverage)
        values[column, heavy] = np.einsum("cij,cj->ci", directions, along)
    return np.ascontiguousarray(values.transpose(0, 2, 1))
