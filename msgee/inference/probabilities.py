"""Predicted and standardised probabilities of being in the state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from msgee.arrays import Bools, Floats, Ints
from msgee.estimation.counts import effective_counts, sizes_at
from msgee.estimation.risk_sets import RiskSets
from msgee.estimation.sample import Sample
from msgee.estimation.separation import orthogonal, screen
from msgee.estimation.solution import Solution, Status
from msgee.inference.estimates import Estimates
from msgee.inference.influence import Influence, estimable
from msgee.inference.wilson import with_arms

Contrast = Literal["difference", "ratio"]
Fill = Literal["determined", "unadjusted"]
# With this many subjects of each kind for a coefficient, separation is no accident.
_NO_ACCIDENT = 10


def predict(sample: Sample, solution: Solution, unidentified: NDArray[Any], x: Floats) -> Floats:
    """Time by row of x (in the sample's basis)."""
    mean = sample.family.link.inverse(solution.beta @ x.T)
    return np.where(estimable(x, solution, unidentified), mean, _limits(sample, solution, x))


def _limits(sample: Sample, solution: Solution, x: Floats) -> Floats:
    """Y itself where the data predict the row perfectly, and NaN elsewhere."""
    limit = np.full((len(solution.times), len(x)), np.nan)
    for column in np.flatnonzero(solution.alike):
        # This says nothing of a level that nobody at risk has.
        risk = RiskSets.at(sample, solution.times[[column]])
        limit[column, orthogonal(x, linalg.null_space(risk.x @ risk.x.T, rcond=1e-12))] = risk.y[0]
    for column in np.flatnonzero(solution.status == Status.SEPARATION):
        risk = RiskSets.at(sample, solution.times[[column]])
        side = solution.screens[column].certain_side(x.T, risk.x * risk.sign)
        limit[column, side < 0] = 0
        limit[column, side > 0] = 1 if sample.family.binary else np.nan
    limit[_unfollowed(sample, solution.times, x)] = np.nan
    return limit


def _unfollowed(sample: Sample, times: Floats, x: Floats) -> Bools:
    """Time by row of x: whether the row is of a level that has only its dead left."""
    ends = np.full(len(x), np.inf)
    for end, direction in sample.unfollowed:
        ends[np.abs(x @ direction) > 1e-7] = ends[np.abs(x @ direction) > 1e-7].clip(max=end)
    return times[:, None] >= ends


@dataclass(frozen=True)
class Predictions:
    x: Floats
    wilson: bool = False

    def __call__(self, influence: Influence) -> Estimates:
        sample = influence.risk.sample
        eta = influence.linear(self.x)
        with np.errstate(invalid="ignore"):
            mean, _, slope, _ = sample.family.link.derivatives(eta.estimate)
        block = eta.mapped(mean, slope)
        limit = _limits(sample, influence.solution, self.x)
        block = replace(block, estimate=np.where(np.isnan(limit), block.estimate, limit))
        if not self.wilson:
            return block
        return with_arms(block, sizes_at(sample, influence.risk.times, self.x), contrast=False)


@dataclass(frozen=True)
class _Arm:
    """One level on a block: the estimate, its gradient, and the influence of the averaging."""

    estimate: Floats
    gradient: Floats
    averaging: Floats


@dataclass(frozen=True)
class Standardised:
    """The mean probability over those at risk if all had one level of a covariate.

    `designs[k]` is the sample's `x` with everybody at level k, and `members[k]` flags the design
    rows that really have that level. With `contrast`, the two levels' difference or ratio.
    With `fill`, a level whose margin is NaN takes everybody's mean where the other covariates
    determine Y; and with "unadjusted", its own members' mean elsewhere.
    """

    designs: Sequence[Floats]
    members: Sequence[Bools]
    contrast: Contrast | None = None
    fill: Fill | None = None
    wilson: bool = False

    def __call__(self, influence: Influence) -> Estimates:
        risk = influence.risk
        factors = risk.factors()
        total = risk.total(risk.weight)
        total = np.where(total > 0, total, 1)
        own = risk.cluster_sums(np.ones((1, len(factors))), factors)[:, 0]
        # The jackknife leaves the cluster out of the average too.
        others = total[:, None] - own * (influence.cluster_information is not None)
        others = np.where(others > 1e-9 * total[:, None], others, np.inf)
        rows = risk.sample.row[risk.stays]
        arms = [
            _standardise(influence, design.take(rows, axis=1), member[rows], factors, total, others)
            for design, member in zip(self.designs, self.members, strict=True)
        ]
        if self.fill is not None:
            everybody = np.ones(len(rows), dtype=bool)
            known = factors * _determined(risk, [d.take(rows, axis=1) for d in self.designs])
            arms = [_filled(influence, arm, everybody, known) for arm in arms]
        if self.fill == "unadjusted":
            arms = [
                _filled(influence, arm, member[rows], factors)
                for arm, member in zip(arms, self.members, strict=True)
            ]
        if self.contrast is not None:
            contrasts = [_compare(arms[0], arms[1], ratio=False)]
            if self.contrast == "ratio":
                contrasts.append(_compare(arms[0], arms[1], ratio=True))
            arms = [*arms, *contrasts] if self.wilson else contrasts[-1:]
        estimate = np.stack([arm.estimate for arm in arms], axis=1)
        gradient = np.stack([arm.gradient for arm in arms], axis=1)
        block = influence.project(estimate, gradient)
        # A probability of exactly 0 or 1 does not rest on any coefficient.
        estimate = np.where(gradient.any(axis=-1), block.estimate, estimate)
        averaging = np.stack([arm.averaging for arm in arms], axis=1)
        values = np.where(np.isnan(estimate)[..., None], 0, block.influence + averaging)
        shares = block.shares
        if shares is not None:
            spread = np.einsum("tkc,tkc->tk", averaging, averaging)[..., None]
            shares = shares + spread * (own / total[:, None])[:, None]
        block = Estimates(estimate, values, shares)
        if not self.wilson:
            return block
        codes = np.select(list(self.members), range(len(self.members)), -1)
        sizes = effective_counts(risk.sample, risk.times, codes).sum(axis=2)
        return with_arms(block, sizes, contrast=self.contrast is not None)


def _standardise(
    influence: Influence, x: Floats, member: Bools, factors: Floats, total: Floats, others: Floats
) -> _Arm:
    risk, solution = influence.risk, influence.solution
    with np.errstate(all="ignore"):
        mean, _, slope, _ = risk.sample.family.link.derivatives(x.T @ solution.beta.T)
        mean, slope = np.where(factors > 0, mean, 0), np.where(factors > 0, slope, 0)
    known = solution.solved
    fixed = np.where(
        solution.alike, risk.y[(factors > 0).argmax(axis=0)] if len(factors) else 0, np.nan
    )
    fixed[risk.total(member.astype(float)) == 0] = np.nan
    for column in solution.screened:
        found, present = solution.screens[column], factors[:, column] > 0
        side = found.side(x) * present
        fixed[column] = _shared_limit(side[present & member])
        if np.isnan(fixed[column]):
            # A row moved to another level may lie where the separating directions disagree.
            moved = present & ~member
            side[moved] = found.certain_side(x[:, moved], (risk.x * risk.sign)[:, present])
            # A mean without an upper end has no limit there.
            side[side > 0] = risk.sample.family.binary
        mean[side != 0, column], slope[side != 0, column] = side[side != 0] > 0, 0
        known[column] = orthogonal(x[:, present & (side == 0)].T, found.null).all()
    ended = ~_followed(risk, x[:, member])
    fixed[ended] = np.nan
    free = np.isnan(fixed) & known & ~ended
    estimate = np.where(free, risk.weight @ (mean * factors) / total, fixed)
    gradient = ((x * risk.weight) @ (slope * factors) / total).T * free[:, None]
    residual = np.where(free, (mean - estimate) * factors, 0)
    ones = np.ones((1, len(residual)))
    sums = risk.cluster_sums(ones, residual) + risk.through_censoring(ones, residual)
    return _Arm(estimate, gradient, sums[:, 0] / others)


def _followed(risk: RiskSets, x: Floats) -> Bools:
    """By time: is any of these rows of a level that is still followed?"""
    if not risk.sample.unfollowed or x.shape[1] == 0:
        return np.ones(len(risk.times), dtype=bool)
    return np.asarray(~_unfollowed(risk.sample, risk.times, x.T).all(axis=1))


def _determined(risk: RiskSets, designs: list[Floats]) -> Bools:
    """By time: do the covariates give Y whatever the level, as a baseline value does on day 0?"""
    found = np.zeros(len(risk.times), dtype=bool)
    for column in range(len(risk.times)):
        members, weight = risk.one(column)
        x = np.hstack([own[:, members] for own in (risk.x, *designs)])
        y, sign, weight = (
            np.tile(v, 1 + len(designs)) for v in (risk.y[members], risk.sign[members], weight)
        )
        n_out, n_in = np.bincount(risk.y[members] > 0, minlength=2)
        # As many subjects as coefficients are always fitted exactly.
        if len(members) <= 2 * len(x) or np.ptp(y) == 0:
            continue
        residual = y - np.linalg.lstsq(x.T, y, rcond=None)[0] @ x
        found[column] = np.abs(residual).max() <= 1e-9 * np.ptp(y)
        if not found[column] and sign.all() and min(n_out, n_in) >= _NO_ACCIDENT * len(x):
            separated = screen(x, sign, weight)
            found[column] = separated is not None and separated.side(x).all()
    return found


def _filled(influence: Influence, arm: _Arm, member: Bools, factors: Floats) -> _Arm:
    """The arm, with the weighted share of its own members in the state wherever it is NaN."""
    risk = influence.risk
    projected = influence.project(arm.estimate[:, None], arm.gradient[:, None]).estimate[:, 0]
    missing = np.isnan(np.where(arm.gradient.any(axis=-1), projected, arm.estimate))
    among = member[None] * 1.0
    own = risk.cluster_sums(among, factors)[:, 0]
    # One cluster alone shows no variation between clusters, so it would count as exact.
    usable = ((own > 0).sum(axis=1) > 1) & _followed(risk, risk.x[:, member])
    total = np.where(usable, own.sum(axis=1), np.nan)
    share = (risk.weight * member * risk.y) @ factors / total
    residual = np.nan_to_num((risk.y[:, None] - share) * factors)
    sums = (risk.cluster_sums(among, residual) + risk.through_censoring(among, residual))[:, 0]
    others = total[:, None] - own * (influence.cluster_information is not None)
    return _Arm(
        np.where(missing, share, arm.estimate),
        np.where(missing[:, None], 0, arm.gradient),
        np.where(missing[:, None], np.nan_to_num(sums / others), arm.averaging),
    )


def _shared_limit(side: Floats | Ints) -> float:
    """0 if the whole arm is separated out of the state, 1 if into it, and otherwise NaN."""
    return float(side[0] > 0) if len(side) and side[0] != 0 and (side == side[0]).all() else np.nan


def _compare(a: _Arm, b: _Arm, ratio: bool) -> _Arm:
    if ratio:
        below = np.where(b.estimate != 0, b.estimate, np.nan)
        estimate = a.estimate / below
        by_a, by_b = np.nan_to_num([1 / below, -estimate / below])[..., None]
    else:
        estimate, by_a, by_b = a.estimate - b.estimate, 1, -1
    return _Arm(
        estimate, by_a * a.gradient + by_b * b.gradient, by_a * a.averaging + by_b * b.averaging
    )
