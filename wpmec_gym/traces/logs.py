"""An event log, with a row for each task, as the amount that arrives in each slot."""

import re
import unicodedata
import warnings

import numpy as np

from wpmec_gym.checks.arrays import MAX_USERS
from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.numbers import decimal_mark, refuse
from wpmec_gym.files.table import Table
from wpmec_gym.traces.options import ArrivalTrace
from wpmec_gym.traces.origin import Origin, amounts, check_cells, origin_of, skip_rows
from wpmec_gym.traces.times import date_column, is_numeric, read_times

_MAX_NAMES = 10_000  # Counting users stops here.
_BATCH = 2**14  # events


def _labels(names: set[str]) -> dict[str, str]:
    """The user that each spelling stands for. 7.0 is 7, and an accent may be stored in two ways."""
    spellings: dict[str, str] = {}
    labels = {
        cell: spellings.setdefault(unicodedata.normalize("NFC", label), label)
        for cell in sorted(names)
        for label in [re.sub(r"^(\d+)[.,]0+$", r"\1", cell)]
    }
    alike: dict[str, str] = {}
    for label in spellings.values():
        if (other := alike.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)) != label:
            warnings.warn(
                f"{other!r} and {label!r} are read as two users: spell them alike if they are one", stacklevel=6
            )
    return labels


def _users(table: Table, column: int, count: int | None) -> tuple[np.ndarray, int]:
    """Each event's user, numbered in the natural order of the names."""
    names: set[str] = set()
    for cells in table.batches([column]):
        names.update(cells)
        if len(names) > _MAX_NAMES:
            raise InputError(f"the log has over {_MAX_NAMES:,} users: leave out user, and set num_users")
    labels = _labels(names)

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
    return np.fromiter((order[labels[cell]] for cell in table.cells(column)), np.uint8, table.height), count or len(
        order
    )


def _whole_events(table: Table, columns: dict[str, int], trace: ArrivalTrace) -> Table:
    """Leave out the events that lack a value, or refuse them."""
    lost = np.zeros(table.height, bool)
    for role, column in columns.items():
        if trace.missing == "skip":
            lost |= table.missing(column)
        elif role != "size":
            problem = f'is an empty or missing value: every event needs a {role}; set missing="skip" to leave it out'
            refuse(table, [column], table.missing(column), problem)
    return skip_rows(table, lost)


def from_events(logged: Table, trace: ArrivalTrace) -> tuple[np.ndarray, Origin]:
    if trace.slot_duration is None or trace.slot_duration < 1e-6:
        raise InputError("an event log needs slot_duration, in seconds, of at least a microsecond")
    roles = {"time": trace.time, "size": trace.size, "user": trace.user}
    columns = {role: logged.find(role, column) for role, column in roles.items() if column is not None}
    table, time, size = (
        _whole_events(logged, columns, trace),
        columns["time"],
        [columns["size"]] if "size" in columns else [],
    )
    decimal = trace.decimal or decimal_mark(table, [time] * is_numeric(table, time) + size)
    times = read_times(table, time, trace, decimal)
    sizes, zeros = amounts(table, size, trace, decimal) if size else (None, 0)
    # Ties go by size, so the file's order never matters.
    order = np.argsort(times, kind="stable") if sizes is None else np.lexsort((sizes[:, 0], times))
    users, count = None, trace.num_users or 1
    if "user" in columns:
        users, count = _users(table, columns["user"], trace.num_users)
    duration = round(trace.slot_duration * 1e6, 6)
    check_cells(slots := times.max() // duration + 1, count)
    totals = np.zeros((int(slots), count))
    for start in range(0, len(order), _BATCH):
        events = order[start : start + _BATCH]
        owners = np.arange(start, start + len(events)) % count if users is None else users[events]
        np.add.at(
            totals, ((times[events] // duration).astype(np.int64), owners), 1.0 if sizes is None else sizes[events, 0]
        )
    used = [*columns.values(), *date_column(table, time, trace)]
    return totals, origin_of(table, "event log", used, skipped=logged.height - table.height, filled=zeros)
