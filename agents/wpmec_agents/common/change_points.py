"""Noticing that the channels or the load have left their level, so that an agent stops counting on a return.

In each slot, the last few slots are held against what came before: the scenario's statistics, or after a change the
slots since. The evidence is a log-likelihood ratio, which chance brings to x with a probability near e⁻ˣ.
"""

import numpy as np

from wpmec_gym import Statistics

_LONGEST_WINDOW = 12  # slots
# A known distribution is given up only on evidence that its own episodes all but never show. Means alone, as of a
# trace, promise little. So does a system with few antennas in all, where such evidence would come too late.
_SURE, _LIKELY, _SURE_ANTENNAS = 24.0, 3.0, 24
_MOST_RICIAN = 30.0
_CERTAIN, _TRUSTED_SLOTS = 1e12, 10.0


def prior_slots(statistics: Statistics) -> float:
    """How many slots the statistics weigh against those seen. A bare instance's are a guess."""
    return _CERTAIN if statistics.process else 0.0 if statistics.square_arrivals is None else _TRUSTED_SLOTS


def _surprise(ratio: np.ndarray, rician: np.ndarray) -> np.ndarray:
    """The evidence of one Rician power that is ``ratio`` times its mean. Without line of sight, it is exponential."""
    total = (1 + rician) * np.clip(ratio, 1e-30, 1e30)
    tilt = 2 * total / (1 + np.sqrt(1 + 4 * rician * total))
    return rician * (tilt - 1) ** 2 + tilt - 1 - np.log(tilt)


class ChangeDetector:
    """Follows a batch of episodes. It watches each user's downlink gain, uplink gain and task size."""

    def __init__(self, statistics: Statistics, episodes: int = 1) -> None:
        users, antennas, process = statistics.system.num_users, statistics.system.num_antennas, statistics.process
        self.start = np.zeros(episodes, int)  # the first slot at the present level
        self.changed = np.zeros(episodes, bool)  # whether the statistics have been given up
        self._sums = [np.zeros((2, episodes, 3, users))]  # up to each slot: the values, and how many there were
        self._means = np.array([statistics.downlink_gain, statistics.uplink_gain, statistics.task_bits])
        self._prior, self._process = prior_slots(statistics), process
        self._looks, self._rician = np.array([[antennas], [antennas], [1]]), np.zeros((3, users))
        self._renewal, self._likely = np.ones((3, 1)), _LIKELY + np.log(users * antennas)
        self._sure = self._likely
        if process:
            scattered = np.maximum(process.scattered_gain * antennas, process.mean_gain / (1 + _MOST_RICIAN))
            self._rician[:2] = np.maximum(process.mean_gain / scattered - 1, 0.0)
            self._renewal[:2] = (1 - process.correlation) / (1 + process.correlation)
            self._sure += (_SURE - self._likely) * min(users * antennas / _SURE_ANTENNAS, 1.0)

    def see(self, downlink: np.ndarray, uplink_gain: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """Take in the episodes' next slot, and say which of them it shows to have changed."""
        values = np.stack([(np.abs(downlink) ** 2).sum(axis=-1), uplink_gain, arrivals], axis=1)
        self._sums.append(self._sums[-1] + [values, values > 0])
        slots, rows = len(self._sums) - 1, np.arange(len(values))
        firsts = np.arange(max(slots - _LONGEST_WINDOW, 0), slots)
        evidence = self._evidence(np.stack(self._sums[firsts[0] : slots], axis=1))
        evidence[firsts[:, None] < self.start] = 0.0
        if self._process:
            sizes = self._process.min_bits * (1 - 1e-9), self._process.max_bits * (1 + 1e-9)
            impossible = ((arrivals > 0) & (arrivals < sizes[0]) | (arrivals > sizes[1])).any(axis=1)
            evidence[-1, impossible & ~self.changed] = np.inf
        best = evidence.argmax(axis=0)
        found = evidence[best, rows] > np.where(self.changed, self._likely, self._sure)
        self.start, self.changed = np.where(found, firsts[best], self.start), self.changed | found
        return found

    def _evidence(self, until: np.ndarray) -> np.ndarray:
        """(windows, episodes), from the sums up to each window. One user may have changed, or all alike."""
        origin = np.stack([self._sums[slot][:, row] for row, slot in enumerate(self.start)], axis=1)
        (inside, count), (outside, earlier) = self._sums[-1][:, None] - until, np.maximum(until - origin[:, None], 0.0)
        trusted = ~self.changed[:, None, None]
        prior = self._prior * trusted * (self._means > 0)
        earlier, known = earlier + prior, (earlier + prior > 0) & (count > 0)
        usual = (outside + prior * self._means) * count
        ratio = np.divide(inside * earlier, usual, out=np.ones_like(inside), where=known & (usual > 0))
        independent = np.minimum(count, 1 + (count - 1) * np.where(trusted, self._renewal, 1.0))
        weight = self._looks * independent * earlier / np.maximum(independent + earlier, 1.0)
        rician, total = self._rician * trusted, weight.sum(axis=-1)
        alone = (weight * _surprise(ratio, rician)).sum(axis=-2).max(axis=-1)
        common = np.divide((weight * ratio).sum(axis=-1), total, out=np.ones_like(total), where=total > 0)
        return np.maximum(alone, (total * _surprise(common, rician.min(axis=-1))).sum(axis=-1))
