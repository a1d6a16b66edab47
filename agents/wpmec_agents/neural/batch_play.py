"""Playing the neural policy on many episodes at once, through the environment's own physics."""

from collections.abc import Sequence

import numpy as np

from wpmec_agents.neural.policy import NeuralPolicy
from wpmec_gym import Statistics
from wpmec_gym.environments import Batch
from wpmec_gym.scenarios import Slots

_USERS_AT_ONCE = 2400  # Over all the episodes of a batch. More would leave the processor's cache.


class _GivenEpisodes:
    def __init__(self, statistics: Statistics, episodes: Sequence[np.ndarray]) -> None:
        self.statistics, self._episodes = statistics, episodes

    def draw(self, generators: Sequence[np.random.Generator], rows: np.ndarray, out: Slots) -> None:
        for array, given in zip(out, self._episodes, strict=True):
            array[rows] = given


def _play(policy: NeuralPolicy, statistics: Statistics, episodes: Sequence[np.ndarray]) -> np.ndarray:
    rows = np.arange(len(episodes[0]))
    batch = Batch(_GivenEpisodes(statistics, episodes), len(rows), "physical", "physical", None, 0)
    batch.draw(rows, [])
    policy.begin(statistics)
    for _ in range(statistics.system.num_slots):
        batch.write(policy.act_on_batch(batch.observation(rows)))
        batch.advance()
    return batch.episodes["paid"]


def play_episodes(policy: NeuralPolicy, statistics: Statistics, episodes: Slots) -> np.ndarray:
    """The cost in joules of each of the episodes, whose arrays begin with the axes (episodes, slots)."""
    size = max(_USERS_AT_ONCE // statistics.system.num_users, 1)
    parts = ([values[first : first + size] for values in episodes] for first in range(0, len(episodes[0]), size))
    return np.concatenate([_play(policy, statistics, part) for part in parts])
