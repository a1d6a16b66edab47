"""Task arrivals from a table of slots, an event log or a series of counts."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.formats import open_content
from wpmec_gym.files.numbers import decimal_mark, parse_numbers, refuse, refuse_words
from wpmec_gym.files.table import Table
from wpmec_gym.files.text import naming
from wpmec_gym.traces import logs
from wpmec_gym.traces.columns import choose_cells
from wpmec_gym.traces.options import ArrivalTrace
from wpmec_gym.traces.origin import Origin, origin_of, warn_of_skips
from wpmec_gym.traces.time_steps import check_cells

_BATCH = 2**14  # slots or events
_NOT_BITS = re.compile(r"(?i)\W*(?:[kmg]?bytes?|[kmg](?:b|bits?))\W*")


def read_arrivals(path: PathLike, **options: Any) -> np.ndarray:
    """Bits that arrive, (slots, users), from a table or an array with a row for each slot and a column for each user.

    For an event log, name its ``time`` column, and perhaps ``size`` and ``user``, and give ``slot_duration``.
    With ``user`` and ``size`` alone, each user's rows are its slots.
    For a series of counts, give ``row_duration`` and ``slot_duration``. ``bits_per_unit`` scales any of them.
    docs/data.md lists every format and option. A file that can be read in two ways raises an error that names the
    row and the option that settles it.
    """
    arrivals, origin = load_arrivals(ArrivalTrace(**{"path": path, **options}))
    warn_of_skips(path, origin)
    return arrivals


def load_arrivals(trace: ArrivalTrace) -> tuple[np.ndarray, Origin]:
    columns = trace.time, trace.size, trace.user, *(trace.columns or ())
    table = trace.open_table(open_content(trace.path, trace.member), columns)
    with naming(trace.path):
        values, origin = _from_rows(table, trace) if trace.time is None else _from_events(table, trace)
    values *= trace.bits_per_unit
    return values, origin


def _amounts(table: Table, columns: Sequence[int], trace: ArrivalTrace, decimal: str) -> tuple[np.ndarray, int]:
    """Sizes or counts, (rows, columns), and how many were missing. Those are zero, or NaN if they are to be skipped."""
    values = parse_numbers(table, columns, decimal, by_column=bool(trace.row_per_user))
    refuse_words(table, columns, np.isinf(values), decimal, "size" if trace.is_log else "columns")
    refuse(table, columns, values < 0, "is negative")
    missing = np.isnan(values)
    if trace.missing == "error":
        hint = (
            ", or remove the row if it is blank or holds units" if missing[missing.any(axis=1).argmax()].all() else ""
        )
        refuse(table, columns, missing, f'is an empty or missing value: set missing="zero" to count it as 0{hint}')
    if trace.missing == "zero":
        np.copyto(values, 0.0, where=missing)
    if table.units and _NOT_BITS.fullmatch(unit := table.units[columns[0]]) and trace.bits_per_unit == 1:
        warnings.warn(f"{trace.path}: the amounts are in {unit}, but count as bits: set bits_per_unit", stacklevel=5)
    return values, int(np.count_nonzero(missing))


def _from_events(logged: Table, trace: ArrivalTrace) -> tuple[np.ndarray, Origin]:
    if trace.slot_duration is None:
        raise InputError("an event log needs the seconds that make one slot: set slot_duration")
    roles = {role: getattr(trace, role) for role in ("time", "size", "user")}
    roles = {role: logged.find(role, column) for role, column in roles.items() if column is not None}
    needed = {role: column for role, column in roles.items() if role != "size" or trace.missing == "skip"}
    table, size = logs.whole_rows(logged, needed, trace, "event"), [roles["size"]] if "size" in roles else []
    clocks, numeric = logs.time_columns(table, roles["time"], trace)
    decimal = trace.decimal or decimal_mark(table, numeric + size)
    times = logs.log_times(table, roles["time"], trace, decimal)
    sizes, zeros = _amounts(table, size, trace, decimal) if size else (None, 0)
    # Ties go by size, so the file's order never matters.
    order = np.argsort(times, kind="stable") if sizes is None else np.lexsort((sizes[:, 0], times))
    users = logs.read_users(table, roles["user"], trace) if "user" in roles else None
    count = len(users.names) if users else trace.num_users or 1
    slots, duration = logs.into_slots(times, count, trace)
    totals = np.zeros((slots.max() + 1, count))
    for start in range(0, len(order), _BATCH):
        events = order[start : start + _BATCH]
        owners = users.of_rows[events] if users else np.arange(start, start + len(events)) % count
        np.add.at(totals, (slots[events], owners), 1.0 if sizes is None else sizes[events, 0])
    counts = {"skipped": logged.height - table.height, "filled": zeros, **(users.facts(totals > 0) if users else {})}
    return totals, origin_of(table, "event log", [*roles.values(), *clocks[1:]], slot_duration=duration, **counts)


def _by_user(table: Table, trace: ArrivalTrace) -> tuple[np.ndarray, int, Origin]:
    """A log without times."""
    assert trace.user is not None and trace.size is not None
    user, size = table.find("user", trace.user), [table.find("size", trace.size)]
    table = logs.whole_rows(table, {"user": user}, trace, "amount")
    values, missing = _amounts(table, size, trace, trace.decimal or decimal_mark(table, size))
    users = logs.read_users(table, user, trace)
    if trace.num_users not in (None, len(users.names)):
        raise InputError(f"the log has {len(users.names)} users, but num_users is {trace.num_users}")
    values = values[logs.rows_by_user(users, trace), 0]
    return values, missing, origin_of(table, "log of slots", [user, *size], **users.facts(values > 0))


def _from_rows(table: Table, trace: ArrivalTrace) -> tuple[np.ndarray, Origin]:
    bins, skipped = None, 0
    if trace.user is not None:
        values, missing, origin = _by_user(table, trace)
    else:
        table, columns, bins = choose_cells(table, trace)
        values, missing = _amounts(table, columns, trace, trace.decimal or decimal_mark(table, columns))
        values = values.T if trace.row_per_user else values
        kind = ("series" if trace.row_duration else "table") + " with a row for each user" * bool(trace.row_per_user)
        origin = origin_of(table, kind, columns)
    if trace.missing == "skip" and missing:
        lost = np.isnan(values).any(axis=1)
        if lost.all():
            raise InputError("every slot has an empty or missing value, so none is left")
        values, skipped, missing = values[~lost], int(lost.sum()), 0
    if bins is not None:
        check_cells(bins[-1] + 1, values.shape[1])
        whole = np.zeros((bins[-1] + 1, values.shape[1]))
        whole[bins] = values
        values, missing = whole, missing + len(whole) - len(values)
    if trace.num_users is not None and trace.num_users != values.shape[1]:
        if values.shape[1] > 1:
            what = "rows" if trace.row_per_user else "columns"
            hint = ", or row_per_user=true" if len(values) == trace.num_users and not trace.row_per_user else ""
            raise InputError(
                f"the table has {values.shape[1]} {what}, but num_users is {trace.num_users}: set {what}{hint}"
            )
        values /= trace.num_users
    if (trace.row_duration is None) != (trace.slot_duration is None):
        raise InputError(
            "a series needs both row_duration and slot_duration; an event log needs time, and size if it has one"
        )
    if trace.row_duration is not None and trace.slot_duration is not None:
        values = _into_slots(values, trace.slot_duration / trace.row_duration)
    if values.shape[1] < (trace.num_users or 1):
        check_cells(len(values), trace.num_users or 1)
        values = np.repeat(values, trace.num_users or 1, axis=1)
    return np.ascontiguousarray(values), replace(origin, skipped=skipped, filled=missing)


def _into_slots(values: np.ndarray, rows_per_slot: float) -> np.ndarray:
    """Bin a series, which is used up. A row that straddles two slots is shared between them in proportion."""
    if rows_per_slot == 1:
        return values
    check_cells(count := np.ceil(len(values) / rows_per_slot - 1e-9), values.shape[1])
    totals, slots = np.cumsum(values, axis=0, out=values), np.empty((int(count), values.shape[1]))
    step = _BATCH // values.shape[1] + 1
    for start in range(0, len(slots), step):
        edges = np.arange(start, min(start + step, len(slots)) + 1) * rows_per_slot
        share, whole = np.modf(np.minimum(np.round(edges, 9), len(totals)))
        rows = whole.astype(np.int64)
        before, after = totals[rows - 1] * (rows > 0)[:, None], totals[np.minimum(rows, len(totals) - 1)]
        slots[start : start + step] = np.diff((after - before) * share[:, None] + before, axis=0).clip(0)
    return slots
