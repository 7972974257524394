"""What the summary of a fit says."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from msgee.arrays import Floats, Ints
from msgee.estimation.links import Identity
from msgee.estimation.timeline import Domain
from msgee.inference import reference
from msgee.inference.estimates import Moments
from msgee.options import Times
from msgee.report.analysis import TRIM, Analysis
from msgee.report.estimand import Estimand, Meaning
from msgee.report.formats import Block, Report
from msgee.report.regression import MOST_ROWS, Regression
from msgee.report.spans import EVERY, Span
from msgee.report.tables import format_pvalue


def summarise(
    regression: Regression,
    times: Floats,
    counts: Ints,
    moments: Moments,
    meanings: Sequence[Meaning],
    tests: pd.DataFrame | None,
    alpha: float,
    exponentiate: bool,
    domain: Domain,
    more_notes: Sequence[str],
) -> Report:
    """`counts` and the coefficients' `moments` are those at `times`."""
    analysis, names = regression.analysis, regression.histories.design.columns
    blocks = [_header(regression, domain)]
    constant = regression.histories.design.constant
    scales = [analysis.estimand.scale(meaning, exponentiate) for meaning in meanings]
    for k, (name, scale) in enumerate(zip(names, scales, strict=True)):
        if k in constant:
            continue
        columns = _counts(times, counts, analysis.estimand)
        columns |= _estimates(moments[:, k], alpha, exponentiate)
        blocks.append(as_block(f"{name}: {scale[0].lower()}{scale[1:]}", columns))
    if constant:
        where = analysis.domain(None, TRIM)
        columns = {"coefficient": [f"{names[k]}: {scales[k].lower()}" for k in constant]}
        title = f"Constant coefficients, estimated from {where.start:.6g} to {where.stop:.6g}"
        block = as_block(title, columns | _estimates(moments[0, constant], alpha, exponentiate))
        blocks.append(replace(block, align="l" + block.align[1:]))
    notes = [
        "Limits and p-values by time are pointwise; only the tests allow for all times at once.",
        *["Estimates and limits are exponentiated; standard errors are not."] * exponentiate,
        *regression.notes(times, domain),
        *more_notes,
    ]
    if tests is None:
        notes.append("No fitted time lies in the domain, so there are no tests across time.")
    else:
        blocks.append(_tests(tests, analysis.span(domain, integrated=False)))
    lead = [f"Formula:  {regression.formula}", f"Estimand: {analysis.estimand.sentence}"]
    what = "Transient State Occupation Probability" if analysis.estimand.binary else "Marginal Mean"
    return Report(f"{what} Regression", lead, blocks, notes)


def times_to_show(analysis: Analysis, times: Times | int | None, domain: Domain) -> Floats:
    """The user's times; or all of a short grid; or about five round times in the domain."""
    fitted = analysis.times
    if times is not None:
        return analysis.timeline.grid(times)[0]
    if len(fitted) <= MOST_ROWS:
        return fitted
    if analysis.named_times or analysis.timeline.visits or domain.stop == domain.start:
        pool = fitted[domain.inside] if len(domain.inside) else fitted
        return np.unique(pool[np.linspace(0, len(pool) - 1, 5).round().astype(int)])
    return analysis.timeline.snap(round_times(domain.start, domain.stop))


def round_times(start: float, stop: float) -> Floats:
    """At most seven round numbers in this range."""
    decade = 10 ** np.floor(np.log10((stop - start) / 6))
    step = next(s * decade for s in (1, 2, 2.5, 5, 10) if (stop - start) / s <= 6 * decade)
    return step * np.arange(np.ceil(start / step - 1e-9), np.floor(stop / step + 1e-9) + 1)


def as_block(title: str, columns: dict[str, list[str]]) -> Block:
    rows = [list(cells) for cells in zip(*columns.values(), strict=True)]
    return Block(title, list(columns), rows, "r" * len(columns))


