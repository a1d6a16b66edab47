"""Noticing that the channels or the load have left their level, so that an agent stops counting on a return.

In each slot, the last few slots are held against what came before: the scenario's statistics, or after a change the
slots since. The evidence is a log-likelihood ratio, which chance brings to x with a probability near e⁻ˣ.
"""

import math

import numpy as np

from wpmec_gym import Statistics
from wpmec_gym.numerics import entry, kernel

_LONGEST_WINDOW = 12  # slots
# A known distribution is given up only on evidence that its own episodes all but never show. Means alone, as of a
# trace, promise little. So does a system with few antennas in all, where such evidence would come too late.
_SURE, _LIKELY, _SURE_ANTENNAS = 24.0, 3.0, 24
_MOST_RICIAN = 30.0
_USUAL_RENEWAL = 0.2  # What a further slot tells beside the first, where the fading's speed is not known.
_CERTAIN, _TRUSTED_SLOTS = 1e12, 10.0
_TASKS = 2  # The quantities are the downlink gain, the uplink gain and a task's size.
_MEAN, _PRIOR, _RICIAN, _RENEWAL, _LEAST, _MOST = range(6)  # What is believed of each.


def prior_slots(statistics: Statistics) -> float:
    """How many slots the statistics weigh against those seen. A bare instance's are a guess."""
    return _CERTAIN if statistics.process else 0.0 if statistics.square_arrivals is None else _TRUSTED_SLOTS


@kernel
def _surprise(ratio: float, rician: float) -> float:
    """The evidence of one Rician power that is ``ratio`` times its mean. Without line of sight, it is exponential."""
    total = (1 + rician) * max(ratio, 1e-30)
    tilt = 2 * total / (1 + math.sqrt(1 + 4 * rician * total))
    return rician * (tilt - 1) ** 2 + tilt - 1 - math.log(tilt)


@kernel
def _evidence(
    window: np.ndarray, since: np.ndarray, beliefs: np.ndarray, trusted: bool, antennas: int, alone: np.ndarray
) -> float:
    """That a window has a level of its own, for one user or for all alike. Both hold sums, and then their counts."""
    alone[:], together = 0.0, 0.0
    for what in range(3):
        inner = outer = late = early = 0.0
        least_rician = _MOST_RICIAN
        for k in range(len(alone)):
            belief, count = beliefs[what, k], window[1, what, k]
            prior, rician = belief[_PRIOR] * trusted, belief[_RICIAN] * trusted
            earlier = since[1, what, k] - count + prior
            if count == 0 or earlier == 0:
                continue
            usual = max(since[0, what, k] - window[0, what, k] + prior * belief[_MEAN], 1e-300) / earlier
            mean, looks = window[0, what, k] / count, 1 if what == _TASKS else antennas
            renewal = belief[_RENEWAL] if trusted or what == _TASKS else _USUAL_RENEWAL
            count, earlier = 1 + (count - 1) * renewal, 1 + (earlier - 1) * renewal
            pooled = (count * mean + earlier * usual) / (count + earlier)
            count, earlier = looks * count, looks * earlier
            alone[k] += count * _surprise(mean / pooled, rician) + earlier * _surprise(usual / pooled, rician)
            inner, late = inner + count, late + count * mean / pooled
            outer, early = outer + earlier, early + earlier * usual / pooled
            least_rician = min(least_rician, rician)
        if inner > 0:
            together += inner * _surprise(late / inner, least_rician) + outer * _surprise(early / outer, least_rician)
    for value in alone:
        together = max(together, value)
    return together


@kernel
def _add(slot: np.ndarray, sums: np.ndarray) -> None:
    for what in range(3):
        for k in range(slot.shape[1]):
            sums[0, what, k] += slot[what, k]
            sums[1, what, k] += slot[what, k] > 0


