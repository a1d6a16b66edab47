"""The native vector environment behind Stable-Baselines3's interface."""

import time
from itertools import repeat
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from wpmec_gym import InputError, WpmecVectorEnv
from wpmec_gym.checks import check_choice
from wpmec_gym.environments import REWARDS, FieldGuard, env_keywords
from wpmec_oracles import VectorRegretReward

_SINGLE = {"observation_space": "single_observation_space", "action_space": "single_action_space"}
_EACH = {"instance": "instances", "schedule": "schedules"}


class SB3VecEnv(FieldGuard, VecEnv):
    """``num_envs`` episodes of a scenario or a Gymnasium id, reset in the step that ends them.

    Keywords are the vector environment's, such as ``version=1`` or ``num_threads=2``. ``reward`` may also be
    "regret", which is what ``RegretReward`` pays. Infos have the single environment's keys, and an ended episode's
    also has ``terminal_observation`` and the ``episode`` that SB3 logs.
    """

    def __init__(self, scenario: Any = None, num_envs: int = 256, **keywords: Any) -> None:
        keywords = env_keywords("paper" if scenario is None and "instance" not in keywords else scenario, **keywords)
        if keywords.get("action_mode") == "physical":
            raise InputError('Stable-Baselines3 has no Dict actions: use action_mode="default"')
        if (reward := keywords.get("reward")) is not None:
            check_choice("reward", reward, [*REWARDS, "regret"])
        if reward == "regret":
            del keywords["reward"]
        self.env = WpmecVectorEnv(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **keywords)
        self._played = VectorRegretReward(self.env) if reward == "regret" else self.env
        self._returns, self._length, self._created = np.zeros(num_envs), 0, time.time()
        super().__init__(num_envs, self.env.single_observation_space, self.env.single_action_space)

    @property
    def reward_scale(self) -> float:
        """The joules that make one unit of ``reward="energy"``."""
        return self.env.reward_scale

    def set_fields(self, **fields: Any) -> None:
        """Change fields of the scenario, such as ``distance``, from the next episodes on. Spaces and scales stay."""
        self.env.set_fields(**fields)

    def reset_seeds(self) -> list[int | None]:
        """Each sub-environment's seed for this reset. Those with equal seeds play equal episodes from then on."""
        return list(self._seeds)

    def reset(self) -> Any:
        seeds, options = self.reset_seeds(), [given or {} for given in self._options]
        for key in {key for given in options for key in given}:
            check_choice("reset option", key, ["instance"])
        loaded = np.array(["instance" in given for given in options])
        observations, info = self._played.reset(seed=seeds)
        if loaded.any():
            instances = [given.get("instance") for given in options]
            observations, _ = self._played.reset(seed=seeds, options={"instances": instances, "reset_mask": loaded})
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._length, self.reset_infos = 0.0, 0, self._rows(info)
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self._played.step(self._actions)
        self._returns += rewards
        self._length += 1
        ended, slot = terminated | truncated, info.get("final_info", info)  # All start together, so they end together.
        infos = self._rows(slot | {"TimeLimit.truncated": truncated & ~terminated})
        if ended.any():
            seconds = round(time.time() - self._created, 6)
            for row, last, total in zip(infos, info["final_obs"], self._returns.tolist(), strict=True):
                row["terminal_observation"], row["episode"] = last, {"r": total, "l": self._length, "t": seconds}
            self._returns[:], self._length = 0.0, 0
        return observations, rewards.astype(np.float32), ended, infos

    def _rows(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """One info for each sub-environment."""
        columns = {key: values for key, values in info.items() if not key.startswith("_")}
        if not columns:
            return [{} for _ in range(self.num_envs)]
        rows = zip(*(values.tolist() if values.ndim == 1 else values for values in columns.values()), strict=True)
        return list(map(dict, map(zip, repeat(tuple(columns)), rows)))

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """As a single environment would give it."""
        value = getattr(self.env, (_SINGLE | _EACH).get(attr_name, attr_name))
        return [value[row] if attr_name in _EACH else value for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """For all sub-environments. A field of the scenario is refused: ``set_fields`` changes those."""
        self._require_all(indices)
        setattr(self.env, _SINGLE.get(attr_name, attr_name), value)

    def _require_all(self, indices: Any) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("the sub-environments share their attributes and their scenario: leave out indices")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        """The sub-environments are one object, so the method runs once."""
        if method_name.startswith("set_"):
            self._require_all(indices)
        result = getattr(self.env, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
