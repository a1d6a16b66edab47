"""Finding the table among a file's rows: its width, its header, and where the data starts."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.headers import find_header, is_number_header, is_units, join_names
from wpmec_gym.files.rows import SAMPLE
from wpmec_gym.files.table import WIDE, Block, Row, TextTable, pack

_SAMPLE_TEXT = 2**18  # A wide table is judged by fewer rows: those in this many characters.


@dataclass(frozen=True)
class Layout:
    """What the user says about a file. None leaves it to be found."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    row_per_user: bool | None = None
    keep_empty: bool | None = False  # whether a row of empty cells is a row; None takes only a workbook's for one
    sheet: str | None = None  # of a workbook
    variable: str | None = None  # of a file of arrays


def _check_split_numbers(rows: list[Row], lines: list[int], start: int, delimiter: str) -> None:
    """With no header to count, bare digits around a comma or a space may be two columns, or one number."""
    body = rows[start : start + SAMPLE]
    if not all(len(row) == 2 and row[0].isdigit() and row[1].isdigit() for row in body):
        return
    one_name = start > 0 and len(rows[start - 1]) == 1
    padded = any(len(row[1]) > 1 and row[1].startswith("0") for row in body)
    grouped = all(len(row[0]) <= 3 == len(row[1]) for row in body)
    if padded or (one_name and (grouped or delimiter == ",")) or (grouped and delimiter == "," and len(body[0][0]) < 3):
        raise InputError(
            f"row {lines[start]}: {delimiter.join(body[0])!r} may be two columns or one number: set "
            f'delimiter={delimiter!r} for two, or delimiter=";" and decimal to "," or "." for one'
        )


def _sample(blocks: Iterable[Block]) -> list[Block]:
    """Enough of the first blocks to judge a table by."""
    taken, rows, characters = [], 0, 0
    for block in blocks:
        taken.append(block)
        rows, characters = rows + len(block.lines), characters + len(block.text)
        if rows >= 2 * SAMPLE or (characters > _SAMPLE_TEXT and len(taken) > 2):
            break
    return taken


def _fit(block: Block, width: int) -> Block:
    """Cut off the empty cells beyond the table's width. Any other ragged row is damaged."""
    if all(row.count("\0") == width - 1 for row in block.text.split("\n")):
        return block
    rows = []
    for line, text in zip(block.lines, block.text.split("\n"), strict=True):
        extra = text.count("\0") + 1 - width
        kept, *cut = text.rsplit("\0", max(extra, 0))
        if extra < 0 or "".join(cut).strip():
            raise InputError(
                f"row {line} has {width + extra} cells, but the table has {width}: "
                "mend the row, or set delimiter, decimal or skip_rows"
            )
        rows.append([kept])
    return block.holding(rows)


def _texts(blocks: Iterable[Block]) -> list[str]:
    return [text for block in blocks for text in block.text.split("\n")]


def _cells(text: str, most: int | None) -> Row:
    return text.split("\0", most or -1)[:most]


def find_table(
    blocks: list[Block], comment: Row | None, delimiter: str, wanted: Sequence[str], layout: Layout, named: bool = False
) -> TextTable:
    """``comment`` is the one just above the first row, which may be a header.

    ``named`` says that the first row which looks like numbers is a header.
    """
    if not blocks:
        raise InputError("the file has no rows of data")
    head = _sample(blocks)
    texts, lines = _texts(head), [line for block in head for line in block.lines]
    rest, last = blocks[len(head) :], _sample(reversed(blocks[len(head) :]))
    ending = (texts * (len(last) == len(rest)) + _texts(reversed(last)))[-SAMPLE:]
    width = Counter(text.count("\0") + 1 for text in ending[len(ending) // 3 :][::-1]).most_common(1)[0][0]
    most = WIDE if width > WIDE and not wanted else None  # A wide table is judged by its first columns.
    rows, tail = [_cells(text, most) for text in texts], [_cells(text, most) for text in ending]
    if delimiter == " ":
        rows[:SAMPLE] = [join_names(row, width) for row in rows[:SAMPLE]]
    top: int | None
    if layout.skip_rows is not None and layout.header is not None:
        top, start = (0, 1) if layout.header else (None, 0)
    else:
        top, start = find_header(rows, tail, most or width, wanted, delimiter == " ")
        if layout.header is False and top is not None and len(rows[top]) == (most or width) > 1:
            start, top = top, None
        below = rows[start:][:SAMPLE] if top is None else []
        header = True if named and layout.header is None else layout.header
        if below and is_number_header(below, lines[start], header, bool(layout.row_per_user)):
            top, start = start, start + 1
    if most:  # The header is needed whole, and the other rows can stay text.
        rows = [_cells(text, None) if at == top else [text] for at, text in enumerate(texts)]
    names, units = rows[top] if top is not None else comment if comment and len(comment) == width else None, None
    full = start < len(rows) and texts[start].count("\0") + 1 == width
    if top is not None and full and is_units(_cells(texts[start], most), rows[top]):
        units, start = [cell.strip() for cell in _cells(texts[start], None)], start + 1
    if start == len(rows) and not rest:
        raise InputError("the file has no rows of data")
    if not layout.delimiter and (names is None or len(names) == 1) and start < len(rows):
        _check_split_numbers(rows, lines, start, delimiter)
    body = [_fit(block, width) for block in pack(zip(lines[start:], rows[start:], strict=True)) + rest]
    names = None if layout.header is False else names
    return _tidy(TextTable(names=names, units=units, delimiter=delimiter, blocks=body, width=width))


def _tidy(table: TextTable) -> TextTable:
    """Line the header up with the data, and drop the unnamed empty columns at the table's edges."""
    names, first, last = table.names and [name.strip() for name in table.names], 0, table.width

    def is_empty(column: int) -> bool:
        return not (names and column < len(names) and names[column]) and not any(table.cells(column))

    while last > 1 and is_empty(last - 1):
        last -= 1
    if names and len(names) == last - 1:  # R and pandas may leave out the index's name. Otherwise this is a title.
        base = table.cell(0, 0)
        counted = base.isdecimal() and all(cell == str(row) for row, cell in enumerate(table.cells(0), int(base)))
        names = ["", *names] if counted else None
    elif names and any(names[last:]):
        if table.delimiter != " ":
            raise InputError(f"the header names {len(names)} columns, but row {table.line(0)} has {last}")
        names = None  # A title, or names with spaces in them.
    while first < last - 1 and is_empty(first):
        first += 1
    if (first, last) != (0, table.width):

        def cut(text: str) -> Row:
            return [text.split("\0", first)[-1].rsplit("\0", table.width - last)[0]]

        blocks = [block.holding(map(cut, _texts([block]))) for block in table.blocks]
        table = replace(table, blocks=blocks, width=last - first, first_column=first)
    return replace(table, names=names[first:last] if names else None, units=table.units and table.units[first:last])
