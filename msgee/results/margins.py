"""Standardised probabilities by the levels of one covariate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from msgee.errors import MsgeeError, listing, show, suggestion
from msgee.formula.design import Design
from msgee.formula.levels import level_label
from msgee.frame.labels import tidy_label
from msgee.inference.curves import Curves
from msgee.inference.multipliers import Multipliers
from msgee.inference.probabilities import Standardised
from msgee.report import plots
from msgee.results.bundle import Bundle
from msgee.results.curve import Curve
from msgee.results.setting import Setting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEVELS = 20


class _UnknownLevel(MsgeeError, KeyError):
    __str__ = MsgeeError.__str__


class Margins(Mapping[Any, Curve]):
    """A mapping from each level to its probability `Curve`. See `TSOPResults.margins`."""

    def __init__(self, setting: Setting, design: Design, covariate: str) -> None:
        self._setting, self._covariate = setting, covariate
        self._levels = design.levels(covariate)
        if len(self._levels) > _MOST_LEVELS:
            raise MsgeeError(
                f"{covariate!r} has {len(self._levels):,} distinct values, and margins compares at "
                f"most {_MOST_LEVELS} levels. For a measurement use get_prediction(newdata)."
            )
        basis = setting.fit.sample.basis
        self._designs = [basis.T @ design.with_level(covariate, v).T for v in self._levels]
        self._members = [(design.frame[covariate] == v).to_numpy() for v in self._levels]
        self._labels = [level_label(covariate, v) for v in self._levels]
        self._groups = [setting.support.containing(member) for member in self._members]
        curves = Curves(setting.fit, Standardised(self._designs, self._members))
        self._bundle = Bundle(
            setting, curves, [self._name(k) for k in range(len(self))], "probability", self._groups
        )

    def __repr__(self) -> str:
        what = f"{self._setting.estimand.probability} by {self._covariate}, standardised"
        return f"{what}\n{self.estimate!r}"

    def __len__(self) -> int:
        return len(self._levels)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._levels)

    def __getitem__(self, level: Any) -> Curve:
        return Curve(self._bundle, self._position(level))

    @property
    def estimate(self) -> pd.DataFrame:
        """Time by level."""
        return self._frame(self._bundle.curves.moments.estimate)

    @property
    def bse(self) -> pd.DataFrame:
        """Time by level."""
        return self._frame(self._bundle.curves.moments.se)

    def difference(self, a: Any, b: Any) -> Curve:
        """The probability at level `a` minus that at level `b`."""
        return self._contrast(a, b, "difference", "-")

    def ratio(self, a: Any, b: Any) -> Curve:
        """The probability at level `a` divided by that at level `b`."""
        return self._contrast(a, b, "ratio", "/")

    def plot(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        at_risk: bool = False,
        domain: Any = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Any = 0,
    ) -> Figure:
        """Draw every level on one panel, each with its simultaneous band."""
        style = plots.Style(alpha, False, at_risk, domain, trim, Multipliers.of(rng, n_boot))
        return plots.overlay(self._bundle, self._labels, ax, style)

    def _name(self, k: int) -> str:
        return f"P({self._labels[k]})"

    def _frame(self, values: Any) -> pd.DataFrame:
        columns = pd.Index(self._levels, name=self._covariate)
        return pd.DataFrame(values, self._setting.index, columns, copy=True)

    def _position(self, level: Any) -> int:
        if (level := tidy_label(level)) not in self._levels:
            raise _UnknownLevel(
                f"{show(level)} is not a level of {self._covariate!r}."
                f"{suggestion(level, self._levels)} The levels are {listing(self._levels, 20)}."
            )
        return self._levels.index(level)

    def _contrast(self, a: Any, b: Any, kind: str, sign: str) -> Curve:
        pair = self._position(a), self._position(b)
        if pair[0] == pair[1]:
            raise MsgeeError(f"A {kind} needs two different levels, but both are {show(a)}.")
        functional = Standardised(
            [self._designs[k] for k in pair], [self._members[k] for k in pair], kind
        )
        name = f" {sign} ".join(map(self._name, pair))
        curves, groups = Curves(self._setting.fit, functional), [self._groups[k] for k in pair]
        return Curve(Bundle(self._setting, curves, [name], kind, [groups[0] + groups[1]]))
