"""For your own Stable-Baselines3 runs. Importing this needs the extra ``train``."""

from wpmec_agents.actor_critic.callback import GapCallback
from wpmec_agents.actor_critic.networks import SharedPpoPolicy, SharedSacPolicy, SharedTd3Policy, export_policy
from wpmec_agents.actor_critic.repeats import RelativeReward, RepeatedVecEnv, SubtractLuck
from wpmec_agents.actor_critic.vec_env import SB3VecEnv

__all__ = [
    "GapCallback",
    "RelativeReward",
    "RepeatedVecEnv",
    "SB3VecEnv",
    "SharedPpoPolicy",
    "SharedSacPolicy",
    "SharedTd3Policy",
    "SubtractLuck",
    "export_policy",
]
