"""What the summary of a fit says."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from msgee.arrays import Floats, Ints
from msgee.errors import count
from msgee.estimation.links import Identity
from msgee.estimation.solution import Root, Status
from msgee.estimation.timeline import Domain
from msgee.inference import reference
from msgee.inference.estimates import Moments
from msgee.options import Times
from msgee.report.estimand import Estimand, Meaning
from msgee.report.formats import Block, Report
from msgee.report.regression import MOST_ROWS, Regression
from msgee.report.spans import EVERY, Span
from msgee.report.tables import format_number, format_pvalue
from msgee.report.wording import Wording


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
    wording: Wording,
) -> Report:
    """`counts` and the coefficients' `moments` are those at `times`."""
    analysis, design = regression.analysis, regression.histories.design
    names = list(map(wording.coefficient, design.columns, design.parts))
    blocks = [_header(regression, domain, wording)]
    constant = design.constant
    scales = [analysis.estimand.scale(meaning, exponentiate) for meaning in meanings]
    for k, (name, scale) in enumerate(zip(names, scales, strict=True)):
        if k in constant:
            continue
        columns = _counts(times, counts, analysis.estimand, wording)
        columns |= _estimates(moments[:, k], alpha, exponentiate)
        blocks.append(as_block(_with_scale(name, scale), columns))
    if constant:
        where = analysis.constants_domain
        columns = {"coefficient": [_with_scale(names[k], scales[k]) for k in constant]}
        title = f"Constant coefficients, estimated from {where.start:.6g} to {where.stop:.6g}"
        title += wording.after_a_time + ", with equal weight for each visit" * where.by_visit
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
        named = tests.rename(index=dict(zip(design.columns, names, strict=True)))
        blocks.append(_tests(named, analysis.span(domain, integrated=False)))
    sentence = wording.estimand(analysis.estimand).sentence
    lead = [f"Formula:  {regression.formula}", f"Estimand: {sentence}"]
    what = "Transient State Occupation Probability" if analysis.estimand.binary else "Marginal Mean"
    return Report(f"{what} Regression", lead, blocks, notes)


def _with_scale(name: str, scale: str) -> str:
    return f"{name}{',' if ': ' in name else ':'} {scale[0].lower()}{scale[1:]}"


def times_to_show(regression: Regression, times: Times | int | None, domain: Domain) -> Floats:
    """The user's times; or all of a short grid; or about five from the domain on.

    They go beyond the domain for as long as most subjects are followed and all is estimable, since
    a trial's last day is the one most often reported.
    """
    analysis, fits = regression.analysis, regression.fits
    fitted, at_risk = analysis.times, fits.counts[:, 0]
    if times is not None:
        return analysis.timeline.grid(times)[0]
    if len(fitted) <= MOST_ROWS:
        return fitted
    sample = regression.fit.sample
    at_risk = at_risk - np.searchsorted(np.sort(sample.start[sample.dead]), fitted, "right")
    sound = (fits.status == Status.OK) & (at_risk >= at_risk.max() / 2)
    stop = float(fitted[sound].max(initial=domain.stop))
    if analysis.named_times or analysis.timeline.visits or stop == domain.start:
        pool = (
            fitted if analysis.named_times else fitted[(fitted >= domain.start) & (fitted <= stop)]
        )
        pool = pool if len(pool) else fitted
        return np.unique(pool[np.linspace(0, len(pool) - 1, 5).round().astype(int)])
    shown = analysis.timeline.snap(round_times(domain.start, stop))
    return np.union1d(shown, [stop]) if stop == fitted[-1] else shown


def round_times(start: float, stop: float) -> Floats:
    """At most seven round numbers in this range."""
    decade = 10 ** np.floor(np.log10((stop - start) / 6))
    steps = (1, 2, 5, 10) if decade == 1 else (1, 2, 2.5, 5, 10)  # No half days.
    step = next(s * decade for s in steps if (stop - start) / s <= 6 * decade)
    return step * np.arange(np.ceil(start / step - 1e-9), np.floor(stop / step + 1e-9) + 1)


def as_block(title: str, columns: dict[str, list[str]]) -> Block:
    rows = [list(cells) for cells in zip(*columns.values(), strict=True)]
    return Block(title, list(columns), rows, "r" * len(columns))


def _header(regression: Regression, domain: Domain, wording: Wording) -> Block:
    histories, fit, analysis = regression.histories, regression.fit, regression.analysis
    estimand = wording.estimand(analysis.estimand)
    sizes = histories.cluster_sizes
    weights = "1/cluster size" if estimand.population == "typical" else "none"
    unit = wording.after_a_time
    left = [
        ("State:" if estimand.binary else f"Outcome ({estimand.family}):", estimand.state),
        ("Link:", estimand.link),
        ("Variance function:", regression.variance),
        ("Cluster weights:", weights),
        ("Covariance type:", fit.options.cov_type),
        ("Engine:", _engine(regression)),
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


def _engine(regression: Regression) -> str:
    fits = regression.fits
    text = " and ".join(fits.engines).replace("statsmodels", "statsmodels GEE")
    exceptions = []
    if n := int(np.isin(fits.root, [Root.FAILED, Root.CLIPPED]).sum()):
        exceptions.append(f"at {count(n, 'time')}")
    if regression.histories.design.constant and fits.engines != ["batched"]:
        exceptions.append("for constants")
    return text + f"; batched {' and '.join(exceptions)}" * bool(exceptions)


def _numbers(values: Floats) -> list[list[str]]:
    return [[format_number(value) for value in row] for row in values]


def _counts(
    times: Floats, counts: Ints, estimand: Estimand, wording: Wording
) -> dict[str, list[str]]:
    columns = {
        wording.unit or "time": [f"{time:.6g}" for time in times],
        "at risk" if estimand.conditional else "counted": [f"{n}" for n in counts[:, 0]],
    }
    if estimand.family != "gaussian":
        columns["in state" if estimand.binary else "above 0"] = [f"{n}" for n in counts[:, 1]]
    return columns


def _estimates(moments: Moments, alpha: float, exponentiate: bool) -> dict[str, list[str]]:
    lower, upper = reference.limits(moments, reference.pointwise_z(alpha), Identity())
    # An estimate that is 0 but for rounding is shown as 0.
    moments = replace(
        moments,
        estimate=np.where(np.abs(moments.estimate) < 1e-9 * moments.se, 0, moments.estimate),
    )
    values = np.array([moments.estimate, lower, upper])
    with np.errstate(over="ignore"):
        estimate, lower_text, upper_text = _numbers(np.exp(values) if exponentiate else values)
    letter = "z" if moments.df is None else "t"
    return {
        "exp(coef)" if exponentiate else "coef": estimate,
        "se(coef)" if exponentiate else "std err": _numbers(moments.se[None])[0],
        letter: [f"{round(t, 3) + 0.0:.3f}" for t in reference.t_ratio(moments)],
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
