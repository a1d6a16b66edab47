"""Solving for those who need a good schedule quickly, and no proof."""

import numpy as np

from wpmec_oracles.solvers.fast import solve_fast
from wpmec_oracles.solvers.problem import pose
from wpmec_oracles.solvers.solution import Solution, SolverError
from wpmec_oracles.solvers.tree import Tree


def solve_loosely(
    tree: Tree, scheme: str = "joint", tolerance: float = 1e-4, modes: np.ndarray | None = None
) -> Solution:
    """Aim for ``tolerance``. An uncertified schedule will do."""
    problem = pose(tree, scheme, modes)
    try:
        return solve_fast(tree.system, problem, max(tolerance, 1e-3), tolerance / max(tolerance, 1e-3))
    except SolverError as error:
        if error.solution is None:
            raise
        return error.solution
