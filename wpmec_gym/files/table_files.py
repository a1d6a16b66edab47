"""The one way in for tables: text, workbooks, Parquet, JSON Lines and arrays all become a ``Table``."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files import typed_tables
from wpmec_gym.files.array_files import ArrayFile
from wpmec_gym.files.formats import ARRAY_FORMATS, Content, reading
from wpmec_gym.files.rows import drop_blank, guess_delimiter, split_rows
from wpmec_gym.files.table import ArrayTable, Row, Table, pack, plain
from wpmec_gym.files.table_layout import Layout, find_table
from wpmec_gym.files.text import decode, naming

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


def read_table(
    content: Content, wanted: Sequence[str] = (), layout: Layout | None = None, usual: Sequence[str] = ()
) -> Table:
    """Read the table in a file. Errors name the file.

    ``wanted`` are column names that help to find the header. ``usual`` are names of the array to take from several.
    """
    layout, table, detail = layout or Layout(), None, ""
    if content.format == "Octave text" and layout.skip_rows is not None:  # The user has said where the numbers are.
        content = replace(content, format="text")
    if layout.sheet is not None and content.format != "xlsx":
        raise InputError(f"{content.path}: sheet is {layout.sheet!r}, but this is {content.format}, not a workbook")
    if content.format in ARRAY_FORMATS:
        return replace(_from_arrays(ArrayFile(content), wanted, layout.variable, usual), format=content.describe())
    if layout.variable is not None:
        raise InputError(f"{content.path}: variable is {layout.variable!r}, but this is {content.format}: set columns")
    texts = (
        [] if content.format in ("xlsx", "Parquet") else decode(content.path, content.read(), layout.encoding, "cp1252")
    )
    if content.format == "text":
        with naming(content.path):
            table = _from_text(texts, wanted, layout)
        detail = f" with {_DELIMITERS.get(table.delimiter, repr(table.delimiter))}" if table.width > 1 else ""
    else:
        with reading(content.path):
            if content.format == "xlsx":
                table = typed_tables.read_workbook(content, wanted, layout)
            elif content.format == "Parquet":
                table = typed_tables.read_parquet(content, layout)
            else:
                table = typed_tables.read_json_lines(texts, layout)
    return replace(table, format=content.describe(detail))


def _from_text(texts: list[str], wanted: Sequence[str], layout: Layout) -> Table:
    left = skipped = layout.skip_rows or 0
    while len(texts) > 1 and left >= texts[0].count("\n"):
        left -= texts.pop(0).count("\n")
    texts[0] = "".join(texts[0].split("\n", left)[left:])
    if hint := re.match(r'"?sep=(.)"?\n', texts[0]):  # Excel's own way to name the delimiter
        texts[0], skipped = texts[0][hint.end() :], skipped + 1
        layout = replace(layout, delimiter=layout.delimiter or hint[1])
    delimiter = layout.delimiter or guess_delimiter(texts, layout.decimal)
    comments: list[Row] = []
    blocks = pack(drop_blank(split_rows(texts, delimiter, skipped, comments), layout.keep_empty))
    return find_table(blocks, comments[0] if comments else None, delimiter, wanted, layout)


def _from_vectors(file: ArrayFile, wanted: Sequence[str], struct: str | None) -> Table | None:
    """A table of the vectors that are named as the wanted columns, if the file has those."""
    inside = [name for name in file.arrays if struct is None or name.startswith(f"{struct}.")]
    found = [[name for name in inside if plain(key) in (plain(name), plain(name.split(".")[-1]))] for key in wanted]
    if not any(found):
        return None
    names = [
        match[0] if len(match) == 1 else file.pick(key, option="column")
        for key, match in zip(wanted, found, strict=True)
    ]
    arrays = file.load(*dict.fromkeys(names))
    length = arrays[names[0]].size
    if not length or any(not array.size == length == max(array.shape, default=1) for array in arrays.values()):
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"{file.path}: columns must be vectors of one length, but {shapes}")
    columns = {key: arrays[name].ravel() for key, name in zip(wanted, names, strict=True)}
    return ArrayTable(names=list(columns), columns=list(columns.values()), width=len(columns), variable=struct)


def _from_arrays(file: ArrayFile, wanted: Sequence[str], variable: str | None, usual: Sequence[str]) -> Table:
    if wanted and (table := _from_vectors(file, wanted, variable)):
        return table
    name = file.pick(variable, usual)
    array = file.load(name)[name]
    if array.ndim > 2 and sum(size > 1 for size in array.shape[1:]) < 2:
        array = array.reshape(len(array), array[:1].size)
    if not array.size or array.ndim not in (1, 2) or (array.dtype.names and array.ndim > 1):
        raise InputError(f"{file.path}: {name} has shape {array.shape}, but a table has rows and columns")
    if keys := array.dtype.names:
        return ArrayTable(names=list(keys), columns=[array[key] for key in keys], width=len(keys), variable=name)
    if array.dtype.kind == "c" and array.imag.any():
        raise InputError(f"{file.path}: {name} is complex, but a table holds real numbers")
    columns = np.atleast_2d(array.real.T)
    return ArrayTable(columns=columns, width=len(columns), variable=name)
