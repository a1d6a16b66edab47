"""Tables whose cells have types: Excel workbooks, Parquet and JSON Lines."""

import importlib
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

from wpmec_gym.checks.errors import InputError, check_choice
from wpmec_gym.files.formats import MAX_TABLE_BYTES, Content, listing, too_large
from wpmec_gym.files.rows import SAMPLE, drop_blank, is_value
from wpmec_gym.files.table import Block, Row, TextTable, pack, padded, plain, spell
from wpmec_gym.files.table_layout import Layout, find_table


def _library(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f'{kind} needs {package}, which the "tables" extra has: pip install ".[tables]", or pip install {package}'
        ) from None


def _named_table(blocks: list[Block], names: Row) -> TextTable:
    if not blocks or not names:
        raise InputError("the file has no rows of data")
    return TextTable(names=names, blocks=blocks, width=len(names))


def _sheet_rows(sheet: Any, layout: Layout) -> Iterator[tuple[int, Row]]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    for line, values in islice(enumerate(sheet.iter_rows(values_only=True), 1), layout.skip_rows, None):
        cells = [spell(value, layout.decimal) for value in values]
        while cells and not cells[-1].strip():
            cells.pop()
        if not (len(cells) == 1 and cells[0].startswith(("# ", "% ", "//"))):
            yield line, cells or ["", ""]


def _pick_sheet(book: Any, wanted: Sequence[str], layout: Layout) -> Any:
    """The sheet that was asked for, or else the only visible one with numbers, or with the wanted columns."""
    if layout.sheet is not None:
        check_choice("sheet", layout.sheet, [sheet.title for sheet in book.worksheets])
        return book[layout.sheet]
    found, named = [], []
    for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
        cells = {cell for _, row in islice(_sheet_rows(sheet, layout), SAMPLE) for cell in row}
        if any(map(is_value, cells)):
            found.append(sheet)
            if wanted and {*map(plain, wanted)} <= {*map(plain, cells)}:
                named.append(sheet)
    if len(found := named or found) > 1:
        raise InputError(f"the workbook has the sheets {listing([one.title for one in found])}: set sheet to one")
    return found[0] if found else book.worksheets[0]


def read_workbook(content: Content, wanted: Sequence[str], layout: Layout) -> TextTable:
    """A formula gives the value that was saved with it."""
    openpyxl = _library("openpyxl", "an Excel workbook")
    with content.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and extensions.
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheet = _pick_sheet(book, wanted, layout)
            blocks = pack(drop_blank(_sheet_rows(sheet, layout), layout.keep_empty))
    width = max((len(row) for block in blocks for row in block.rows() if any(row)), default=0)
    table = find_table(padded(blocks, width), None, ",", wanted, replace(layout, delimiter=","))
    return replace(table, variable=sheet.title)


def read_parquet(content: Content, layout: Layout) -> TextTable:
    parquet = _library("pyarrow.parquet", "Parquet")
    with content.open() as raw, parquet.ParquetFile(raw) as file:
        facts = file.metadata
        stored = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        if max(stored, 2 * facts.num_rows * facts.num_columns) > MAX_TABLE_BYTES:
            raise too_large("the table", MAX_TABLE_BYTES)
        rows = (
            [spell(value, layout.decimal) for value in row]
            for batch in file.iter_batches(2**14 // max(facts.num_columns, 1) + 1, use_threads=False)
            for row in zip(*(column.to_pylist() for column in batch.columns), strict=True)
        )
        return _named_table(pack(enumerate(rows, 1)), file.schema_arrow.names)


def _flatten(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flatten(inner, f"{name}.{key}" if name else str(key))
    else:
        yield name, value


def read_json_lines(texts: list[str], layout: Layout) -> TextTable:
    """An object a line. Keys are columns, with nested ones as ``outer.inner``."""
    columns: dict[str, int] = {}

    def rows() -> Iterator[tuple[int, Row]]:
        for line, text in enumerate((text for block in texts for text in block.removesuffix("\n").split("\n")), 1):
            if not text.strip() or text.lstrip().startswith(("#", "//")):
                continue
            try:
                record = json.loads(text)
            except ValueError as error:
                raise InputError(
                    f"row {line} is not one JSON object ({getattr(error, 'msg', error)}): JSON Lines has one on each "
                    "line, as DataFrame.to_json(new, orient='records', lines=True) writes"
                ) from None
            if not isinstance(record, dict):
                raise InputError(f"row {line} is not a JSON object")
            cells = {columns.setdefault(key, len(columns)): value for key, value in _flatten(record)}
            yield line, [spell(cells.get(column), layout.decimal) for column in range(len(columns))]

    blocks = pack(rows())
    return _named_table(padded(blocks, len(columns)), list(columns))
