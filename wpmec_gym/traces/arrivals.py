"""Task arrivals from a table of slots, an event log or a series of counts."""

import re
from typing import Any

import numpy as np

from wpmec_gym.arrays import MAX_USERS
from wpmec_gym.errors import InputError
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.numbers import decimal_mark, read_numbers
from wpmec_gym.files.storage import naming
from wpmec_gym.files.tables import MISSING, Layout, Table, read_table
from wpmec_gym.traces.labels import user_columns
from wpmec_gym.traces.options import ArrivalTrace

MAX_CELLS = 10**8  # slots × users of the result


def read_arrivals(path: PathLike, **options: Any) -> np.ndarray:
    """Bits that arrive, (slots, users), from a text table with a row for each slot and a column for each user.

    For an event log, name its ``time`` column, and perhaps ``size`` and ``user``, and give ``slot_duration``.
    For a series of counts, give ``row_duration`` and ``slot_duration``. ``bits_per_unit`` scales any of them.
    docs/data.md lists every option. A file that can be read in two ways raises an error that names the row and
    the option that settles it.
    """
    return load_arrivals(ArrivalTrace(**{"path": path, **options}))


def load_arrivals(trace: ArrivalTrace) -> np.ndarray:
    wanted = [name for name in (trace.time, trace.size, trace.user, *(trace.columns or ())) if isinstance(name, str)]
    layout = {name: getattr(trace, name) for name in ("delimiter", "decimal", "encoding", "header", "skip_rows")}
    table = read_table(trace.path, wanted, Layout(**layout, keep_empty=trace.missing == "zero" and trace.time is None))
    with naming(trace.path):
        return trace.bits_per_unit * (_from_rows(table, trace) if trace.time is None else _from_events(table, trace))


def _amounts(table: Table, column: int, trace: ArrivalTrace, decimal: str) -> np.ndarray:
    values = read_numbers(
        table, column, decimal, 0.0 if trace.missing == "zero" else None, ': set missing="zero" to count it as 0'
    )
    if (values < 0).any():
        raise table.error(int((values < 0).argmax()), column, "is negative")
    return values


def _check_cells(slots: float, users: int) -> None:
    if slots * users > MAX_CELLS:
        raise InputError(
            f"{slots:,.0f} slots of {users} users are above the limit of {MAX_CELLS:,} values: "
            "check slot_duration and the times"
        )


def _from_rows(table: Table, trace: ArrivalTrace) -> np.ndarray:
    columns = user_columns(table, trace)
    if not columns:
        raise InputError("no column is left for the users: check columns and index_column")
    decimal = trace.decimal or decimal_mark(table, columns)
    values = np.stack([_amounts(table, column, trace, decimal) for column in columns], axis=1)
    if trace.num_users not in (None, len(columns)):
        if len(columns) > 1:
            raise InputError(f"the table has {len(columns)} columns, but num_users is {trace.num_users}: set columns")
        values = np.repeat(values / trace.num_users, trace.num_users, axis=1)
    if (trace.row_duration is None) != (trace.slot_duration is None):
        raise InputError("a series needs both row_duration and slot_duration; an event log needs time")
    if trace.row_duration is None or trace.slot_duration is None:
        return values
    rows_per_slot = trace.slot_duration / trace.row_duration
    slots = np.ceil(len(values) / rows_per_slot - 1e-9)
    _check_cells(slots, values.shape[1])
    edges = np.minimum(np.round(np.arange(slots + 1) * rows_per_slot, 9), len(values))
    totals = np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])
    # A row that straddles two slots is shared between them in proportion.
    return np.diff([np.interp(edges, np.arange(len(totals)), total) for total in totals.T]).T.clip(0)


def _users(table: Table, column: int, count: int | None) -> tuple[np.ndarray, int]:
    """Each event's user, numbered in the natural order of the names."""
    cells = table.cells(column)
    labels = {cell: re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in set(cells)}
    for cell in labels:
        if cell.casefold() in MISSING:
            raise table.error(cells.index(cell), column, "is an empty or missing value: every event needs a user")

    def natural(label: str) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(30), label.casefold()), label

    order = {label: index for index, label in enumerate(sorted(set(labels.values()), key=natural))}
    if len(order) > (count or MAX_USERS):
        raise InputError(
            f"the log has {len(order):,} users, above {count or MAX_USERS}: leave out user, and set num_users"
        )
    if count and len(order) < count:  # Some users are silent, and only their numbers can say which.
        numbers = [int(label) for label in order if label.isdecimal()]
        base = int(count in numbers)
        if len(numbers) < len(order) or max(numbers) - base >= count or (0 in numbers) == base:
            raise InputError(
                f"the log has {len(order)} users, and num_users is {count}: it does not say which are silent"
            )
        order = {label: int(label) - base for label in order}
    return np.array([order[labels[cell]] for cell in cells]), count or len(order)


def _from_events(table: Table, trace: ArrivalTrace) -> np.ndarray:
    from wpmec_gym.traces.times import is_numeric, read_times  # Loads pandas.

    if trace.slot_duration is None or trace.slot_duration < 1e-6:
        raise InputError("an event log needs slot_duration, in seconds, of at least a microsecond")
    assert trace.time is not None
    time = table.find("time", trace.time)
    size = [] if trace.size is None else [table.find("size", trace.size)]
    decimal = trace.decimal or decimal_mark(table, [time] * is_numeric(table, time) + size)
    times = read_times(table, time, trace, decimal)
    sizes = _amounts(table, size[0], trace, decimal) if size else np.ones(len(times))
    order = np.lexsort((sizes, times))  # Ties go by size, so the file's order never matters.
    if trace.user is None:
        users, count = np.arange(len(order)) % (trace.num_users or 1), trace.num_users or 1
    else:
        users, count = _users(table, table.find("user", trace.user), trace.num_users)
        users = users[order]
    slots = times[order] // round(trace.slot_duration * 1e6, 6)
    _check_cells(slots[-1] + 1, count)
    cells = slots.astype(np.int64) * count + users
    return np.bincount(cells, sizes[order], int(slots[-1] + 1) * count).reshape(-1, count)
