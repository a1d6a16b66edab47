"""Finding the table in a text file: any title, its header, and the rows of data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from wpmec_gym.errors import InputError, unknown
from wpmec_gym.files.rows import SAMPLE, Row, Rows, guess_delimiter, is_value, split_rows
from wpmec_gym.files.text import read_text

MAX_BYTES = 2**28
MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-"])
_UNIT = re.compile(
    r"|-|\[.*\]|\(.*\)|[kmg]?(?:bits?|bytes?)|tokens?|counts?|[mµun]?s(?:ec)?|seconds|min|h|utc", re.IGNORECASE
)


def plain(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


@dataclass(frozen=True)
class Layout:
    """What the user says about a file. None leaves it to be found."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    keep_empty: bool = False  # whether a row of empty cells is a row, and not a blank line


@dataclass(frozen=True)
class Table:
    names: Row | None
    units: Row | None  # from a row below the header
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


def _join_names(row: Row, width: int) -> Row:
    """Between spaces, "user 1", "time (s)" and "date time" are one name each."""
    joined = re.sub(r"\0(?=[\d(\[])|(?<=date)\0(?=time)", " ", "\0".join(row), flags=re.IGNORECASE).split("\0")
    return tuple(joined) if len(row) > width == len(joined) and not is_value(row[0]) else row


