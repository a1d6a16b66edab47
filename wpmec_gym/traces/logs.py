"""A log has a row for each task or packet. This finds each row's user and slot, for arrivals and channels alike."""

import re
import unicodedata
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import MAX_USERS
from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.numbers import refuse
from wpmec_gym.files.table import MAYBE_DAYS, Table, plain
from wpmec_gym.traces.options import ArrivalTrace, Trace
from wpmec_gym.traces.time_steps import check_cells, even_slots
from wpmec_gym.traces.times import date_column, is_numeric, read_times
from wpmec_gym.traces.times_and_totals import TOTAL

_MAX_NAMES = 10_000  # Counting users stops here.


@dataclass(frozen=True, eq=False)
class Users:
    names: list[str]
    of_rows: np.ndarray

    def facts(self, sampled: np.ndarray) -> dict[str, Any]:
        """For an ``Origin``, from the (slots, users) that have a sample."""
        samples = np.bincount(self.of_rows, minlength=len(self.names))
        return {"user_names": self.names, "samples": samples.tolist(), "coverage": sampled.mean(axis=0).tolist()}


def whole_rows(table: Table, roles: dict[str, int], trace: Trace, what: str) -> Table:
    """Leave out the rows that lack a value in one of these columns, or refuse them."""
    lost = np.zeros(table.height, bool)
    for role, column in roles.items():
        lost |= table.missing(column)
        if trace.time is None or trace.missing not in ("skip", "hold"):  # Without times, later rows would move.
            remedy = '; set missing="skip" to leave it out' * (trace.time is not None)
            refuse(table, [column], lost, f"is an empty or missing value: every {what} needs a {role}{remedy}")
    if lost.all():
        raise InputError("every row has an empty or missing value, so none is left")
    return table.keeping(~lost) if lost.any() else table


def _labels(cells: list[str]) -> dict[str, str]:
    """The user that each spelling stands for. 7.0 is 7, and an accent may be stored in two ways."""
    spellings: dict[str, str] = {}
    labels = {
        cell: spellings.setdefault(unicodedata.normalize("NFC", label), label)
        for cell in sorted(cells)
        for label in [re.sub(r"^(\d+)[.,]0+$", r"\1", cell)]
    }
    alike: dict[str, str] = {}
    for label in spellings.values():
        if (other := alike.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)) != label:
            warnings.warn(
                f"{other!r} and {label!r} are read as two users: spell them alike if they are one", stacklevel=6
            )
    return labels


def _natural(label: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(30), label.casefold()), label


def read_users(table: Table, column: int, trace: Trace) -> Users:
    """Users in the natural order of their names."""
    events = isinstance(trace, ArrivalTrace) and trace.time is not None
    count = getattr(trace, "num_users", None) if events else None
    remedy = "leave out user, and set num_users" if events else "keep only the rows of those that you study"
    if (found := table.distinct(column, _MAX_NAMES)) is None:
        raise InputError(f"the log has over {_MAX_NAMES:,} users: {remedy}")
    labels = _labels(found[0])
    names = sorted(set(labels.values()), key=_natural)
    if len(names) > (count or MAX_USERS):
        raise InputError(f"the log has {len(names):,} users, above {count or MAX_USERS}: {remedy}")
    order = {label: index for index, label in enumerate(names)}
    if count and len(names) < count:  # Some users are silent, and only their numbers can say which.
        numbers = [int(label) for label in names if label.isdecimal()]
        base = int(count in numbers)
        if len(numbers) < len(names) or max(numbers) - base >= count or (0 in numbers) == base:
            raise InputError(
                f"the log has {len(names)} users, and num_users is {count}: it does not say which are silent"
            )
        order, names = {label: int(label) - base for label in names}, [str(base + user) for user in range(count)]
    return Users(names, np.array([order[labels[cell]] for cell in found[0]], np.uint8)[found[1]])


def rows_by_user(users: Users, trace: Trace, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The rows as (slots, ``kept`` users), where each user's rows are its slots in order."""
    counts = np.bincount(users.of_rows)
    starts, counts, names = (counts.cumsum() - counts)[kept], counts[kept], np.array(users.names)[kept].tolist()
    if counts.min() < counts.max():
        if TOTAL.fullmatch(plain(shortest := names[counts.argmin()])):
            raise InputError(f"the user {shortest!r} may be a row of totals: remove it")
        warnings.warn(
            f"{trace.path}: user {shortest!r} has only {counts.min():,} row(s), so the trace ends "
            f"there, and {counts.sum() - counts.min() * len(counts):,} of the other users' rows are left out",
            stacklevel=6,
        )
    return np.argsort(users.of_rows, kind="stable")[np.add.outer(np.arange(counts.min()), starts)]


def time_columns(table: Table, column: int, trace: Trace) -> tuple[list[int], list[int]]:
    """The columns that a log's times are read from, and those of them that have a decimal mark."""
    return [column, *date_column(table, column, trace)], [column] * is_numeric(table, column)


def log_times(table: Table, column: int, trace: Trace, decimal: str) -> np.ndarray:
    """Microseconds since the first row in time."""
    if table.units and table.units[column] == MAYBE_DAYS and trace.time_unit is None:
        problem = 'may count days, as pandas writes durations: set time_unit="days" if so, and else time_unit="s"'
        raise table.error(table.height - 1, column, problem)
    dated = [j for j in table.index if table.typed(j, "Mm") is not None and table.typed(column, "Mm") is None]
    if dated and isinstance(trace.time, int):  # In text, an index comes first.
        raise InputError(
            f"time is column {column}, {table.name(column)!r}, but the times are in the file's index, which comes "
            f"last: set time={table.name(dated[0])!r}"
        )
    return read_times(table, column, trace, decimal)


def into_slots(times: np.ndarray, users: int, trace: Trace) -> tuple[np.ndarray, float | None]:
    """Each row's slot, in place of its time, and a slot's seconds. Times in even steps need no ``slot_duration``."""
    if trace.slot_duration is None:
        if (found := even_slots(times)) is None:
            raise InputError("the times are not in even steps: set slot_duration to the seconds that make one slot")
        check_cells(found[0].max() + 1, users)
        return found
    duration = round(trace.slot_duration * 1e6, 6)
    check_cells(times.max() // duration + 1, users)
    return np.floor_divide(times, duration, out=times, casting="unsafe"), trace.slot_duration
