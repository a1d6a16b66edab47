"""PPO and SAC through Stable-Baselines3."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from wpmec_agents.training.learner import linear_arrays
from wpmec_agents.training.settings import PpoSettings, SacSettings
from wpmec_agents.training.vec_env import SB3VecEnv
from wpmec_gym import Scenario, WpmecError
from wpmec_gym.errors import check_integer
from wpmec_oracles import evaluate

_FUSED_ADAM = {"fused": True, "eps": 1e-5}  # A third faster than the default on small networks.


class GapCallback(BaseCallback):
    """For your own SB3 runs: logs ``validation/gap`` every ``every`` steps, and keeps it in ``history``."""

    def __init__(self, scenario: Any, every: int = 100_000, episodes: int = 100) -> None:
        super().__init__()
        self._scenario, self._episodes, self._every = scenario, episodes, check_integer("every", every, 1)
        self.history: list[tuple[int, float]] = []

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every > (self.history[-1][0] // self._every if self.history else 0):
            gap = evaluate(self.model, self._scenario, self._episodes, split="validation").gap
            self.history.append((self.num_timesteps, gap))
            self.logger.record("validation/gap", gap)
        return True


class _Ticker(BaseCallback):
    def __init__(self, update: Callable[[int], None]) -> None:
        super().__init__()
        self._update = update

    def _on_step(self) -> bool:
        self._update(self.num_timesteps)
        return True


class Sb3Learner:
    """A resumed SAC run refills its replay buffer, which is not part of a checkpoint."""

    def __init__(
        self, scenario: Scenario, settings: PpoSettings | SacSettings, total: int, seed: int, steps: int
    ) -> None:
        env = SB3VecEnv(scenario, settings.num_envs, reward=settings.reward)
        self._limit = np.float32(settings.action_limit)
        env.action_space = Box(-self._limit, self._limit, env.action_space.shape)
        self.model: Any = _ppo(env, settings, seed) if isinstance(settings, PpoSettings) else _sac(env, settings, seed)
        self.model.num_timesteps = steps
        self.model.lr_schedule = lambda _: settings.learning_rate * max(1 - self.steps / total, 0.02)
        self.model.set_logger(Logger(None, []))
        policy: Any = self.model.policy
        self.module = policy
        self.optimizers = (
            [policy.optimizer] if isinstance(self.model, PPO) else [policy.actor.optimizer, policy.critic.optimizer]
        )

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def learn(self, until: int, update: Callable[[int], None]) -> None:
        try:
            self.model.learn(until - self.steps, _Ticker(update), log_interval=None, reset_num_timesteps=False)
        except ValueError as error:
            if "constraint" not in str(error) and "NaN" not in str(error):  # torch's and the environment's words
                raise
            raise WpmecError(f"training diverged at step {self.steps:,}: lower learning_rate or log_std_init") from None

    def policy_arrays(self) -> dict[str, np.ndarray]:
        policy = self.model.policy
        if isinstance(self.model, PPO):
            layers = [*policy.mlp_extractor.policy_net, policy.action_net]
        else:
            layers = [*policy.actor.latent_pi, policy.actor.mu]
        return linear_arrays("layer", layers) | {"action_limit": np.array(self._limit)}


def _ppo(env: SB3VecEnv, settings: PpoSettings, seed: int) -> PPO:
    network = {"net_arch": [settings.width] * 2, "log_std_init": settings.log_std_init, "optimizer_kwargs": _FUSED_ADAM}
    return PPO(
        "MlpPolicy",
        env,
        n_steps=settings.rollout_slots,
        batch_size=settings.batch_size,
        n_epochs=settings.epochs,
        gamma=1.0,
        gae_lambda=settings.gae_lambda,
        clip_range=settings.clip_range,
        policy_kwargs=network,
        seed=seed,
        device="cpu",
    )


def _sac(env: SB3VecEnv, settings: SacSettings, seed: int) -> SAC:
    model: Any = SAC(
        "MlpPolicy",
        env,
        buffer_size=settings.buffer_size,
        learning_starts=0,  # Uniform actions would fill the buffer with the box's costly ends.
        batch_size=settings.batch_size,
        tau=settings.target_update,
        gamma=1.0,
        gradient_steps=settings.gradient_steps,
        ent_coef=settings.entropy_weight,
        policy_kwargs={"net_arch": [settings.width] * 2, "optimizer_kwargs": _FUSED_ADAM},
        seed=seed,
        device="cpu",
    )
    with torch.no_grad():  # Start near the zero action, as PPO does.
        for head, bias in ((model.actor.mu, 0.0), (model.actor.log_std, settings.log_std_init)):
            weight, offset = head.parameters()
            weight.mul_(0.01)
            offset.fill_(bias)
    return model
