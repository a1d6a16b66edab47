"""The one way in for tables: text, workbooks, Parquet, JSON and arrays all become a ``Table``."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.array_files import ArrayFile
from wpmec_gym.files.formats import ARRAY_FORMATS, Content, reading
from wpmec_gym.files.headers import CLOCK
from wpmec_gym.files.rows import drop_blank, guess_delimiter, split_rows
from wpmec_gym.files.table import ArrayTable, Row, Table, pack, plain
from wpmec_gym.files.table_layout import Layout, find_table
from wpmec_gym.files.text import decode, naming
from wpmec_gym.files.typed_tables import read_json, read_parquet, read_workbook

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


def read_table(
    content: Content, wanted: Sequence[str] = (), layout: Layout | None = None, usual: Sequence[str] = ()
) -> Table:
    """Read the table in a file. Errors name the file.

    ``wanted`` are column names that help to find the header. ``usual`` are names of the array to take from several.
    """
    layout, detail = layout or Layout(), ""
    if content.format == "Octave text" and layout.skip_rows is not None:  # The user has said where the numbers are.
        content = replace(content, format="text")
    if layout.sheet is not None and content.format != "xlsx":
        raise InputError(f"{content.path}: sheet is {layout.sheet!r}, but this is {content.format}, not a workbook")
    if content.format in ARRAY_FORMATS:
        return replace(_from_arrays(ArrayFile(content), wanted, layout, usual), format=content.describe())
    if layout.variable is not None:
        raise InputError(f"{content.path}: this is {content.format}, which holds one table: leave out variable")
    if content.format in ("xlsx", "Parquet"):
        with reading(content.path):
            is_book = content.format == "xlsx"
            table = read_workbook(content, wanted, layout) if is_book else read_parquet(content)
    elif content.format == "text":
        texts = decode(content.path, content.read(), layout.encoding, "cp1252")
        with naming(content.path):
            table = _from_text(texts, wanted, layout)
        detail = f" with {_DELIMITERS.get(table.delimiter, repr(table.delimiter))}" if table.width > 1 else ""
    else:
        text = "".join(decode(content.path, content.read(), layout.encoding, "cp1252"))
        with reading(content.path):
            table = read_json(text, layout)
    if not table.width or not table.height:
        raise InputError(f"{content.path}: the file has no rows of data")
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
    blocks = pack(drop_blank(split_rows(texts, delimiter, skipped, comments), bool(layout.keep_empty)))
    return find_table(blocks, comments[0] if comments else None, delimiter, wanted, layout)


def is_time_axis(file: ArrayFile, axis: str) -> bool:
    timed = axis in file.arrays and " since " in file.about(axis).unit
    return timed or CLOCK.fullmatch(plain(axis.rpartition(".")[2])) is not None


def time_axis(file: ArrayFile, axes: Sequence[str]) -> ArrayTable | None:
    """The times along one of these axes, as a table of one column, if the file has them."""
    for axis in (axis for axis in axes if axis in file.arrays and is_time_axis(file, axis)):
        columns, unit = [file.load(axis)[axis]], file.about(axis).unit
        return ArrayTable(names=[axis], columns=columns, units=[unit], width=1, index=(0,))
    return None


def _with_times(table: ArrayTable, file: ArrayFile, axes: Sequence[str]) -> Table:
    """Put the times of the rows' axis into a last column."""
    if (times := time_axis(file, axes)) is None or times.height != table.height:
        return table
    names = [*(table.names or map(str, range(table.width))), *(times.names or ())]
    columns, units = [*table.columns, *times.columns], [*(table.units or ()), *(times.units or ())]
    return replace(table, names=names, columns=columns, units=units, width=len(names), index=(table.width,))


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
    if not {*names} & {*file.measured} and len(file.measured) == 1:  # They are that array's own axes.
        return None
    arrays = file.load(*dict.fromkeys(names))
    length = arrays[names[0]].size
    if not length or any(not array.size == length == max(array.shape, default=1) for array in arrays.values()):
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"{file.path}: columns must be vectors of one length, but {shapes}")
    found_as = dict(zip(wanted, names, strict=True))
    columns, units = zip(*((arrays[name].ravel(), file.about(name).unit) for name in found_as.values()), strict=True)
    table = ArrayTable(names=[*found_as], columns=columns, units=[*units], width=len(columns), variable=struct)
    return _with_times(table, file, [axis for axis in file.about(names[0]).axes if axis not in names])


def _from_arrays(file: ArrayFile, wanted: Sequence[str], layout: Layout, usual: Sequence[str]) -> Table:
    if wanted and (table := _from_vectors(file, wanted, layout.variable)):
        return table
    name = file.pick(layout.variable, usual)
    array, (_, _, unit, axes) = file.load(name)[name], file.about(name)
    if len(axes) == 2 and layout.row_per_user is None and is_time_axis(file, axes[1]) > is_time_axis(file, axes[0]):
        array, axes = array.T, axes[::-1]
    if array.ndim > 2 and sum(size > 1 for size in array.shape[1:]) < 2:
        array = array.reshape(len(array), array[:1].size)
    if not array.size or array.ndim not in (1, 2) or (array.dtype.names and array.ndim > 1):
        raise InputError(f"{file.path}: {name} has shape {array.shape}, but a table has rows and columns")
    if keys := array.dtype.names:
        return ArrayTable(names=list(keys), columns=[array[key] for key in keys], width=len(keys), variable=name)
    if array.dtype.kind == "c" and array.imag.any():
        raise InputError(f"{file.path}: {name} is complex, but a table holds real numbers")
    columns = np.atleast_2d(array.real.T)
    units = [unit] * len(columns) if any(axes) or unit else None
    return _with_times(ArrayTable(columns=columns, units=units, width=len(columns), variable=name), file, axes[:1])