@entry("the change detector")
def _best_windows(
    recent: np.ndarray, since: np.ndarray, lengths: np.ndarray, limits: np.ndarray, beliefs: np.ndarray, antennas: int
) -> None:
    """Take in each episode's newest slot, the first of ``recent``. ``lengths`` are the slots at its present level.

    Each length is replaced by that of the window with the most evidence, or by zero if none passes the limit.
    ``limits`` has the limit and whether the beliefs still hold, for each episode.
    """
    for row in range(len(recent)):
        newest, most, trusted, best = recent[row, 0], limits[row, 0], limits[row, 1] > 0, 0
        window, alone = np.zeros(since.shape[1:]), np.empty(since.shape[3])
        _add(newest, since[row])
        for length in range(1, min(lengths[row], recent.shape[1]) + 1):
            _add(recent[row, length - 1], window)
            evidence = _evidence(window, since[row], beliefs, trusted, antennas, alone)
            if evidence > most:
                most, best = evidence, length
        for k in range(newest.shape[1] * trusted):
            size = newest[_TASKS, k]
            if 0 < size < beliefs[_TASKS, k, _LEAST] or size > beliefs[_TASKS, k, _MOST]:
                best = 1
        lengths[row] = best


class ChangeDetector:
    """Follows a batch of episodes. It watches each user's downlink gain, uplink gain and task size."""

    def __init__(self, statistics: Statistics, episodes: int = 1) -> None:
        users, antennas, process = statistics.system.num_users, statistics.system.num_antennas, statistics.process
        self.start = np.zeros(episodes, np.int64)  # the first slot at the present level
        self.changed = np.zeros(episodes, bool)  # whether the statistics have been given up
        self._slots, self._antennas, self._likely = 0, antennas, _LIKELY + 2 * math.log(users * antennas)
        self._recent, self._since = np.zeros((episodes, _LONGEST_WINDOW, 3, users)), np.zeros((episodes, 2, 3, users))
        self._beliefs = beliefs = np.zeros((3, users, 6))
        beliefs[..., _MEAN] = statistics.downlink_gain, statistics.uplink_gain, statistics.task_bits
        beliefs[..., _PRIOR] = prior_slots(statistics) * (beliefs[..., _MEAN] > 0)
        beliefs[..., _RENEWAL], beliefs[..., _MOST], limit = 1.0, np.inf, self._likely
        beliefs[:_TASKS, :, _RENEWAL] = _USUAL_RENEWAL
        if process:
            scattered = np.maximum(process.scattered_gain * antennas, process.mean_gain / (1 + _MOST_RICIAN))
            beliefs[:_TASKS, :, _RICIAN] = np.maximum(process.mean_gain / scattered - 1, 0.0)
            beliefs[:_TASKS, :, _RENEWAL] = (1 - process.correlation) / (1 + process.correlation)
            beliefs[_TASKS, :, _LEAST], beliefs[_TASKS, :, _MOST] = process.min_bits * 0.999, process.max_bits * 1.001
            limit += (_SURE - limit) * min(users * antennas / _SURE_ANTENNAS, 1.0)
        self._limits = np.tile([limit, 1.0], (episodes, 1))

    def see(self, downlink: np.ndarray, uplink_gain: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """Take in the episodes' next slot, and say which of them it shows to have changed."""
        recent, self._slots = self._recent, self._slots + 1
        recent[:, 1:] = recent[:, :-1]
        recent[:, 0, 0], recent[:, 0, 1], recent[:, 0, 2] = (np.abs(downlink) ** 2).sum(axis=-1), uplink_gain, arrivals
        lengths = self._slots - self.start
        _best_windows(recent, self._since, lengths, self._limits, self._beliefs, self._antennas)
        for row in lengths.nonzero()[0]:
            window = recent[row, : lengths[row]]
            self._since[row], self._limits[row] = (window.sum(axis=0), (window > 0).sum(axis=0)), (self._likely, 0.0)
            self.start[row], self.changed[row] = self._slots - lengths[row], True
        return lengths > 0
