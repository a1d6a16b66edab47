"""The state of a batch of episodes, which the single and the vector environment both play."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import check_size
from wpmec_gym.checks.errors import InputError, UnknownKeyword, check_choice, check_integer, unknown
from wpmec_gym.environments import spaces
from wpmec_gym.environments.kernels import step
from wpmec_gym.environments.kernels.inverse import invert, invert_bids
from wpmec_gym.environments.kernels.observations import observation_size
from wpmec_gym.environments.kernels.tables import CORRECTIONS, EPISODE
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule, unchecked_schedule
from wpmec_gym.model.state import SlotState
from wpmec_gym.scenarios.process import empty_slots
from wpmec_gym.scenarios.scenario import Scenario
from wpmec_gym.scenarios.sources import Source

# info["corrected"] for every value of the kernels' bit field: names in version 0, and booleans in version 1.
_FLAGS = (np.arange(2 ** len(CORRECTIONS))[:, None] >> np.arange(len(CORRECTIONS)) & 1).astype(bool)
CORRECTED = np.fromiter((tuple(compress(CORRECTIONS, flags)) for flags in _FLAGS.tolist()), dtype=object), _FLAGS


def check_keywords(env: object, fields: dict[str, Any]) -> None:
    for key in fields:
        if key not in Scenario.known_keys():
            hint = str(unknown("field", key, ["instance", "scenario", "version", *Scenario.known_keys()]))
            raise UnknownKeyword(f"{type(env).__name__}.__init__() got an unexpected keyword argument {key!r}: {hint}")


class Batch:
    """Episodes in progress. Arrays have the batch as their first axis and are updated in place."""

    def __init__(
        self, source: Source, size: int, action_mode: str, observation_mode: str, reward: str | None, version: int
    ) -> None:
        self.version = check_integer("version", version, 0, spaces.VERSIONS[-1])
        reward = spaces.REWARDS[version] if reward is None else reward
        check_choice("action_mode", action_mode, spaces.MODES)
        check_choice("observation_mode", observation_mode, spaces.MODES)
        check_choice("reward", reward, spaces.REWARDS)
        self.source, self.system = source, source.statistics.system
        slots, users, antennas = self.system.num_slots, self.system.num_users, self.system.num_antennas
        check_size(slots, users, antennas, size)
        self.physical_actions, self.physical_observations = action_mode == "physical", observation_mode == "physical"
        self.users, setting = source.statistics.scales
        self.setting = setting.copy()
        self.setting["flat_action"], self.setting["log_reward"] = not self.physical_actions, reward == "log"
        self.setting["version"] = version

        self.slots = empty_slots(size, slots, users, antennas)
        self.episodes = np.zeros(size, EPISODE)
        self.episodes["slot"] = slots
        self.stock = np.zeros((size, 2, users))  # queues and batteries
        self.bits = np.zeros((size, slots, 2 * users + 1))
        self.covariance = np.zeros((size, slots, antennas, antennas), complex)
        self.actions = np.zeros((size, 3 * users + 1))
        self.flat = np.zeros((size, 0 if self.physical_observations else observation_size(users, version)), np.float32)

    @property
    def reward_scale(self) -> float:
        return float(self.setting["episode_energy"][0]) / self.system.num_slots

    def draw(self, rows: np.ndarray, generators: Sequence[np.random.Generator]) -> None:
        """Start new episodes in ``rows``."""
        self.source.draw(generators, rows, self.slots)
        self._begin(rows)

    def load(self, row: int, instance: Instance) -> None:
        """Start a given episode."""
        if not isinstance(instance, Instance):
            raise InputError(f"options['instance'] must be an Instance, got {type(instance).__name__}")
        if instance.system is not self.system and instance.system != self.system:
            ours = self.system.fields()
            name = next(key for key, value in instance.system.fields().items() if not np.array_equal(value, ours[key]))
            raise InputError(f"the instance's {name} is {getattr(instance.system, name)}, the scenario's {ours[name]}")
        for array, given in zip(self.slots, (instance.downlink, instance.uplink_gain, instance.arrivals), strict=True):
            array[row] = given
        self._begin(np.array([row]))

    def _begin(self, rows: np.ndarray) -> None:
        step.begin(self.users, self.setting, self.episodes, *self.slots, self.stock, rows, self.flat)

    def advance(self) -> None:
        """Play ``self.actions`` in every unfinished episode."""
        played = self.stock, self.bits, self.covariance, self.actions, self.flat
        if not step.advance(self.users, self.setting, self.episodes, *self.slots, *played):
            raise spaces.not_finite(self.actions, self.physical_actions)

    def encode(self, row: int, wanted: np.ndarray) -> np.ndarray:
        """The default action that comes nearest to a row of physical ones."""
        out, stock, episode = np.empty(len(wanted)), self.stock[row].copy(), self.episodes[[row]]
        slot, setting = int(episode["slot"][0]), self.setting.copy()
        setting["flat_action"] = True
        downlink, uplink_gain = self.slots[0][row, slot], self.slots[1][row, slot]
        gain = (np.abs(downlink) ** 2).sum(axis=1)
        invert(self.users, setting, slot, gain, uplink_gain, stock, episode["backlog"][0], wanted, out)
        if self.version:
            invert_bids(self.users, setting, episode, downlink, uplink_gain, stock, wanted, out)
        return out.astype(np.float32)

    def observation(self, rows: Any) -> Any:
        """Fresh arrays for one row, or for an array of rows."""
        if not self.physical_observations:
            return self.flat[rows].copy()
        episodes = self.episodes[rows]
        left = self.system.num_slots - episodes["slot"]
        downlink, uplink_gain, arrivals = (array[rows, episodes["slot"] - (left == 0)] for array in self.slots)
        return {
            "downlink": np.stack([downlink.real, downlink.imag], axis=-1),
            "uplink_gain": uplink_gain.copy(),
            "arrivals": arrivals * (left > 0)[..., None],
            "queue": self.stock[rows, 0].copy(),
            "battery": self.stock[rows, 1].copy(),
            "backlog": np.array(episodes["backlog"])[..., None],
            "slots_left": np.array(left, float)[..., None],
            "energy_spent": np.array(episodes["spent"])[..., None],
        }

    def state(self, row: int) -> SlotState:
        backlog, spent, *_, slot, _ = self.episodes[row].item()
        downlink, uplink_gain, arrivals = (array[row, slot].copy() for array in self.slots)
        queue, battery = self.stock[row].copy()
        return SlotState(downlink, uplink_gain, arrivals, queue, battery, backlog, self.system.num_slots - slot, spent)

    def instance(self, row: int) -> Instance:
        return Instance(*(array[row] for array in self.slots), **self.system.constants())

    def schedule(self, row: int) -> Schedule:
        """The decisions of a finished episode."""
        bits, users = self.bits[row].copy(), self.system.num_users
        return unchecked_schedule(bits[:, :users], bits[:, users:-1], bits[:, -1], self.covariance[row].copy())
