"""Finding the table in a text file: its delimiter, any title and header, and the rows of data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from wpmec_gym.errors import InputError, unknown
from wpmec_gym.files.text import read_text

MAX_BYTES = 2**28
MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-"])
_SAMPLE = 200  # Rows that decide the layout.
_COMMENT = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?|SPILL!|WERT!|NV)")
_NUMBER = r"[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?"
_SPACED_NUMBERS = rf"^{_NUMBER}(?: +{_NUMBER})+$"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(  # a number, or a date
    rf"[-+−]?(?:inf|[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?)"
    rf"|(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?\[?(?:\d+[-/.:]\d+|\d+[- /.]+{_MONTH}|{_MONTH}\.? +\d).*",
    re.IGNORECASE,
)
_DATE_THEN_TIME = re.compile(r"(\d[-/.]\d+[-/.]\d+) +(\d\d?:\d\d[\d:.,]*)(?: ([AaPp][Mm])\b)?")

Row = tuple[str, ...]


def plain(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


@dataclass(frozen=True)
class Table:
    names: Row | None
    rows: list[Row]  # all of one width, with cells not yet stripped
    lines: list[int]  # each row's line in the file, from one
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, option: str, column: int | str) -> int:
        """The position of the column that ``option`` names."""
        if isinstance(column, int):
            if not 0 <= column < self.width:
                raise InputError(f"{option} is column {column}, but the columns are 0 to {self.width - 1}")
            return column
        if self.names is None:
            raise InputError(f"{option} is {column!r}, but the table has no header: give a position, from 0")
        matches = [index for index, name in enumerate(self.names) if plain(name) == plain(column)]
        if len(matches) > 1:
            raise InputError(f"{option} is {column!r}, which columns {matches} all match: give a position")
        if not matches:
            raise unknown(f"{option} column", column, self.names)
        return matches[0]

    def cells(self, column: int) -> list[str]:
        return [row[column].strip() for row in self.rows]

    def error(self, row: int, column: int, problem: str) -> InputError:
        name = repr(self.names[column]) if self.names and self.names[column] else column
        return InputError(f"row {self.lines[row]}, column {name}: {self.rows[row][column].strip()[:40]!r} {problem}")


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return _VALUE.fullmatch(cell.strip()) is not None


def _guess_delimiter(text: str, decimal: str | None) -> str:
    """The end of the file decides, as titles are at its start."""
    tail = text[-200_000:].split("\n")[len(text) > 200_000 :]
    lines = [
        re.sub(r'"[^"]*"', "0", line) for line in tail if line.strip(" \t,;") and not re.match(r"\s*(#|%|//)(?!\w)", line)
    ]
    lines = [line for line in lines if re.search(r"\d", line)][-_SAMPLE:]
    lines = lines[len(lines) // 3 :]

    def mostly(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line.strip(" ")) is not None for line in lines) > len(lines)

    for delimiter in "\t;|":
        if mostly(re.escape(delimiter)):
            return delimiter
    # With decimal commas, a comma can be the delimiter only if numbers are quoted.
    if mostly(",") and not mostly(_SPACED_NUMBERS) and (decimal != "," or '"' in text):
        return ","
    return " " if mostly(" ") and not mostly(rf"(?i)\b{_MONTH}\.? +\d+,? +\d") else "\t"  # Or there is one column.


def _is_comment(line: str, delimiter: str) -> bool:
    """A spreadsheet's #DIV/0! is data, and so is a row of values whose first cell is a name such as #12."""
    marker = next(marker for marker in _COMMENT if line.startswith(marker))
    first, *others = line.split(delimiter)
    if _SPREADSHEET_ERROR.fullmatch(first.strip()):
        return False
    return not (first.removeprefix(marker)[:1].isalnum() and " " not in first and any(map(is_value, others)) and delimiter != " ")


def _split(text: str, delimiter: str, first_line: int) -> tuple[list[Row], list[int], Row | None]:
    """The rows that are neither blank nor comments, their lines, and the comment just above the first."""

    def mark(line: re.Match[str]) -> str:
        return "\1" + line[1].lstrip("#%/ ").replace('"', "") if _is_comment(line[1], delimiter) else line[0]

    text = re.sub(r"(?m)^[ \t]*((?:#|%|//).*)$", mark, re.sub(r"(?m)^[ \t\u00a0]+$", "", text))
    if delimiter == " ":
        text = _DATE_THEN_TIME.sub(r"\1T\2\3", re.sub(r"(?m)^ +|(?<! ) +$", "", text))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    rows: list[Row] = []
    lines, comment = [], None
    try:
        for cells in reader:
            if cells and cells[0].startswith("\1"):
                comment = comment if rows else (cells[0][1:], *cells[1:])
            elif "".join(cells).strip() or cells == [""]:  # A lone "" is an empty cell, not a blank row.
                rows.append(tuple(cells))
                lines.append(first_line + reader.line_num)
    except csv.Error as error:
        raise InputError(f"row {first_line + reader.line_num}: {error}; is a quote left open?") from None
    if text.count('"') % 2 and rows and "\n" in rows[-1][-1]:
        raise InputError(f"a quote is left open after row {lines[-2] if len(lines) > 1 else 0}")
    return rows, lines, comment


