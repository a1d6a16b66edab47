"""Baselines, controllers, shipped policies and training. Only training needs the extra ``train``."""

from wpmec_agents.common.moved import keep_old_paths
from wpmec_agents.common.pretrained import borrowed_from
from wpmec_agents.controllers.baselines import Myopic, RandomAgent
from wpmec_agents.controllers.binary_offloading import BinaryOffloading
from wpmec_agents.controllers.lyapunov import Lyapunov
from wpmec_agents.controllers.mpc import Mpc, TreeMpc
from wpmec_agents.registry import AGENTS, load_agent, load_policy
from wpmec_agents.training.seeds import train_runs
from wpmec_agents.training.trainer import train

__all__ = [
    "AGENTS",
    "BinaryOffloading",
    "Lyapunov",
    "Mpc",
    "Myopic",
    "RandomAgent",
    "TreeMpc",
    "borrowed_from",
    "load_agent",
    "load_policy",
    "train",
    "train_runs",
]

keep_old_paths()
