"""Tables whose cells state their types: Excel workbooks, Parquet and JSON."""

import json
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from wpmec_gym.checks.errors import InputError, check_choice
from wpmec_gym.files.formats import MAX_ARRAY_BYTES, MAX_TABLE_BYTES, Content, library, listing, too_large
from wpmec_gym.files.rows import SAMPLE, drop_blank, is_value
from wpmec_gym.files.table import MAYBE_DAYS, ArrayTable, Row, Table, TextTable, pack, padded, plain, spell
from wpmec_gym.files.table_layout import Layout, find_table

_BETWEEN_RECORDS = re.compile(r"(?:[\s,\[\]]+|(?:#|//).*)*")


def _sheet_rows(sheet: Any, layout: Layout, days: set[int]) -> Iterator[tuple[int, Row]]:
    """``days`` collects the columns with fractions shown as whole numbers, which is how pandas writes durations."""
    sheet.reset_dimensions()  # Some programs state them wrongly.
    wide = False
    for line, row in islice(enumerate(sheet.iter_rows(), 1), layout.skip_rows, None):
        fractions = (j for j, cell in enumerate(row) if isinstance(cell.value, float) and cell.value < 1e4)
        days.update(j for j in fractions if row[j].number_format == "0")
        cells = [spell(cell.value, layout.decimal) for cell in row]
        while cells and not cells[-1].strip():
            cells.pop()
        wide = sum(map(bool, cells)) > 1 if cells else wide
        blank = wide and not row and not layout.keep_empty  # No cell is stored in it, not even an empty one.
        if not blank and not (len(cells) == 1 and cells[0].startswith(("# ", "% ", "//"))):
            yield line, cells or ["", ""]


def _pick_sheet(book: Any, wanted: set[str], layout: Layout) -> Any:
    """The sheet that was asked for, or else the only visible one with numbers, or with the wanted columns."""
    if layout.sheet is not None:
        check_choice("sheet", layout.sheet, [sheet.title for sheet in book.worksheets])
        return book[layout.sheet]
    shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    tops = {one: {cell for _, row in islice(_sheet_rows(one, layout, set()), SAMPLE) for cell in row} for one in shown}
    found = [sheet for sheet, cells in tops.items() if any(map(is_value, cells))]
    if len(found := [sheet for sheet in found if wanted <= {*map(plain, tops[sheet])}] or found) > 1:
        raise InputError(f"the workbook has the sheets {listing([one.title for one in found])}: set sheet to one")
    return found[0] if found else book.worksheets[0]


def _was_computed(book: zipfile.ZipFile) -> bool:
    """A program that cannot compute saves 0 or nothing with each formula, and leaves the rest to whoever opens it."""
    asks = re.search(rb'fullCalcOnLoad="[1t]', book.read("xl/workbook.xml"))
    sheets = (book.read(name) for name in book.namelist() if asks and name.startswith("xl/worksheets/"))
    saved = {value for xml in sheets for value in re.findall(rb"(?:</f>|<f [^>]*/>)(?:<v>([^<]*))?", xml)}
    return not saved or not saved <= {b"", b"0"}


def _has_text_header(sheet: Any) -> bool:
    """Whether the first row that looks like numbers is stored as text, above true numbers."""
    rows = (row for row in sheet.iter_rows(max_row=SAMPLE, values_only=True) if any(map(is_value, map(spell, row))))
    texts = [all(isinstance(cell, str | None) for cell in row) for row in rows]
    return len(texts) > 1 and texts[0] and not any(texts[1:])


def read_workbook(content: Content, wanted: Sequence[str], layout: Layout) -> Table:
    """A sheet does not say where its table is, so that is found as in text. A formula gives its saved value."""
    openpyxl, names, days, used = library("openpyxl", "an Excel workbook"), {*map(plain, wanted)}, set[int](), set()
    with content.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and extensions.
        computed = _was_computed(zipfile.ZipFile(file))
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=computed)) as book:
            sheet = _pick_sheet(book, names, layout)
            blocks = pack(drop_blank(_sheet_rows(sheet, layout, days), layout.keep_empty is not False))
            for cell in (cell for row in (() if computed else sheet.iter_rows()) for cell in row if cell.value):
                used |= {cell.column} if plain(str(cell.value)) in names else set()
                if cell.data_type == "f" and (cell.column in used or not wanted):
                    raise InputError(f"{cell.coordinate} was never computed: open and save the workbook first")
            named = _has_text_header(sheet)
    width = max((len(row) for block in blocks for row in block.rows() if any(row)), default=0)
    table = find_table(padded(blocks, width), None, ",", wanted, replace(layout, delimiter=","), named)
    stated = enumerate(table.units or [""] * table.width, table.first_column)
    return replace(table, variable=sheet.title, units=[unit or MAYBE_DAYS * (j in days) for j, unit in stated])


