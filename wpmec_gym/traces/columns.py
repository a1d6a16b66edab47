"""Telling a table's users from the columns that only label its rows."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from wpmec_gym.checks.arrays import MAX_USERS
from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.headers import CLOCK, INDEX, OWNER
from wpmec_gym.files.rows import is_value
from wpmec_gym.files.table import MISSING, ArrayTable, Table, plain
from wpmec_gym.traces.options import Trace
from wpmec_gym.traces.times_and_totals import TOTAL, check_users, first_rows, is_named_clock


def _is_text(table: Table, column: int) -> bool:
    cells = [cell for cell in islice(table.cells(column), 200) if cell.casefold() not in MISSING]
    return bool(cells) and not any(map(is_value, cells))


def _is_remarks(table: Table, column: int) -> bool:
    """Whether a column holds words and never an amount, even a damaged one. Users' names are no remarks."""
    if not _is_text(table, column) or OWNER.fullmatch(plain(str(table.name(column)))):
        return False
    cells = (cell for cell in table.cells(column) if cell.casefold() not in MISSING)
    return all(cell[0].isalpha() and not re.match(r"(?i)inf$|err|true$|false$|\w+\W+[\d.,]+$", cell) for cell in cells)


def _bins(table: Table, column: int, trace: Trace) -> np.ndarray | None:
    from wpmec_gym.traces.time_steps import row_bins  # Loads pandas.

    return row_bins(table, column, trace)


def _refuse_rows_of_users(table: Table) -> None:
    """Raise where the first column names users, or where the table is too wide to have a column for each."""
    remedy = "set row_per_user=true if each row is a user's, and else"
    numbered = table.names and table.width > 1 and all(map(is_value, table.names[1:]))
    owner = (
        numbered
        and table.names
        and OWNER.fullmatch(plain(table.names[0]))
        and not INDEX.fullmatch(plain(table.names[0]))
    )
    if table.width > 1 and (owner or _is_text(table, 0)):
        raise table.error(
            0, 0, f"starts a column of names: {remedy} index_column=true or columns; an event log needs time"
        )
    named = table.names and not numbered and not CLOCK.fullmatch(plain(table.names[-1]).rstrip("0123456789"))
    one_row = isinstance(table, ArrayTable) and table.height == 1 < table.width
    if one_row or (table.width > max(MAX_USERS, table.height) and not named):
        raise InputError(f"the table has {table.height:,} row(s) and {table.width:,} columns: {remedy} to false")


def _user_columns(table: Table, trace: Trace) -> tuple[list[int], np.ndarray | None]:
    """The columns that ``trace`` names, or else all but those that are named as an index or a clock."""
    if trace.row_per_user is None and trace.columns is None and trace.index_column is None:
        _refuse_rows_of_users(table)
    names = table.names if table.names and table.width > 1 else []
    clocks = [j for j, name in enumerate(names) if CLOCK.fullmatch(plain(name))]
    if not clocks and trace.columns is None:
        clocks = [j for j in range(len(names)) if is_named_clock(table, j)][:1]
    labels = [
        j for j, name in enumerate(names) if j in clocks or INDEX.fullmatch(plain(name)) or not (j or plain(name))
    ]
    if trace.columns is not None:
        columns = [table.find("columns", column) for column in trace.columns]
    elif trace.index_column is None:
        columns = [j for j in range(table.width) if j not in labels]
    else:
        columns = [j for j in range(trace.index_column, table.width) if j not in labels or not j]
    if trace.columns is None and names:
        columns = [j for j in columns if not _is_remarks(table, j)]
    if trace.index_column is not None:
        return columns, None
    bins = None
    for column in (j for j in labels if j not in columns):
        for row in (row for row, cell in enumerate(table.cells(column)) if not is_value(cell)):
            raise table.error(row, column, "is not a row's number or time: remove the row, or set index_column=true")
    clocks = [j for j in clocks if j not in columns]
    for column in [j for j in clocks if plain(names[j]) != "date"] or clocks:  # A date beside a time is read with it.
        found = _bins(table, column, trace)
        bins = bins if found is None else found
    if trace.columns is None and columns:
        check_users(table, columns, trace, has_clock=bool(clocks))
    return columns, bins


def _pick_rows(table: Table, labels: list[int], rows: Sequence[int | str]) -> Table:
    """Users keep the file's order."""
    kept = np.zeros(table.height, bool)
    for row in rows:
        if isinstance(row, int):
            found = [row] if 0 <= row < table.height else []
        else:
            found = sorted({at for j in labels for at, cell in enumerate(table.cells(j)) if plain(cell) == plain(row)})
        if len(found) != 1:
            raise InputError(f"rows has {row!r}, which matches {len(found)} of the table's {table.height:,} rows")
        kept[found] = True
    return table.keeping(kept) if rows else table


def _slot_columns(table: Table, trace: Trace) -> tuple[Table, Sequence[int], np.ndarray | None]:
    """Of a table with a row for each user: the slots follow the columns that name the users."""

    def is_label(column: int) -> bool:
        name = plain(table.names[column]) if table.names else "0"
        if column and name in MISSING:  # A slot whose number was lost.
            return _is_text(table, column)
        numbered = table.names and is_value(table.names[-1]) and not is_value(table.names[column])
        return bool(numbered or not name or OWNER.fullmatch(name) or INDEX.fullmatch(name) or _is_text(table, column))

    first = next((j for j in range(bool(trace.index_column), table.width) if not is_label(j)), table.width)
    first = 0 if trace.index_column is False else first
    columns = [table.find("columns", column) for column in trace.columns or ()] or range(first, table.width)
    if not first and trace.index_column is None and trace.columns is None and table.height > 1:
        start = first_rows(table, [0])[:, 0]
        if start[0] in (0, 1) and (np.diff(start) == 1).all() and not table.names:
            raise table.error(0, 0, "starts a column that may number the users: set index_column to true or false")
    table = _pick_rows(table, list(range(first)), trace.rows or ())
    for row, cell in enumerate(table.cells(0) if first and trace.rows is None else ()):
        if TOTAL.fullmatch(plain(cell)) or CLOCK.fullmatch(plain(cell)):
            raise table.error(row, 0, "names a row that may be no user's: set rows")
    if not (table.names and columns and trace.columns is None and all(is_value(table.names[j]) for j in columns)):
        return table, columns, None
    try:
        return table, columns, _bins(ArrayTable(columns=[np.array(table.names[first:], object)], width=1), 0, trace)
    except InputError as error:
        raise InputError(
            f"in the header, {str(error).partition(': ')[2].replace('index_column=true', 'columns')}"
        ) from None


def choose_cells(table: Table, trace: Trace) -> tuple[Table, Sequence[int], np.ndarray | None]:
    """The table with the chosen rows, its columns of data, and each slot's bin if some bins are missing."""
    table, columns, bins = _slot_columns(table, trace) if trace.row_per_user else (table, *_user_columns(table, trace))
    if not columns:
        raise InputError("no column is left for the users: check columns and index_column")
    return table, columns, bins
