"""A Gymnasium wrapper that scores every episode."""

from typing import Any

import gymnasium as gym

from wpmec_gym import check_schedule
from wpmec_oracles.sampling.gaps import excess
from wpmec_oracles.solvers.oracle import solve


class OptimalityGap(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Adds ``episode_energy``, ``optimal_energy`` (joules) and ``gap`` to an episode's last ``info``."""

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated:
            instance, schedule = self.env.get_wrapper_attr("instance"), self.env.get_wrapper_attr("schedule")
            energy, optimum = check_schedule(instance, schedule).energy, solve(instance).energy
            info |= {"episode_energy": energy, "optimal_energy": optimum, "gap": float(excess(energy, optimum))}
        return observation, reward, terminated, truncated, info