def _header(regression: Regression, domain: Domain) -> Block:
    histories, fit, analysis = regression.histories, regression.fit, regression.analysis
    estimand = analysis.estimand
    sizes = histories.cluster_sizes
    engine = {"statsmodels": "statsmodels GEE", "batched": "batched"}[fit.options.engine]
    weights = "1/cluster size" if estimand.population == "typical" else "none"
    unit = " days" * estimand.in_days
    left = [
        ("State:" if estimand.binary else f"Outcome ({estimand.family}):", estimand.state),
        ("Link:", estimand.link),
        ("Variance function:", regression.variance),
        ("Cluster weights:", weights),
        ("Covariance type:", fit.options.cov_type),
        ("Engine:", engine),
        ("Absorbing:", ", ".join(map(str, regression.absorbing)) or "none declared"),
    ]
    right = [
        ("No. subjects:", f"{sizes.sum():,}"),
        ("No. clusters:", f"{len(sizes):,}"),
        (
            "Cluster size, min / median / max:",
            f"{sizes.min():,} / {sizes.median():g} / {sizes.max():,}",
        ),
        ("Rows excluded as missing:", f"{histories.n_excluded:,}"),
        ("Follow-up:", f"{analysis.timeline.jumps[0]:.6g} to {analysis.timeline.end:.6g}{unit}"),
        ("No. times fitted:", f"{len(fit.times):,}"),
        ("Domain of bands and tests:", f"{domain.start:.6g} to {domain.stop:.6g}{unit}"),
    ]
    if histories.weighted:
        span, size = regression.subject_weights
        left.append(("Subject weights:", span))
        right.append(("Effective sample size:", size))
    if regression.completed:
        left.append(("Imputations pooled:", str(len(regression.completed))))
    rows = [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return Block("", [], rows, "lrlr")


def _numbers(values: Floats) -> list[list[str]]:
    """Four decimals, unless that would hide a value or make it unwieldy."""

    def one(value: float) -> str:
        plain = value == 0 or 0.00095 <= abs(value) < 1e6 or not np.isfinite(value)
        return f"{value:.4f}" if plain else f"{value:.2e}"

    return [[one(value) for value in row] for row in values]


def _counts(times: Floats, counts: Ints, estimand: Estimand) -> dict[str, list[str]]:
    columns = {
        "time": [f"{time:.6g}" for time in times],
        "at risk" if estimand.conditional else "counted": [f"{n}" for n in counts[:, 0]],
    }
    if estimand.family != "gaussian":
        columns["in state" if estimand.binary else "above 0"] = [f"{n}" for n in counts[:, 1]]
    return columns


def _estimates(moments: Moments, alpha: float, exponentiate: bool) -> dict[str, list[str]]:
    lower, upper = reference.limits(moments, reference.pointwise_z(alpha), Identity())
    values = np.array([moments.estimate, lower, upper])
    with np.errstate(over="ignore"):
        estimate, lower_text, upper_text = _numbers(np.exp(values) if exponentiate else values)
    letter = "z" if moments.df is None else "t"
    return {
        "exp(coef)" if exponentiate else "coef": estimate,
        "se(coef)" if exponentiate else "std err": _numbers(moments.se[None])[0],
        letter: [f"{t:.3f}" for t in reference.t_ratio(moments)],
        **({} if moments.df is None else {"df": list(map(_df, moments.df))}),
        f"P>|{letter}|": [format_pvalue(p) for p in reference.pvalue(moments)],
        f"[{alpha / 2:g}": lower_text,
        f"{1 - alpha / 2:g}]": upper_text,
    }


def _df(df: float) -> str:
    return ">9999" if df > 9999 else f"{df:.1f}"


def _tests(tests: pd.DataFrame, span: Span) -> Block:
    n_boot = tests.attrs["n_boot"]
    rows = [
        [
            str(row.Index),
            f"{row.statistic:.3f}",
            format_pvalue(row.pvalue, n_boot),
            f"{row.n_times}",
        ]
        for row in tests.itertuples()
    ]
    where = span.words(np.ones(len(span.times), dtype=bool), EVERY)
    method = tests.attrs["method"]
    how = f"{method}, " * method.startswith("wild") + f"{n_boot:,} draws"
    how = method if method.endswith("all signs") else how
    title = f"Kolmogorov-Smirnov tests that a coefficient is 0 {where} ({how})"
    return Block(title, ["coefficient", "statistic", "p-value", "times used"], rows, "lrrr")
