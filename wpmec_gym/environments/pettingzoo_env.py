"""The PettingZoo environment. Importing this module needs the extra ``multi-agent``."""

from collections.abc import Mapping
from copy import copy
from difflib import get_close_matches
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from wpmec_gym.checks.errors import InputError, check_choice
from wpmec_gym.environments.env import EpisodeOver, WpmecEnv
from wpmec_gym.environments.fields import FieldGuard
from wpmec_gym.environments.members import Members


class WpmecParallelEnv(FieldGuard, ParallelEnv):
    """``single``, a version 1 environment, with its decisions parted among a team. See ``parallel_env``."""

    metadata = WpmecEnv.metadata | {"name": "wpmec_v1", "is_parallelizable": True}

    def __init__(self, single: WpmecEnv, server: bool) -> None:
        self.single, self.render_mode, self.state_space = single, single.render_mode, single.observation_space
        users, (length,) = single.statistics.system.num_users, self.state_space.shape or (0,)
        self._members = members = Members(users, length)
        self.possible_agents = members.names[: users + server]
        self.agents: list[str] = []
        self.observation_spaces = {name: members.observation_space(i) for i, name in enumerate(self.possible_agents)}
        self.action_spaces = {name: members.action_space(i) for i, name in enumerate(self.possible_agents)}
        self._whole: np.ndarray | None = None

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def state(self) -> np.ndarray:
        """The single environment's observation, for a central critic."""
        if self._whole is None:
            raise EpisodeOver("no episode has started: call reset() first")
        return self._whole.copy()

    def set_fields(self, **fields: Any) -> None:
        """Change fields of the scenario from the next episode on, as ``WpmecEnv.set_fields`` does."""
        self.single.set_fields(**fields)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict, dict]:
        """PettingZoo wants unknown options ignored, so only a misspelt ``instance`` is refused."""
        ours = {key: value for key, value in (options or {}).items() if get_close_matches(str(key), ["instance"])}
        observation, info = self.single.reset(seed=seed, options=ours)
        self.agents = list(self.possible_agents)
        return self._show(observation, info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise EpisodeOver("no episode is in progress: call reset() first")
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by agent, got {type(actions).__name__}")
        if actions.keys() != self.action_spaces.keys():
            for name in actions:
                check_choice("agent", name, self.agents)
            raise InputError(f"the actions lack {', '.join(name for name in self.agents if name not in actions)}")
        observation, *shared, info = self.single.step(self._members.join([actions[name] for name in self.agents]))
        rewards, terminations, truncations = (dict.fromkeys(self.agents, value) for value in shared)
        observations, infos = self._show(observation, info)
        if shared[1]:
            self.agents = []
        return observations, rewards, terminations, truncations, infos

    def _show(self, observation: np.ndarray, info: dict[str, Any]) -> tuple[dict, dict]:
        self._whole = observation
        infos = {name: {key: copy(value) for key, value in info.items()} for name in self.agents}
        return dict(zip(self.agents, self._members.split(observation), strict=False)), infos

    def render(self) -> Any:
        return self.single.render()

    def close(self) -> None:
        self.single.close()
