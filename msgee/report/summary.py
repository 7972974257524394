"""What the summary of a fit says."""

from __future__ import annotations

from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msgee.arrays import Floats
from msgee.errors import count, listing
from msgee.estimation.links import Identity
from msgee.estimation.solution import Status
from msgee.estimation.timeline import Domain
from msgee.frame.labels import as_list
from msgee.inference import reference
from msgee.inference.fit import Fit
from msgee.inference.multipliers import Multipliers
from msgee.report.formats import Block, Report
from msgee.report.spans import Span
from msgee.report.tables import format_pvalue
from msgee.results.bundle import EVERY, Bundle
from msgee.results.setting import Setting

if TYPE_CHECKING:
    from msgee.model import TSOP

_FEW_CLUSTERS = 100
_FEW_SUBJECTS = 10
_MOST_ROWS = 12


def summarise(
    model: TSOP,
    coefficients: Bundle,
    times: Any,
    alpha: float,
    exponentiate: bool,
    domain: Domain,
    multipliers: Multipliers,
) -> Report:
    setting = coefficients.setting
    shown = setting.fit.at(_times_to_show(setting, times, domain))
    blocks = [_header(model, setting, domain)]
    for k, name in enumerate(coefficients.names):
        blocks.append(_across_time(coefficients, shown, k, name, alpha, exponentiate))
    notes = _notes(model, setting, shown, exponentiate, domain)
    if len(domain.inside):
        tests = coefficients.test(
            list(range(len(blocks) - 1)), 0, "ks", domain, multipliers, quiet=True
        )
        span = setting.span(domain, integrated=False)
        blocks.append(_tests(tests, span, multipliers))
        levels = dict(zip(coefficients.names, coefficients.levels, strict=True))
        notes += setting.support.notes(levels, span.times)
    else:
        notes.append("No fitted time lies in the domain, so there are no tests across time.")
    lead = [f"Formula:  {model.formula}", f"Estimand: {setting.estimand.sentence}"]
    return Report("Transient State Occupation Probability Regression", lead, blocks, notes)


def _times_to_show(setting: Setting, times: Any, domain: Domain) -> Floats:
    """The user's times; or all of a short grid; or about five round times in the domain."""
    fitted = setting.fit.times
    if times is not None:
        return setting.timeline.grid(times)[0]
    if len(fitted) <= _MOST_ROWS:
        return fitted
    if setting.named_times or setting.timeline.visits or domain.stop == domain.start:
        pool = fitted[domain.inside] if len(domain.inside) else fitted
        return np.unique(pool[np.linspace(0, len(pool) - 1, 5).round().astype(int)])
    decade = 10 ** np.floor(np.log10((domain.stop - domain.start) / 6))
    step = next(
        s * decade for s in (1, 2, 2.5, 5, 10) if (domain.stop - domain.start) / s <= 6 * decade
    )
    multiples = np.arange(
        np.ceil(domain.start / step - 1e-9), np.floor(domain.stop / step + 1e-9) + 1
    )
    return setting.timeline.snap(multiples * step)


