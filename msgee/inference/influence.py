"""Each cluster's influence on the coefficients, for one block of times."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.equations import Equations
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.separation import orthogonal
from msgee.estimation.solution import Solution, Status, shared
from msgee.inference.estimates import Estimates
from msgee.inference.jackknife import SINGULAR, ClusterInformation, leave_one_out

_WELL_CONDITIONED = 1e-6


def influence_function(
    inverse: Floats, scores: Floats, through_censoring: Floats | float
) -> Floats:
    """The paper's influence function: phi_i(t) = H(t)^-1 U_i(t), time by coefficient by cluster.

    `inverse` is H^-1, time by p by p, and `scores` has each cluster's sum U_i of the terms of the
    estimating equation. With estimated weights for censoring, a cluster also moves the score
    through them. The covariance of beta(s) and beta(t) is the sum of phi_i(s) phi_i(t)'.
    """
    return inverse @ (scores + through_censoring if np.ndim(through_censoring) else scores)


def estimable(gradient: Floats, solution: Solution, unidentified: NDArray[Any]) -> Bools:
    """Time by curve: whether the data identify the combination, and its variance."""
    gradient = np.broadcast_to(gradient, (len(unidentified), *gradient.shape[-2:]))
    known = np.repeat(solution.solved[:, None], gradient.shape[1], axis=1)
    for basis, columns in shared(unidentified):
        known[columns] &= orthogonal(gradient[columns], basis)
    return known


class Influence:
    """`values` is time by coefficient (in the sample's basis) by cluster.

    `unidentified[t]`, if not None, spans the directions that the data at t leave open, or would
    if one cluster were removed. Along the latter every cluster's score is zero, so the sandwich
    would leave out the variance of the one cluster that matters. It also spans the levels that are
    no longer followed, whose dead say nothing of their living.

    With `brief` only standard errors are wanted. The sandwich's `values` may then be any with the
    same cross-products.
    """

    def __init__(
        self, equations: Equations, solution: Solution, jackknife: bool, brief: bool = False
    ) -> None:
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
        self._unit = float(risk.sample.weight[risk.stays].max(initial=0))
        self.unidentified = np.full(len(solved), None)
        for found, columns in solution.by_screen():
            self._set_unidentified(columns, found.null)
        if h is not None:
            h[:, ~solved] = 0
        self.cluster_information = None if h is None else ClusterInformation(risk, h)
        self.values = self._values(equations, u, information, filler, brief and not jackknife)
        self._add_unfollowed()

    def _set_unidentified(self, columns: Ints, directions: Floats) -> None:
        for column in columns:
            self.unidentified[column] = directions

    def _add_unfollowed(self) -> None:
        sample = self.risk.sample
        for column, time in enumerate(self.risk.times if sample.unfollowed else ()):
            self._add_unidentified(column, sample.lost_directions(time))

    def _added_to_scores(self, risk: RiskSets, u: Floats) -> Floats | float:
        """What a cluster adds to the score through whatever else was estimated."""
        return risk.through_censoring(risk.x, u)

    def _estimable(self, gradient: Floats) -> Bools:
        return estimable(gradient, self.solution, self.unidentified)

    def _shares(self, gradient: Floats) -> Floats:
        """a_i = c' H^-1 H_i H^-1 c."""
        assert self.cluster_information is not None
        return self.cluster_information.quadratic(gradient @ self.bread)

    def covariance_parts(self, contrasts: Floats) -> Iterator[Floats]:
        """By run of clusters: the matrix forms of a_i, scaled to sum to the identity."""
        assert self.cluster_information is not None
        directions = self.root @ np.linalg.qr(self.root.transpose(0, 2, 1) @ contrasts.T)[0]
        for _, own in self.cluster_information:
            yield directions.transpose(0, 2, 1)[:, None] @ own @ directions[:, None]

    def _values(
        self, equations: Equations, u: Floats, information: Floats, filler: Floats, brief: bool
    ) -> Floats:
        risk, sample = equations.risk, equations.risk.sample
        if brief and sample.independent:
            meat = self._whitened(equations.squared_scores(u), filler)
            if self._regular(meat):
                return self.root @ np.linalg.cholesky(meat)
        if not risk.has_clusters:
            equations = Equations(self.solution.informative(RiskSets.at(sample, risk.times)))
            with np.errstate(all="ignore"):
                u = equations.by_stay(self.solution.beta, keep_h=False)[0]
            risk, u[:, ~self.solution.solved] = equations.risk, 0
        scores = risk.cluster_sums(risk.x, u)
        indispensable = {}
        # Groups of clusters give draws alone. What is identified is known from the clusters.
        if sample.sign is None:
            meat = self._whitened(scores @ scores.transpose(0, 2, 1), filler)
            if not self._regular(meat):
                indispensable = {t: self._leverages(equations, t) for t in self._suspects(meat)}
            elif brief and sample.censoring is None:
                return self.root @ np.linalg.cholesky(meat)
        for column, (_, leverage, directions) in indispensable.items():
            self._add_unidentified(column, directions.transpose(0, 2, 1)[leverage > 1 - SINGULAR])
        censoring = self._added_to_scores(risk, u)
        if (own := self.cluster_information) is None:
            return influence_function(self.bread, scores, censoring)
        return leave_one_out(information, own, scores + censoring, indispensable)

    def _whitened(self, meat: Floats, filler: Floats) -> Floats:
        return self.root.transpose(0, 2, 1) @ (meat + filler * self._unit) @ self.root

    def _regular(self, meat: Floats) -> bool:
        size = np.maximum(np.trace(meat, axis1=1, axis2=2), self._unit)
        return _clearly_positive(meat, _WELL_CONDITIONED * size)

    def _suspects(self, meat: Floats) -> Ints:
        """Times at which the clusters' scores miss a direction: a cheap, necessary condition."""
        values = np.linalg.eigvalsh(meat)
        singular = values[:, 0] < SINGULAR * np.maximum(values[:, -1], self._unit)
        return np.flatnonzero(singular & self.solution.solved)

    def _leverages(self, equations: Equations, column: int) -> tuple[Ints, Floats, Floats]:
        """The clusters that may be indispensable, with the eigensystem of each one's H^-1 H_i."""
        root, clusters, parts = self.root[column], [], []
        for run, (own,) in ClusterInformation(
            equations.risk, equations.h_at(self.solution.beta, column)
        ):
            heavy = np.flatnonzero(np.einsum("cij,ij->c", own, self.bread[column]) > 0.5)
            clusters.append(run.start + heavy)
            parts.append(root.T @ own[heavy] @ root)
        leverage, vectors = np.linalg.eigh(np.concatenate(parts))
        return np.concatenate(clusters), leverage, root @ vectors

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
        known &= self._estimable(gradient)
        influence[~known] = 0
        shares = None
        if self.cluster_information is not None:
            # H^-1 shrinks as the weights grow, and is a variance only if they average 1.
            shares = self._shares(gradient) * self.risk.sample.mean_weight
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


def _clearly_positive(matrices: Floats, least: Floats) -> bool:
    """Whether each matrix's eigenvalues are all above its `least`."""
    try:
        np.linalg.cholesky(matrices - least[:, None, None] * np.eye(matrices.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return True
