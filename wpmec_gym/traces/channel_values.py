"""What a channel trace's numbers mean: amplitudes, powers or decibels, of which some may be lost."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

from wpmec_gym.checks.arrays import finite_array, require
from wpmec_gym.checks.errors import InputError
from wpmec_gym.traces.options import ChannelTrace

FILL = 'set missing="hold" to keep the last value of that user, or missing="skip" to leave out the slot'


@dataclass(frozen=True, eq=False)
class Link:
    """One direction of the channels."""

    name: str
    array: np.ndarray  # (slots, users, antennas), or a log's samples
    kind: str | None  # one of ``Values``, or None for complex amplitudes

    def holding(self, array: np.ndarray) -> "Link":
        return replace(self, array=array)

    def lost(self) -> np.ndarray:
        """Where a sample is missing or zero, without the axis of antennas."""
        nothing = self.array == (-np.inf if self.kind == "power_db" else 0)
        return (~np.isfinite(self.array)).any(axis=-1) | nothing.all(axis=-1)

    def amplitudes(self) -> np.ndarray:
        label, array = f"{self.name}, as (slots, users, antennas), at ", self.array
        require(label, array, np.isfinite(array), f"finite: {FILL}")
        if self.kind in ("power", "power_db"):
            array = np.sqrt(10 ** (array / 10) if self.kind == "power_db" else array)
        gain = (np.abs(array) ** 2).sum(axis=-1)
        rule = f"positive, as a zero channel carries nothing: {FILL}"
        require(f"the power gain of {self.name} at ", gain, gain > 0, rule)
        return finite_array(label, array, complex)


def join_pairs(name: str, array: np.ndarray) -> np.ndarray:
    """Complex numbers from real and imaginary parts that alternate along the last axis."""
    if array.dtype.kind not in "iuf" or not array.ndim or array.shape[-1] % 2:
        raise InputError(f'{name} holds {array.dtype} of shape {array.shape}, but values="iq" needs pairs of reals')
    joined = array[..., ::2] + 1j * array[..., 1::2]
    return joined[..., 0] if joined.ndim > 1 and joined.shape[-1] == 1 else joined


def link_of(name: str, array: np.ndarray, trace: ChannelTrace, uplink: bool = False, unit: str = "") -> Link:
    """Check the numbers against the kind that the user, or else the file's ``unit``, says they are."""
    option, kind = ("uplink_values", trace.values_of(True)) if uplink else ("values", trace.values)
    if array.dtype.kind not in "iufc":
        finite_array(name, array)
    if array.dtype.kind == "c" and kind not in ("power", "power_db"):
        return Link(name, np.asarray(array, complex), None)
    if array.dtype.kind == "c":
        require(f"{name} at ", array, ~(abs(array.imag) > 0), f"real, for a power: leave out {option}")
    array, known = np.asarray(array.real, float), np.isfinite(array)
    least, most = float(array.min(initial=np.inf, where=known)), float(array.max(initial=-np.inf, where=known))
    stated = re.fullmatch(r"(?i)\W*db[mw]?\W*", unit) is not None
    decibels, kind = -np.inf < most <= -1 or stated, kind or ("power_db" if stated else None)
    if kind is None:
        kinds = ["power"] * (least >= 0) + ["power_db"] * (decibels or max(most, -least) < 400)
        kinds = [f'{option}="{one}"' for one in kinds + ["amplitude"] * (least >= 0)]
        signed = [f'{option}="iq" if real and imaginary parts alternate'] * (least < 0 and not decibels)
        raise InputError(f"{name} is real: set {' or '.join(kinds + signed)}")
    if kind != "power_db" and (decibels or (least < 0 and kind == "power")):
        found = f"is in {unit}" if stated else f"holds {least:g}"
        raise InputError(f'{name} {found}, which is no {kind}: for decibels set {option}="power_db"')
    if kind == "amplitude" and least < 0:
        warnings.warn(
            f'{trace.path}: {name} holds {least:g}: if it is in decibels, set {option}="power_db"', stacklevel=2
        )
    if kind != "amplitude" and array.shape[-1] != 1:
        raise InputError(f"{name} has {array.shape[-1]} antennas, but power gains serve for one: keep one with select")
    if kind == "power_db" and max(most, -least) >= 400:
        raise InputError(f"{name} holds {max(most, least, key=abs):g}, but decibels must be between -400 and 400")
    return Link(name, array, kind)


def hold_last(link: Link, lost: np.ndarray) -> Link:
    """Give each lost sample its user's last good one. Before a user's first, it stays lost."""
    source = np.maximum.accumulate(np.arange(len(lost))[:, None] * ~lost, axis=0)
    return link.holding(np.take_along_axis(link.array, source[..., None], axis=0))
