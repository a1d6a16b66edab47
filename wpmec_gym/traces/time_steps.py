"""Checking a table's column of times: its rows must follow each other in even steps, of the stated length."""

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.table import Table, plain
from wpmec_gym.traces.options import ArrivalTrace, Trace
from wpmec_gym.traces.times import MICROSECONDS, is_numeric, read_times, stated_unit

MAX_CELLS = 10**8  # slots × users of the result
_JITTER = 0.05  # of a step


def check_cells(slots: float, users: int) -> None:
    if slots * users > MAX_CELLS:
        raise InputError(
            f"{slots:,.0f} slots of {users} users are above the limit of {MAX_CELLS:,} values: "
            "check slot_duration and the times"
        )


def _whole_steps(steps: np.ndarray, step: float) -> np.ndarray | None:
    """How many of ``step`` each is, if they are all whole multiples."""
    counts = np.rint(steps / step).astype(np.int64)
    return counts if counts.min() > 0 and np.abs(steps / step - counts).max() <= _JITTER else None


def even_slots(times: np.ndarray) -> tuple[np.ndarray, float | None] | None:
    """The slot of each of a log's times, and its seconds, if they lie on an even grid and fill most of it."""
    if len(steps := np.diff(moments := np.unique(times))) == 0:
        return times, None
    counts = _whole_steps(steps, step := float(np.quantile(steps, 0.5, method="lower")))
    if counts is None or counts.mean() > 2:
        return None
    return np.append(0, counts.cumsum())[np.searchsorted(moments, times)], step / 1e6


def _step_fits(table: Table, column: int, step: float, row_duration: float, trace: Trace) -> bool:
    """Whether a step, in microseconds, may be ``row_duration``. Bare numbers may be in any unit, or count the rows."""
    units = [1.0]
    if is_numeric(table, column) and not (trace.time_unit or stated_unit(table, column)):
        if step == 1e6 and len(table.cell(0, column).partition(".")[0]) < 9:
            return True
        units = [unit / 1e6 for unit in MICROSECONDS.values()]
    counts = any(word in plain(str(table.name(column))) for word in ("slot", "step"))
    return counts or any(abs(step * unit / 1e6 / row_duration - 1) <= _JITTER for unit in units)


def _step_between_gaps(steps: np.ndarray, row_duration: float | None) -> float:
    """The length of a bin, where some have no row."""
    counts = None if row_duration is None else _whole_steps(steps, 1e6 * row_duration)
    if row_duration is not None and counts is not None and np.gcd.reduce(counts) == 1:
        return 1e6 * row_duration
    return float(np.median(steps[steps <= (1 + 2 * _JITTER) * steps.min()]))


def row_bins(table: Table, column: int, trace: Trace, ignoring: str, is_log: bool = True) -> np.ndarray | None:
    """Each row's bin if some bins have no row and ``missing`` allows that, and None if the rows follow each other.

    ``ignoring`` is the option that turns this check off, and ``is_log`` says whether the table may be a log.
    """
    arrivals, row_duration = isinstance(trace, ArrivalTrace), getattr(trace, "row_duration", None)
    commas = table.typed(column, "iuf") is None and is_numeric(table, column)
    commas = commas and any("," in "".join(cells) for cells in table.batches([column]))
    steps = np.diff(read_times(table, column, trace, trace.decimal or ("," if commas else ".")))
    if not len(steps):
        return None
    step, bins = float(steps[0]), None
    uneven = (steps <= 0) | (steps < (1 - _JITTER) * step) | (steps > (1 + _JITTER) * step)
    months = 27.9 <= steps.min() / MICROSECONDS["days"] <= steps.max() / MICROSECONDS["days"] <= 31.1
    if uneven.any() and not months:
        counts = _whole_steps(steps, step := _step_between_gaps(steps, row_duration)) if steps.min() > 0 else None
        if counts is None or trace.missing not in (("zero",) if arrivals else ("skip", "hold")):
            gap = 'missing="zero" if the bins with no row had no tasks'
            log = "if this is an event log, name its time column with time and its sizes with size"
            if not arrivals:
                gap = 'missing="hold" or missing="skip" if rows were lost'
                log = f"if this is a log of packets, set time={table.name(column)!r} and slot_duration"
            ways = (
                [f"set {gap}"] * (counts is not None) + [log] * is_log + [f"if the times do not matter, set {ignoring}"]
            )
            row = int((uneven if counts is None else counts > 1).argmax()) + 1
            raise table.error(row, column, f"breaks the rows' even steps: {'; '.join(ways)}")
        bins = np.append(0, counts.cumsum())
    if row_duration is not None and not _step_fits(table, column, step, row_duration, trace):
        problem = f"shows that the file steps by {step / 1e6:g} s, but row_duration is {row_duration:g}: correct it"
        raise table.error(1, column, problem + ", or set time_unit" * is_numeric(table, column))
    return bins
