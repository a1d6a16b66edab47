"""Trained actors, played in NumPy."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np

from wpmec_agents.actor_critic.user_features import (
    OUTPUTS,
    block_names,
    feature_count,
    joint_action,
    user_entries,
    user_features,
    with_blocks,
)
from wpmec_agents.common.pretrained import Pretrained
from wpmec_gym import InputError, Scenario, Statistics
from wpmec_gym.checks import scalar

Layers = list[tuple[np.ndarray, np.ndarray]]  # weight (outputs, inputs) and bias (outputs,)


def take_layers(arrays: Mapping[str, np.ndarray], prefix: str) -> Layers:
    """The layers stored as ``{prefix}0.weight``, ``{prefix}0.bias``, ``{prefix}1.weight`` and so on."""
    layers: Layers = []
    for index in count():
        name = f"{prefix}{index}"
        if f"{name}.weight" not in arrays or f"{name}.bias" not in arrays:
            break
        weight, bias = arrays[f"{name}.weight"], arrays[f"{name}.bias"]
        if weight.ndim != 2 or bias.shape != weight.shape[:1] or (layers and weight.shape[1] != len(layers[-1][1])):
            raise InputError(f"{name} has shapes {weight.shape} and {bias.shape}, which do not fit its neighbours")
        layers.append((weight, bias))
    if not layers:
        raise InputError(f"the weights lack {prefix}0.weight or {prefix}0.bias")
    return layers


class MlpPolicy(Pretrained):
    """A PPO or SAC actor for version 0's spaces. ``predict`` matches Stable-Baselines3's deterministic one."""

    env_version, batched = 0, True

    def __init__(self, algorithm: str, arrays: Mapping[str, np.ndarray], scenario: Scenario | None = None) -> None:
        self.algorithm, self.scenario = algorithm, scenario
        self._layers = take_layers(arrays, "layer")
        self._users = len(self._layers[-1][1]) // 3
        if "action_limit" not in arrays:
            raise InputError("the weights lack action_limit")
        self._limit = scalar("action_limit", arrays["action_limit"])

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        self._warn_if_not_chosen(statistics)
        if statistics.system.num_users != self._users:
            raise InputError(
                f"this {self.algorithm} policy was trained for {self._users} users, but the environment has "
                f"{statistics.system.num_users}: train one for it, or use ppo-v1 or neural, which serve any number"
            )

    def predict(
        self, observation: Any, state: None = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """The action for one observation, or a batch of them."""
        size = self._layers[0][0].shape[1]
        if isinstance(observation, Mapping):
            raise InputError(f'this {self.algorithm} policy needs observation_mode="default", not a dict')
        values = np.asarray(observation, np.float32)
        if values.shape[-1:] != (size,):
            raise InputError(
                f"this policy, for {self._users} users, needs observations of length {size}, not {values.shape}"
            )
        for weight, bias in self._layers[:-1]:
            values = values @ weight.T + bias
            values = np.tanh(values) if self.algorithm == "ppo" else np.maximum(values, 0)
        values = values @ self._layers[-1][0].T + self._layers[-1][1]
        limit = self._limit
        return (values.clip(-limit, limit) if self.algorithm == "ppo" else limit * np.tanh(values)), None


class SharedPolicy(Pretrained):
    """An actor for version 1's spaces whose weights are shared by the users, so it plays any number of them."""

    env_version, batched = 1, True

    def __init__(self, algorithm: str, arrays: Mapping[str, np.ndarray], scenario: Scenario | None = None) -> None:
        self.algorithm, self.scenario = algorithm, scenario
        self.weights = dict(arrays)
        self._layers, features = take_layers(arrays, "layer"), arrays["layer0.weight"].shape[1]
        self._entries = (features - feature_count(0)) // 3
        if len(self._layers[-1][1]) != OUTPUTS or feature_count(self._entries) != features:
            raise InputError(f"the weights' shapes are not those of a {algorithm} policy")
        self._users, self._blocks = 0, list[list[str]]()

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        """Limits change the observation's layout. Once told the environment's, the policy reads it as its own."""
        self._warn_if_not_chosen(statistics)
        if self.scenario is not None:
            self._users = statistics.system.num_users
            self._blocks = [block_names(system) for system in (statistics.system, self.scenario.system())]

    def predict(
        self, observation: Any, state: None = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, None]:
        """The action for one observation, or a batch of them."""
        if isinstance(observation, Mapping):
            raise InputError(f'this {self.algorithm} policy needs observation_mode="default", not a dict')
        given = np.asarray(observation, np.float32)
        values, users = self._own_layout(given.reshape(-1, given.shape[-1] if given.ndim else 1))
        values = user_features(np, values, users)
        for weight, bias in self._layers[:-1]:
            values = np.maximum(values @ weight.T + bias, 0)
        values = joint_action(np, values @ self._layers[-1][0].T + self._layers[-1][1])
        action = values.clip(-1, 1) if self.algorithm == "ppo-v1" else np.tanh(values)
        return action.reshape(*given.shape[:-1], -1), None

    def _own_layout(self, observations: np.ndarray) -> tuple[np.ndarray, int]:
        """The observations with the blocks that the policy was trained on, and the number of users."""
        length = observations.shape[1]
        if self._blocks and user_entries(length, self._users) == len(self._blocks[0]):
            observations = with_blocks(observations, self._users, *self._blocks)
            length = observations.shape[1]
        users = next((n for n in range(1, length) if user_entries(length, n) == self._entries), None)
        if users is None:
            raise InputError(f"observations of length {length} are not those of this policy's -v1 environment")
        return observations, users
