"""PPO, SAC and TD3 through Stable-Baselines3, with a learning rate that falls linearly to zero."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.vec_env import VecNormalize

from wpmec_agents.actor_critic.networks import (
    SharedPpoPolicy,
    SharedSacPolicy,
    SharedTd3Policy,
    actor_arrays,
    load_actor,
)
from wpmec_agents.actor_critic.repeats import RelativeReward, RepeatedVecEnv, SubtractLuck
from wpmec_agents.actor_critic.settings import PpoSettings, SacSettings, SharedPpoSettings, SharedSacSettings
from wpmec_agents.actor_critic.vec_env import SB3VecEnv
from wpmec_agents.common.checkpoints import linear_arrays
from wpmec_gym import Scenario, WpmecError

_FUSED_ADAM = {"fused": True, "eps": 1e-5}  # A third faster than the default on small networks.
_LONGEST_ROLLOUT = 200  # Slots. Longer episodes are cut into several rollouts.


class _Ticker(BaseCallback):
    def __init__(self, update: Callable[[int], None]) -> None:
        super().__init__()
        self._update = update

    def _on_step(self) -> bool:
        self._update(self.num_timesteps)
        return True


class _TrainingEnv(RepeatedVecEnv):
    """It leaves out the slots' infos, which no learner reads."""

    def __init__(self, scenario: Scenario, count: int, settings: Any) -> None:
        keywords = settings.model_dump(include={"plays", "reward", "num_threads"})
        super().__init__(scenario, count, version=1, **keywords)

    def _rows(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        return super()._rows({})


class _BatchNoise(VectorizedActionNoise):
    """One draw for all the environments, where SB3 makes one for each."""

    def __init__(self, shape: tuple[int, int], deviation: float) -> None:
        super().__init__(NormalActionNoise(np.zeros(shape), np.full(shape, deviation)), 1)

    def reset(self, indices: Any = None) -> None:
        """The noise has no memory."""

    def __call__(self) -> np.ndarray:
        return self.base_noise()


class ActorCriticLearner:
    """A resumed SAC or TD3 run refills its replay buffer, which is not part of a checkpoint."""

    def __init__(
        self, scenario: Scenario, settings: Any, total: int, seed: int, steps: int, weights: Any = None
    ) -> None:
        builders: Any = {PpoSettings: _flat_model, SacSettings: _flat_model, SharedPpoSettings: _shared_ppo}
        self.model: Any = builders.get(type(settings), _shared_off_policy)(scenario, settings, seed)
        self._callbacks = [SubtractLuck()] if isinstance(settings, SharedPpoSettings) and settings.plays > 1 else []
        if weights is not None:
            load_actor(self.model.policy, weights)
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
            self.model.learn(
                until - self.steps, [_Ticker(update), *self._callbacks], log_interval=None, reset_num_timesteps=False
            )
        except ValueError as error:
            if "constraint" not in str(error) and "NaN" not in str(error):  # torch's and the environment's words
                raise
            raise WpmecError(f"training diverged at step {self.steps:,}: lower learning_rate or log_std_init") from None

    def policy_arrays(self) -> dict[str, np.ndarray]:
        policy = self.model.policy
        if self.model.get_env().unwrapped.env.version:
            return actor_arrays(policy)[1]
        if isinstance(self.model, PPO):
            layers = [*policy.mlp_extractor.policy_net, policy.action_net]
        else:
            layers = [*policy.actor.latent_pi, policy.actor.mu]
        return linear_arrays("layer", layers) | {"action_limit": np.array(self.model.action_space.high[0])}


def _flat_model(scenario: Scenario, settings: PpoSettings | SacSettings, seed: int) -> PPO | SAC:
    env, limit = SB3VecEnv(scenario, settings.num_envs, reward=settings.reward), np.float32(settings.action_limit)
    env.action_space = Box(-limit, limit, env.action_space.shape)
    return _ppo(env, settings, seed) if isinstance(settings, PpoSettings) else _sac(env, settings, seed)


def _shared_ppo(scenario: Scenario, settings: SharedPpoSettings, seed: int) -> PPO:
    slots = min(max(scenario.num_slots, 2), _LONGEST_ROLLOUT)
    count = max(settings.rollout_steps // (slots * settings.plays), 1) * settings.plays
    network = {"net_arch": [settings.width] * 2, "log_std_init": settings.log_std_init, "optimizer_kwargs": _FUSED_ADAM}
    envs = _TrainingEnv(scenario, count, settings)
    return PPO(
        SharedPpoPolicy,
        # Large returns would make the gradient of the critic crowd out that of the actor, as they are clipped together.
        VecNormalize(envs, norm_obs=False, clip_reward=np.inf, gamma=settings.discount),
        n_steps=slots,
        batch_size=max(-(-count * slots // settings.minibatches), 2),
        n_epochs=settings.epochs,
        gamma=settings.discount,
        gae_lambda=settings.gae_lambda,
        clip_range=settings.clip_range,
        policy_kwargs=network,
        seed=seed,
        device="cpu",
    )


def _shared_off_policy(scenario: Scenario, settings: Any, seed: int) -> SAC | TD3:
    count = max(settings.num_envs // settings.plays, 1) * settings.plays
    env: Any = _TrainingEnv(scenario, count, settings)
    env = RelativeReward(env) if settings.plays > 1 else env
    if settings.reward == "regret":  # Its size differs a hundredfold among scenarios.
        env = VecNormalize(env, norm_obs=False, clip_reward=np.inf, gamma=0.0, epsilon=1e-14)
    size = 3 * scenario.num_users + 1
    network: dict[str, Any] = {"net_arch": [settings.width] * 2, "optimizer_kwargs": _FUSED_ADAM}
    network["additive_critic"] = settings.additive_critic
    common = settings.model_dump(include={"buffer_size", "batch_size", "gradient_steps"})
    common |= {"tau": settings.target_update, "n_steps": settings.return_steps, "gamma": settings.discount}
    common |= {"env": env, "learning_starts": 0, "seed": seed, "device": "cpu"}
    if isinstance(settings, SharedSacSettings):
        network["log_std_init"] = settings.log_std_init
        return SAC(SharedSacPolicy, ent_coef=settings.entropy_weight / size, policy_kwargs=network, **common)
    noise = _BatchNoise((count, size), settings.action_noise)
    return TD3(SharedTd3Policy, action_noise=noise, policy_kwargs=network, **common)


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
