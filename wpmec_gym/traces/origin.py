"""The record of how a trace was read, which ``wpmec inspect`` shows."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.table import Table
from wpmec_gym.traces.options import Column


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
    held: int = 0  # missing values that repeat the user's last one
    slot_duration: float | None = None  # seconds of a log that make one slot
    user_names: list[str] | None = None
    samples: list[int] | None = None  # of each user, in a log or a channel trace
    coverage: list[float] | None = None  # the share of the slots in which each has one


def origin_of(table: Table, read_as: str, columns: Sequence[int], **counts: Any) -> Origin:
    taken = columns if isinstance(columns, range) else set(columns)
    used = [*map(table.name, columns)] if table.names else columns
    ignored = [table.name(column) for column in range(table.width) if column not in taken]
    where = table.format, table.variable, table.names, table.line(0), table.height
    return Origin(read_as, *where, used, ignored, **counts)


def warn_of_skips(path: PathLike, origin: Origin) -> None:
    if origin.skipped:
        what = "event" if origin.read_as == "event log" else "slot"
        warnings.warn(f"{path}: skipped {origin.skipped:,} {what}(s) with a lost sample", stacklevel=3)
