"""The influence on beta(t) in a model with constant terms, in the notation of `constant`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from msgee.arrays import Bools, Floats
from msgee.estimation.equations import Equations
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.solution import Solution, shared
from msgee.inference.constant import ConstantPart
from msgee.inference.influence import Influence
from msgee.inference.jackknife import ClusterInformation


class WithConstants(Influence):
    """The influence on b(t) with g held, and then with what comes through g."""

    def __init__(
        self, equations: Equations, solution: Solution, jackknife: bool, part: ConstantPart
    ) -> None:
        risk, held = equations.risk, equations.risk.sample.held
        assert held is not None
        self._part, self._free, fixed = part, held.free, held.fixed
        left = solution.informative(risk)
        with np.errstate(all="ignore"):
            _, h, information = Equations(left).by_stay(solution.beta, keep_h=jackknife)
        information[~solution.solved] = 0
        moved = fixed @ part.influence
        pull = information @ moved
        if h is not None:
            h[:, ~solution.solved] = 0
            for run, own in ClusterInformation(left, h):
                pull[..., run] -= np.einsum("tcij,jc->tic", own, moved[:, run])
        self._pull = held.free.T @ pull
        super().__init__(Equations(risk.narrowed()), solution.reduced(held), jackknife)

        self._free_bread = held.free @ self.bread @ held.free.T
        self._along = fixed - self._free_bread @ information @ fixed
        self._inverse = np.linalg.inv(part.information)
        self.bread = self._free_bread + self._along @ self._inverse @ self._along.transpose(0, 2, 1)
        self.risk, self.solution, self.values = risk, solution, held.free @ self.values + moved
        for null, columns in shared(self.unidentified):
            self._set_unidentified(columns, held.free @ null)
        self._add_unfollowed()

    def _added_to_scores(self, risk: RiskSets, u: Floats) -> Floats:
        return super()._added_to_scores(risk, u) - self._pull

    def _estimable(self, gradient: Floats) -> Bools:
        """A constant is known at every time, whatever else is."""
        varying = np.linalg.norm(gradient @ self._free, axis=-1)
        constant = varying <= 1e-9 * np.linalg.norm(gradient, axis=-1)
        return super()._estimable(gradient) | constant

    def _directions(self, gradient: Floats) -> tuple[Floats, Floats]:
        return gradient @ self._free_bread @ self._free, gradient @ self._along @ self._inverse

    def _shares(self, gradient: Floats) -> Floats:
        assert self.cluster_information is not None and self._part.by_cluster is not None
        varying, constant = self._directions(gradient)
        through_g = np.einsum(
            "tkq,cqr,tkr->tkc", constant, self._part.by_cluster, constant, optimize=True
        )
        return self.cluster_information.quadratic(varying) + through_g

    def covariance_parts(self, contrasts: Floats) -> Iterator[Floats]:
        assert self.cluster_information is not None and self._part.by_cluster is not None
        unit = np.linalg.qr(contrasts.T)[0].T
        whitened = np.linalg.solve(np.linalg.cholesky(unit @ self.bread @ unit.T), unit[None])
        a, b = (d[:, None] for d in self._directions(whitened))
        for run, own in self.cluster_information:
            through_g = b @ self._part.by_cluster[run] @ b.transpose(0, 1, 3, 2)
            yield a @ own @ a.transpose(0, 1, 3, 2) + through_g
