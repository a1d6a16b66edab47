"""Channels in a table: a row for each slot and a column for each user, or the other way round."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.formats import listing
from wpmec_gym.files.numbers import decimal_mark, parse_numbers, refuse, refuse_words
from wpmec_gym.files.table import MISSING, Table, words
from wpmec_gym.traces.channel_arrays import ROLES, arrange
from wpmec_gym.traces.channel_values import FILL, Link, join_pairs, link_of
from wpmec_gym.traces.columns import choose_cells
from wpmec_gym.traces.options import ChannelTrace
from wpmec_gym.traces.origin import Origin, origin_of
from wpmec_gym.traces.time_steps import check_cells

_UPLINK = re.compile(r"\b(?:up|uplink|ul)\b")


def _has_lists(table: Table, column: int) -> bool:
    return next((cell for cell in table.cells(column) if cell.casefold() not in MISSING), "").startswith("[")


def _read_lists(table: Table, columns: Sequence[int], trace: ChannelTrace) -> np.ndarray:
    """Cells such as [1+2j, 3-4j] or [5 -3 7 0], as (rows, columns, entries). NaN fills the shorter ones."""

    def entries(cell: str) -> list[str]:
        return re.findall(r"[^][(),;\s]+", re.sub(r"(?<=[\d.])\s*([-+])\s*(?=[\d.e+-]+[ij]\b)", r"\1", cell))

    cells = [[len(entries(cell)) for cell in table.cells(column)] for column in columns]
    check_cells(table.height * len(columns), longest := max(map(max, cells)))
    if trace.missing == "error":
        refuse(table, columns, np.transpose(cells) < longest, f"has under {longest} entries: {FILL}")
    imaginary = any(re.search(r"[\d.][ij]\b", cell) for column in columns for cell in table.cells(column))
    values = np.full((table.height, len(columns), longest), np.nan, complex if imaginary else float)
    for at, column in enumerate(columns):
        for row, cell in enumerate(table.cells(column)):
            try:
                found = [] if cell.casefold() in MISSING else [re.sub("i$", "j", one) for one in entries(cell)]
                values[row, at, : len(found)] = np.array(found, values.dtype)
            except ValueError:
                raise table.error(row, column, "is not a whole list of numbers") from None
    return values


def read_samples(table: Table, columns: Sequence[int], trace: ChannelTrace, uplink: bool) -> np.ndarray:
    """(rows, columns), with a further axis if the cells hold lists."""
    if not trace.row_per_user and _has_lists(table, columns[0]):
        if not trace.axes:
            example = '["slot", "user", "antenna"], or with another last name of which select keeps one entry'
            raise table.error(0, columns[0], f"starts a column of lists: set axes to {example}")
        values = _read_lists(table, columns, trace)
    else:
        decimal = trace.decimal or decimal_mark(table, columns)
        values = parse_numbers(table, columns, decimal)
        refuse_words(table, columns, values == np.inf, decimal, "uplink_columns" if uplink else "columns")
        if trace.missing == "error" and trace.time is None:
            refuse(table, columns, ~np.isfinite(values), f"is an empty or missing value: {FILL}")
    if trace.values_of(uplink) != "iq":
        return values
    values = join_pairs("the table", values)
    return values.reshape(len(values), 1) if values.ndim == 1 else values


def table_link(table: Table, columns: Sequence[int], values: np.ndarray, trace: ChannelTrace, uplink: bool) -> Link:
    name, unit = "the table's uplink" if uplink else "the table", table.units[columns[0]] if table.units else ""
    axes = ROLES if uplink and values.ndim == 2 else trace.axes or ROLES
    select = {axis: entries for axis, entries in trace.select.items() if axis in axes or not uplink}
    return link_of(name, arrange(name, values, axes, select), trace, uplink, unit)


def split_directions(table: Table, columns: Sequence[int], trace: ChannelTrace) -> list[Sequence[int]]:
    """The downlink's columns, and perhaps the uplink's."""
    if trace.uplink_columns is None:
        names = [table.name(j) for j in columns if table.names and _UPLINK.search(words(table.names[j]))]
        if trace.columns is None and 0 < len(names) < len(columns) and trace.user is None:
            problem = f"{listing(names)} is read as a user's downlink: if it is an uplink, set uplink_columns={names}"
            warnings.warn(f"{trace.path}: {problem}", stacklevel=2)
        return [columns]
    up = [table.find("uplink_columns", column) for column in trace.uplink_columns]
    down = columns if trace.columns else [column for column in columns if column not in up]
    if len(down) != len(up) and (trace.values == "iq") == (trace.values_of(True) == "iq"):
        raise InputError(f"the downlink has {len(down)} column(s) and the uplink {len(up)}: set columns to match")
    return [down, up]


def read_channel_table(table: Table, trace: ChannelTrace) -> tuple[list[Link], np.ndarray | None, Origin]:
    """The links, each slot's bin if some have no row, and how they were read."""
    table, columns, bins = choose_cells(table, trace)
    directions = split_directions(table, columns, trace)
    links = []
    for uplink, chosen in enumerate(directions):
        values = read_samples(table, chosen, trace, bool(uplink))
        links.append(table_link(table, chosen, values.T if trace.row_per_user else values, trace, bool(uplink)))
    used = directions[0] if len(directions) == 1 else [*directions[0], *directions[1]]
    named = table.names and not trace.row_per_user and links[0].array.shape[1] == len(directions[0])
    names = [str(table.name(column)) for column in directions[0]] if named else None
    return links, bins, origin_of(table, "channel table", used, user_names=names)
