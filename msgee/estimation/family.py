"""The mean and the variance of Y, given the linear predictor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msgee.arrays import Bools, Floats
from msgee.errors import MsgeeError, require_choice
from msgee.estimation.links import Identity, Link, Log, Logit, OtherLink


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


class Poisson(VarianceFunction):
    statsmodels_name = "Poisson"

    def __call__(self, mean: Floats, rest: Floats) -> Floats:
        return mean

    def slope(self, mean: Floats, rest: Floats) -> float:
        return 1.0

    def loss(self, y: Floats, mean: Floats, rest: Floats) -> Floats:
        return mean - y * np.log(np.where(y > 0, mean, 1))


@dataclass(frozen=True)
class ConstantVariance(VarianceFunction):
    """`size` changes no estimate. It frees every tolerance from the unit of Y."""

    size: float = 1.0
    statsmodels_name, bounds_the_mean = "Gaussian", False

    def __call__(self, mean: Floats, rest: Floats) -> float:
        return self.size

    def slope(self, mean: Floats, rest: Floats) -> float:
        return 0.0

    def loss(self, y: Floats, mean: Floats, rest: Floats) -> Floats:
        return (y - mean) ** 2 / (2 * self.size)


VARIANCE_FUNCTIONS = {"binomial": Binomial(), "poisson": Poisson(), "constant": ConstantVariance()}
#: For each family, its default link and variance function, and the range of Y.
FAMILIES = {
    "binomial": ("logit", "binomial", (0.0, 1.0)),
    "poisson": ("log", "poisson", (0.0, np.inf)),
    "gaussian": ("identity", "constant", (-np.inf, np.inf)),
}


def read_family(family: Any) -> tuple[str, Any]:
    """The family's name; and its link, if it is an instance from statsmodels."""
    if not isinstance(family, str):
        from statsmodels.genmod import families

        for name in FAMILIES:
            if type(family) is getattr(families, name.title()):
                return name, family.link
        if isinstance(family, families.Family):
            raise MsgeeError(
                f"There is no {type(family).__name__} family. The sandwich needs only the mean to "
                "be right: for an overdispersed count use family='poisson', and for a positive "
                "score family='gaussian' with link='log'."
            )
    require_choice("family", family, list(FAMILIES))
    return family, None


class MeanTerms(NamedTuple):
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
    name: str = "binomial"

    @classmethod
    def of(cls, name: str, link: Link, variance: str) -> Family:
        own = FAMILIES[name][1]
        require_choice("variance", variance, list(dict.fromkeys([own, "constant"])))
        if name != "binomial" and not isinstance(link, (Log, Identity)):
            raise MsgeeError(
                f"family={name!r} takes the log or the identity link, not {link.name}."
            )
        return cls(link, VARIANCE_FUNCTIONS[variance], name)

    @property
    def logistic(self) -> bool:
        """The logit with the binomial variance, for which D V is x itself."""
        return isinstance(self.variance, Binomial) and isinstance(self.link, Logit)

    @property
    def log_linear(self) -> bool:
        """The log with the Poisson variance, for which D V is x too."""
        return isinstance(self.variance, Poisson) and isinstance(self.link, Log)

    @property
    def convex(self) -> bool:
        """Whether the loss is convex, so that the root does not depend on the start."""
        if self.variance.bounds_the_mean:
            return not isinstance(self.link, OtherLink)
        return isinstance(self.link, Identity)

    @property
    def binary(self) -> bool:
        return self.name == "binomial"

    @property
    def limited(self) -> bool:
        """Whether a linear predictor can give a mean at which the equations make no sense."""
        return self.variance.bounds_the_mean and not (self.link.bounded or self.log_linear)

    @property
    def edges(self) -> tuple[float, float]:
        """The linear predictors at which the mean is at the ends of Y's range."""
        if self.binary:
            return self.link.edges
        return (self.link.edges[0] if self.name == "poisson" else -np.inf), np.inf

    def sign(self, y: Floats) -> Floats:
        """The way in which each linear predictor can move for ever and fit its Y better, if any."""
        if self.binary:
            return 2.0 * y - 1
        return -1.0 * ((y <= 0) & (self.name == "poisson" or isinstance(self.link, Log)))

    def variance_of_y(self, mean: Floats) -> Floats:
        """Up to a dispersion, which for a state is 1."""
        if self.name == "gaussian":
            return np.ones_like(mean)
        return np.maximum(mean * (1 - mean) if self.binary else mean, 0)

    def fitted(self, eta: Floats, curvature: bool = False) -> MeanTerms:
        if self.logistic:
            # In place, since this is where a large fit spends most of its time.
            mean = np.negative(eta)
            np.exp(mean, out=mean)
            mean += 1
            np.divide(1, mean, out=mean)
            slope = 1 - mean
            slope *= mean
            return MeanTerms(mean, slope, 1.0)
        if self.log_linear:
            mean = np.exp(np.minimum(eta, 300))
            return MeanTerms(mean, mean, 1.0)
        mean, rest, slope, second = self.link.derivatives(eta)
        variance = self.variance(mean, rest)
        dv = slope / variance
        if not curvature:
            return MeanTerms(mean, slope, dv)
        bend = second - dv * slope * self.variance.slope(mean, rest)
        return MeanTerms(mean, slope, dv, bend / variance)

    def loss(self, y: Floats, eta: Floats) -> Floats:
        """The function whose gradient is minus the score."""
        if self.logistic:
            return np.log1p(np.exp(-np.abs(eta))) + eta.clip(min=0) - y * eta
        return self.variance.loss(y, *self.link.derivatives(eta)[:2])

    def in_range(self, eta: Floats) -> Bools:
        """Whether the mean is strictly inside Y's range, beyond rounding at a reachable end."""
        mean, rest, slope, _ = self.link.derivatives(eta)
        return (np.minimum(mean, rest) if self.binary else mean) > 1e-9 * np.abs(slope)

    def statsmodels(self) -> Any:
        from statsmodels.genmod import families

        link = self.link.statsmodels()
        family = getattr(families, self.variance.statsmodels_name)(link, check_link=False)
        # Otherwise the log and identity links warn on every model. A filter is not thread-safe.
        family.safe_links = [type(link)]
        return family
