"""Channels from an array, a table of gains or a radio log."""

from dataclasses import replace
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import per_user, require
from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.array_files import ArrayFile
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.formats import ARRAY_FORMATS, open_content
from wpmec_gym.files.text import naming
from wpmec_gym.traces.channel_arrays import read_arrays
from wpmec_gym.traces.channel_tables import read_channel_table
from wpmec_gym.traces.channel_values import Link, hold_last
from wpmec_gym.traces.options import ChannelTrace
from wpmec_gym.traces.origin import Origin, warn_of_skips
from wpmec_gym.traces.radio_logs import read_radio_log
from wpmec_gym.traces.time_steps import check_cells


def read_channels(path: PathLike, mean_gain: Any = None, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    """The downlink, (slots, users, antennas), and the uplink gain, (slots, users), from an array, a table or a log.

    ``variable`` picks the array, ``axes`` names its axes and ``select`` keeps some entries of them. Real arrays
    need ``values``: "power", "power_db" or "amplitude". For a log with a row for each packet, name its ``user``
    and ``time`` columns, and give ``slot_duration``. ``mean_gain``, one number or one for each user, rescales to that
    mean power gain per antenna. docs/data.md lists every option.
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


def _read_links(trace: ChannelTrace) -> tuple[list[Link], np.ndarray | None, Origin]:
    content = open_content(trace.path, trace.member)
    named = trace.time, trace.user, *(trace.columns or ()), *(trace.uplink_columns or ())
    is_table = content.format not in ARRAY_FORMATS or trace.row_per_user or any(one is not None for one in named)
    if trace.uplink_variable is not None or trace.imaginary_variable is not None:
        if is_table and trace.imaginary_variable is None:
            raise InputError(f"{trace.path} is read as a table: set uplink_columns in place of uplink_variable")
        if is_table:
            problem = 'in place of imaginary_variable, name both parts in columns and set values="iq"'
            raise InputError(f"{trace.path} is read as a table: {problem}")
    elif trace.index_column:
        is_table = True
    if not is_table:
        return read_arrays(ArrayFile(content), trace)
    table = trace.open_table(content, named)
    with naming(trace.path):
        return read_radio_log(table, trace) if trace.is_log else read_channel_table(table, trace)


def _with_gaps(link: Link, bins: np.ndarray) -> Link:
    check_cells(bins[-1] + 1, link.array[0].size)
    whole = np.full((bins[-1] + 1, *link.array.shape[1:]), np.nan, link.array.dtype)
    whole[bins] = link.array
    return link.holding(whole)


def load_channels(trace: ChannelTrace) -> tuple[np.ndarray, np.ndarray, Origin]:
    links, bins, origin = _read_links(trace)
    with naming(trace.path):
        if links[0].array.shape[:2] != links[-1].array.shape[:2]:
            raise InputError(f"{links[0].name} and {links[-1].name} differ in their slots or users")
        slots = len(links[0].array) if bins is None else int(bins[-1]) + 1
        if origin.samples is None:
            samples = (~links[0].lost()).sum(axis=0)
            origin = replace(origin, samples=samples.tolist(), coverage=(samples / slots).tolist())
        if trace.missing == "hold":
            links = links if bins is None else [_with_gaps(link, bins) for link in links]
            lost = [link.lost() for link in links]
            links = [hold_last(link, mask) for link, mask in zip(links, lost, strict=True)]
        if trace.missing != "error":  # After holding, that leaves the slots before some user's first sample.
            kept = ~np.any([link.lost().any(axis=1) for link in links], axis=0)
            if not kept.any():
                empty = [user for user, count in enumerate(origin.samples or ()) if not count]
                cause = f"user {empty[0]}, from 0, has no sample: keep the others with select" if empty else ""
                remedy = 'set missing="hold"' * (trace.missing == "skip") or "the uplink has none for some user"
                raise InputError(f"every slot has a lost sample: {cause or remedy}")
            links = [link.holding(link.array[kept]) for link in links]
            held = sum(int(mask[kept].sum()) for mask in lost) if trace.missing == "hold" else 0
            origin = replace(origin, skipped=slots - int(kept.sum()), held=held)
        amplitudes = [link.amplitudes() for link in links]
    return amplitudes[0], (np.abs(amplitudes[-1]) ** 2).sum(axis=-1), origin
