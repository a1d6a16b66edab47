"""The offline optimum with its proof, the paper's schemes, scoring, and the causal floor."""

from wpmec_oracles.floor.estimate import Floor, causal_floor
from wpmec_oracles.playing.episodes import schedule_actions
from wpmec_oracles.playing.setups import Controller
from wpmec_oracles.playing.teams import Team
from wpmec_oracles.scoring.batches import scored_instances
from wpmec_oracles.scoring.evaluation import evaluate, evaluate_runs
from wpmec_oracles.scoring.explanation import Explanation, explain
from wpmec_oracles.scoring.optimality_gap import OptimalityGap
from wpmec_oracles.scoring.regret import RegretReward, VectorRegretReward
from wpmec_oracles.scoring.report import Report
from wpmec_oracles.scoring.runs import RunsReport
from wpmec_oracles.solvers.modes import search_modes
from wpmec_oracles.solvers.oracle import SCHEMES, SOLVERS, solve, solve_many
from wpmec_oracles.solvers.solution import Prices, Solution, SolverError
from wpmec_oracles.solvers.tree import Tree

__all__ = [
    "SCHEMES",
    "SOLVERS",
    "Controller",
    "Explanation",
    "Floor",
    "OptimalityGap",
    "Prices",
    "RegretReward",
    "Report",
    "RunsReport",
    "Solution",
    "SolverError",
    "Team",
    "Tree",
    "VectorRegretReward",
    "causal_floor",
    "evaluate",
    "evaluate_runs",
    "explain",
    "schedule_actions",
    "scored_instances",
    "search_modes",
    "solve",
    "solve_many",
]
