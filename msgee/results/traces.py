"""Compute what a plot shows of a curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msgee.arrays import Floats, Ints
from msgee.errors import MsgeeError
from msgee.estimation.timeline import Domain
from msgee.inference import reference
from msgee.inference.multipliers import Multipliers
from msgee.inference.resampling import simultaneous_band
from msgee.options import Times
from msgee.report.plots import Trace
from msgee.report.tables import format_pvalue
from msgee.results.curve_set import CurveSet


@dataclass(frozen=True)
class PlotOptions:
    alpha: float
    exponentiate: bool
    at_risk: bool
    domain: Times | None
    trim: float
    multipliers: Multipliers


def trace(curve_set: CurveSet, k: int, title: str, options: PlotOptions) -> Trace:
    analysis, alpha, multipliers = curve_set.analysis, options.alpha, options.multipliers
    z, ylabel = reference.pointwise_z(alpha), _axis_label(curve_set, k, options.exponentiate)
    domain = analysis.domain(options.domain, options.trim)
    columns, edges = _shown(curve_set, domain, narrowed=options.domain is not None)
    moments = curve_set.curves.moments[columns, k]
    critical, pvalue, no_effect = np.nan, None, curve_set.no_effect
    if len(domain.inside):
        band = simultaneous_band(curve_set.curves, domain, multipliers, alpha, curve_set.link)
        critical = band.critical[k]
        curve_set.warn_of_band(k, domain)
        if no_effect is not None:
            test = curve_set.test([k], None, "ks", domain, multipliers, quiet=True)
            pvalue = format_pvalue(test["pvalue"].iloc[0], multipliers.n_boot)
    simultaneous, pointwise = (reference.limits(moments, c, curve_set.link) for c in (critical, z))
    inside = np.isin(columns, domain.inside)
    values = np.array([moments.estimate, *np.where(inside, simultaneous, np.nan), *pointwise])
    if options.exponentiate:
        values, no_effect = np.exp(values.clip(-300, 300)), 1
    elif curve_set.kind == "ratio":
        values = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    return Trace(
        title=title,
        ylabel=ylabel,
        analysis=analysis,
        edges=edges,
        estimate=values[0],
        band=values[1:3],
        limits=values[3:],
        alpha=alpha,
        method=curve_set.limits_method,
        test="Wild bootstrap" if curve_set.wild else "KS",
        no_effect=no_effect,
        pvalue=pvalue,
        logarithmic=options.exponentiate or curve_set.kind == "ratio",
        from_zero=curve_set.kind == "probability"
        and (curve_set.link.bounded or curve_set.analysis.support.sample.family.log_linear),
        at_risk=options.at_risk,
    )


def _axis_label(curve_set: CurveSet, k: int, exponentiate: bool) -> str:
    estimand, kind = curve_set.analysis.estimand, curve_set.kind
    if kind == "coefficient":
        return f"{estimand.scale(curve_set.meanings[k], exponentiate)}\n{estimand.axis}"
    if exponentiate:
        raise MsgeeError(
            f"exponentiate=True is for coefficients, and this curve is a {curve_set.noun}."
        )
    return estimand.axis if kind == "probability" else estimand.compared(kind)


def _shown(curve_set: CurveSet, domain: Domain, narrowed: bool) -> tuple[Ints, Floats]:
    """The positions of the times to draw, and the edges of their steps.

    Outside the domain a coefficient or ratio swings so widely that it would hide the rest.
    """
    times = curve_set.analysis.times
    whole = curve_set.kind in ("probability", "difference") or curve_set.analysis.discrete
    if (whole and not narrowed) or len(domain.inside) == 0:
        return np.arange(len(times)), np.r_[times, times[-1]]
    return domain.held, np.r_[times[domain.held].clip(min=domain.start), domain.stop]
