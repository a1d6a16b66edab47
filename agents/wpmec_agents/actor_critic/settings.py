"""The settings of PPO, SAC and TD3. The defaults were tuned on validation episodes."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from wpmec_gym.checks import Settings
from wpmec_gym.environments import TAME

# Sizes beyond these would exhaust memory, and only after the run's folder was made.
Width = Annotated[int, Field(ge=1, le=4096)]
Batch = Annotated[int, Field(ge=2, le=1_000_000)]
Buffer = Annotated[int, Field(ge=1000, le=100_000_000)]
Reward = Literal["energy", "log", "regret"]


class _SharedSettings(Settings):
    width: Width = 32
    discount: float = Field(1.0, ge=0, le=1)
    num_threads: int = Field(1, ge=1)  # for the environments' steps and the regret's solves. They change no result.


class SharedPpoSettings(_SharedSettings):
    """PPO on version 1, with weights shared by the users and each episode played several times."""

    rollout_steps: Batch = 5120  # between updates, rounded to whole episodes
    plays: int = Field(8, ge=1, le=1024)
    minibatches: int = Field(4, ge=1)
    epochs: int = Field(2, ge=1)
    learning_rate: float = Field(4e-3, gt=0)
    gae_lambda: float = Field(0.95, ge=0, le=1)
    clip_range: float = Field(0.2, gt=0)
    log_std_init: float = -1.5
    reward: Reward = "energy"


class _SharedOffPolicySettings(_SharedSettings):
    # The defaults for the other rewards. Those must not be discounted, as putting work off would then seem to pay.
    _PLAIN: ClassVar[dict[str, Any]] = {"discount": 1.0, "plays": 1, "num_envs": 128, "batch_size": 256}
    _PLAIN |= {"learning_rate": 2e-3, "return_steps": 5, "additive_critic": False}

    reward: Reward = "regret"
    discount: float = Field(0.8, ge=0, le=1)
    num_envs: int = Field(32, ge=1)
    plays: int = Field(8, ge=1, le=1024)  # of each episode. With several, a reward is reckoned from the others' mean.
    gradient_steps: int = Field(1, ge=1)  # after each step of all environments
    batch_size: Batch = 384
    buffer_size: Buffer = 200_000
    learning_rate: float = Field(1.5e-3, gt=0)
    return_steps: int = Field(3, ge=1)  # rewards in a target, before the critic's estimate takes over
    target_update: float = Field(0.03, gt=0, le=1)
    additive_critic: bool = True

    @model_validator(mode="before")
    @classmethod
    def _defaults_by_reward(cls, given: dict[str, Any]) -> dict[str, Any]:
        return given if given.get("reward", "regret") == "regret" else cls._PLAIN | given


class SharedSacSettings(_SharedOffPolicySettings):
    """SAC on version 1, with weights shared by the users."""

    _PLAIN = _SharedOffPolicySettings._PLAIN | {"entropy_weight": 0.01}

    entropy_weight: float = Field(0.1, ge=0)  # for the whole action, so each entry gets its share
    log_std_init: float = -1.0


class SharedTd3Settings(_SharedOffPolicySettings):
    """TD3 on version 1, with weights shared by the users."""

    learning_rate: float = Field(3e-3, gt=0)
    action_noise: float = Field(0.3, ge=0)


class PpoSettings(Settings):
    """Stable-Baselines3's PPO on version 0, undiscounted, with a learning rate that falls linearly to zero."""

    num_envs: int = Field(256, ge=1)
    rollout_slots: int = Field(10, ge=2)
    batch_size: Batch = 256
    epochs: int = Field(4, ge=1)
    learning_rate: float = Field(7e-4, gt=0)
    gae_lambda: float = Field(0.7, ge=0, le=1)
    clip_range: float = Field(0.2, gt=0)
    log_std_init: float = -0.9
    action_limit: float = Field(TAME, gt=0, le=1)  # keeps exploration off the box's costly ends
    width: Width = 64
    reward: Literal["energy", "log"] = "log"


class SacSettings(Settings):
    """Stable-Baselines3's SAC on version 0, undiscounted, with a learning rate that falls linearly to zero."""

    num_envs: int = Field(64, ge=1)
    gradient_steps: int = Field(2, ge=1)  # after each step of all environments
    batch_size: Batch = 256
    buffer_size: Buffer = 500_000
    learning_rate: float = Field(1e-3, gt=0)
    entropy_weight: float = Field(0.03, ge=0)
    target_update: float = Field(0.02, gt=0, le=1)
    log_std_init: float = -1.5
    action_limit: float = Field(TAME, gt=0, le=1)
    width: Width = 128
    reward: Literal["energy", "log"] = "log"
