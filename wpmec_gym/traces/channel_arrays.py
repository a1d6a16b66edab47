"""Channels in a file of arrays: finding the arrays, and bringing their axes into order."""

import math
import re

import numpy as np

from wpmec_gym.checks.errors import InputError, check_choice
from wpmec_gym.files.array_files import ArrayFile
from wpmec_gym.files.headers import OWNER
from wpmec_gym.files.table import ArrayTable, plain
from wpmec_gym.files.table_files import is_time_axis, time_axis
from wpmec_gym.files.text import naming
from wpmec_gym.traces.channel_values import Link, join_pairs, link_of
from wpmec_gym.traces.options import ChannelTrace
from wpmec_gym.traces.origin import Origin
from wpmec_gym.traces.time_steps import row_bins
from wpmec_gym.traces.times_and_totals import check_users

ROLES = ("slot", "user", "antenna")
_PARTS = [("re", "im"), ("real", "imag"), ("real", "imaginary"), ("r", "i"), ("i", "q")]
_UNEQUAL = 'set missing="skip" or missing="hold" to take what the smaller ones lack for lost samples'


def arrange(name: str, array: np.ndarray, axes: tuple[str, ...] | None, select: dict) -> np.ndarray:
    """Select entries, and bring the axes into the order (slots, users, antennas)."""
    if not array.size or not array.ndim:
        raise InputError(f"{name} has shape {array.shape}, which holds no series")
    if array.ndim == 2 and 1 in array.shape and len(axes or "1") == 1:  # MATLAB's vectors
        array = array.ravel()
    axes = axes or ROLES[: array.ndim]
    if len(axes) < array.ndim or len(set(axes)) < len(axes):
        raise InputError(f"{name} has shape {array.shape}: set axes to {array.ndim} different names")
    array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))  # MATLAB drops trailing ones.
    for axis, entries in select.items():
        check_choice("axis in select", axis, axes)
        chosen, length = np.atleast_1d(entries), int(array.shape[axes.index(axis)])
        if not chosen.size or not ((chosen >= 0) & (chosen < length)).all():
            raise InputError(f"select has {axis} = {entries}, but that axis has entries 0 to {length - 1}")
        array = array.take(chosen, axes.index(axis))
    groups = [[index for index, axis in enumerate(axes) if axis.lower().startswith(role)] for role in ROLES]
    order = [index for group in groups for index in group]
    if not groups[0]:
        raise InputError(f"axes is {list(axes)}, but one must be named slot")
    others = [index for index in range(len(axes)) if index not in order]
    for index in others:
        if array.shape[index] > 1:
            problem = 'keep one with select, or start its name in axes with "slot", "user" or "antenna"'
            raise InputError(f"the axis {axes[index]!r} has {array.shape[index]} entries: {problem}")
    return array.transpose(order + others).reshape(
        [math.prod(array.shape[index] for index in group) for group in groups]
    )


def _split_parts(file: ArrayFile) -> dict[str, str]:
    """For each array that is named as a real part, as ``h_re`` is, the one that is named as its imaginary part."""
    names = {re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower(): name for name in file.arrays}
    return {
        name: names[other]
        for key, name in names.items()
        for real, imaginary in _PARTS
        for other in [re.sub(rf"(?<![a-z]){real}(?![a-z])|{real}$" if len(real) > 1 else rf"\b{real}$", imaginary, key)]
        if other != key and other in names and file.about(name).size == file.about(names[other]).size
    }


def _pick_parts(file: ArrayFile, trace: ChannelTrace) -> list[list[str]]:
    """For the downlink and perhaps the uplink: the name of its array, or those of its two parts."""
    parts, variable = _split_parts(file), trace.variable
    if trace.imaginary_variable is None:
        names = file.arrays if variable is None else [file.pick(variable)]
        for real, imaginary in (pair for pair in parts.items() if {*pair} & {*names}):
            raise InputError(
                f"{file.path} keeps real and imaginary parts apart: "
                f"set variable={real!r} and imaginary_variable={imaginary!r}"
            )
        down = [file.pick(variable)]
    else:
        imaginary = file.pick(trace.imaginary_variable, option="imaginary_variable")
        down = [file.pick(variable or {second: first for first, second in parts.items()}.get(imaginary)), imaginary]
    if trace.uplink_variable is None:
        return [down]
    up = file.pick(trace.uplink_variable, option="uplink_variable")
    return [down, [up, parts[up]] if up in parts else [up]]


def _stated_axes(file: ArrayFile, name: str) -> tuple[str, ...] | None:
    """The file's own names for an array's axes, where they show that the usual order is not its order."""
    roles = [
        "slot" if is_time_axis(file, axis) else "user" if OWNER.fullmatch(plain(short)) else short
        for axis in file.about(name).axes
        for short in [axis.rpartition(".")[2]]
    ]
    moved = any(role.lower().startswith(ROLES[:at] + ROLES[at + 1 :]) for at, role in enumerate(roles))
    return tuple(roles) if moved and len(roles) > 1 else None


def read_arrays(file: ArrayFile, trace: ChannelTrace) -> tuple[list[Link], np.ndarray | None, Origin]:
    """The links, each slot's bin if the file's own times have gaps, and how they were read."""
    picked, links, bins = _pick_parts(file, trace), list[Link](), None
    names = [name for parts in picked for name in parts]
    arrays = file.load(*dict.fromkeys(names), unequal=_UNEQUAL if trace.missing == "error" else None)
    times = time_axis(file, file.about(names[0]).axes)
    with naming(trace.path):
        for name, *imaginary in picked:
            array, axes, select = arrays[name], trace.axes or _stated_axes(file, name), trace.select
            for other in imaginary:
                if (
                    other == name
                    or arrays[other].shape != array.shape
                    or "c" in array.dtype.kind + arrays[other].dtype.kind
                ):
                    raise InputError(f"{name} and {other} must be two real arrays of one shape")
                array = array + 1j * arrays[other]
            if links and arrays[name].ndim < arrays[names[0]].ndim:  # Power gains beside vectors have no antenna axes.
                axes = tuple(axis for axis in axes or ROLES if not axis.lower().startswith("antenna"))
                select = {axis: entries for axis, entries in select.items() if axis in axes}
            if trace.values_of(bool(links)) == "iq":
                array = join_pairs(name, array)
            elif array.ndim == 2 and array.dtype.kind in "iuf" and min(array.shape) > 1 and times is None:
                if trace.index_column is None and not (links or trace.axes or trace.select or axes):
                    check_users(ArrayTable(columns=array.T, width=array.shape[1]), range(array.shape[1]), trace)
                array = array[:, bool(trace.index_column) :]
            links.append(link_of(name, arrange(name, array, axes, select), trace, bool(links), file.about(name).unit))
        if times is not None and trace.index_column is None and times.height == len(links[0].array):
            bins = row_bins(
                times, 0, trace, "index_column=false", is_log=arrays[names[0]].ndim < 3 and links[0].kind is not None
            )
    origin = Origin("channel array", file.content.describe(), names[0], used=[*names], ignored=[*file.besides(names)])
    return links, bins, origin
