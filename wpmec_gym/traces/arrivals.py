"""Task arrivals from a table of slots, an event log or a series of counts."""

from typing import Any

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.formats import open_content
from wpmec_gym.files.numbers import decimal_mark
from wpmec_gym.files.table import Table
from wpmec_gym.files.text import naming
from wpmec_gym.traces.columns import choose_cells
from wpmec_gym.traces.options import ArrivalTrace
from wpmec_gym.traces.origin import Origin, amounts, check_cells, open_table, origin_of, warn_of_skips

_BATCH = 2**14  # slots


def read_arrivals(path: PathLike, **options: Any) -> np.ndarray:
    """Bits that arrive, (slots, users), from a table or an array with a row for each slot and a column for each user.

    For an event log, name its ``time`` column, and perhaps ``size`` and ``user``, and give ``slot_duration``.
    For a series of counts, give ``row_duration`` and ``slot_duration``. ``bits_per_unit`` scales any of them.
    docs/data.md lists every format and option. A file that can be read in two ways raises an error that names the
    row and the option that settles it.
    """
    arrivals, origin = load_arrivals(ArrivalTrace(**{"path": path, **options}))
    warn_of_skips(path, origin)
    return arrivals


def load_arrivals(trace: ArrivalTrace) -> tuple[np.ndarray, Origin]:
    columns = trace.time, trace.size, trace.user, *(trace.columns or ())
    keep_empty = trace.missing != "error" and trace.time is None
    table = open_table(open_content(trace.path, trace.member), trace, columns, keep_empty, trace.USUAL_NAMES)
    with naming(trace.path):
        if trace.time is None:
            values, origin = _from_rows(table, trace)
        else:
            from wpmec_gym.traces.logs import from_events  # Loads pandas.

            values, origin = from_events(table, trace)
    values *= trace.bits_per_unit
    return values, origin


def _from_rows(table: Table, trace: ArrivalTrace) -> tuple[np.ndarray, Origin]:
    table, columns, bins = choose_cells(table, trace)
    values, missing = amounts(table, columns, trace, trace.decimal or decimal_mark(table, columns))
    values, skipped = values.T if trace.row_per_user else values, 0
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
        raise InputError("a series needs both row_duration and slot_duration; an event log needs time")
    if trace.row_duration is not None and trace.slot_duration is not None:
        values = _into_slots(values, trace.slot_duration / trace.row_duration)
    if values.shape[1] < (trace.num_users or 1):
        check_cells(len(values), trace.num_users or 1)
        values = np.repeat(values, trace.num_users or 1, axis=1)
    kind = ("series" if trace.row_duration else "table") + " with a row for each user" * bool(trace.row_per_user)
    return np.ascontiguousarray(values), origin_of(table, kind, columns, skipped, missing)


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
