"""Columns of times or totals that would pass for a user's.

A load may rise as a clock does, and a user may have any name. So a column is refused only on strong evidence, and one
that leaves a doubt is read with a warning.
"""

import re
import warnings
from collections.abc import Sequence
from itertools import islice

import numpy as np

from wpmec_gym.files.headers import CLOCK
from wpmec_gym.files.rows import is_time
from wpmec_gym.files.table import MAYBE_DAYS, Table, plain, words
from wpmec_gym.traces.options import ArrivalTrace, Trace
from wpmec_gym.traces.times import stated_unit, unit_named

TOTAL = re.compile(r"(?:grand)?total|sum")
_SAMPLE = 2**14  # cells that show whether a column rises
_MANY, _VERY_MANY = 7, 20  # rises with no fall: too many for chance, and too many for a ramp that was typed
_UNITS = r"(?: (?:in )?(?:[mnuµ]?s|m?secs?|seconds|min|minutes|h|utc))?"
_MOMENTS = "arrival|start|begin|end|finish|submit|submission|release|event|request|creation|sim|simulation|frame"
_TIME_NAME = re.compile(rf"(?:(?:.* )?(?:timestamp|date ?time|date|(?:{_MOMENTS}) time)|time|.*ed at|.* ts){_UNITS}")
_TIME_HINT = re.compile(r"(?:.* )?(?:time\w*|t|ts|when|start|arrival|zeit)(?: .*)?")
_UNIT_NAME = re.compile(r"(?:.* )?(?:sec|second|minute|hour|day)s?(?: .*)?")


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def first_rows(table: Table, columns: Sequence[int]) -> np.ndarray:
    """A sample of some columns, with NaN for all but plain numbers."""
    rows = min(max(_SAMPLE // len(columns), 32), 1000)
    cells = islice((cell for batch in table.batches(columns) for cell in batch), rows * len(columns))
    values = np.fromiter(map(_number, cells), float).reshape(-1, len(columns))
    values[np.isinf(values)] = np.nan
    return values


def _is_even(steps: np.ndarray) -> bool:
    return bool(len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _is_erratic(steps: np.ndarray) -> bool:
    """Whether steps grow and shrink as the gaps between events do, and those of a ramp or a curve do not."""
    changes = np.diff(steps)
    return bool(min(changes.clip(0).sum(), -changes.clip(None, 0).sum()) > 0.25 * steps.sum())


def _are_epoch_times(values: np.ndarray) -> bool:
    close = 0 < np.ptp(values) < 0.01 * values[0]
    return bool(close and any(1e9 < values[0] / scale < 2.2e9 for scale in (1, 1e3, 1e6, 1e9)))


def is_named_clock(table: Table, column: int) -> bool:
    """Whether a name such as arrival_time and the values agree that a column gives its rows' times."""
    name = words(str(table.name(column)))
    if not (_TIME_NAME.fullmatch(name) or re.fullmatch(rf".* time{_UNITS}", name)):
        return False
    values = first_rows(table, [column])[:, 0]
    if np.isnan(values).all():  # Dates.
        return True
    steps = np.diff(values)
    return bool((steps > 0).all() if _TIME_NAME.fullmatch(name) else values[0] == 0 and _is_even(steps))


def holds_times(table: Table, column: int) -> bool:
    """Whether a column holds dates or durations, or else epoch times that rise beside much smaller numbers."""
    if is_time(table.cell(0, column)) or (column in table.index and stated_unit(table, column)):
        return True
    values, others = first_rows(table, [column])[:, 0], [j for j in range(min(table.width, 9)) if j != column]
    if table.units and table.units[column] == MAYBE_DAYS and values[0] < 1 and (np.diff(values) > 0).all():
        return True
    if table.names and not plain(table.names[column]) and (values % 1 > 0).any() and (np.diff(values) > 0).all():
        return True  # An index with fractions does not number the rows.
    rising = _are_epoch_times(values) if len(values) > 1 else _are_epoch_times(np.append(values, values + 1))
    return bool(rising and (np.diff(values) >= 0).all() and not (first_rows(table, others)[0] > values[0] / 30).any())


def _states_a_time_unit(table: Table, column: int) -> bool:
    """As "t_req (ms)" does, and "load (bit/s)" does not."""
    *name, last = words(str(table.name(column)).replace("/", " per ")).split(" ")
    unit = words(table.units[column]) if table.units and table.units[column] != MAYBE_DAYS else ""
    return bool(unit_named(unit) or (name and "per" not in name and unit_named(last)))


class _Evidence:
    """What the first rows of the users' columns show. A verdict is a reason, and whether it is beyond doubt."""

    def __init__(self, table: Table, columns: Sequence[int]) -> None:
        self.names = [table.names[j] if table.names else "" for j in columns]
        self.timed = [bool(table.names) and _states_a_time_unit(table, j) for j in columns]
        self.values = first_rows(table, columns)
        self.steps = np.diff(self.values, axis=0)
        self.whole = (self.values % 1 == 0).all(axis=0)
        self.rises = np.where((self.steps >= 0).all(axis=0), (self.steps > 0).sum(axis=0), 0)
        self.alone = len(columns) == 1

    def _is_numbered(self, at: int) -> bool:
        """As one of u1, u2 and u3 is."""
        pair = self.names[max(at - 1, 0) :][:2]
        return not self.alone and any(pair) and len({plain(name).rstrip("0123456789") for name in pair}) == 1

    def by_name(self, at: int) -> tuple[str, bool] | None:
        name, rises = self.names[at], self.rises[at]
        if _TIME_NAME.fullmatch(words(name)) or (rises and CLOCK.fullmatch(plain(name))):
            return "is named as times", True
        if rises and self.timed[at]:
            return "rises in a unit of time", True
        hinted = _TIME_HINT.fullmatch(words(name))
        if rises > 1 and (hinted or _UNIT_NAME.fullmatch(words(name))):
            events = hinted and rises >= _MANY and _is_erratic(self.steps[:, at])
            return "is named as times", bool(events or self.values[0, at] in (0, 1))
        if TOTAL.fullmatch(plain(name)) and len(self.names) > 2:
            others = self.values.sum(axis=1) - self.values[:, at]
            return "is named as totals", np.allclose(self.values[:, at], others, rtol=1e-2, atol=0)
        return None

    def by_size(self, at: int) -> tuple[str, bool] | None:
        if not _are_epoch_times(self.values[:, at]):
            return None
        beside_its_like = (self.values[0] > self.values[0, at] / 30).all()  # Or alone.
        return "looks like epoch times", bool(not beside_its_like or (self.alone and self.rises[at] > 1))

    def among_bits(self, at: int) -> tuple[str, bool] | None:
        (start, *_), steps, rises = self.values[:, at], self.steps[:, at], self.rises[at]
        first, even = not at and not self.alone, _is_even(steps)
        if first and even and (start == 0 or start == 1 == steps[0] or start > 6e8 or rises >= _MANY):
            return "rises in even steps", True
        fractions = not self.whole[at] and self.whole.sum() == len(self.whole) - 1  # Bits are whole, and times are not.
        unnamed = not self.names[at]
        if rises >= _MANY and _is_erratic(steps):
            return "only rises", fractions or (unnamed and rises >= _VERY_MANY)
        if rises > 1 and first and fractions and start < 3 * steps.mean() and rises < _MANY:
            return "only rises", unnamed
        doubtful = rises > 2 and len(steps) >= _MANY and (unnamed or start < 3 * steps[:_MANY].mean())
        return ("only rises", False) if doubtful and (self.alone or not self.rises.all()) else None

    def among_gains(self, at: int) -> tuple[str, bool] | None:
        """A user who comes nearer has a gain that only rises too, but it is mostly tiny, or negative in decibels."""
        values, steps = self.values[:, at], self.steps[:, at]
        if self.rises.all() or self.rises[at] < 2 or values[0] < 0 or values[-1] < 0.1:
            return None
        others = np.delete(self.values, at, axis=1)
        apart = self.rises[at] >= _MANY and (others < 1e-3).all()
        if not at and _is_even(steps) and (values[0] == 0 or values[0] == 1 == steps[0] or apart):
            return "rises in even steps", True
        return ("only rises", bool(apart) and _is_erratic(steps)) if self.rises[at] >= _MANY else None

    def verdict(self, at: int, arrivals: bool) -> tuple[str, bool] | None:
        if self._is_numbered(at):
            return None
        found = [self.by_name(at), self.by_size(at), self.among_bits(at) if arrivals else self.among_gains(at)]
        return max(filter(None, found), key=lambda verdict: verdict[1], default=None)


def check_users(table: Table, columns: Sequence[int], trace: Trace, has_clock: bool = False) -> None:
    """Raise at a column that is no user's, and warn of the first that may not be."""
    evidence, arrivals, doubts = _Evidence(table, columns), isinstance(trace, ArrivalTrace), []
    for at, column in enumerate(columns):
        if verdict := evidence.verdict(at, arrivals):
            reason, certain = verdict
            log = "name its time column with time and its sizes with size" if arrivals else "set time and slot_duration"
            ways = [f"if this is a log, {log}"] * ("totals" not in reason) + ["if not, set columns to the users'"]
            ways += ["index_column=true leaves this column out"] * (not column) + ["index_column=false keeps it"]
            problem = (
                f"starts a column that {reason}, so it may be no user's: {'; '.join(ways).removeprefix('if not, ')}"
            )
            if certain:
                raise table.error(0, column, problem)
            if not (has_clock and reason == "only rises"):
                doubts.append((column, problem))
    if doubts:
        warnings.warn(f"{trace.path}: {table.error(0, *doubts[0])}. It is read as a user's.", stacklevel=2)