def _find_header(rows: list[Row], width: int, wanted: Sequence[str], spaced: bool) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row that is not title or header."""
    top = rows[:SAMPLE]
    for index, row in enumerate(top if wanted else ()):
        if {*map(plain, wanted)} <= {*map(plain, row)} and abs(len(row) - width) <= 1:
            return index, index + 1
    body = [row for row in rows[-SAMPLE:] if len(row) == width]
    filled = [
        [row[j] for row in body[len(body) // 2 :] if row[j].strip().casefold() not in MISSING] for j in range(width)
    ]
    numeric = [j for j, cells in enumerate(filled) if cells and 2 * sum(map(is_value, cells)) >= len(cells)]
    if not numeric:
        raise InputError("no column holds numbers or dates: check delimiter and encoding")

    def is_data(row: Row) -> bool:
        return len(row) == width and all(is_value(row[j]) or row[j].strip().casefold() in MISSING for j in numeric)

    def is_header(row: Row) -> bool:
        names = [cell.strip() for cell in row if cell.strip()]
        enough = abs(len(row) - width) <= 1 and len(names) >= max(sum(map(bool, filled)) - 1, min(len(numeric), 2))
        worded = all(re.match(r"(?!#\w).*[^\W\d]|#$", name) and not is_value(name) for name in names)
        return (
            enough and worded and len(set(names)) == len(names) and not (width > 1 and all(map(_UNIT.fullmatch, names)))
        )

    def is_title(row: Row) -> bool:
        """Anything else above the data is damaged data, which must not pass unseen."""
        values = sum(map(is_value, row))
        few = 2 * values < width if spaced else not values
        return (
            few
            and not is_value(row[0])
            and not row[0].startswith("#")
            and re.search(r"[^\W\d]", "".join(row)) is not None
        )

    first = next(
        (index for index, row in enumerate(top) if is_data(row) and (len(numeric) == width or any(map(is_value, row)))),
        len(top),
    )
    header = next((index for index in range(first - 1, -1, -1) if is_header(rows[index])), None)
    if header is not None and not any(
        len(row) == width and 2 * sum(map(is_value, row)) > width for row in rows[:header]
    ):
        return header, header + 1
    return None, next((index for index in range(first) if not is_title(rows[index])), first)


def _is_number_header(rows: list[Row], line: int, header: bool | None) -> bool:
    """Whether the first of ``rows`` names the columns by number, as pandas does."""
    cells, below = [cell.strip() for cell in rows[0]], [cell.strip() for row in rows[1:] for cell in row]
    if header is not None:
        return header

    def count_from(base: int, names: list[str]) -> bool:
        return bool(names) and names == [str(base + index) for index in range(len(names))]

    if cells[0] == "" and (count_from(0, cells[1:]) or (count_from(1, cells[1:]) and len(cells) > 2)):
        return True
    unlike_the_rest = bool(below) and all(len(cell) > 3 or cell == "0" for cell in below)
    if len(cells) > 1:
        doubtful = count_from(0, cells) or (count_from(1, cells) and unlike_the_rest)
    else:
        doubtful = cells == ["0"] and bool(below) and all("." in cell for cell in below)
    if doubtful:
        raise InputError(f"row {line}: {', '.join(cells[:4])} may be a header or data: set header to true or false")
    return False


def _check_split_numbers(found: Rows, start: int, delimiter: str) -> None:
    """With no header to count, bare digits around a comma or a space may be two columns, or one number."""
    body = found.cells[start : start + SAMPLE]
    if not all(len(row) == 2 and row[0].isdigit() and row[1].isdigit() for row in body):
        return
    one_name = start > 0 and len(found.cells[start - 1]) == 1
    padded = any(len(row[1]) > 1 and row[1].startswith("0") for row in body)
    grouped = all(len(row[0]) <= 3 == len(row[1]) for row in body)
    if padded or (one_name and (grouped or delimiter == ",")) or (grouped and delimiter == "," and len(body[0][0]) < 3):
        raise InputError(
            f"row {found.lines[start]}: {delimiter.join(body[0])!r} may be two columns or one number: set "
            f'delimiter={delimiter!r} for two, or delimiter=";" and decimal to "," or "." for one'
        )


def read_table(path: Path, wanted: Sequence[str] = (), layout: Layout | None = None) -> Table:
    """Read the table in a file. ``wanted`` are column names that help to find the header. Errors name the file."""
    layout = layout or Layout()
    text, skipped = read_text(path, MAX_BYTES, layout.encoding, fallback="cp1252"), layout.skip_rows or 0
    text = "".join(text.split("\n", skipped)[skipped:])
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way to name the delimiter
        text, layout, skipped = text[hint.end() :], replace(layout, delimiter=layout.delimiter or hint[1]), skipped + 1
    delimiter = layout.delimiter or guess_delimiter(text, layout.decimal)
    try:
        return _tidy(_parse(split_rows(text, delimiter, skipped, layout.keep_empty), delimiter, wanted, layout))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(found: Rows, delimiter: str, wanted: Sequence[str], layout: Layout) -> Table:
    rows, lines, comment = found
    if not rows:
        raise InputError("the file has no rows of data")
    sample = rows[-SAMPLE:]
    width = Counter(len(row) for row in sample[len(sample) // 3 :][::-1]).most_common(1)[0][0]
    if delimiter == " ":
        rows[:SAMPLE] = [_join_names(row, width) for row in rows[:SAMPLE]]
    top: int | None
    if layout.skip_rows is not None and layout.header is not None:
        top, start = (0, 1) if layout.header else (None, 0)
    else:
        top, start = _find_header(rows, width, wanted, delimiter == " ")
        if layout.header is False and top is not None and len(rows[top]) == width > 1:
            start, top = top, None
        if (
            top is None
            and start < len(rows)
            and _is_number_header(rows[start : start + SAMPLE], lines[start], layout.header)
        ):
            top, start = start, start + 1
    names, units = rows[top] if top is not None else comment if comment and len(comment) == width else None, None
    below = [cell.strip() for cell in rows[start]] if top is not None and start < len(rows) else []
    if len(below) == width and all(map(_UNIT.fullmatch, below)) and set(below) - MISSING:
        units, start = tuple(below), start + 1
    if start == len(rows):
        raise InputError("the file has no rows of data")
    if not layout.delimiter and (names is None or len(names) == 1):
        _check_split_numbers(found, start, delimiter)
    rows, lines = rows[start:], lines[start:]
    for index in (index for index, row in enumerate(rows) if len(row) != width):
        if len(rows[index]) < width or "".join(rows[index][width:]).strip():
            raise InputError(
                f"row {lines[index]} has {len(rows[index])} cells, but the table has {width}: "
                "mend the row, or set delimiter, decimal or skip_rows"
            )
        rows[index] = rows[index][:width]
    return Table(None if layout.header is False else names, units, rows, lines, delimiter)


def _tidy(table: Table) -> Table:
    """Line the header up with the data, and drop the unnamed empty columns at the table's edges."""
    names, first, last = table.names and [name.strip() for name in table.names], 0, table.width

    def is_empty(column: int) -> bool:
        return not (names and column < len(names) and names[column]) and not any(
            row[column].strip() for row in table.rows
        )

    while last > 1 and is_empty(last - 1):
        last -= 1
    if names and len(names) == last - 1:  # R and pandas may leave out the index's name. Otherwise this is a title.
        index = table.cells(0)
        counted = index[0].isdecimal() and index == [str(int(index[0]) + row) for row in range(len(index))]
        names = ["", *names] if counted else None
    elif names and any(names[last:]):
        if table.delimiter != " ":
            raise InputError(f"the header names {len(names)} columns, but row {table.lines[0]} has {last}")
        names = None  # A title, or names with spaces in them.
    while first < last - 1 and is_empty(first):
        first += 1
    rows = table.rows if (first, last) == (0, table.width) else [row[first:last] for row in table.rows]
    units = table.units and table.units[first:last]
    return Table(tuple(names[first:last]) if names else None, units, rows, table.lines, table.delimiter)
