"""Checking a table's column of times: its rows must follow each other in even steps, of the stated length."""

import numpy as np

from wpmec_gym.files.table import Table, plain
from wpmec_gym.traces.options import ArrivalTrace, Trace
from wpmec_gym.traces.times import MICROSECONDS, is_numeric, read_times, stated_unit

_JITTER = 0.05  # of a step


def _step_fits(table: Table, column: int, step: float, trace: ArrivalTrace) -> bool:
    """Whether a step, in microseconds, may be ``row_duration``. Bare numbers may be in any unit, or count the rows."""
    assert trace.row_duration is not None
    units = [1.0]
    if is_numeric(table, column) and not (trace.time_unit or stated_unit(table, column)):
        if step == 1e6 and len(table.cell(0, column).partition(".")[0]) < 9:
            return True
        units = [unit / 1e6 for unit in MICROSECONDS.values()]
    counts = any(word in plain(str(table.name(column))) for word in ("slot", "step"))
    return counts or any(abs(step * unit / 1e6 / trace.row_duration - 1) <= _JITTER for unit in units)


def _step_between_gaps(steps: np.ndarray, row_duration: float | None) -> float:
    """The length of a bin, where some have no row."""
    if row_duration is not None:
        counts = np.rint(steps / (1e6 * row_duration)).astype(np.int64)
        if np.gcd.reduce(counts) == 1 and np.abs(steps / (1e6 * row_duration) - counts).max() <= _JITTER:
            return 1e6 * row_duration
    return float(np.median(steps[steps <= (1 + 2 * _JITTER) * steps.min()]))


def row_bins(table: Table, column: int, trace: Trace) -> np.ndarray | None:
    """Each row's bin if some bins have no row and count as zero, and None if the rows follow each other."""
    options = trace if isinstance(trace, ArrivalTrace) else ArrivalTrace.model_construct(path=trace.path)
    commas = is_numeric(table, column) and any("," in cell for cell in table.cells(column))
    steps = np.diff(read_times(table, column, options, trace.decimal or ("," if commas else ".")))
    if not len(steps):
        return None
    step, bins = float(steps[0]), None
    uneven = (steps <= 0) | (steps < (1 - _JITTER) * step) | (steps > (1 + _JITTER) * step)
    if uneven.any():
        problem, gaps = "breaks the rows' even steps: ", False
        if steps.min() > 0:
            step = _step_between_gaps(steps, options.row_duration)
            counts = np.rint(steps / step).astype(np.int64)
            gaps = counts.min() > 0 and np.abs(steps / step - counts).max() <= _JITTER
            uneven = counts > 1 if gaps else uneven
        if not isinstance(trace, ArrivalTrace):
            if gaps and getattr(trace, "missing", None) == "skip":
                return np.append(0, counts.cumsum())
            problem += (
                'set missing="skip" if rows were lost, or ' * bool(gaps) + "set index_column=true to ignore the times"
            )
        elif gaps and trace.missing == "zero":
            bins = np.append(0, counts.cumsum())
        else:
            problem += 'set missing="zero" if the bins with no row had no tasks, or ' * bool(gaps)
            problem += "name an event log's time column with time; index_column=true ignores the times"
        if bins is None:
            raise table.error(int(uneven.argmax()) + 1, column, problem)
    if options.row_duration is not None and not _step_fits(table, column, step, options):
        problem = f"shows that the file steps by {step / 1e6:g} s, but row_duration is {options.row_duration:g}"
        raise table.error(1, column, f"{problem}: correct it, or set time_unit")
    return bins
