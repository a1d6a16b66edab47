"""Playing each episode several times, so that a learner can tell its own doing from the luck of the draw."""

import secrets
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper

from wpmec_agents.actor_critic.vec_env import SB3VecEnv
from wpmec_gym import InputError
from wpmec_gym.checks import check_integer


class RepeatedVecEnv(SB3VecEnv):
    """An ``SB3VecEnv`` where each run of ``plays`` neighbouring sub-environments gets the same episodes."""

    def __init__(self, scenario: Any = None, num_envs: int = 256, plays: int = 8, **keywords: Any) -> None:
        self.plays = check_integer("plays", plays, 1)
        if check_integer("num_envs", num_envs, 1) % plays:
            raise InputError(f"num_envs must be a multiple of plays, got {num_envs} and {plays}")
        super().__init__(scenario, num_envs, **keywords)

    def reset_seeds(self) -> list[int | None]:
        firsts = [secrets.randbits(63) if seed is None else seed for seed in super().reset_seeds()[:: self.plays]]
        return [seed for seed in firsts for _ in range(self.plays)]


class RelativeReward(VecEnvWrapper):
    """For SAC or TD3 on a ``RepeatedVecEnv``: pays each play what it earned above its episode's other plays.

    Use it with ``reward="regret"``. A critic does not see the other plays, so it cannot tell a queue that all have from
    one that this play put off. With plain rewards, putting off would then seem to pay.
    """

    def __init__(self, venv: RepeatedVecEnv) -> None:
        if getattr(venv, "plays", 1) < 2:
            raise InputError("RelativeReward needs a RepeatedVecEnv with at least two plays")
        super().__init__(venv)
        self._plays = venv.plays

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, *rest = self.venv.step_wait()
        groups = rewards.reshape(-1, self._plays)
        others = (groups.sum(axis=1, keepdims=True) - groups) / (self._plays - 1)
        return observations, (groups - others).ravel(), *rest


class SubtractLuck(BaseCallback):
    """For PPO or A2C on a ``RepeatedVecEnv``: takes from each advantage the mean over the plays of its episode."""

    def _init_callback(self) -> None:
        self._plays = getattr(self.training_env.unwrapped, "plays", 1)
        if self._plays < 2 or not hasattr(self.model, "rollout_buffer"):
            raise InputError("SubtractLuck needs PPO or A2C, on a RepeatedVecEnv with plays of at least 2")

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        advantages = self.model.rollout_buffer.advantages  # type: ignore[attr-defined]
        groups = advantages.reshape(len(advantages), -1, self._plays)
        groups -= groups.mean(axis=2, keepdims=True)
