"""The groups of subjects, such as an arm, to which the model gives a probability of their own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.errors import show
from msgee.formula.design import Design

#: The most levels that margins compare.
MOST_LEVELS = 20
_PROBE_ROWS = 2000


@dataclass(frozen=True)
class GroupName:
    """A group of subjects, by the (column, level) of each covariate that defines it."""

    pairs: tuple[tuple[str | None, str], ...]

    @classmethod
    def of(cls, covariate: object, level: object) -> GroupName:
        column = None if covariate is None else str(covariate)
        return cls(((column, level_label(None, level)),))

    def __str__(self) -> str:
        return " and ".join(level_label(column, level) for column, level in self.pairs)


@dataclass(frozen=True)
class Factor:
    """The levels of one term of the formula, or its cells if it is an interaction.

    `codes` has each design row's level, or -1. Adding `directions[k]` to the coefficients, in the
    orthonormal basis, raises the linear predictor of level k by 1 and changes no other.
    """

    codes: Ints
    labels: list[GroupName]
    directions: Floats

    def within(self, free: Floats) -> Factor | None:
        """The levels that the combinations in these orthonormal columns can move by themselves."""
        directions = self.directions @ free
        lost = np.linalg.norm(directions @ free.T - self.directions, axis=1)
        own = lost <= 1e-9 * np.linalg.norm(self.directions, axis=1)
        numbers = np.append(np.where(own, np.cumsum(own) - 1, -1), -1)
        labels = [label for label, kept in zip(self.labels, own, strict=True) if kept]
        return Factor(numbers[self.codes], labels, directions[own]) if labels else None

    def behind(self, combinations: Floats) -> Bools:
        """By level: does any of these combinations of coefficients depend on it?"""
        scale = np.outer(
            np.linalg.norm(combinations, axis=1), np.linalg.norm(self.directions, axis=1)
        )
        return np.asarray((np.abs(combinations @ self.directions.T) > 1e-7 * scale).any(axis=0))


def find_factors(design: Design, basis: Floats) -> list[Factor]:
    """Levels are read from the design's columns, so `I(age > 65)` has them and `dose` has none."""
    matrix, terms, made_of = design.matrix, design.terms, design.made_of
    n, p = matrix.shape
    factors = []
    for term in terms:
        columns = [k for other in terms if made_of[other] <= made_of[term] for k in terms[other]]
        codes = _cells(matrix, columns, most=p)
        if codes is None or codes.max() == 0:
            continue
        sizes = np.bincount(codes)
        # The least-squares fit to each level's indicator, which is exact if it is in the design.
        directions = np.array([np.bincount(codes, column) for column in matrix.T]).T @ basis / n
        own = np.isclose(n * (directions**2).sum(axis=1), sizes, rtol=1e-7)
        if own.any():
            used = {name for factor in made_of[term] for name in factor.columns}
            named = {name: design.frame[name] for name in design.frame if name in used}
            labels = [
                label for label, kept in zip(_labels(term, named, codes), own, strict=True) if kept
            ]
            numbers = np.where(own, np.cumsum(own) - 1, -1)
            factors.append(Factor(numbers[codes], labels, directions[own]))
    return factors


def _cells(matrix: Floats, columns: list[int], most: int) -> Ints | None:
    """Number the distinct rows of these columns, if there are at most `most`."""
    codes = np.zeros(len(matrix), dtype=np.intp)
    for k in columns:
        if len(np.unique(matrix[:_PROBE_ROWS, k])) > most:
            return None
        values, distinct = pd.factorize(matrix[:, k], size_hint=most)
        if len(distinct) == 1:
            continue
        codes, found = (
            pd.factorize(codes * len(distinct) + values) if codes.any() else (values, distinct)
        )
        if len(found) > most:
            return None
    return codes


def _labels(term: str, covariates: dict[str, pd.Series], codes: Ints) -> list[GroupName]:
    # The codes are in order of appearance.
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    words: list[list[tuple[str | None, str]]] = [[] for _ in first]
    for name, column in covariates.items():
        values = pd.factorize(column)[0]
        if (values == values[first][codes]).all():
            for cell, value in zip(words, column.iloc[first], strict=True):
                cell.extend(GroupName.of(name, value).pairs)
    return [GroupName(tuple(cell or [(None, f"a level of {term}")])) for cell in words]


def level_label(covariate: object, level: object) -> str:
    text = level if isinstance(level, str) else show(level)
    return text if covariate is None else f"{covariate} = {text}"
