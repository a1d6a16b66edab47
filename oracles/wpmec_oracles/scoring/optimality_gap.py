"""A Gymnasium wrapper that scores every episode."""

from typing import Any

import gymnasium as gym

from wpmec_gym import check_schedule
from wpmec_oracles.sampling.gaps import excess
from wpmec_oracles.solvers.oracle import solve


class OptimalityGap(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Adds to an episode's last ``info`` its ``gap``, and the joules behind that.

    They are ``episode_cost`` and ``optimal_cost``, and without the drops ``episode_energy`` and ``optimal_energy``.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated:
            instance, schedule = self.env.get_wrapper_attr("instance"), self.env.get_wrapper_attr("schedule")
            played, best = check_schedule(instance, schedule), solve(instance)
            info |= {"episode_energy": played.energy, "optimal_energy": best.energy}
            info |= {
                "episode_cost": played.cost,
                "optimal_cost": best.cost,
                "gap": float(excess(played.cost, best.cost)),
            }
        return observation, reward, terminated, truncated, info
