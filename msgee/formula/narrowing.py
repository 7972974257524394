"""A right-hand side without the factors that are constant among some subjects."""

from __future__ import annotations

import re

from msgee.arrays import Ints
from msgee.formula.design import Design
from msgee.formula.strata import spelt
from msgee.formula.terms import Term


def without_constants(design: Design, rows: Ints, text: str) -> str:
    """For these rows of the design that `text` made. "trt * sex" becomes "trt" within one sex."""
    factors = {factor for made_of in design.made_of.values() for factor in made_of}
    constant = {f for f in factors if len(f.values.iloc[rows].drop_duplicates()) == 1}
    if not constant:
        return text
    terms: dict[tuple[str, ...], bool] = {}
    for name, columns in design.terms.items():
        kept = tuple(sorted(_written(factor) for factor in design.made_of[name] - constant))
        terms[kept] = terms.get(kept, True) and columns[0] in design.constant
    written = [f"const({':'.join(k)})" if fixed else ":".join(k) for k, fixed in terms.items() if k]
    return " + ".join(["1" if () in terms else "0", *written])


def _written(factor: Term) -> str:
    if factor.is_column:
        return spelt(next(iter(factor.columns)))
    return (
        factor.text
        if re.fullmatch(r"[\w.]+\([^()]*\)|C\(.*\)", factor.text)
        else f"{{{factor.text}}}"
    )
