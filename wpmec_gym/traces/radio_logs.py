"""Channels in a radio log, which has a row for each packet: a time, a device and a signal strength."""

import warnings
from collections.abc import Sequence

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.formats import listing
from wpmec_gym.files.numbers import decimal_mark
from wpmec_gym.files.table import Table
from wpmec_gym.traces import logs
from wpmec_gym.traces.channel_arrays import ROLES, arrange
from wpmec_gym.traces.channel_tables import read_samples, split_directions, table_link
from wpmec_gym.traces.channel_values import FILL, Link
from wpmec_gym.traces.columns import sample_columns
from wpmec_gym.traces.options import ChannelTrace
from wpmec_gym.traces.origin import Origin, origin_of

_BATCH = 2**16  # samples


def _signal_columns(table: Table, trace: ChannelTrace, clocks: list[int], user: int | None) -> list[Sequence[int]]:
    """The downlink's columns, and perhaps the uplink's."""
    if not (columns := sample_columns(table, trace, clocks, user)):
        raise InputError("no column is left for the signal: set columns")
    directions = split_directions(table, columns, trace)
    if user is not None and len(directions[0]) > 1 + (trace.values == "iq"):
        raise InputError(
            f"the log has the signals {listing([*map(table.name, directions[0])])}: set columns to the downlink's, "
            "and uplink_columns if one is the uplink's"
        )
    return directions


def _mean_power(link: Link, slots: np.ndarray, users: np.ndarray, shape: tuple[int, int]) -> tuple[Link, np.ndarray]:
    """Each user's mean power in each slot, with NaN where it has no sample, and the count of its samples there."""
    if link.array.shape[2] > 1:
        raise InputError("the phases of several antennas cannot be averaged: leave out time, or keep one with select")
    totals, counts, step = np.zeros(shape), np.zeros(shape, np.int32), _BATCH // link.array.shape[1] + 1
    for start in range(0, len(slots), step):
        part = link.holding(link.array[start : start + step])
        rows, columns = np.nonzero(~part.lost())
        cells = slots[start + rows] * shape[1] + users[start + rows] + columns
        np.add.at(totals.ravel(), cells, abs(part.holding(part.array[rows, columns]).amplitudes()[:, 0]) ** 2)
        np.add.at(counts.ravel(), cells, np.int32(1))
    with np.errstate(invalid="ignore"):
        return Link(link.name, np.divide(totals, counts, out=totals)[..., None], "power"), counts


def _refuse_empty_slots(link: Link, counts: np.ndarray, names: list[str], duration: float | None) -> None:
    if not counts.all():
        slot, user = divmod(int((counts == 0).argmax()), len(names))
        raise InputError(
            f"user {names[user]!r} has no sample in slot {slot:,} of {link.name}, and "
            f"{(counts == 0).mean():.1%} of all users' slots of {duration or 0:g} s have none: {FILL}, "
            "or set a longer slot_duration"
        )


def _by_time(
    table: Table,
    directions: list[Sequence[int]],
    users: logs.Users,
    kept: np.ndarray,
    times: np.ndarray,
    trace: ChannelTrace,
) -> tuple[list[Link], dict]:
    """The links of the ``kept`` users, and facts for their ``Origin``."""
    slots, duration = logs.into_slots(times, len(users.names), trace)
    names, links, counted = [users.names[user] for user in kept], [], []
    for uplink, columns in enumerate(directions):
        samples = table_link(table, columns, read_samples(table, columns, trace, bool(uplink)), trace, bool(uplink))
        if samples.array.shape[:2] != (table.height, len(users.names) if trace.user is None else 1):
            raise InputError("with time, a row holds one sample of a user: leave out time, or keep one with select")
        link, counts = _mean_power(samples, slots, users.of_rows, (int(slots.max()) + 1, len(users.names)))
        links.append(link.holding(link.array[:, kept]))
        counted.append(counts[:, kept])
        if trace.missing == "error":
            _refuse_empty_slots(link, counted[-1], names, duration)
    shares = {"samples": counted[0].sum(axis=0).tolist(), "coverage": (counted[0] > 0).mean(axis=0).tolist()}
    return links, {"user_names": names, "slot_duration": duration, **shares}


def _by_order(
    table: Table, directions: list[Sequence[int]], users: logs.Users, kept: np.ndarray, trace: ChannelTrace
) -> tuple[list[Link], dict]:
    """The same where each user's rows are its slots. Users that are not kept cut nothing short."""
    rows = logs.rows_by_user(users, trace, kept)
    links = [
        table_link(table, columns, read_samples(table, columns, trace, bool(uplink))[rows, 0], trace, bool(uplink))
        for uplink, columns in enumerate(directions)
    ]
    return links, {"user_names": [users.names[user] for user in kept] if len(kept) == links[0].array.shape[1] else None}


def read_radio_log(logged: Table, trace: ChannelTrace) -> tuple[list[Link], None, Origin]:
    """Without ``user``, each column is a user's. Without ``time``, each user's rows are its slots."""
    roles = {role: logged.find(role, at) for role in ("time", "user") if (at := getattr(trace, role)) is not None}
    table = logs.whole_rows(logged, roles, trace, "sample")
    if lost := logged.height - table.height:
        warnings.warn(f"{trace.path}: skipped {lost:,} row(s) with no time or user", stacklevel=2)
    clocks, numeric = logs.time_columns(table, roles["time"], trace) if "time" in roles else ([], [])
    directions = _signal_columns(table, trace, clocks, roles.get("user"))
    if "user" in roles:
        users = logs.read_users(table, roles["user"], trace)
    else:
        names = [str(table.name(column)) for column in directions[0][:: 1 + (trace.values == "iq")]]
        users = logs.Users(names, np.zeros(table.height, np.uint8))
    select = dict(trace.select)
    chosen = {"user": select.pop("user")} if "user" in select else {}  # The rows have no such axis yet.
    kept = arrange("the users", np.arange(len(users.names))[None], ROLES, chosen).ravel()
    trace = trace.model_copy(update={"select": select})
    if "time" in roles:
        decimal = trace.decimal or decimal_mark(table, numeric and [*numeric, *directions[0]])
        times = logs.log_times(table, roles["time"], trace, decimal)
        links, facts = _by_time(table, directions, users, kept, times, trace)
    else:
        links, facts = _by_order(table, directions, users, kept, trace)
    used = dict.fromkeys([*roles.values(), *clocks, *(column for columns in directions for column in columns)])
    return links, None, origin_of(table, "radio log", [*used], **facts)
