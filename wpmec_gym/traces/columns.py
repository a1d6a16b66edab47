"""Telling a table's users from the columns that only label its rows."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from wpmec_gym.checks.arrays import MAX_USERS
from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.headers import CLOCK, INDEX, OWNER
from wpmec_gym.files.rows import is_time, is_value
from wpmec_gym.files.table import MISSING, ArrayTable, Table, plain
from wpmec_gym.traces.options import Trace
from wpmec_gym.traces.time_steps import row_bins
from wpmec_gym.traces.times_and_totals import TOTAL, check_users, first_rows, holds_times, is_named_clock
from wpmec_gym.traces.user_labels import check_labels


def _is_text(table: Table, column: int) -> bool:
    cells = [cell for cell in islice(table.cells(column), 200) if cell.casefold() not in MISSING]
    return bool(cells) and not any(map(is_value, cells))


def _is_remarks(table: Table, column: int) -> bool:
    """Whether a column holds words and never an amount, even a damaged one. Users' names are no remarks."""
    if not _is_text(table, column) or OWNER.fullmatch(plain(str(table.name(column)))):
        return False
    cells = (cell for cell in table.cells(column) if cell.casefold() not in MISSING)
    return all(cell[0].isalpha() and not re.match(r"(?i)inf$|err|true$|false$|\w+\W+[\d.,]+$", cell) for cell in cells)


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
        names = [*islice(table.cells(0), 2 * MAX_USERS)]
        if len({*names}) < len(names):
            remedy = f"set user={table.name(0)!r} if each is a user's, in several rows, and else"
        raise table.error(0, 0, f"starts a column of names: {remedy} index_column=true or columns")
    named = table.names and not numbered and not CLOCK.fullmatch(plain(table.names[-1]).rstrip("0123456789"))
    one_row = isinstance(table, ArrayTable) and table.height == 1 < table.width
    if one_row or (table.width > max(MAX_USERS, table.height) and not named):
        raise InputError(
            f"the table has {table.height:,} row(s) and {table.width:,} columns: {remedy} row_per_user=false"
        )


def _row_labels(table: Table, trace: Trace) -> tuple[list[int], list[int]]:
    """The columns that only label the rows, and those of them that give their times."""
    names = table.names if table.names and table.width > 1 else []
    labels = [
        j for j, name in enumerate(names) if j in table.index or INDEX.fullmatch(plain(name)) or not (j or plain(name))
    ]
    clocks = [j for j, name in enumerate(names) if CLOCK.fullmatch(plain(name))]
    if not clocks and trace.columns is None:
        clocks = [j for j in range(len(names)) if is_named_clock(table, j)][:1]
    if not clocks and table.width > 1 and (trace.index_column is not False or 0 in labels):  # An index of any name
        clocks = [j for j in dict.fromkeys([*labels, 0]) if holds_times(table, j)][:1]
    return sorted({*labels, *clocks}), clocks


def _without_blank_rows(table: Table, label: int) -> Table:
    """Where rows have labels, an empty one is no slot."""
    blank = np.ones(table.height, bool)
    for column in dict.fromkeys([label, *range(table.width)]):
        if not (blank := blank & table.missing(column)).any():
            return table
    return table if blank.all() else table.keeping(~blank)


