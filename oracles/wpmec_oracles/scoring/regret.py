"""A reward that charges each action at once for what it loses."""

import math
from typing import Any

import gymnasium as gym
import numpy as np

from wpmec_gym import InputError, SlotState, WpmecEnv
from wpmec_oracles.solvers.loose import solve_loosely
from wpmec_oracles.solvers.tree import unchecked_tree

_TOLERANCE = 1e-3


class RegretReward(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Pays minus the rise of log(spent + the least that the rest of the episode can cost), times ``scale``.

    The return is −scale·log(cost / optimum), to about 1e-3, so the best policy is that of the log reward.
    Each step takes one loose solve. Only the reward rests on the future: the observations show none of it.
    """

    def __init__(self, env: gym.Env, scale: float = 1.0) -> None:
        if not isinstance(getattr(env, "unwrapped", None), WpmecEnv):
            raise InputError("RegretReward wraps a single wpmec environment: for many, wrap each of them")
        if not (isinstance(scale, int | float) and 0 < scale < math.inf):
            raise InputError(f"scale must be a positive number, got {scale!r}")
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.Wrapper.__init__(self, env)
        self._base: Any = env.unwrapped
        self._scale, self._spent, self._potential = scale, 0.0, 0.0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        self._spent = 0.0
        self._potential = self._log_cost(self._least_rest(self._base.state))
        return result

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        self._spent += info.get("cost", info["energy"])
        before = self._potential
        self._potential = self._log_cost(self._spent + (0.0 if terminated else self._least_rest(self._base.state)))
        return observation, self._scale * (before - self._potential), terminated, truncated, info

    def _log_cost(self, joules: float) -> float:
        """An episode without tasks has an optimum of zero, and still needs a finite reward."""
        return math.log(max(joules, 1e-9 * self._base.reward_scale))

    def _least_rest(self, state: SlotState) -> float:
        instance, left = self._base.instance, state.slots_left
        arrivals = instance.arrivals[-left:].copy()
        arrivals[0] = 0.0  # They are in the queue.
        slots = (
            np.arange(-1, left - 1),
            np.ones(left),
            instance.downlink[-left:],
            instance.uplink_gain[-left:],
            arrivals,
        )
        rest = unchecked_tree(instance.system, *slots, state.battery, state.queue, state.backlog, state.due)
        return solve_loosely(rest, tolerance=_TOLERANCE).cost
