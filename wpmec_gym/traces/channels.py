"""Channels from an array, or from a table of gains."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import finite_array, per_user, require
from wpmec_gym.checks.errors import InputError, check_choice
from wpmec_gym.files.array_files import ArrayFile
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.formats import ARRAY_FORMATS, Content, open_content
from wpmec_gym.files.numbers import decimal_mark, parse_numbers, refuse, refuse_words
from wpmec_gym.files.table import ArrayTable
from wpmec_gym.files.text import naming
from wpmec_gym.traces.columns import choose_cells
from wpmec_gym.traces.options import ChannelTrace
from wpmec_gym.traces.origin import Origin, open_table, origin_of, warn_of_skips
from wpmec_gym.traces.times_and_totals import check_users

_ROLES = ("slot", "user", "antenna")
_SKIP = ': set missing="skip" to leave out the slots with a lost sample'


def read_channels(path: PathLike, mean_gain: Any = None, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    """The downlink, (slots, users, antennas), and the uplink gain, (slots, users), from an array or a table.

    ``variable`` picks the array, ``axes`` names its axes and ``select`` keeps some entries of them. Real arrays
    need ``values``: "power", "power_db" or "amplitude". ``mean_gain``, one number or one for each user, rescales
    to that mean power gain per antenna. docs/data.md lists every option.
    """
    if "rescale" in options:
        raise InputError("rescale needs a scenario's path loss: give mean_gain here")
    downlink, uplink_gain, origin = load_channels(ChannelTrace(**{"path": path, **options}))
    warn_of_skips(path, origin)
    if mean_gain is None:
        return downlink, uplink_gain
    gain = per_user("mean_gain", mean_gain, downlink.shape[1])
    require("mean_gain", gain, gain > 0, "positive")
    return rescale(downlink, uplink_gain, gain, len(downlink))


def rescale(
    downlink: np.ndarray, uplink_gain: np.ndarray, gain: np.ndarray, slots: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give each user the mean power gain per antenna ``gain`` over the first ``slots``."""
    down = gain / (np.abs(downlink[:slots]) ** 2).mean(axis=(0, 2))
    return downlink * np.sqrt(down)[:, None], uplink_gain * (
        gain * downlink.shape[2] / uplink_gain[:slots].mean(axis=0)
    )


def _read_table(content: Content, trace: ChannelTrace) -> tuple[np.ndarray, Origin]:
    """Gains as (slots, users), with NaN for the lost ones."""
    if trace.uplink_variable:
        raise InputError(f"{trace.path}: uplink_variable needs a file of arrays, but this is {content.format}")
    table = open_table(content, trace, trace.columns or (), keep_empty=trace.missing == "skip")
    with naming(trace.path):
        table, columns, bins = choose_cells(table, trace)
        decimal = trace.decimal or decimal_mark(table, columns)
        values = parse_numbers(table, columns, decimal)
        refuse_words(table, columns, values == np.inf, decimal)
        if trace.missing == "error":
            refuse(table, columns, ~np.isfinite(values), f"is an empty or missing value{_SKIP}")
    absent = 0 if bins is None else int(bins[-1]) + 1 - len(bins)
    return values.T if trace.row_per_user else values, origin_of(table, "channel table", columns, absent)


def _read_arrays(trace: ChannelTrace) -> tuple[list[tuple[str, np.ndarray]], Origin]:
    """The downlink and perhaps the uplink, each with its name, as (slots, users, antennas)."""
    content = open_content(trace.path, trace.member)
    if content.format not in ARRAY_FORMATS or trace.columns or trace.row_per_user or trace.index_column:
        gains, origin = _read_table(content, trace)
        with naming(trace.path):
            layout = trace if trace.axes else trace.model_copy(update={"axes": _ROLES})
            return [("the table", _arrange("the table", gains, layout))], origin
    file = ArrayFile(content)
    names = [file.pick(trace.variable)]
    if trace.uplink_variable:
        names.append(file.pick(trace.uplink_variable, option="uplink_variable"))
    arrays, down = file.load(*dict.fromkeys(names)), names[0]
    with naming(trace.path):
        matrix = arrays[down].ndim == 2 and arrays[down].dtype.kind in "iuf" and min(arrays[down].shape) > 1
        if matrix and trace.index_column is None and not (trace.axes or trace.select):
            width = arrays[down].shape[1]
            check_users(ArrayTable(columns=arrays[down].T, width=width), range(width), trace)
        links = [(down, _arrange(down, arrays[down], trace))]
        for up in names[1:]:
            # An uplink of power gains beside a downlink of vectors has no antenna axes.
            axes = tuple(axis for axis in trace.axes or _ROLES if not axis.lower().startswith("antenna"))
            flat = {"axes": axes, "select": {axis: entries for axis, entries in trace.select.items() if axis in axes}}
            layout = trace.model_copy(update=flat) if arrays[up].ndim < arrays[down].ndim else trace
            links.append((up, _arrange(up, arrays[up], layout)))
    return links, Origin("channel array", content.describe(), down, used=[*names], ignored=[*file.besides(names)])