def _user_columns(table: Table, trace: Trace) -> tuple[Table, list[int], np.ndarray | None]:
    """The columns that ``trace`` names, or else all but those that label the rows or hold remarks."""
    labels, clocks = _row_labels(table, trace)
    table = _without_blank_rows(table, labels[0]) if labels and trace.missing == "error" else table
    if trace.columns is not None:
        columns = [table.find("columns", column) for column in trace.columns]
    elif trace.index_column is None or table.index or (0 in clocks and is_time(table.cell(0, 0))):
        columns = [j for j in range(table.width) if j not in labels]
    else:
        columns = [j for j in range(trace.index_column, table.width) if j not in labels or not j]
    clocks = [j for j in clocks if j not in columns]
    if trace.index_column is not False or trace.columns is None:
        check_labels(table, clocks, columns, trace)
    if trace.row_per_user is None and trace.columns is None and trace.index_column is None:
        _refuse_rows_of_users(table)
    if trace.columns is None and table.names and table.width > 1:
        columns = [j for j in columns if not _is_remarks(table, j)]
    if trace.index_column is not None:
        return table, columns, None
    bins, ignoring = None, f"index_column={'true' if 0 in labels or table.index else 'false'}"
    for column in (j for j in labels if j not in (*columns, *table.index) and table.typed(j, "iufMm") is None):
        for row in (row for row, cell in enumerate(table.cells(column)) if not is_value(cell)):
            raise table.error(row, column, f"is not a row's number or time: remove the row, or set {ignoring}")
    # A date beside a time is read with it.
    for column in [j for j in clocks if plain(str(table.name(j))) != "date"] or clocks:
        found = row_bins(table, column, trace, ignoring)
        bins = bins if found is None else found
    if trace.columns is None and columns:
        check_users(table, columns, trace, has_clock=bool(clocks))
    return table, columns, bins


def sample_columns(table: Table, trace: Trace, clocks: Sequence[int], user: int | None) -> list[int]:
    """Of a radio log: the columns that ``trace`` names, or else those with numbers that label no row."""
    if trace.columns is not None:
        columns = [table.find("columns", column) for column in trace.columns]
    else:
        others = {*_row_labels(table, trace)[0], *clocks, user, *range(bool(trace.index_column) > bool(table.index))}
        columns = [j for j in range(table.width) if j not in others]
    if user is None:
        check_labels(table, clocks, columns, trace)
    if trace.columns is None:
        columns = [j for j in columns if not _is_remarks(table, j) and not is_time(table.cell(0, j))]
    if trace.columns is None and user is None and columns:
        check_users(table, columns, trace)
    return columns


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
        numbered = table.names and is_value(table.names[end - 1]) and not is_value(table.names[column])
        return bool(numbered or not name or OWNER.fullmatch(name) or INDEX.fullmatch(name) or _is_text(table, column))

    end = table.width - len(table.index)  # A file's own index comes last.
    first = next((j for j in range(bool(trace.index_column) > bool(table.index), end) if not is_label(j)), end)
    first = 0 if trace.index_column is False else first
    columns = [table.find("columns", column) for column in trace.columns or ()] or range(first, end)
    if not first and trace.index_column is None and trace.columns is None and table.height > 1:
        start = first_rows(table, [0])[:, 0]
        if start[0] in (0, 1) and (np.diff(start) == 1).all() and not table.names:
            raise table.error(0, 0, "starts a column that may number the users: set index_column to true or false")
    table = _pick_rows(table, [*range(first), *table.index], trace.rows or ())
    for row, cell in enumerate(table.cells(0) if first and trace.rows is None else ()):
        if TOTAL.fullmatch(plain(cell)) or CLOCK.fullmatch(plain(cell)):
            raise table.error(row, 0, "names a row that may be no user's: set rows")
    if not (table.names and columns and trace.columns is None and all(is_value(table.names[j]) for j in columns)):
        return table, columns, None
    header = ArrayTable(columns=[np.array(table.names[first:end], object)], width=1)
    try:
        return table, columns, row_bins(header, 0, trace, "columns", is_log=False)
    except InputError as error:
        raise InputError(f"in the header, {str(error).partition(': ')[2]}") from None


def choose_cells(table: Table, trace: Trace) -> tuple[Table, Sequence[int], np.ndarray | None]:
    """The table with the chosen rows, its columns of data, and each slot's bin if some bins are missing."""
    table, columns, bins = _slot_columns(table, trace) if trace.row_per_user else _user_columns(table, trace)
    if not columns:
        raise InputError("no column is left for the users: set columns")
    return table, columns, bins
