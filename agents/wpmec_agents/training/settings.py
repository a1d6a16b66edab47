"""Each algorithm's settings, by its name."""

from typing import Any

from wpmec_agents.actor_critic.settings import (
    PpoSettings,
    SacSettings,
    SharedPpoSettings,
    SharedSacSettings,
    SharedTd3Settings,
)
from wpmec_agents.neural.training.settings import NeuralSettings
from wpmec_gym.checks import Settings, check_choice

SETTINGS: dict[str, type[Settings]] = {
    "ppo-v1": SharedPpoSettings,
    "sac-v1": SharedSacSettings,
    "td3-v1": SharedTd3Settings,
    "neural": NeuralSettings,
    "ppo": PpoSettings,
    "sac": SacSettings,
}
DEFAULT_STEPS = dict.fromkeys(SETTINGS, 2_000_000) | {"sac": 500_000, "sac-v1": 60_000, "td3-v1": 60_000}


def make_settings(algorithm: str, overrides: dict[str, Any]) -> Settings:
    check_choice("algorithm", algorithm, SETTINGS)
    return SETTINGS[algorithm](**overrides)
