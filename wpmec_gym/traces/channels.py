"""Channels from arrays in ``.npy``, ``.npz`` or ``.mat`` files."""

import math
from typing import Any

import numpy as np

from wpmec_gym.arrays import finite_array, per_user, require
from wpmec_gym.errors import InputError, check_choice
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.containers import ArrayFile
from wpmec_gym.files.storage import naming
from wpmec_gym.traces.options import ChannelTrace

_ROLES = ("slot", "user", "antenna")


def read_channels(path: PathLike, mean_gain: Any = None, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    """The downlink, (slots, users, antennas), and the uplink gain, (slots, users), from a file of arrays.

    ``variable`` picks the array, ``axes`` names its axes and ``select`` keeps some entries of them. Real arrays
    need ``values``: "power", "power_db" or "amplitude". ``mean_gain``, one number or one for each user, rescales
    to that mean power gain per antenna. docs/data.md lists every option.
    """
    if "rescale" in options:
        raise InputError("rescale needs a scenario's path loss: give mean_gain here")
    channels = load_channels(ChannelTrace(**{"path": path, **options}))
    if mean_gain is None:
        return channels
    gain = per_user("mean_gain", mean_gain, channels[0].shape[1])
    require("mean_gain", gain, gain > 0, "positive")
    return rescale(*channels, gain, len(channels[0]))


def rescale(
    downlink: np.ndarray, uplink_gain: np.ndarray, gain: np.ndarray, slots: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give each user the mean power gain per antenna ``gain`` over the first ``slots``."""
    down = gain / (np.abs(downlink[:slots]) ** 2).mean(axis=(0, 2))
    return downlink * np.sqrt(down)[:, None], uplink_gain * (
        gain * downlink.shape[2] / uplink_gain[:slots].mean(axis=0)
    )


def load_channels(trace: ChannelTrace) -> tuple[np.ndarray, np.ndarray]:
    file = ArrayFile(trace.path)
    if trace.variable is None and len(file.names) != 1:
        raise InputError(f"{trace.path} holds {', '.join(file.names) or 'nothing'}: set variable to one of them")
    down = trace.variable or file.names[0]
    arrays = file.load(*dict.fromkeys([down, trace.uplink_variable or down]))
    with naming(trace.path):
        amplitudes = [_amplitudes(down, _arrange(down, arrays[down], trace), "values", trace.values)]
        if up := trace.uplink_variable:
            # An uplink of power gains beside a downlink of vectors has no antenna axes.
            axes = tuple(axis for axis in trace.axes or _ROLES if not axis.lower().startswith("antenna"))
            flat = {"axes": axes, "select": {axis: entries for axis, entries in trace.select.items() if axis in axes}}
            array = _arrange(
                up, arrays[up], trace.model_copy(update=flat) if arrays[up].ndim < arrays[down].ndim else trace
            )
            amplitudes.append(_amplitudes(up, array, "uplink_values", trace.uplink_values or trace.values))
        if amplitudes[0].shape[:2] != amplitudes[-1].shape[:2]:
            raise InputError(f"{down} and {trace.uplink_variable} differ in their slots or users")
    return amplitudes[0], (np.abs(amplitudes[-1]) ** 2).sum(axis=-1)


def _amplitudes(name: str, array: np.ndarray, option: str, kind: str | None) -> np.ndarray:
    label = f"{name}, as (slots, users, antennas), at "
    if kind is None and array.dtype.kind in "iuf":
        raise InputError(f'{name} is real: set {option} to "power", "power_db" or "amplitude"')
    if kind in ("power", "power_db"):
        if array.shape[2] != 1:
            raise InputError(f"{name} has {array.shape[2]} antennas, but power gains serve for one: select it")
        power = finite_array(label, array)
        if kind == "power_db":
            require(label, power, np.abs(power) < 400, "between -400 and 400 dB")
            power = 10 ** (power / 10)
        require(label, power, power > 0, f'a positive power gain; for decibels set {option}="power_db"')
        array = np.sqrt(power)
    array = finite_array(label, array, complex)
    gain = (np.abs(array) ** 2).sum(axis=-1)
    require(f"the power gain of {name} at ", gain, gain > 0, "positive: a zero channel carries nothing")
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
