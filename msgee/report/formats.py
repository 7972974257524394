"""A statsmodels `Summary` with renderers of our own, which keep users' labels as text."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from dataclasses import dataclass
from itertools import zip_longest

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH, _LATEX_WIDTH = 96, 76
_GAP = 2
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+)(e[-+]?\d+)?|-?inf|nan")
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # After a row's \\ these would be read as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


@dataclass(frozen=True)
class Block:
    """A titled table. `align` has an "l" or an "r" for each column."""

    title: str
    header: list[str]
    rows: list[list[str]]
    align: str

    @property
    def lines(self) -> list[list[str]]:
        return [
            [" ".join(cell.split()) for cell in row] for row in [self.header, *self.rows] if row
        ]


class Report(Summary):
    """`lead` is a list of paragraphs that go under the title."""

    def __init__(self, title: str, lead: list[str], blocks: list[Block], notes: list[str]) -> None:
        super().__init__()
        self._title, self._lead, self._blocks, self._notes = title, lead, blocks, notes
        self.tables = [SimpleTable(b.rows, b.header or None, title=b.title) for b in blocks]

    def as_text(self) -> str:
        lines = [self._title.center(WIDTH).rstrip(), "=" * WIDTH]
        for paragraph in self._lead:
            lines += _wrap(paragraph, WIDTH, indent=10)
        lines += ["-" * WIDTH] * bool(self._lead)
        for block in self._blocks:
            lines += [
                *_wrap(block.title, WIDTH),
                *_text_table(block, self._like(block)),
                "=" * WIDTH,
            ]
        for note in self._all_notes():
            lines += _wrap(note, WIDTH, indent=2)
        return "\n".join(lines)

    def as_html(self) -> str:
        def text(value: str) -> str:
            # Notebooks typeset whatever lies between two dollar signs in one element.
            return html.escape(value).replace("$", "<span>$</span>")

        def row(cells: list[str], align: str, tag: str) -> str:
            style = "padding: 0.15em 0.7em" + "; border-bottom: 1px solid #888" * (tag == "th")
            sides = ({"l": "left", "r": "right"}[side] for side in align)
            return "<tr>{}</tr>".format(
                "".join(
                    f'<{tag} style="text-align: {side}; {style}">{text(cell)}</{tag}>'
                    for cell, side in zip(cells, sides, strict=True)
                )
            )

        parts = ['<div class="msgee" style="max-width: 60em">', f"<h3>{text(self._title)}</h3>"]
        parts += [f"<p>{text(paragraph)}</p>" for paragraph in self._lead]
        for block in self._blocks:
            style = "border-collapse: collapse; margin: 1em 0; width: 100%"
            style += "; table-layout: fixed" * ("l" not in block.align)
            parts.append(f'<table style="{style}">')
            if block.title:
                style = "text-align: left; font-weight: bold; caption-side: top"
                parts.append(f'<caption style="{style}">{text(block.title)}</caption>')
            parts += [row(block.header, block.align, "th")] if block.header else []
            parts += [*(row(cells, block.align, "td") for cells in block.rows), "</table>"]
        parts += [f"<p><small>{text(note)}</small></p>" for note in self._all_notes()]
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """Plain LaTeX, which needs no package."""
        parts = [
            rf"\bigbreak{{\centering\textbf{{{escape_latex(self._title)}}}\par}}\nobreak\medskip"
        ]
        parts += [rf"\noindent {escape_latex(paragraph)}\par" for paragraph in self._lead]
        for block in self._blocks:
            widths = _fit_widths(self._like(block), _LATEX_WIDTH)
            rows = [
                " & ".join(map(_latex_cell, cells, widths, block.align)) + r" \\"
                for cells in block.lines
            ]
            rows[0] += r" \hline" * bool(block.header)
            title = [rf"\textbf{{{escape_latex(block.title)}}}\\*[2pt]"] if block.title else []
            parts += [r"\begin{center}\footnotesize\setlength{\tabcolsep}{4pt}", *title]
            parts.append(rf"\begin{{tabular}}{{{block.align}}}")
            parts += [r"\hline", *rows, r"\hline", r"\end{tabular}", r"\end{center}"]
        parts += [
            rf"{{\footnotesize\noindent {escape_latex(note)}\par}}" for note in self._all_notes()
        ]
        return "\n".join(parts) + "\n"

    def as_markdown(self) -> str:
        parts = [f"### {_markdown(self._title)}", *map(_markdown, self._lead)]
        for block in self._blocks:
            rows = [[_markdown(cell) for cell in cells] for cells in block.lines]
            rows = rows if block.header else [[""] * len(block.align), *rows]
            rows.insert(1, [{"l": ":--", "r": "--:"}[side] for side in block.align])
            parts += [f"**{_markdown(block.title)}**"] if block.title else []
            parts.append("\n".join(f"| {' | '.join(cells)} |" for cells in rows))
        return "\n\n".join([*parts, *map(_markdown, self._all_notes())]) + "\n"

    def as_csv(self) -> str:
        rows = [[self._title], *([paragraph] for paragraph in self._lead)]
        for block in self._blocks:
            rows += [[], *([[block.title]] if block.title else []), *block.lines]
        rows += [[], *([note] for note in self._all_notes())]
        out = io.StringIO()
        writer = csv.writer(out, quoting=csv.QUOTE_ALL, lineterminator="\n")
        writer.writerows([_inert(cell) for cell in cells] for cells in rows)
        return out.getvalue()

    def _repr_latex_(self) -> None:
        """Notebooks show the HTML; their LaTeX is for mathematics, not tables."""

    def _like(self, block: Block) -> list[list[str]]:
        """The lines of all the tables that have this one's columns, and so share their widths."""
        same = (b for b in self._blocks if b is block or (b.header and b.header == block.header))
        return [line for other in same for line in other.lines]

    def _all_notes(self) -> list[str]:
        return self._notes + (self.extra_txt.splitlines() if self.extra_txt else [])


