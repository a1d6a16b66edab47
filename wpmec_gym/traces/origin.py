"""What reading arrivals and reading channels share: opening a trace's table, and the record of what was read."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.formats import Content
from wpmec_gym.files.numbers import parse_numbers, refuse, refuse_words
from wpmec_gym.files.table import Table
from wpmec_gym.files.table_files import read_table
from wpmec_gym.files.table_layout import Layout
from wpmec_gym.traces.options import ArrivalTrace, Column, Trace

MAX_CELLS = 10**8  # slots × users of the result


@dataclass(frozen=True)
class Origin:
    """How a file was read."""

    read_as: str  # such as "event log"
    format: str
    variable: str | None = None  # the array or sheet
    header: list[str] | None = None
    first_row: int | None = None  # the line of the first row of data, from one
    rows: int | None = None  # of data that were used
    used: Sequence[Column] = field(default_factory=list)  # columns, or variables
    ignored: list[Column] = field(default_factory=list)
    skipped: int = 0  # events or slots with a lost sample
    filled: int = 0  # empty cells and missing bins that count as zero


def origin_of(table: Table, read_as: str, columns: Sequence[int], skipped: int = 0, filled: int = 0) -> Origin:
    taken = columns if isinstance(columns, range) else set(columns)
    used = [*map(table.name, columns)] if table.names else columns
    ignored = [table.name(column) for column in range(table.width) if column not in taken]
    where = table.format, table.variable, table.names, table.line(0), table.height
    return Origin(read_as, *where, used, ignored, skipped, filled)


def warn_of_skips(path: PathLike, origin: Origin) -> None:
    if origin.skipped:
        what = "event" if origin.read_as == "event log" else "slot"
        warnings.warn(f"{path}: skipped {origin.skipped:,} {what}(s) with a lost sample", stacklevel=3)


def open_table(
    content: Content, trace: Trace, columns: Sequence[Column | None], keep_empty: bool, usual: Sequence[str] = ()
) -> Table:
    layout = {option.name: getattr(trace, option.name) for option in fields(Layout) if option.name != "keep_empty"}
    wanted = [name for name in columns if isinstance(name, str)]
    return read_table(content, wanted, Layout(**layout, keep_empty=keep_empty), usual)


def skip_rows(table: Table, lost: np.ndarray) -> Table:
    if lost.all():
        raise InputError("every row has an empty or missing value, so none is left")
    return table.keeping(~lost) if lost.any() else table


def amounts(table: Table, columns: Sequence[int], trace: ArrivalTrace, decimal: str) -> tuple[np.ndarray, int]:
    """Sizes or counts, (rows, columns), and how many were missing. Those are zero, or NaN if they are to be skipped."""
    values = parse_numbers(table, columns, decimal, by_column=bool(trace.row_per_user))
    refuse_words(table, columns, np.isinf(values), decimal)
    refuse(table, columns, values < 0, "is negative")
    missing = np.isnan(values)
    if trace.missing == "error":
        hint = ", or remove the row if it holds units" if missing[0].all() else ""
        refuse(table, columns, missing, f'is an empty or missing value: set missing="zero" to count it as 0{hint}')
    if trace.missing == "zero":
        np.copyto(values, 0.0, where=missing)
    return values, int(np.count_nonzero(missing))


def check_cells(slots: float, users: int) -> None:
    if slots * users > MAX_CELLS:
        raise InputError(
            f"{slots:,.0f} slots of {users} users are above the limit of {MAX_CELLS:,} values: "
            "check slot_duration and the times"
        )
