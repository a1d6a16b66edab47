"""A table in memory. Text is kept in blocks and split on demand, as a string for each cell costs 20 times more."""

import re
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import chain, compress, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from wpmec_gym.checks.errors import InputError, unknown
from wpmec_gym.files.formats import MAX_TABLE_BYTES, too_large

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-"])
MAYBE_DAYS = "days?"  # the unit of numbers that may be a spreadsheet's durations
_BLOCK = 2**14  # characters
WIDE = 2**10  # Rows of more cells are never split whole.

Row = list[str]


def plain(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def words(name: str) -> str:
    """A column name as its words in lower case, with spaces between them."""
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def spell(value: Any, decimal: str | None = None) -> str:
    """A typed value as a cell that reads back exactly."""
    if isinstance(value, str):
        return value.replace("\0", "\ufffd")
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return (text + "0" * (text[-4:-3] == ".")).replace(".", decimal or ".")  # 1.234 might be thousands.
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f} s"
    if isinstance(value, bytes):
        return spell(value.decode(errors="backslashreplace"))
    return "" if value is None else str(value)


class Block(NamedTuple):
    text: str  # NUL between cells, and a line feed between rows
    lines: Sequence[int]  # each row's line in the file, from one

    def rows(self) -> list[Row]:
        return [row.split("\0") for row in self.text.split("\n")]

    def holding(self, rows: Iterable[Row]) -> "Block":
        return Block("\n".join(map("\0".join, rows)), self.lines)


def _block(texts: list[str], lines: list[int]) -> Block:
    unbroken = lines[-1] - lines[0] + 1 == len(lines)
    return Block("\n".join(texts), range(lines[0], lines[-1] + 1) if unbroken else array("i", lines))


def pack(rows: Iterable[tuple[int, Row]]) -> list[Block]:
    """Blocks from rows that come with their lines."""
    blocks, texts, lines, size, full = [], [], [], 0, _BLOCK
    for line, cells in rows:
        texts.append(text := "\0".join(cells).replace("\n", "\r"))
        lines.append(line)
        size += len(text) + 1
        if size > full:
            if size > MAX_TABLE_BYTES + 1:
                raise too_large("the table", MAX_TABLE_BYTES)
            blocks.append(_block(texts, lines))
            texts, lines, full = [], [], size + _BLOCK
    return [*blocks, _block(texts, lines)] if texts else blocks


def _pick(row: str, columns: Sequence[int]) -> Iterator[list[str]]:
    """Some cells of a long row, in order, a few thousand at a time."""
    start = first = 0
    while start <= len(row) and first <= columns[-1]:
        end = end if (end := row.find("\0", start + _BLOCK)) >= 0 else len(row)
        after = first + row.count("\0", start, end) + 1
        if wanted := columns[bisect_left(columns, first) : bisect_left(columns, after)]:
            cells = row[start:end].split("\0")
            yield [cells[j - first].strip() for j in wanted]
        start, first = end + 1, after