def _as_array(column: Any) -> np.ndarray:
    """A pandas column or index as numbers, times or else objects."""
    values = column.array.to_timestamp() if hasattr(column.array, "to_timestamp") else column.array
    if values.dtype.kind in "iuf":
        return values.to_numpy(float, na_value=np.nan) if column.hasnans else values.to_numpy()
    if values.dtype.kind in "Mm":
        return (values.tz_convert(None) if getattr(values, "tz", None) else values).to_numpy()
    if hasattr(values, "codes"):  # Each label is made once, and its rows share it.
        return np.append(values.categories.to_numpy(object), [None])[values.codes]
    return values.to_numpy(object, na_value=None)


def read_parquet(content: Content) -> Table:
    """Columns keep the file's order, in which a pandas index comes last."""
    parquet, arrow = library("pyarrow.parquet", "Parquet"), library("pyarrow", "Parquet")
    with content.open() as raw, parquet.ParquetFile(raw) as file:
        schema, batches, size = file.schema_arrow, [], 0
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        cells = file.metadata.num_rows * file.metadata.num_columns
        if max(sum(group.total_byte_size for group in groups), 2 * cells) > MAX_TABLE_BYTES:
            raise too_large("the table", MAX_TABLE_BYTES)
        for batch in file.iter_batches(2**14, use_threads=False):
            batches.append(batch)
            if (size := size + batch.nbytes) > MAX_ARRAY_BYTES:
                raise too_large("the table", MAX_ARRAY_BYTES)
    frame = arrow.Table.from_batches(batches, schema).to_pandas(date_as_object=False, strings_to_categorical=True)
    index = [name for name in (schema.pandas_metadata or {}).get("index_columns", ()) if isinstance(name, str)]
    columns = [column for _, column in frame.items()] + [frame.index.get_level_values(j) for j in range(len(index))]
    names = [name for name in schema.names if name not in index] + index
    stated = tuple(j for j in range(frame.shape[1], len(names)) if columns[j].name or columns[j].dtype.kind != "i")
    return ArrayTable(names=names, columns=[*map(_as_array, columns)], width=len(names), index=stated)


def _flatten(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flatten(inner, f"{name}.{key}" if name else str(key))
    else:
        yield name, value


def read_json(text: str, layout: Layout) -> Table:
    """An object a row, in lines or in one array. Keys are columns, with nested ones as ``outer.inner``."""
    columns: dict[str, int] = {}
    decode, is_array = json.JSONDecoder().raw_decode, re.match(r"\s*\[", text) is not None
    advice = "write a record a row, as DataFrame.reset_index().to_json(new, orient='records', lines=True) does"

    def rows() -> Iterator[tuple[int, Row]]:
        start, end, line = 0, 0, 1
        for number in count(1):
            last, start = start, _BETWEEN_RECORDS.match(text, end).end()  # type: ignore[union-attr]
            if start == len(text) and (not is_array or "]" in text[end:]):
                return
            line, (record, end) = number if is_array else line + text.count("\n", last, start), decode(text, start)
            alone = number == 1 and not is_array and text.find("{", end) < 0  # Then it may hold whole columns.
            if not isinstance(record, dict) or (alone and any(isinstance(one, dict | list) for one in record.values())):
                raise InputError(f"row {line} is not one record: {advice}")
            cells = {columns.setdefault(key, len(columns)): value for key, value in _flatten(record)}
            yield line, [spell(cells.get(column), layout.decimal) for column in range(len(columns))]

    blocks = pack(rows())
    return TextTable(names=list(columns), blocks=padded(blocks, len(columns)), width=len(columns))