def _header(model: TSOP, setting: Setting, domain: Domain) -> Block:
    histories, fit, estimand = model._histories, setting.fit, setting.estimand
    sizes = histories.cluster_sizes
    engine = {"statsmodels": "statsmodels GEE", "batched": "batched"}[fit.options.engine]
    weights = "1/cluster size" if estimand.population == "typical" else "none"
    unit = " days" * estimand.in_days
    left = [
        ("State:", estimand.state),
        ("Link:", estimand.link),
        ("Variance function:", model.variance),
        ("Cluster weights:", weights),
        ("Covariance type:", fit.options.cov_type),
        ("Engine:", engine),
        ("Absorbing:", ", ".join(map(str, as_list(model._reading.absorbing))) or "none declared"),
    ]
    right = [
        ("No. subjects:", f"{sizes.sum():,}"),
        ("No. clusters:", f"{len(sizes):,}"),
        (
            "Cluster size, min / median / max:",
            f"{sizes.min():,} / {sizes.median():g} / {sizes.max():,}",
        ),
        ("Rows excluded as missing:", f"{histories.n_excluded:,}"),
        ("Follow-up:", f"{setting.timeline.jumps[0]:.6g} to {setting.timeline.end:.6g}{unit}"),
        ("No. times fitted:", f"{len(fit.times):,}"),
        ("Domain of bands and tests:", f"{domain.start:.6g} to {domain.stop:.6g}{unit}"),
    ]
    rows = [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return Block("", [], rows, "lrlr")


def _numbers(values: Floats) -> list[list[str]]:
    """Four decimals, unless that would hide a value or make it unwieldy."""

    def one(value: float) -> str:
        plain = value == 0 or 0.00095 <= abs(value) < 1e6 or not np.isfinite(value)
        return f"{value:.4f}" if plain else f"{value:.2e}"

    return [[one(value) for value in row] for row in values]


def _across_time(
    coefficients: Bundle, shown: Fit, k: int, name: str, alpha: float, exponentiate: bool
) -> Block:
    setting = coefficients.setting
    moments = shown.coefficients[:, k]
    lower, upper = reference.limits(moments, reference.pointwise_z(alpha), Identity())
    values = np.array([moments.estimate, lower, upper])
    with np.errstate(over="ignore"):
        estimate, lower_text, upper_text = _numbers(np.exp(values) if exponentiate else values)
    letter = "z" if moments.df is None else "t"
    columns = {
        "time": [f"{time:.6g}" for time in shown.times],
        "at risk" if setting.estimand.conditional else "counted": [
            f"{n}" for n in shown.counts[:, 0]
        ],
        "in state": [f"{n}" for n in shown.counts[:, 1]],
        "exp(coef)" if exponentiate else "coef": estimate,
        "se(coef)" if exponentiate else "std err": _numbers(moments.se[None])[0],
        letter: [f"{t:.3f}" for t in reference.t_ratio(moments)],
        **({} if moments.df is None else {"df": [f"{df:.1f}" for df in moments.df]}),
        f"P>|{letter}|": [format_pvalue(p) for p in reference.pvalue(moments)],
        f"[{alpha / 2:g}": lower_text,
        f"{1 - alpha / 2:g}]": upper_text,
    }
    scale = setting.estimand.scale(coefficients.meanings[k], exponentiate)
    rows = [list(cells) for cells in zip(*columns.values(), strict=True)]
    return Block(f"{name}: {scale[0].lower()}{scale[1:]}", list(columns), rows, "r" * len(columns))


def _tests(tests: pd.DataFrame, span: Span, multipliers: Multipliers) -> Block:
    rows = [
        [
            str(row.Index),
            f"{row.statistic:.3f}",
            format_pvalue(row.pvalue, multipliers.n_boot),
            f"{row.n_times}",
        ]
        for row in tests.itertuples()
    ]
    where = span.words(np.ones(len(span.times), dtype=bool), EVERY)
    title = (
        f"Kolmogorov-Smirnov tests that a coefficient is 0 {where} ({multipliers.n_boot:,} draws)"
    )
    return Block(title, ["coefficient", "statistic", "p-value", "times used"], rows, "lrrr")


def _notes(
    model: TSOP, setting: Setting, shown: Fit, exponentiate: bool, domain: Domain
) -> list[str]:
    histories, fit = model._histories, setting.fit
    notes = [
        "Limits and p-values by time are pointwise; only the tests allow for all times at once."
    ]
    if exponentiate:
        notes.append("Estimates and limits are exponentiated; standard errors are not.")
    if histories.exclusions:
        notes.append(histories.exclusions)
    if histories.visits:
        notes.append("The state seen at a visit is carried forward to the subject's next visit.")
        if 0 < len(domain.inside) < len(fit.times) <= _MOST_ROWS:
            unseen = listing(np.delete(setting.labels, domain.inside), _MOST_ROWS)
            notes.append(f"The tests leave out time {unseen}; domain= can take every visit in.")
    if histories.in_days:
        notes.append("The times were durations (timedelta), and are read as days.")
    if not histories.conditional:
        strata = as_list(model._reading.censoring)
        notes.append(
            "The dead stay counted. The censored are weighted for by a Kaplan-Meier estimate"
            + (f" within {listing(strata)}" if strata else " for all subjects together")
            + f"; the largest weight above is {setting.largest_weights(shown.times).max():.1f}."
        )
    if cut := setting.support.cut_short:
        notes.append(cut)
    if doubt := setting.support.one_cluster(shown.times):
        notes.append(doubt)
    if sparse := int((fit.status != Status.OK).sum()):
        notes.append(
            f"At {sparse:,} of {count(len(fit.times), 'fitted time')} some coefficient has too "
            "little information and is nan; see .diagnostics."
        )
    at_risk, in_state, _ = fit.counts[domain.inside].T
    fewer = np.minimum(in_state, at_risk - in_state)
    if thin := int(((fewer > 0) & (fewer < _FEW_SUBJECTS)).sum()):
        notes.append(
            f"At {count(thin, 'time')} in the domain fewer than {_FEW_SUBJECTS} subjects are in "
            "the state, or out of it. Bands are then too narrow and tests reject too often, with "
            "either covariance; a narrower domain= avoids those times."
        )
    if fit.options.jackknife:
        notes.append(
            "The jackknife with Student's t is not the paper's method; it rests on simulation."
        )
    elif (n := fit.sample.n_clusters) < _FEW_CLUSTERS:
        notes.append(
            f"With {n} clusters these limits can be too narrow: "
            'cov_type="jackknife" is recommended.'
        )
    return notes
