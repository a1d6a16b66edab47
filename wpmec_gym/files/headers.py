"""Telling a table's title, header and row of units from its data."""

import re
from collections.abc import Sequence
from itertools import pairwise

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.rows import SAMPLE, is_time, is_value
from wpmec_gym.files.table import MISSING, Row, plain

# Names, made plain, of the columns that label a table's rows.
INDEX = re.compile(r"unnamed\d*|(?:index)?level\d|index|idx|row|id|no|nr")
CLOCK = re.compile(
    r"(?:t|(?:unix|epoch|elapsed)?(?:date|time|timestamp|datetime)|epoch|elapsed|seconds|(?:time)?(?:slot|step)s?)"
    r"(?:[mun]?s|sec|min|utc|index|idx|id|no)?"
)
OWNER = re.compile(r"(?:user|device|node|sensor|client|function|app|ue)(?:s|name|id|slot|time)?|name|id")
_UNIT = re.compile(  # A list of numbers in brackets is none.
    r"[-–—]+|\[(?![][\s(+.-]*\d[][\s\d(),;+.eij-]*$).*\]|\(.*\)"
    r"|[kmg]?(?:bits?|bytes?|bps|hz)(?:/\w+)?|[kmg]b|tokens?|counts?|packets|[mµun]?(?:s|sec|w)"
    r"|seconds|min|h|utc|db[mwi]?|%|°c?",
    re.IGNORECASE,
)
_BARE_NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?")


def _is_label(name: str) -> bool:
    return bool(CLOCK.fullmatch(plain(name)) or INDEX.fullmatch(plain(name)))


def join_names(row: Row, width: int) -> Row:
    """Between spaces, "user 1", "time (s)" and "date time" are one name each."""
    joined = re.sub(r"\0(?=[\d(\[])|(?<=date)\0(?=time)", " ", "\0".join(row), flags=re.IGNORECASE).split("\0")
    return joined if len(row) > width == len(joined) and not is_value(row[0]) else row


def find_header(
    rows: list[Row], tail: list[Row], width: int, wanted: Sequence[str], spaced: bool
) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row that is not title or header."""
    top = rows[:SAMPLE]
    for index, row in enumerate(top if wanted else ()):
        if {*map(plain, wanted)} <= {*map(plain, row)} and abs(len(row) - width) <= 1:
            return index, index + 1
    body = [row for row in tail if len(row) == width]
    filled = [
        [row[j] for row in body[len(body) // 2 :] if row[j].strip().casefold() not in MISSING] for j in range(width)
    ]
    numeric = [j for j, cells in enumerate(filled) if cells and 2 * sum(map(is_value, cells)) >= len(cells)]
    if not numeric:
        raise InputError(
            "the file has no rows of data, as no column holds numbers or dates: check delimiter and encoding"
        )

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


def _counts_from(base: int, cells: list[str]) -> bool:
    return bool(cells) and cells == [str(base + index) for index in range(len(cells))]


def _is_mixed_header(cells: list[str], below: list[Row], of_slots: bool) -> bool | None:
    """Whether words beside numbers or dates are a header, as "slot,1,2,3" is. None if that is open."""
    words = [j for j, cell in enumerate(cells) if not is_value(cell) and cell.casefold() not in MISSING]
    values = [j for j, cell in enumerate(cells) if is_value(cell)]
    if not values or not below:
        return False
    names = [cells[j] for j in values]
    counted = _counts_from(0, names) or _counts_from(1, names)
    numeric = all(map(_BARE_NUMBER.fullmatch, names))
    dates = all(re.search(r"\d[-/]\d+[-/]\d|\d:\d\d", name) for name in names)
    if dates and len(names) > 1 and all(_BARE_NUMBER.fullmatch(below[0][j].strip()) for j in values):
        return True
    if over_values := [j for j in words if all(is_value(row[j]) for row in below)]:
        return True if counted or any(_is_label(cells[j]) for j in over_values) else None
    if not words or not numeric:
        return False
    if len({row[words[0]].strip().rstrip("0123456789") for row in (cells, *below)}) == 1:  # slot1, slot2, slot3
        return False
    steps = [float(b.replace(",", ".")) - float(a.replace(",", ".")) for a, b in pairwise(names)]
    even = len(steps) > 1 and min(steps) > 0 and max(steps) < 1.001 * min(steps)
    rising = len(steps) > 1 and min(steps) > 0
    if (counted and len(names) > 5) or ((rising or counted) and OWNER.fullmatch(plain(cells[words[0]]))):
        return True
    return None if even and (counted or (of_slots and len(names) > 3)) else False


def is_number_header(rows: list[Row], line: int, header: bool | None, of_slots: bool) -> bool:
    """Whether the first of ``rows`` names columns by number or by date. ``of_slots`` says that columns are slots."""
    if header is not None:
        return header
    cells, below = [cell.strip() for cell in rows[0]], [cell.strip() for row in rows[1:] for cell in row]
    if cells[0] == "" and (_counts_from(0, cells[1:]) or (_counts_from(1, cells[1:]) and len(cells) > 2)):
        return True
    named = cells[0].isidentifier() and cells[0].casefold() not in MISSING and all(map(str.isdecimal, cells[1:]))
    if (named or not cells[0]) and all(cells[1:]) and len({*cells}) == len(cells) and below and is_time(below[0]):
        return True  # It is pandas' time index, beside numbered users.
    if mixed := _is_mixed_header(cells, [row for row in rows[1:] if len(row) == len(cells)], of_slots):
        return True
    unlike_the_rest = bool(below) and all(len(cell) > 3 or cell == "0" for cell in below)
    if len(cells) > 1:
        doubtful = _counts_from(0, cells) or (_counts_from(1, cells) and unlike_the_rest)
    else:
        doubtful = cells == ["0"] and bool(below) and all("." in cell for cell in below)
    if doubtful or mixed is None:
        shown = ", ".join(repr(cell[:40]) for cell in cells[:4])
        raise InputError(f"row {line}: {shown} may be a header or data: set header to true or false")
    return False


def is_units(row: Row, names: Row) -> bool:
    """Dashes alone may be missing values, unless the row also lacks its own number or time."""
    cells = [cell.strip() for cell in row]
    known = [_UNIT.fullmatch(cell) is not None for cell in cells if cell and cell != "-"]
    beside_a_unit = any(known) and "-" in cells and not any(map(is_value, cells))  # There, any word is one.
    if not any(cells) or not (all(known) or beside_a_unit):
        return False
    return bool(set(cells) - MISSING) or any(map(_is_label, names))
