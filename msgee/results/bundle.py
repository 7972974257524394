"""Named curves of one kind, and the labelled tables of their bands, tests and averages."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from msgee.arrays import Ints
from msgee.errors import MsgeeError, count, listing, require_choice, show, warn
from msgee.estimation.links import Identity, Link, Log
from msgee.estimation.timeline import Domain
from msgee.inference import reference
from msgee.inference.curves import KINDS, Curves, Test, steps_of, times_in
from msgee.inference.functionals import OnScale
from msgee.inference.influence import Moments
from msgee.inference.multipliers import Multipliers
from msgee.results.setting import Setting
from msgee.results.tables import result_table

_IDENTITY = Identity()


@dataclass(frozen=True)
class Bundle:
    """`kind` is "coefficient", "probability", "difference" or "ratio"."""

    setting: Setting
    curves: Curves
    names: list[str]
    kind: str

    @property
    def link(self) -> Link:
        """The scale on which limits and tests are formed."""
        if self.kind == "probability":
            return self.setting.fit.sample.family.link
        return Log() if self.kind == "ratio" else _IDENTITY

    @property
    def no_effect(self) -> float | None:
        return {"probability": None, "ratio": 1}.get(self.kind, 0)

    def band(self, k: int, alpha: float, domain: Domain, multipliers: Multipliers) -> pd.DataFrame:
        reference.check_alpha(alpha)
        columns = times_in(domain)
        critical = float(self.curves.critical_values(domain, multipliers, alpha)[k])
        moments = self.curves.moments[columns, k]
        lower, upper = reference.limits(moments, critical, self.link)
        band = pd.DataFrame(
            {"estimate": moments.estimate, "lower": lower, "upper": upper},
            index=self.setting.index[columns],
        )
        n_times = int(np.isfinite(lower).sum())
        band.attrs.update(
            critical_value=critical, n_times=n_times, domain=(domain.start, domain.stop)
        )
        return band

    def test(
        self, which: list[int], null: Any, kind: str, domain: Domain, multipliers: Multipliers
    ) -> pd.DataFrame:
        require_choice("kind", kind, KINDS)
        value = self._null_value(null)
        if value is None and kind == "linear":
            raise MsgeeError(
                "kind='linear' cannot test constancy: departures from the time average cancel "
                "when they are added up. Use kind='ks' or kind='l2'."
            )
        claim = "is constant" if value is None else f"is {show(value)} at all times"
        test = self.curves.test(domain, kind, multipliers, self.link, value)
        columns = domain.inside if kind == "ks" else steps_of(domain)[0]
        if edge := self._at_the_edge(which, columns):
            warn(f"{edge} The test leaves those times out; a difference would keep them.")
        if kind != "ks":
            domain = replace(domain, start=self._first_time(domain, columns))
        return test_table(test, self.names, claim, domain, kind=kind).pipe(_rows, which)

    def average(self, which: list[int], alpha: float, domain: Domain) -> pd.DataFrame:
        columns, lengths = steps_of(domain)
        curves, link, ratio = self.curves, self.link, self.kind == "ratio"
        if ratio:
            if edge := self._at_the_edge(which, columns):
                raise MsgeeError(f"{edge} Average the difference, or pass a narrower domain=.")
            curves, link = Curves(curves.fit, OnScale(curves.functional, link)), _IDENTITY
        integral = curves.integral(columns, lengths)
        start = self._first_time(domain, columns)
        moments = integral.mean.moments()[0]
        table = wald_table(moments, self.names, alpha, link, exponentiate=ratio)
        table["n_times"] = integral.n_times
        span = f"from {start:.6g} to {domain.stop:.6g}"
        table["null"] = [f"{name} averages {int(ratio)} {span}" for name in self.names]
        table.attrs["domain"] = (start, domain.stop)
        return _rows(table, which)

    def _first_time(self, domain: Domain, columns: Ints) -> float:
        """Where an integral begins: on a coarse grid, later than the domain."""
        return max(domain.start, float(self.curves.fit.times[columns[0]]))

    def _at_the_edge(self, which: list[int], columns: Ints) -> str | None:
        """A message if a probability or ratio is known but has no Wald statistic at some times."""
        for k in which if self.kind in ("probability", "ratio") else ():
            moments = self.curves.moments[columns, k]
            if (edge := ~np.isnan(moments.estimate) & (moments.se == 0)).any():
                return (
                    f"{self.names[k]} is exactly {show(moments.estimate[edge][0])}, with no "
                    f"standard error, at {count(edge.sum(), 'time')} in the domain "
                    f"({listing(self.setting.labels[columns[edge]], 4)})."
                )
        return None

    def _null_value(self, null: Any) -> float | None:
        """The value under the null, or None for constancy."""
        if null is None:
            return self.no_effect
        if isinstance(null, str) and null == "constant":
            return None
        if not isinstance(null, Real) or isinstance(null, bool):
            raise MsgeeError(f"null must be a number or 'constant', not {null!r}.")
        if np.isnan(reference.linearised(np.array([float(null)]), self.link)[0][0]):
            raise MsgeeError(
                f"null={null!r} cannot be tested for a {self.kind}: it is not finite on the "
                f"{self.link.name} scale, where the test is made."
            )
        return float(null)


def _rows(table: pd.DataFrame, which: list[int]) -> pd.DataFrame:
    columns = {name: table[name].to_numpy()[which] for name in table}
    return result_table(columns, table.index[which], **table.attrs)


def test_table(
    test: Test, names: list[str], claim: str, domain: Domain, **attrs: Any
) -> pd.DataFrame:
    span = f"from {domain.start:.6g} to {domain.stop:.6g}"
    columns = {
        "statistic": test.statistic,
        "pvalue": test.pvalue,
        "n_times": test.n_times,
        "null": [f"{name} {claim} {span}" for name in names],
    }
    limits = (domain.start, domain.stop)
    return result_table(columns, names, n_boot=test.draws.shape[1], domain=limits, **attrs)


def wald_table(
    moments: Moments,
    names: list[str],
    alpha: float,
    link: Link = _IDENTITY,
    exponentiate: bool = False,
) -> pd.DataFrame:
    lower, upper = reference.limits(moments, reference.pointwise_z(alpha), link)
    estimate, se = moments.estimate, moments.se
    if exponentiate:
        estimate, lower, upper = np.exp([estimate, lower, upper])
        se = se * estimate
    columns = {"estimate": estimate, "bse": se, "lower": lower, "upper": upper}
    return result_table({**columns, "pvalue": reference.pvalue(moments)}, names)
