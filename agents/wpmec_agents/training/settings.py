"""Each algorithm's settings. The defaults were tuned on validation episodes."""

from typing import Any, Literal

from pydantic import Field

from wpmec_gym.errors import check_choice
from wpmec_gym.kernels.actions import TAME
from wpmec_gym.validation import Settings


class PpoSettings(Settings):
    """Stable-Baselines3's PPO, undiscounted, with a learning rate that falls linearly to zero."""

    num_envs: int = Field(256, ge=1)
    rollout_slots: int = Field(10, ge=2)
    batch_size: int = Field(256, ge=2)
    epochs: int = Field(4, ge=1)
    learning_rate: float = Field(7e-4, gt=0)
    gae_lambda: float = Field(0.7, ge=0, le=1)
    clip_range: float = Field(0.2, gt=0)
    log_std_init: float = -0.9
    action_limit: float = Field(TAME, gt=0, le=1)  # keeps exploration off the box's costly ends
    width: int = Field(64, ge=1)
    reward: Literal["energy", "log"] = "log"


class SacSettings(Settings):
    """Stable-Baselines3's SAC, undiscounted, with a learning rate that falls linearly to zero."""

    num_envs: int = Field(64, ge=1)
    gradient_steps: int = Field(2, ge=1)  # after each step of all environments
    batch_size: int = Field(256, ge=2)
    buffer_size: int = Field(500_000, ge=1000)
    learning_rate: float = Field(1e-3, gt=0)
    entropy_weight: float = Field(0.03, ge=0)
    target_update: float = Field(0.02, gt=0, le=1)
    log_std_init: float = -1.5
    action_limit: float = Field(TAME, gt=0, le=1)
    width: int = Field(128, ge=1)
    reward: Literal["energy", "log"] = "log"


class NeuralSettings(Settings):
    """Gradient descent on the energy through a differentiable copy of the episode."""

    batch_slots: int = Field(1280, ge=1)  # slots played for one update, in whole episodes
    learning_rate: float = Field(1e-2, gt=0)
    width: int = Field(48, ge=4)
    passes: int = Field(2, ge=1, le=4)  # trial beams before the decision, plus one
    gradient_clip: float = Field(1.0, gt=0)


SETTINGS: dict[str, type[Settings]] = {"ppo": PpoSettings, "sac": SacSettings, "neural": NeuralSettings}
DEFAULT_STEPS = {"ppo": 2_000_000, "sac": 500_000, "neural": 2_000_000}


def make_settings(algorithm: str, overrides: dict[str, Any]) -> Settings:
    check_choice("algorithm", algorithm, SETTINGS)
    return SETTINGS[algorithm](**overrides)
