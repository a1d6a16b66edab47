"""The state of a batch of episodes, which the single and the vector environment both play."""

from collections.abc import Sequence
from functools import cache
from itertools import compress
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import check_size
from wpmec_gym.checks.errors import InputError, check_choice, check_integer
from wpmec_gym.environments import spaces
from wpmec_gym.environments.kernels import step
from wpmec_gym.environments.kernels.batch_state import (
    BATTERY,
    CORRECTIONS,
    DUE,
    EPISODE,
    QUEUE,
    TIME_CORRECTIONS,
    BatchState,
)
from wpmec_gym.environments.kernels.encoding import invert
from wpmec_gym.environments.kernels.observations import observation_size
from wpmec_gym.environments.threads import in_threads
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule, unchecked_schedule
from wpmec_gym.model.state import SlotState
from wpmec_gym.scenarios.process import empty_slots
from wpmec_gym.scenarios.scales import deadline_slots, limit_features
from wpmec_gym.scenarios.sources import Source

_ALL_CORRECTIONS = CORRECTIONS + TIME_CORRECTIONS
_BITS = 1 << np.arange(len(_ALL_CORRECTIONS))


@cache
def _names(flags: int) -> tuple[str, ...]:
    return tuple(compress(_ALL_CORRECTIONS, (flags & _BITS).tolist()))


@cache
def _booleans(flags: int, count: int) -> np.ndarray:
    return flags & _BITS[:count] > 0


