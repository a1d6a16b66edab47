"""Noticing that a table has several users' rows, and a column that says whose each is."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from wpmec_gym.checks.arrays import MAX_USERS
from wpmec_gym.files.rows import is_time, is_value
from wpmec_gym.files.table import MISSING, Table, words
from wpmec_gym.traces.options import ArrivalTrace, Trace

_OWNERS = (
    "user|device|dev|node|sensor|client|function|app|ue|station|sta|mote|tag|beacon|link|host|ap|cell"
    "|sender|source|src|transmitter|tx|mac|ip|addr|address|bssid|imei|imsi|rnti"
)
_IDENTIFIER = re.compile(rf"(?:(?:{_OWNERS}) ?)*(?:ids?|name|no|nr|num|number|eui|mac|addr|address)")
_OWNER = re.compile(rf"(?:{_OWNERS})s?|{_IDENTIFIER.pattern}")
_MEASURE = re.compile(r"\b(?:bits|bytes|size|len|length|rssi?|rsrp|snr|sinr|gain|power|dbm?)\b")
_REMARKS = re.compile(r"\b(?:remark|note|comment|status|(?:week)?day|month)s?\b")


def _share_times(codes: np.ndarray, labels: int, times: np.ndarray | None, least: float) -> bool:
    """Whether each label has a row at ``least`` this share of the times, and hardly ever two."""
    if times is None or len(codes) < least * labels * (times.max() + 1):
        return False
    return len(np.unique(times * labels + codes)) > 0.9 * len(codes)


def _repeated_times(table: Table, clocks: Sequence[int]) -> np.ndarray | None:
    """A number for each row's time, if many rows share theirs."""
    if not clocks:
        return None
    hashes = sum(np.fromiter(map(hash, table.cells(column)), np.int64, table.height) for column in clocks)
    moments = np.unique(hashes)
    return np.searchsorted(moments, hashes) if len(moments) < 0.85 * table.height else None


def _names_users(table: Table, column: int, times: np.ndarray | None, trace: Trace) -> bool | None:
    """True if it surely does, and False if it surely does not. Numbers may be loads, so they need more evidence."""
    name, first = words(str(table.name(column))), table.cell(0, column)
    named, numeric = _OWNER.fullmatch(name), is_value(first) and first.count(".") < 3 and ":" not in first
    if _REMARKS.search(name) or is_time(first) or (numeric and not named and times is None):
        return False
    if (found := table.distinct(column, MAX_USERS)) is None or len(found[0]) == table.height:
        return False
    (labels, codes), count = found, len(found[0])
    if not named and (count == 1 or any(label.casefold() in MISSING for label in labels)):
        return False
    shares = count > 1 and _share_times(codes, count, times, 0.9 if numeric and not named else 0)
    cycles = count > 1 and table.height >= max(2 * count - 1, 4) and (np.diff(codes) % count == 1).mean() >= 0.8
    if not numeric:
        return True if count > 1 and (named or shares) else None if cycles or (count > 1 and trace.is_log) else False
    measured = any(_MEASURE.search(words(other)) for other in table.names or ())
    evident = named and (count > 1 or " " in name or measured) and (measured or _IDENTIFIER.fullmatch(name))
    return True if named and shares else None if shares or (named and cycles) or (evident and name != "id") else False


def check_labels(table: Table, clocks: Sequence[int], amounts: Sequence[int], trace: Trace) -> None:
    """Ask for ``user`` at a column of labels. If ``columns`` is set, only warn, and only where there is no doubt."""
    if table.width < 2 or (table.names and all(map(is_value, table.names[1:])) and not clocks):
        return
    times, chosen = _repeated_times(table, clocks), amounts if trace.columns is not None else ()
    verdicts = {j: _names_users(table, j, times, trace) for j in range(table.width) if j not in (*clocks, *chosen)}
    found = [j for j, verdict in verdicts.items() if verdict]
    found = found or [j for j, verdict in verdicts.items() if verdict is None and not chosen]
    others = [j for j in amounts if j not in found[:1] and is_value(table.cell(0, j))]
    if not found or not others:
        return
    options = [f"user={table.name(found[0])!r}"]
    if isinstance(trace, ArrivalTrace):
        options.append(f"size={table.name(others[0])!r}" if len(others) == 1 else "size")
    if clocks and trace.time is None:
        options += [f"time={table.name(clocks[-1])!r}"] + ["slot_duration"] * isinstance(trace, ArrivalTrace)
    remedy = f"set {' and '.join(options)}" + ", in place of columns" * (
        bool(chosen) and isinstance(trace, ArrivalTrace)
    )
    problem = f"starts a column that names the users, each in several rows: {remedy}"
    if not verdicts[found[0]]:
        problem = f"starts a column that may name the users, each in several rows: if so, {remedy}; if not, set columns"
    if chosen and (times is None or trace.time is not None or trace.index_column is not None):
        warnings.warn(f"{trace.path}: {table.error(0, found[0], problem)}. They are read as one.", stacklevel=2)
    else:
        raise table.error(0, found[0], problem)
