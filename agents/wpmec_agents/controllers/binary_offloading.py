"""Discrete actions: the agent picks who offloads, and a plan picks the rest."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from wpmec_agents.common.pretrained import controller_tunings, most_alike
from wpmec_agents.controllers.mpc import Mpc
from wpmec_gym import InputError, WpmecEnv
from wpmec_gym.environments import PhysicalAction
from wpmec_oracles.solvers import solve_loosely

_MOST_DISCRETE_USERS = 12


class BinaryOffloading(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """The action is each user's mode in this slot: one if it only offloads, and zero if it only computes.

    ``mpc``'s plan, with those modes fixed, picks the bits, the times and the beam. It sees no future. Nothing can be
    offloaded in the last slot, so there everyone computes. Observations, rewards and infos are the environment's.

    The action space is ``MultiBinary(users)``. With ``discrete`` it is ``Discrete(2**users)``, as DQN needs, where
    bit k is user k's mode. ``settings`` override ``mpc``'s, which are those of the most similar built-in scenario.
    """

    def __init__(self, env: gym.Env, discrete: bool = False, **settings: Any) -> None:
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, WpmecEnv):
            raise InputError("BinaryOffloading wraps a single wpmec environment: for many, wrap each of them")
        if env.action_space != base.action_space:
            raise InputError("a wrapper under BinaryOffloading changes the actions: put it on top instead")
        system = base.statistics.system
        if system.max_transmit_power is not None and system.drop_cost is None:
            raise InputError("max_transmit_power can force a user that only offloads to drop bits: set drop_cost")
        if discrete and system.num_users > _MOST_DISCRETE_USERS:
            raise InputError(f"discrete is for at most {_MOST_DISCRETE_USERS} users, not {system.num_users}")
        gym.utils.RecordConstructorArgs.__init__(self, discrete=discrete, **settings)
        gym.Wrapper.__init__(self, env)
        self._base, self._users, self._discrete = base, system.num_users, discrete
        self._mpc = Mpc(**controller_tunings()["mpc"][most_alike("mpc", base.statistics)] | settings)
        self.action_space = spaces.Discrete(2**self._users) if discrete else spaces.MultiBinary(self._users)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        # A stream from the episode's seed would repeat the episode's own draws, which are its future.
        self._mpc.begin(self._base.statistics, np.random.default_rng([0, 0, 1]))
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        chosen, state = self._modes(action), self._base.state
        tree = self._mpc.forecast(state)
        modes = np.full(tree.arrivals.shape, np.nan)
        modes[0] = chosen & (state.slots_left > 1)
        return self.env.step(PhysicalAction(self._mpc.decide(tree, solve_loosely(tree, modes=modes))))

    def _modes(self, action: Any) -> np.ndarray:
        given = np.asarray(action)
        if self._discrete and given.size == 1 and given.item() in range(2**self._users):
            return int(given.item()) >> np.arange(self._users) & 1 == 1
        if not self._discrete and given.shape == (self._users,) and np.isin(given, (0, 1)).all():
            return given == 1
        raise InputError(f"the action must be in {self.action_space}, got {action!r}")