class Batch:
    """Episodes in progress. Arrays have the batch as their first axis and are updated in place."""

    def __init__(
        self,
        source: Source,
        size: int,
        action_mode: str,
        observation_mode: str,
        reward: str | None,
        version: int,
        threads: int = 1,
    ) -> None:
        self.version = check_integer("version", version, 0, spaces.VERSIONS[-1])
        reward = spaces.REWARDS[version] if reward is None else reward
        check_choice("action_mode", action_mode, spaces.MODES)
        check_choice("observation_mode", observation_mode, spaces.MODES)
        check_choice("reward", reward, spaces.REWARDS)
        self.source, self.system, self.threads = source, source.statistics.system, threads
        slots, users, antennas = self.system.num_slots, self.system.num_users, self.system.num_antennas
        check_size(slots, users, antennas, size)
        self.physical_actions, self.physical_observations = action_mode == "physical", observation_mode == "physical"
        self.users, setting = source.statistics.scales
        self.setting = setting.copy()
        self.setting["flat_action"], self.setting["log_reward"] = not self.physical_actions, reward == "log"
        self.setting["version"], self._holds_physical = version, self.physical_actions

        self.slots = empty_slots(size, slots, users, antennas)
        self.episodes = np.zeros(size, EPISODE)
        self.episodes["slot"] = slots
        self.stock = np.zeros((size, DUE + deadline_slots(self.system), users))
        self.bits = np.zeros((size, slots, (3 if self.system.shares_time else 2) * users + 1))
        self.covariance = np.zeros((size, slots, antennas, antennas), complex)
        self.actions = np.zeros((size, 3 * users + 1))
        self._times = np.zeros((size, users)) if self.system.shares_time else None
        self.corrections = _ALL_CORRECTIONS if self.system.shares_time else CORRECTIONS
        entries = 0 if self.physical_observations else observation_size(users, version, limit_features(self.system))
        self.flat = np.zeros((size, entries), np.float32)
        played = self.stock, self.bits, self.covariance, self.actions, self.flat
        features = None if self.physical_actions and self.physical_observations else True, self._times
        self._state = BatchState(self.users, self.setting, self.episodes, *self.slots, *played, *features)
        self._shows_cost = bool(version or self.system.limits())  # Version 0's infos keep their keys.

    @property
    def reward_scale(self) -> float:
        return float(self.setting["episode_energy"][0]) / self.system.num_slots

    def draw(self, rows: np.ndarray, generators: Sequence[np.random.Generator]) -> None:
        """Start new episodes in ``rows``."""

        def start(part: slice) -> None:
            self.source.draw(generators[part], rows[part], self.slots)
            step.begin(self._state, rows[part])

        scenario = getattr(self.source, "scenario", None)
        own_models = scenario and (scenario.channel_model or scenario.arrival_model)  # They may not be thread-safe.
        in_threads(start, len(rows), 1 if own_models else self.threads)

    def load(self, row: int, instance: Instance) -> None:
        """Start a given episode."""
        if not isinstance(instance, Instance):
            raise InputError(f"options['instance'] must be an Instance, got {type(instance).__name__}")
        if instance.system is not self.system and instance.system != self.system:
            ours, theirs = self.system.fields(), instance.system.fields()
            name = next(key for key in ours | theirs if not np.array_equal(theirs.get(key), ours.get(key)))  # type: ignore[arg-type]
            raise InputError(f"the instance's {name} is {theirs.get(name)}, the scenario's {ours.get(name)}")
        for array, given in zip(self.slots, (instance.downlink, instance.uplink_gain, instance.arrivals), strict=True):
            array[row] = given
        step.begin(self._state, np.array([row]))

    def write(self, action: Any, rows: Any = slice(None)) -> None:
        """Take the next action of all the episodes, or of one."""
        physical = self.physical_actions or isinstance(action, spaces.PhysicalAction)
        spaces.write_action(action, physical, self.actions[rows], None if self._times is None else self._times[rows])
        if self._times is not None:
            self.setting["times_given"] = physical and spaces.TIME_KEY in action
        if physical != self._holds_physical:
            self._holds_physical, self.setting["flat_action"] = physical, not physical

    def advance(self) -> None:
        """Play ``self.actions`` in every unfinished episode."""
        if self.threads > 1 and np.isfinite(self.actions).all():
            in_threads(lambda rows: step.advance(self._state.part(rows)), len(self.actions), self.threads)
        elif not step.advance(self._state):
            raise spaces.not_finite(self.actions, self._holds_physical)

    def encode(self, action: Any) -> np.ndarray:
        """The default action that comes nearest to a physical one, in a batch of one. It has no times of its own."""
        setting, wanted, actions = self.setting.copy(), np.empty_like(self.actions), np.empty_like(self.actions)
        spaces.write_action(action, True, wanted[0], None if self._times is None else self._times[0])
        if not np.isfinite(wanted).all():
            raise spaces.not_finite(wanted, True)
        setting["flat_action"], setting["times_given"] = True, False
        scratch = {"episodes": self.episodes.copy(), "bits": np.empty_like(self.bits)}
        invert(
            self._state._replace(settings=setting, actions=actions, default_spaces=True, **scratch),
            np.maximum(wanted, 0.0),
        )
        return actions[0].astype(np.float32)

    def info(self, row: int) -> dict[str, Any]:
        """What one episode's last step cost, and what was corrected: by name in version 0, and else as booleans."""
        beam, server, dropped, price, _, _, flags = self.episodes.item(row)[-7:]
        corrected = _booleans(flags, len(self.corrections)).copy() if self.version else _names(flags)
        return self._info(beam, server, dropped, price, corrected)

    def infos(self, rows: np.ndarray) -> dict[str, Any]:
        """``info`` as arrays over the batch, with zeros outside the mask ``rows``."""
        names = "beam_energy", "server_energy", "dropped_bits", "drop_price", "corrected"
        beam, server, dropped, price, flags = (self.episodes[name] * rows for name in names)
        bits = _BITS[: len(self.corrections)]
        corrected = flags[:, None] & bits > 0 if self.version else np.fromiter(map(_names, flags.tolist()), object)
        return self._info(beam, server, dropped, price, corrected)

    def _info(self, beam: Any, server: Any, dropped: Any, price: Any, corrected: Any) -> dict[str, Any]:
        info = {"energy": beam + server, "beam_energy": beam, "server_energy": server, "corrected": corrected}
        if self._shows_cost:
            info["cost"], info["dropped_bits"] = beam + server + price * dropped, dropped
        return info

    def observation(self, rows: Any) -> Any:
        """Fresh arrays for one row, or for an array of rows."""
        if not self.physical_observations:
            return self.flat.take(rows, axis=0) if isinstance(rows, np.ndarray) else self.flat[rows].copy()
        episodes = self.episodes[rows]
        left = self.system.num_slots - episodes["slot"]
        downlink, uplink_gain, arrivals = (array[rows, episodes["slot"] - (left == 0)] for array in self.slots)
        due = {"due": self.stock[rows, DUE:].copy()} if self.system.task_deadline else {}
        return due | {
            "downlink": np.stack([downlink.real, downlink.imag], axis=-1),
            "uplink_gain": uplink_gain.copy(),
            "arrivals": arrivals * (left > 0)[..., None],
            "queue": self.stock[rows, QUEUE].copy(),
            "battery": self.stock[rows, BATTERY].copy(),
            "backlog": np.array(episodes["backlog"])[..., None],
            "slots_left": np.array(left, float)[..., None],
            "energy_spent": np.array(episodes["spent"])[..., None],
        }

    def state(self, row: int) -> SlotState:
        backlog, spent, *_, slot, _ = self.episodes[row].item()
        downlink, uplink_gain, arrivals = (array[row, slot].copy() for array in self.slots)
        stock, left, due = self.stock[row].copy(), self.system.num_slots - slot, None
        if self.system.task_deadline:
            due = np.zeros((self.system.task_deadline, self.system.num_users))
            due[: len(stock) - DUE] = stock[DUE:]
        return SlotState(downlink, uplink_gain, arrivals, stock[QUEUE], stock[BATTERY], backlog, left, spent, due)

    def instance(self, row: int) -> Instance:
        return Instance(*(array[row] for array in self.slots), **self.system.constants())

    def schedule(self, row: int) -> Schedule:
        """The decisions of a finished episode."""
        bits, users = self.bits[row].copy(), self.system.num_users
        seconds = None if self._times is None else bits[:, -users:] * self.system.slot_duration
        local, offload, server = bits[:, :users], bits[:, users : 2 * users], bits[:, 2 * users]
        return unchecked_schedule(local, offload, server, self.covariance[row].copy(), seconds)
