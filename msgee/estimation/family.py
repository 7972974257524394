"""The mean and the variance of Y, given the linear predictor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msgee.arrays import Bools, Floats
from msgee.estimation.links import Identity, Link, Logit, OtherLink


class VarianceFunction:
    """The variance of Y up to a constant; the paper's V is its inverse.

    `rest` is 1 - mean, which the links compute without losing digits when the mean is near 1.
    """

    statsmodels_name: str
    #: Whether the mean must lie strictly between the ends of Y's range.
    bounds_the_mean = True

    def __call__(self, mean: Floats, rest: Floats) -> Floats | float:
        raise NotImplementedError

    def slope(self, mean: Floats, rest: Floats) -> Floats | float:
        """The derivative in the mean."""
        raise NotImplementedError

    def loss(self, y: Floats, mean: Floats, rest: Floats) -> Floats:
        """Minus the quasi-likelihood, whose derivative in the mean is (y - mean) / variance."""
        raise NotImplementedError


class Binomial(VarianceFunction):
    statsmodels_name = "Binomial"

    def __call__(self, mean: Floats, rest: Floats) -> Floats:
        return mean * rest

    def slope(self, mean: Floats, rest: Floats) -> Floats:
        return rest - mean

    def loss(self, y: Floats, mean: Floats, rest: Floats) -> Floats:
        return -(y * np.log(np.where(y > 0, mean, 1)) + (1 - y) * np.log(np.where(y < 1, rest, 1)))


class Constant(VarianceFunction):
    statsmodels_name, bounds_the_mean = "Gaussian", False

    def __call__(self, mean: Floats, rest: Floats) -> float:
        return 1.0

    def slope(self, mean: Floats, rest: Floats) -> float:
        return 0.0

    def loss(self, y: Floats, mean: Floats, rest: Floats) -> Floats:
        return (y - mean) ** 2 / 2


VARIANCE_FUNCTIONS = {"binomial": Binomial(), "constant": Constant()}


class Fitted(NamedTuple):
    """By stay and time. The paper's D is `slope` times the stay's x, and D V is `dv` times it."""

    mean: Floats
    slope: Floats
    dv: Floats | float
    #: The derivative of `dv` in the linear predictor, if it was asked for and is not 0.
    dv_slope: Floats | None = None


@dataclass(frozen=True)
class Family:
    link: Link
    variance: VarianceFunction

    @property
    def logistic(self) -> bool:
        """The logit with the binomial variance, for which D V is x itself."""
        return isinstance(self.variance, Binomial) and isinstance(self.link, Logit)

    @property
    def convex(self) -> bool:
        """Whether the loss is convex, so that the root does not depend on the start."""
        if isinstance(self.variance, Binomial):
            return not isinstance(self.link, OtherLink)
        return isinstance(self.link, Identity)

    @property
    def binary(self) -> bool:
        return True

    @property
    def limited(self) -> bool:
        """Whether a linear predictor can give a mean at which the equations make no sense."""
        return self.variance.bounds_the_mean and not self.link.bounded

    @property
    def edges(self) -> tuple[float, float]:
        """The linear predictors at which the mean is at the ends of Y's range."""
        return self.link.edges

    def sign(self, y: Floats) -> Floats:
        """The way in which each linear predictor would move to predict its Y perfectly."""
        return 2.0 * y - 1

    def fitted(self, eta: Floats, curvature: bool = False) -> Fitted:
        if self.logistic:
            # In place, since this is where a large fit spends most of its time.
            mean = np.negative(eta)
            np.exp(mean, out=mean)
            mean += 1
            np.divide(1, mean, out=mean)
            slope = 1 - mean
            slope *= mean
            return Fitted(mean, slope, 1.0)
        mean, rest, slope, second = self.link.derivatives(eta)
        variance = self.variance(mean, rest)
        dv = slope / variance
        if not curvature:
            return Fitted(mean, slope, dv)
        bend = second - dv * slope * self.variance.slope(mean, rest)
        return Fitted(mean, slope, dv, bend / variance)

    def loss(self, y: Floats, eta: Floats) -> Floats:
        """The function whose gradient is minus the score."""
        if self.logistic:
            return np.log1p(np.exp(-np.abs(eta))) + eta.clip(min=0) - y * eta
        return self.variance.loss(y, *self.link.derivatives(eta)[:2])

    def in_range(self, eta: Floats) -> Bools:
        """Whether the mean is strictly inside (0, 1), beyond rounding at a reachable end."""
        mean, rest, slope, _ = self.link.derivatives(eta)
        return np.minimum(mean, rest) > 1e-9 * np.abs(slope)

    def statsmodels(self) -> Any:
        from statsmodels.genmod import families

        link = self.link.statsmodels()
        family = getattr(families, self.variance.statsmodels_name)(link, check_link=False)
        # Otherwise the log and identity links warn on every model. A filter is not thread-safe.
        family.safe_links = [type(link)]
        return family
