"""The offline optimum with its proof, the paper's schemes, scoring, and the causal floor."""

from wpmec_oracles.evaluation import Report, evaluate
from wpmec_oracles.floor import Floor, causal_floor
from wpmec_oracles.playing import schedule_actions
from wpmec_oracles.regret import RegretReward
from wpmec_oracles.setups import Controller
from wpmec_oracles.solution import Prices, Solution, SolverError
from wpmec_oracles.solvers import SCHEMES, SOLVERS, solve, solve_many
from wpmec_oracles.tree import Tree
from wpmec_oracles.wrapper import OptimalityGap

__all__ = [
    "SCHEMES",
    "SOLVERS",
    "Controller",
    "Floor",
    "OptimalityGap",
    "Prices",
    "RegretReward",
    "Report",
    "Solution",
    "SolverError",
    "Tree",
    "causal_floor",
    "evaluate",
    "schedule_actions",
    "solve",
    "solve_many",
]
