"""What a slot tells of the next one, apart from the stocks: the regressors that no decision changes."""

from typing import NamedTuple

import numpy as np

from wpmec_gym import Statistics
from wpmec_oracles.floor.pricing.slots import Slots, by_user

_MOST_LAGS = 6


class Features(NamedTuple):
    per_user: np.ndarray  # (features, users, nodes, children)
    overlap: np.ndarray  # squared correlations of the channels: (users, users, ...), or no rows if they do not last


def _of_others(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=0) - values / len(values)


def _channel_features(statistics: Statistics, slots: Slots) -> tuple[list[np.ndarray], np.ndarray]:
    """How strong each user's next channel will be, and how well it will line up with those of the others."""
    system, process = statistics.system, statistics.process
    assert process is not None
    downlink = slots.channel / np.sqrt(system.harvest_efficiency)[:, None]
    rows = (process.direct + process.correlation * (downlink - process.direct)) / np.sqrt(process.mean_gain)[:, None]
    power = np.ascontiguousarray((np.abs(rows @ rows.conj().swapaxes(2, 3)) ** 2).transpose(2, 3, 0, 1))
    gain = np.sqrt(np.einsum("kk...->k...", power)) + 1e-9
    overlap = power / (gain * gain[:, None]) * (1 - np.eye(system.num_users))[..., None, None]
    strength, weak = np.log(gain + 0.3), by_user(process.mean_gain.min() / process.mean_gain) / (gain + 0.3)
    uplink = np.log(slots.uplink_gain / by_user(process.mean_gain) + 0.3)
    crowding = [(overlap * weak).sum(axis=1), (overlap**2 * weak).sum(axis=1)]
    return [strength, uplink, *crowding, strength**2, _of_others(weak), _of_others(weak * crowding[0])], overlap


def slot_features(statistics: Statistics, slots: Slots) -> Features:
    process = statistics.process
    assert process is not None
    tasks = list(slots.recent[:-1][:_MOST_LAGS] / by_user(np.maximum(process.max_bits, 1.0)))  # They expire last.
    if process.stop_probability:
        tasks += [1.0 * (slots.arrivals > 0), _of_others(1.0 * (slots.arrivals > 0))]
    channels: list[np.ndarray] = []
    overlap = np.empty((0, *slots.arrivals.shape))
    if process.correlation:
        channels, overlap = _channel_features(statistics, slots)
    return Features(np.reshape(tasks + channels, (-1, *slots.arrivals.shape)), overlap)