def _find_header(rows: list[Row], width: int, wanted: Sequence[str]) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row of data."""
    body = [row for row in rows[-_SAMPLE:] if len(row) == width]
    numeric = [j for j in range(width) if any(is_value(row[j]) for row in body[len(body) // 2 :])]
    if not numeric:
        raise InputError("no column holds numbers or dates: check delimiter and encoding")

    def values(row: Row) -> list[bool]:
        return [is_value(row[j]) for j in numeric if j < len(row) and row[j].strip().casefold() not in MISSING]

    def is_data(row: Row) -> bool:
        return len(row) == width and all(values(row)) and (any(values(row)) or len(numeric) == width)

    def is_header(row: Row) -> bool:
        filled = sum(bool(cell.strip()) for cell in row)
        needed = sum(any(other[j].strip() for other in body) for j in range(width))
        return abs(len(row) - width) <= 1 and filled >= max(needed - 1, min(needed, 2)) and not any(values(row))

    first = next((index for index, row in enumerate(rows[:_SAMPLE]) if is_data(row)), len(rows[:_SAMPLE]))
    above = range(first - 1, -1, -1)
    named = (i for i in above if wanted and {*map(plain, wanted)} <= {*map(plain, rows[i])})
    header = next(named, next((i for i in above if is_header(rows[i])), None))
    # Text is a title or a line of units. A row that starts with a value, or has several, is damaged data.
    damaged = (
        i
        for i in range(0 if header is None else header + 1, first)
        if is_value(rows[i][0]) or _half_data(rows[i], width)
    )
    return header, next(damaged, first)


def _half_data(row: Row, width: int) -> bool:
    return len(row) >= width > 1 and 2 * sum(map(is_value, row)) >= width


def _check_commas(rows: list[Row], lines: list[int], start: int, header: int | None) -> None:
    """Bare digits around one comma may be two columns, or one number."""
    body = rows[start : start + _SAMPLE]
    if header is None and all(len(row) == 2 and row[0].isdigit() and row[1].isdigit() for row in body):
        padded = any(len(row[1]) > 1 and row[1].startswith("0") for row in body)
        if padded or (start and len(rows[start - 1]) == 1):
            raise InputError(
                f"row {lines[start]}: {','.join(body[0])!r} may be two columns or one number: "
                'set delimiter="," for two, decimal="," for a decimal comma, '
                'or delimiter=";" and decimal="." for thousands'
            )


def _number_header(row: Row, line: int, header: bool | None) -> bool:
    """pandas names unnamed columns 0, 1, 2 and so on. Above its index it leaves an empty cell."""
    cells = [cell.strip() for cell in row]
    counting = [str(index) for index in range(len(cells))]
    if header is None and len(cells) > 1 and cells == counting:
        raise InputError(f"row {line}: {', '.join(cells[:4])} may be a header or data: set header to true or false")
    return bool(header) or (header is None and len(cells) > 1 and cells == ["", *counting[:-1]])


def read_table(
    path: Path,
    wanted: Sequence[str] = (),
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
) -> Table:
    """Read the table in a file. ``wanted`` are column names that help to find the header. Errors name the file."""
    text, skipped = read_text(path, MAX_BYTES, encoding, fallback="cp1252"), skip_rows or 0
    text = "".join(text.split("\n", skipped)[skipped:])
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way to name the delimiter
        text, delimiter, skipped = text[hint.end() :], delimiter or hint[1], skipped + 1
    try:
        return _parse(text, skipped, wanted, delimiter, decimal, header, skip_rows is not None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(
    text: str,
    skipped: int,
    wanted: Sequence[str],
    given: str | None,
    decimal: str | None,
    header: bool | None,
    no_title: bool,
) -> Table:
    delimiter = given or _guess_delimiter(text, decimal)
    rows, lines, comment = _split(text, delimiter, skipped)
    if not rows:
        raise InputError("the file has no rows of data")
    sample = rows[-_SAMPLE:]
    width = Counter(len(row) for row in sample[len(sample) // 3 :][::-1]).most_common(1)[0][0]
    top: int | None
    if no_title and header is not None:
        top, start = (0, 1) if header else (None, 0)
    else:
        top, start = _find_header(rows, width, wanted)
        if header is False and top is not None and (no_title or len(rows[top]) == width > 1):
            start, top = top, None
        if top is None and start < len(rows) and _number_header(rows[start], lines[start], header):
            top, start = start, start + 1
    if start == len(rows):
        raise InputError("the file has no rows of data")
    if delimiter == "," and not given and not decimal:
        _check_commas(rows, lines, start, top)
    names = comment if top is None and comment and len(comment) == width else None if top is None else rows[top]
    rows, lines = rows[start:], lines[start:]
    for index in (index for index, row in enumerate(rows) if len(row) != width):
        if len(rows[index]) < width or "".join(rows[index][width:]).strip():
            raise InputError(
                f"row {lines[index]} has {len(rows[index])} cells, but the table has {width}: "
                "mend the row, or set delimiter, decimal or skip_rows"
            )
        rows[index] = rows[index][:width]
    return _tidy(Table(None if header is False else names, rows, lines, delimiter))


def _tidy(table: Table) -> Table:
    """Line the header up with the data, and drop the unnamed empty columns at the table's edges."""
    names, first, last = table.names and [name.strip() for name in table.names], 0, table.width

    def is_empty(column: int) -> bool:
        return not (names and column < len(names) and names[column]) and not any(
            row[column].strip() for row in table.rows
        )

    while last > 1 and is_empty(last - 1):
        last -= 1
    if names and len(names) == last - 1:  # R and pandas may leave out the index's name.
        counted = table.cells(0) in ([str(i + base) for i in range(len(table.rows))] for base in (0, 1))
        names = ["", *names] if counted else None
    elif names and any(names[last:]):
        if table.delimiter != " ":
            raise InputError(f"the header names {len(names)} columns, but row {table.lines[0]} has {last}")
        names = None  # A title, or names with spaces in them.
    while first < last - 1 and is_empty(first):
        first += 1
    rows = table.rows if (first, last) == (0, table.width) else [row[first:last] for row in table.rows]
    return Table(tuple(names[first:last]) if names else None, rows, table.lines, table.delimiter)
