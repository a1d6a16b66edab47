"""A reward that charges each action at once for what it loses."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from wpmec_gym import InputError, SlotState, WpmecEnv, WpmecVectorEnv
from wpmec_gym.environments import in_threads
from wpmec_oracles.solvers.cost_to_go import CostToGo

_LEAST_SOLVES = 2  # For a thread.


def _check_scale(scale: float) -> float:
    if not (isinstance(scale, int | float) and 0 < scale < math.inf):
        raise InputError(f"scale must be a positive number, got {scale!r}")
    return scale


def _log_cost(joules: Any, env: Any) -> Any:
    """An episode without tasks has an optimum of zero, and still needs a finite reward."""
    return np.log(np.maximum(joules, 1e-9 * env.reward_scale))


def _slot_cost(info: dict[str, Any]) -> Any:
    return info.get("cost", info.get("energy", 0.0))


class RegretReward(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Pays minus the rise of log(spent + the least that the rest of the episode can cost), times ``scale``.

    The return is −scale·log(cost / optimum), to about 1e-3, so the best policy is that of the log reward.
    Each step takes one loose solve. Only the reward rests on the future: the observations show none of it.
    """

    def __init__(self, env: gym.Env, scale: float = 1.0) -> None:
        if not isinstance(getattr(env, "unwrapped", None), WpmecEnv):
            raise InputError("RegretReward wraps a single wpmec environment: for many, use VectorRegretReward")
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.Wrapper.__init__(self, env)
        self._base: Any = env.unwrapped
        self._scale, self._spent, self._potential = _check_scale(scale), 0.0, 0.0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        self._spent, self._cost_to_go = 0.0, CostToGo(self._base.instance)
        self._potential = _log_cost(self._cost_to_go(self._base.state), self._base)
        return result

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        self._spent += _slot_cost(info)
        before, rest = self._potential, 0.0 if terminated else self._cost_to_go(self._base.state)
        self._potential = _log_cost(self._spent + rest, self._base)
        return observation, float(self._scale * (before - self._potential)), terminated, truncated, info


class VectorRegretReward(VectorWrapper):
    """``RegretReward`` for the native vector environment. The solves run on its ``num_threads``."""

    def __init__(self, env: VectorEnv, scale: float = 1.0) -> None:
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, WpmecVectorEnv):
            raise InputError("VectorRegretReward wraps the native vector environment: for a single, use RegretReward")
        truncates = (base.max_episode_steps or math.inf) < base.statistics.system.num_slots
        if truncates and base.autoreset_mode is AutoresetMode.SAME_STEP:
            raise InputError(
                "the regret needs the state in which max_episode_steps cuts an episode, and a reset in the same "
                "step loses it: shorten the episodes with num_slots"
            )
        super().__init__(env)
        self._base, self._scale = base, _check_scale(scale)
        self._spent, self._potential = np.zeros(env.num_envs), np.zeros(env.num_envs)
        self._ended = np.zeros(env.num_envs, bool)
        self._costs_to_go: dict[int, CostToGo] = {}

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        result = self.env.reset(seed=seed, options=options)
        self._begin(mask)
        return result

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        observations, _, terminated, truncated, info = self.env.step(actions)
        self._spent += _slot_cost(info) + _slot_cost(info.get("final_info", {}))  # A row is zero in one of the two.
        restarted, before = self._ended, self._potential  # Those that had ended spent this step on a reset.
        rows, rest, states = np.flatnonzero(~terminated & ~restarted), np.zeros(self.num_envs), self._base.states
        rest[rows] = self._solve([(self._costs_to_go[row], states[row]) for row in rows.tolist()])
        self._potential, self._ended = _log_cost(self._spent + rest, self._base), terminated | truncated
        rewards = np.where(restarted, 0.0, self._scale * (before - self._potential))
        self._begin(self._ended if self._base.autoreset_mode is AutoresetMode.SAME_STEP else restarted)
        return observations, rewards, terminated, truncated, info

    def _begin(self, mask: np.ndarray) -> None:
        """Take note of new episodes. Several plays of one share its first solve."""
        if not mask.any():
            return
        instances, states, rows = self._base.instances, self._base.states, np.flatnonzero(mask).tolist()
        slots = ((instances[row].downlink, instances[row].uplink_gain, instances[row].arrivals) for row in rows)
        keys = [b"".join(array.tobytes() for array in arrays) for arrays in slots]
        distinct = dict(zip(keys, rows, strict=True))
        jobs = {key: (CostToGo(instances[row]), states[row]) for key, row in distinct.items()}
        optima = dict(zip(jobs, self._solve(list(jobs.values())), strict=True))
        self._costs_to_go |= {row: jobs[key][0] for key, row in zip(keys, rows, strict=True)}
        self._potential[rows] = _log_cost([optima[key] for key in keys], self._base)
        self._spent[rows], self._ended = 0.0, self._ended & ~mask

    def _solve(self, jobs: list[tuple[CostToGo, SlotState | None]]) -> np.ndarray:
        costs = np.empty(len(jobs))

        def work(part: slice) -> None:
            costs[part] = [cost_to_go(state) if state else 0.0 for cost_to_go, state in jobs[part]]

        in_threads(work, len(jobs), self._base.num_threads, _LEAST_SOLVES)
        return costs