def padded(blocks: list[Block], width: int) -> list[Block]:
    """Fill short rows with empty cells, for the formats that leave those out."""
    if width * sum(len(block.lines) for block in blocks) > MAX_TABLE_BYTES:
        raise too_large("the table", MAX_TABLE_BYTES)
    return [block.holding(row + [""] * (width - len(row)) for row in block.rows()) for block in blocks]


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """Rows of one width, whatever file they came from."""

    width: int
    names: Row | None = None
    units: Row | None = None  # from a row below the header, or as a typed file states them
    index: tuple[int, ...] = ()  # the columns that the file itself marks as labels of its rows
    delimiter: str = ","
    format: str = ""  # in words, for the user
    variable: str | None = None  # the array or sheet that was taken

    @property
    def height(self) -> int:
        raise NotImplementedError

    def batches(self, columns: Sequence[int]) -> Iterator[list[str]]:
        """The stripped cells of some columns, row after row, a few thousand at a time."""
        raise NotImplementedError

    def cell(self, row: int, column: int) -> str:
        raise NotImplementedError

    def line(self, row: int) -> int:
        """Where a row is in the file, from one."""
        raise NotImplementedError

    def keeping(self, rows: np.ndarray) -> Self:
        """The table with only the rows that are true in ``rows``."""
        raise NotImplementedError

    def typed(self, column: int, kinds: str) -> np.ndarray | None:
        """A column that the file stores as one of these kinds of NumPy's, and not as text."""
        return None

    def cells(self, column: int) -> Iterator[str]:
        return chain.from_iterable(self.batches([column]))

    def missing(self, column: int) -> np.ndarray:
        if (values := self.typed(column, "iufMm")) is not None:
            return np.isnan(values)
        return np.fromiter(map(MISSING.__contains__, map(str.casefold, self.cells(column))), bool, self.height)

    def distinct(self, column: int, most: int) -> tuple[list[str], np.ndarray] | None:
        """A column's values in the order of their first rows, and each row's among them. None if there are more."""
        found: dict[str, int] = {}
        codes, start = np.empty(self.height, np.int16), 0
        for cells in self.batches([column]):
            for cell in dict.fromkeys(cells):
                found.setdefault(cell, len(found))
            if len(found) > most:
                return None
            codes[start : (start := start + len(cells))] = [*map(found.__getitem__, cells)]
        return list(found), codes

    def find(self, option: str, column: int | str) -> int:
        """The position of the column that ``option`` names."""
        if isinstance(column, int):
            if not 0 <= column < self.width:
                raise InputError(f"{option} is column {column}, but the columns are 0 to {self.width - 1}")
            return column
        if self.names is None:
            raise InputError(f"{option} is {column!r}, but the table has no header: give a position, from 0")
        matches = [index for index, name in enumerate(self.names) if plain(name) == plain(column)]
        if not matches and plain(column) == "index":  # What pandas calls an index with no name.
            matches = [index for index, name in enumerate(self.names) if name == "__index_level_0__" or not name][:1]
        if len(matches) > 1:
            raise InputError(f"{option} is {column!r}, which columns {matches} all match: give a position")
        if not matches:
            raise unknown(f"{option} column", column, self.names)
        return matches[0]

    def name(self, column: int) -> str | int:
        return self.names[column] if self.names and column < len(self.names) and self.names[column] else column

    def error(self, row: int, column: int, problem: str) -> InputError:
        return InputError(
            f"row {self.line(row)}, column {self.name(column)!r}: {self.cell(row, column)[:40]!r} {problem}"
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class TextTable(Table):
    blocks: list[Block]
    first_column: int = 0  # how many empty columns stood before it

    @property
    def height(self) -> int:
        return sum(len(block.lines) for block in self.blocks)

    def batches(self, columns: Sequence[int]) -> Iterator[list[str]]:
        if self.width > WIDE and all(left < right for left, right in pairwise(columns)):
            for block in self.blocks:
                for row in block.text.split("\n"):
                    yield from _pick(row, columns)
            return
        for block in self.blocks:
            cells = block.text.replace("\n", "\0").split("\0")
            if len(columns) == 1:
                yield list(map(str.strip, cells[columns[0] :: self.width]))
            else:
                yield [cells[row + j].strip() for row in range(0, len(cells), self.width) for j in columns]

    def _locate(self, row: int) -> tuple[Block, int]:
        row %= self.height
        for block in self.blocks:
            if row < len(block.lines):
                break
            row -= len(block.lines)
        return block, row

    def cell(self, row: int, column: int) -> str:
        block, row = self._locate(row)
        return next(_pick(block.text.split("\n")[row], [column % self.width]))[0]

    def line(self, row: int) -> int:
        block, row = self._locate(row)
        return block.lines[row]

    def keeping(self, rows: np.ndarray) -> Self:
        numbered = (pair for block in self.blocks for pair in zip(block.lines, block.text.split("\n"), strict=True))
        return replace(self, blocks=pack((line, [text]) for line, text in compress(numbered, rows)))


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrayTable(Table):
    columns: Sequence[np.ndarray] | np.ndarray
    kept: np.ndarray | None = None  # each row's place in the file, if some were left out

    @property
    def height(self) -> int:
        return len(self.columns[0])

    def typed(self, column: int, kinds: str) -> np.ndarray | None:
        return self.columns[column] if self.columns[column].dtype.kind in kinds else None

    def batches(self, columns: Sequence[int]) -> Iterator[list[str]]:
        step = _BLOCK // len(columns) + 1
        for start in range(0, self.height, step):
            parts = [self.columns[j][start : start + step] for j in columns]
            values = [part if part.dtype.kind in "Mm" else part.tolist() for part in parts]  # tolist() loses times.
            yield [spell(value).strip() for value in chain.from_iterable(zip(*values, strict=True))]

    def cell(self, row: int, column: int) -> str:
        return spell(self.columns[column][row]).strip()

    def line(self, row: int) -> int:
        return 1 + int(row if self.kept is None else self.kept[row])

    def keeping(self, rows: np.ndarray) -> Self:
        kept = np.flatnonzero(rows) if self.kept is None else self.kept[rows]
        return replace(self, columns=[column[rows] for column in self.columns], kept=kept)
