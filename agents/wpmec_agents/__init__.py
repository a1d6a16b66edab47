"""Baselines, controllers, shipped policies and training. Only training needs the extra ``train``."""

from wpmec_agents.baselines import Myopic, RandomAgent
from wpmec_agents.choosing import borrowed_from
from wpmec_agents.lyapunov import Lyapunov
from wpmec_agents.policies import load_policy
from wpmec_agents.predictive import Mpc, TreeMpc
from wpmec_agents.registry import AGENTS, load_agent
from wpmec_agents.training.trainer import train

__all__ = [
    "AGENTS",
    "Lyapunov",
    "Mpc",
    "Myopic",
    "RandomAgent",
    "TreeMpc",
    "borrowed_from",
    "load_agent",
    "load_policy",
    "train",
]
