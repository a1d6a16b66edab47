"""Tables as Markdown, CSV and LaTeX. A user's name for an agent stays text in each."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "–": "--", "†": r"\dag{}", "‡": r"\ddag{}"}


def markdown_text(text: str) -> str:
    text = " ".join(text.splitlines()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$!@:]|(?<=www)\.)", r"\\\1", text)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [map(markdown_text, header), ["---"] * len(header), *(map(markdown_text, row) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _csv_cell(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def csv_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cell, row) for row in (header, *rows))
    return buffer.getvalue()


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in " ".join(text.splitlines()))


def latex_table(
    comments: Sequence[str], columns: str, blocks: Iterable[Iterable[Sequence[str]]], notes: Sequence[str]
) -> str:
    """A ``tabular`` that needs no package, with a rule around each block of rows. The cells are LaTeX already."""
    lines = [
        *(f"% {' '.join(comment.splitlines())}" for comment in comments),
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
    ]
    for block in blocks:
        lines += [*(" & ".join(row) + r" \\" for row in block), r"\hline"]
    lines += [rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {latex_text(note)}}} \\" for note in notes]
    return "\n".join([*lines, r"\end{tabular}", ""])
