"""From text to rows of cells: finding the delimiter, and leaving out comments and blank rows."""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

from wpmec_gym.errors import InputError

SAMPLE = 200  # Rows that decide the layout.
_NUMBER = r"[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?"
_SPACED_NUMBERS = rf"^{_NUMBER}(?: +{_NUMBER})+$"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(  # a number, or a date
    r"[-+−]?(?:inf|[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?)|(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"\[?(?:\d+[-/.]\d+[-/.]\d+|\d+:\d\d|\d+[- /.]+{_MONTH}|{_MONTH}\.? +\d).*",
    re.IGNORECASE,
)
_DATE_THEN_TIME = re.compile(r"(\d[-/.]\d+[-/.]\d+) +(\d\d?:\d\d[\d:.,]*)(?: ([AaPp][Mm])\b)?")
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0-9]+[!?]|N/[AD]|NV)")  # such as #DIV/0!

Row = tuple[str, ...]


class Rows(NamedTuple):
    cells: list[Row]
    lines: list[int]  # each row's line in the file, from one
    comment: Row | None  # the one just above the first row, which may be a header


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return _VALUE.fullmatch(cell.strip()) is not None


def _last_lines(text: str) -> list[str]:
    """Lines of data, with quoted cells masked. The end of the file decides, as titles are at its start."""
    tail = text[-200_000:].split("\n")[len(text) > 200_000 :]
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in tail if not re.match(r"\s*(#|%|//)(?!\w)", line)]
    lines = [line for line in lines if re.search(r"\d", line)][-SAMPLE:]
    return lines[len(lines) // 3 :]


def guess_delimiter(text: str, decimal: str | None) -> str:
    lines = _last_lines(text)

    def mostly(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line) is not None for line in lines) > len(lines)

    for delimiter in "\t;|":
        if 2 * sum(delimiter in line and any(map(is_value, line.split(delimiter))) for line in lines) > len(lines):
            return delimiter
    # With decimal commas, a comma can be the delimiter only if numbers are quoted.
    if mostly(",") and not mostly(_SPACED_NUMBERS) and (decimal != "," or '"' in text):
        return ","
    return " " if mostly(" ") and not mostly(rf"(?i)\b{_MONTH}\.? +\d+,? +\d") else "\t"  # Or there is one column.


def _mark_comments(text: str, delimiter: str) -> str:
    """Start each comment with \\1. A line that starts like one but is shaped like the data is data."""
    counts = Counter(line.count(delimiter) for line in _last_lines(text)).most_common(1)

    def mark(line: re.Match[str]) -> str:
        first, *others = line[1].split(delimiter)
        shaped = delimiter != " " and counts and len(others) == counts[0][0] and any(map(is_value, others))
        is_data = shaped or _SPREADSHEET_ERROR.fullmatch(first.strip())
        return line[0] if is_data else "\1" + line[1].lstrip("#%/ ").replace('"', "")

    return re.sub(r"(?m)^[ \t]*((?:#|%|//).*)$", mark, text)


def split_rows(text: str, delimiter: str, skipped: int, keep_empty: bool) -> Rows:
    """``keep_empty`` keeps the rows of nothing but delimiters that lie between others."""
    blank = r"(?m)^[ \u00a0]+$" if delimiter == "\t" else r"(?m)^[ \t\u00a0]+$"
    text = _mark_comments(re.sub(blank, "", text), delimiter)
    if delimiter == " ":
        text = _DATE_THEN_TIME.sub(r"\1T\2\3", re.sub(r"(?m)^ +|(?<! ) +$", "", text))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    lines, comment, line = [], None, skipped
    try:
        for cells in reader:
            first, line = line + 1, skipped + reader.line_num
            if line > first and any(delimiter in cell.partition("\n")[2] for cell in cells):
                raise InputError(f"row {first} opens a quote that runs over the rows below it")
            if cells and cells[0].startswith("\1"):
                comment = comment if rows else (cells[0][1:], *cells[1:])
            elif (
                "".join(cells).strip()
                or cells == [""]
                or (keep_empty and cells and rows and is_value(rows[-1][-1] or "0"))
            ):
                rows.append(tuple(cells))  # A lone "" is an empty cell, not a blank row.
                lines.append(first)
    except csv.Error as error:
        raise InputError(f"row {line + 1}: {error}; is a quote left open?") from None
    while rows and len(rows[-1]) > 1 and not "".join(rows[-1]).strip():
        del rows[-1], lines[-1]
    return Rows(rows, lines, comment)
