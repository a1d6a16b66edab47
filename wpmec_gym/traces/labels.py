"""Telling a table's users from the columns that only label its rows."""

import re

import numpy as np

from wpmec_gym.files.rows import is_value
from wpmec_gym.files.tables import Table, plain
from wpmec_gym.traces.options import ArrivalTrace

_INDEX = re.compile(r"unnamed\d*|level\d|index|idx|row|id|no|nr")
_CLOCK = re.compile(
    r"(?:t|(?:unix|epoch|elapsed)?(?:date|time|timestamp|datetime)|epoch|elapsed|seconds|(?:time)?(?:slot|step)s?)"
    r"(?:[mun]?s|sec|min|utc|index|idx|id|no)?"
)


def _check_even_steps(table: Table, column: int, trace: ArrivalTrace) -> None:
    from wpmec_gym.traces.times import is_numeric, read_times  # Loads pandas.

    mark = trace.decimal or ("," if is_numeric(table, column) and "," in "".join(table.cells(column)) else ".")
    steps = np.diff(read_times(table, column, trace, mark))
    uneven = (steps <= 0) | (np.abs(steps - steps[:1]) > 0.05 * steps[:1])
    if uneven.any():
        problem = "breaks the rows' even steps: name an event log's time column with time, or set index_column=true"
        raise table.error(int(uneven.argmax()) + 1, column, problem)


def _looks_like_a_clock(cells: list[str]) -> bool:
    """Whether the cells rise in even steps, from zero, from one, from an epoch time or for many rows."""
    try:
        values = np.array([float(cell.replace(",", ".")) for cell in cells[:1000]])
    except ValueError:
        return False
    steps = np.diff(values)
    even = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)
    return bool(even and (values[0] == 0 or values[0] == 1 == steps[0] or values[0] > 6e8 or len(steps) > 6))


def user_columns(table: Table, trace: ArrivalTrace) -> list[int]:
    """The columns that ``trace`` names, or else all but those that are named as an index or a clock."""
    names = [plain(name) for name in table.names or [""] * table.width]
    named = table.names is not None and table.width > 1
    labels = [
        j
        for j, name in enumerate(names)
        if named and (_CLOCK.fullmatch(name) or _INDEX.fullmatch(name) or (j == 0 and not name))
    ]
    if trace.columns is not None:
        columns = [table.find("columns", column) for column in trace.columns]
    elif trace.index_column is None:
        columns = [j for j in range(table.width) if j not in labels]
    else:
        columns = [j for j in range(trace.index_column, table.width) if j not in labels or not j]
    if trace.index_column is not None:
        return columns
    for column in (j for j in labels if j not in columns):
        for row in (row for row, cell in enumerate(table.cells(column)) if not is_value(cell)):
            raise table.error(row, column, "is not a row's number or time: remove the row, or set index_column=true")
        if _CLOCK.fullmatch(names[column]):
            _check_even_steps(table, column, trace)
    if trace.columns is None and len(columns) > 1 and _looks_like_a_clock(table.cells(columns[0])):
        stems = [names[j].rstrip("0123456789") for j in columns[:2]]
        if not (named and stems[0] == stems[1]):
            problem = "starts a column that rises in even steps, so it may be no user's: set index_column or columns"
            raise table.error(0, columns[0], problem)
    return columns
