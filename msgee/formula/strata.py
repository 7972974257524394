"""`censoring=`: a list of columns, or a formula in which `strata(...)` names them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from msgee.errors import MsgeeError
from msgee.frame.labels import as_list
from msgee.options import Column

_NAME = r"""`[^`]*`|Q\(\s*["'][^"']*["']\s*\)|[^\W\d][\w.]*"""
_STRATA = re.compile(rf"strata\(\s*(?:(?:{_NAME})\s*(?:,\s*|(?=\))))+\)")


@dataclass(frozen=True)
class CensoringFormula:
    """The columns whose levels have a hazard each, and the terms that multiply it, if any."""

    strata: list[Column]
    terms: str | None = None

    @classmethod
    def of(cls, censoring: Any) -> CensoringFormula:
        if not (isinstance(censoring, str) and "~" in censoring):
            return cls(as_list(censoring))
        left, _, right = censoring.partition("~")
        if left.strip() or not right.strip():
            raise MsgeeError(
                f"A formula for censoring= has a right side only, such as '~ age + strata(trt)', "
                f"not {censoring!r}."
            )
        strata, terms = [], []
        for term in _summands(right):
            if _STRATA.fullmatch(term):
                names = re.findall(_NAME, term.removeprefix("strata"))
                strata += [re.sub(r"""^`|`$|^Q\(\s*["']|["']\s*\)$""", "", name) for name in names]
            elif re.search(r"(?<![\w.])strata\s*\(", term):
                raise MsgeeError(
                    f"In censoring=, strata() is a term by itself, with names of columns inside, "
                    f"and cannot be written as {term!r}."
                )
            elif term != "1":
                terms.append(term)
        return cls(list(dict.fromkeys(strata)), " + ".join(terms) or None)

    def with_more(self, strata: list[Column], terms: list[str]) -> CensoringFormula:
        every = [*filter(None, [self.terms]), *terms]
        return CensoringFormula([*self.strata, *strata], " + ".join(every) or None)

    @property
    def option(self) -> list[Column] | str:
        """What `censoring=` takes for it."""
        if self.terms is None:
            return self.strata
        strata = f" + strata({', '.join(map(spelt, self.strata))})" * bool(self.strata)
        return f"~ {self.terms}{strata}"

    def __str__(self) -> str:
        """As a user would type it."""
        return repr(self.option)


def spelt(column: Column) -> str:
    """A column's name as a formula needs it."""
    return str(column) if str(column).isidentifier() else f"`{column}`"


def _summands(text: str) -> list[str]:
    """The text between those plus signs that are outside all brackets and quotes."""
    masked = re.sub(r""""[^"]*"|'[^']*'|`[^`]*`""", lambda match: "x" * len(match[0]), text)
    depth, cuts = 0, [-1]
    for position, character in enumerate(masked):
        depth += (character in "([{") - (character in ")]}")
        if character == "+" and depth == 0:
            cuts.append(position)
    return [text[a + 1 : b].strip() for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]