def _wrap(text: str, width: int, indent: int = 0) -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent=" " * indent, break_on_hyphens=False)


def _fit_widths(lines: list[list[str]], total: int) -> list[int]:
    """Column widths that sum to at most `total`, taken from the widest columns first."""
    widths = [max(1, *map(len, column)) for column in zip(*lines, strict=True)]
    while sum(widths) > total and max(widths) > 1:
        widths[widths.index(max(widths))] -= 1
    return widths


def _text_table(block: Block, like: list[list[str]]) -> list[str]:
    n = len(block.align)
    widths = _fit_widths(like, WIDTH - _GAP * (n - 1))
    spare = WIDTH - sum(widths)
    gaps = [0] + [spare // max(n - 1, 1) + (k < spare % max(n - 1, 1)) for k in range(n - 1)]
    if not block.header:
        # Two lists of facts side by side: the room goes between each label and its value.
        gaps = [0, (spare - _GAP * 2) // 2, _GAP * 2, (spare - _GAP * 2 + 1) // 2]
    lines = []
    for number, cells in enumerate(block.lines):
        wrapped = (_wrap(cell, width) for cell, width in zip(cells, widths, strict=True))
        for parts in zip_longest(*wrapped, fillvalue=""):
            padded = (
                " " * gap + (part.ljust(width) if side == "l" else part.rjust(width))
                for part, width, side, gap in zip(parts, widths, block.align, gaps, strict=True)
            )
            lines.append("".join(padded).rstrip())
        lines += ["-" * WIDTH] * (number == 0 and bool(block.header))
    return lines


def escape_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(char, char) for char in " ".join(text.split()))
    return re.sub(r"-(?=-)", "-{}", escaped)


def _latex_cell(cell: str, width: int, side: str) -> str:
    if len(lines := _wrap(cell, width)) > 1:
        return rf"\shortstack[{side}]{{" + r"\\".join(map(escape_latex, lines)) + "}"
    return f"$-${cell[1:]}" if cell[:1] == "-" and _NUMBER.fullmatch(cell) else escape_latex(cell)


def _markdown(text: str) -> str:
    text = html.escape(" ".join(text.split()), quote=False)
    return re.sub(r"[\\`*_\[\]|$~#]", r"\\\g<0>", text)


def _inert(cell: str) -> str:
    """A spreadsheet runs a cell that starts with one of these, quoted or not."""
    return (
        f"'{cell}" if cell.lstrip()[:1] in tuple("=+-@") and not _NUMBER.fullmatch(cell) else cell
    )
