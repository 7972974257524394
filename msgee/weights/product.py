"""Weights multiply, so the derivatives of their logarithms add."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add, mul

import numpy as np

from msgee.arrays import Bools, Floats, Ints
from msgee.frame.subjects import follows
from msgee.weights.interface import Separable, Weights


class Product(Weights):
    """The first of the `factors` is the known weights."""

    def __init__(self, factors: Sequence[Weights]) -> None:
        super().__init__(factors[0].cohort)
        self.factors = factors

    @property
    def estimated(self) -> bool:
        return any(factor.estimated for factor in self.factors)

    @cached_property
    def end(self) -> float:
        return min(factor.end for factor in self.factors)

    @property
    def n_parameters(self) -> int:
        return sum(factor.n_parameters for factor in self.factors)

    @cached_property
    def constant(self) -> Floats:
        return reduce(mul, (factor.constant for factor in self.factors))

    @cached_property
    def varies(self) -> Bools:
        return np.logical_or.reduce([factor.varies for factor in self.factors])

    @property
    def mean_known(self) -> float:
        """The mean, over the subjects, of the weights that are not estimated."""
        return float(self.factors[0].constant[~follows(self.cohort.subject)].mean())

    @cached_property
    def separable(self) -> Separable | None:
        """That of the one factor that changes over time, if there is just one."""
        changing = [factor for factor in self.factors if factor.changes]
        if len(changing) != 1 or (form := changing[0].separable) is None:
            return None
        alone = not any(f.estimated for f in self.factors if f is not changing[0])
        return form if alone else replace(form, moves=None)

    def at(self, stays: Ints, times: Floats) -> Floats:
        changing = [factor.at(stays, times) for factor in self.factors if factor.changes]
        return reduce(mul, changing) if changing else super().at(stays, times)

    def correction(self, stays: Ints, times: Floats, x: Floats, values: Floats) -> Floats:
        estimated = [factor for factor in self.factors if factor.estimated] or self.factors[:1]
        return reduce(add, (factor.correction(stays, times, x, values) for factor in estimated))

    def diagnostics(self, times: Floats) -> dict[str, Floats | Ints]:
        return {k: v for factor in self.factors for k, v in factor.diagnostics(times).items()}

    def doubts(self, times: Floats) -> list[str]:
        return [text for factor in self.factors for text in factor.doubts(times)]

    def early_end(self) -> tuple[str, bool] | None:
        return min(self.factors, key=lambda factor: factor.end).early_end()

    def notes(self, times: Floats) -> list[str]:
        return [text for factor in self.factors for text in factor.notes(times)]