def load_channels(trace: ChannelTrace) -> tuple[np.ndarray, np.ndarray, Origin]:
    links, origin = _read_arrays(trace)
    kinds = [("values", trace.values), ("uplink_values", trace.uplink_values or trace.values)]
    with naming(trace.path):
        if links[0][1].shape[:2] != links[-1][1].shape[:2]:
            raise InputError(f"{links[0][0]} and {links[-1][0]} differ in their slots or users")
        if trace.missing == "skip":
            lost = np.any([_lost(array, kind) for (_, array), (_, kind) in zip(links, kinds, strict=False)], axis=0)
            if lost.all():
                raise InputError(
                    "every slot has a lost sample: leave out the user that has none, with select or columns"
                )
            links = [(name, array[~lost]) for name, array in links]
            origin = replace(origin, skipped=origin.skipped + int(lost.sum()))
        amplitudes = [_amplitudes(*link, *kind) for link, kind in zip(links, kinds, strict=False)]
    return amplitudes[0], (np.abs(amplitudes[-1]) ** 2).sum(axis=-1), origin


def _lost(array: np.ndarray, kind: str | None) -> np.ndarray:
    """The slots in which some user's channel is missing or zero."""
    if array.dtype.kind not in "iufc":
        return np.zeros(len(array), bool)
    zero = array == (-np.inf if kind == "power_db" else 0)
    return (np.isnan(array).any(axis=2) | zero.all(axis=2)).any(axis=1)


def _amplitudes(name: str, array: np.ndarray, option: str, kind: str | None) -> np.ndarray:
    label = f"{name}, as (slots, users, antennas), at "
    if kind is None and array.dtype.kind in "iuf":
        raise InputError(f'{name} is real: set {option} to "power", "power_db" or "amplitude"')
    if array.dtype.kind in "fc":
        require(label, array, np.isfinite(array), f"finite{_SKIP}")
    if kind in ("power", "power_db"):
        if array.shape[2] != 1:
            raise InputError(f"{name} has {array.shape[2]} antennas, but power gains serve for one: select it")
        power = finite_array(label, array)
        if kind == "power_db":
            require(label, power, np.abs(power) < 400, "between -400 and 400 dB")
            power = 10 ** (power / 10)
        require(label, power, power >= 0, f'a positive power gain; for decibels set {option}="power_db"')
        array = np.sqrt(power)
    array = finite_array(label, array, complex)
    gain = (np.abs(array) ** 2).sum(axis=-1)
    require(f"the power gain of {name} at ", gain, gain > 0, f"positive, as a zero channel carries nothing{_SKIP}")
    return array


def _arrange(name: str, array: np.ndarray, trace: ChannelTrace) -> np.ndarray:
    """Select entries, and bring the axes into the order (slots, users, antennas)."""
    if not array.size or not array.ndim:
        raise InputError(f"{name} has shape {array.shape}, which holds no series")
    if array.ndim == 2 and 1 in array.shape and len(trace.axes or "1") == 1:  # MATLAB's vectors
        array = array.ravel()
    axes = trace.axes or _ROLES[: array.ndim]
    if len(axes) < array.ndim or len(set(axes)) < len(axes):
        raise InputError(f"{name} has shape {array.shape}: set axes to {array.ndim} different names")
    array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))  # MATLAB drops trailing ones.
    for axis, entries in trace.select.items():
        check_choice("axis in select", axis, axes)
        chosen, length = np.atleast_1d(entries), int(array.shape[axes.index(axis)])
        if not chosen.size or not ((chosen >= 0) & (chosen < length)).all():
            raise InputError(f"select has {axis} = {entries}, but that axis has entries 0 to {length - 1}")
        array = array.take(chosen, axes.index(axis))
    groups = [[index for index, axis in enumerate(axes) if axis.lower().startswith(role)] for role in _ROLES]
    order = [index for group in groups for index in group]
    if not groups[0]:
        raise InputError(f"axes is {list(axes)}, but one must be named slot")
    others = [index for index in range(len(axes)) if index not in order]
    for index in others:
        if array.shape[index] > 1:
            problem = "select one, or start its name with slot, user or antenna"
            raise InputError(f"the axis {axes[index]!r} has {array.shape[index]} entries: {problem}")
    return array.transpose(order + others).reshape(
        [math.prod(array.shape[index] for index in group) for group in groups]
    )
