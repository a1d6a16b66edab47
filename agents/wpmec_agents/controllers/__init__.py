"""Agents that need no training: the baselines, Lyapunov control and model-predictive control."""

from wpmec_agents.controllers.baselines import Myopic as Myopic, Zero as Zero
from wpmec_agents.controllers.planning import first_decision as first_decision
