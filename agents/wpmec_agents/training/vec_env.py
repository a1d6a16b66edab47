"""The native vector environment behind Stable-Baselines3's interface."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from wpmec_gym import InputError, WpmecVectorEnv


class SB3VecEnv(VecEnv):
    """``num_envs`` episodes of a scenario, reset in the step that ends them. Keywords are the environment's.

    An ended episode's info has ``terminal_observation``, ``schedule``, and the ``episode`` that SB3 logs.
    """

    def __init__(self, scenario: Any = None, num_envs: int = 256, **keywords: Any) -> None:
        if keywords.get("action_mode") == "physical":
            raise InputError('Stable-Baselines3 has no Dict actions: use action_mode="default"')
        scenario = "paper" if scenario is None and "instance" not in keywords else scenario
        self.env = WpmecVectorEnv(num_envs, scenario, autoreset_mode=AutoresetMode.SAME_STEP, **keywords)
        self._returns = np.zeros(num_envs)
        super().__init__(num_envs, self.env.single_observation_space, self.env.single_action_space)

    def reset(self) -> Any:
        observations, _ = self.env.reset(seed=list(self._seeds))
        self._reset_seeds()
        self._returns[:] = 0.0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, done, _, info = self.env.step(self._actions)
        self._returns += rewards
        slot = info.get("final_info", info)  # All episodes start together, so they end together.
        infos: list[dict[str, Any]] = [{"energy": energy} for energy in slot["energy"].tolist()]
        for row in np.flatnonzero(done).tolist():
            episode = {"r": self._returns[row], "l": self.env.statistics.system.num_slots}
            infos[row] |= {"terminal_observation": info["final_obs"][row], "schedule": slot["schedule"][row]}
            infos[row] |= {"episode": episode, "TimeLimit.truncated": False}
        self._returns[done] = 0.0
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if indices is not None:
            raise InputError("the sub-environments share their attributes: leave out indices")
        setattr(self.env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        """The sub-environments are one object, so the method runs once."""
        result = getattr(self.env, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
