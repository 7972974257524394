"""Python expressions in a formula that run, but do not mean what their author would think."""

from __future__ import annotations

import ast
import re
from contextlib import suppress

import pandas as pd
from formulaic import Formula

from msgee.data.names import Names
from msgee.errors import MsgeeError, listing, show, suggestion


def check_terms(names: Names, frame: pd.DataFrame) -> None:
    if not re.search(r"[({]", names.code):
        return
    expressions = []
    with suppress(Exception):  # Building the design reports a formula that does not parse.
        expressions = [factor.expr for term in Formula(names.code) for factor in term.factors]
    for expression in expressions:
        check_expression(expression, names, frame)


def check_expression(code: str, names: Names, frame: pd.DataFrame) -> None:
    """`code` refers to the columns of `frame` by their aliases in `names`."""

    def column(node: ast.AST) -> pd.Series | None:
        return frame.get(names.aliases.get(node.id)) if isinstance(node, ast.Name) else None

    def logical(node: ast.AST) -> bool:
        values = column(node)
        return isinstance(node, ast.Compare) or (values is not None and values.dtype.kind == "b")

    nodes: list[ast.AST] = []
    with suppress(SyntaxError):
        nodes = list(ast.walk(ast.parse(code.strip())))
    text = names.restore(code)
    for node in nodes:
        match node:
            case ast.BinOp(op=ast.BitXor()):
                raise MsgeeError(f"In {text!r}, ^ is Python's exclusive or. For a power write **.")
            case ast.BinOp(left=a, op=ast.Add(), right=b) if logical(a) and logical(b):
                raise MsgeeError(
                    f"In {text!r}, + between two conditions means 'or' in Python. Write | for "
                    "that, or 1 * (...) + 1 * (...) to count them."
                )
            case (
                ast.Compare(left=a, ops=[ast.Eq() | ast.NotEq()], comparators=[b])
                | ast.Call(func=ast.Attribute(value=a, attr="isin"), args=[b])
            ):
                _require_labels(column(a), b, text)


def _require_labels(column: pd.Series | None, wanted: ast.expr, text: str) -> None:
    if column is None or not isinstance(column.dtype, pd.CategoricalDtype):
        return
    labels = list(column.cat.categories)
    for item in getattr(wanted, "elts", [wanted]):
        if isinstance(item, ast.Constant) and item.value not in labels:
            raise MsgeeError(
                f"In {text!r}, {show(item.value)} is not a label of {column.name!r}."
                f"{suggestion(item.value, labels)} The labels are {listing(labels, 20)}."
            )
