"""For your own Stable-Baselines3 runs. Importing this needs the extra ``train``."""

from wpmec_agents.training.sb3 import GapCallback
from wpmec_agents.training.vec_env import SB3VecEnv

__all__ = ["GapCallback", "SB3VecEnv"]
