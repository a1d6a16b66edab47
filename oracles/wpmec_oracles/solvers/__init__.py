"""The optimum of an episode or a tree with its proof, and the schemes. Only ``conic`` and ``ellipsoid`` load cvxpy."""

from wpmec_oracles.solvers.compiling import (
    compiling_solver_beside as compiling_solver_beside,
    solver_builds as solver_builds,
)
from wpmec_oracles.solvers.fast import check_size as check_size
from wpmec_oracles.solvers.loose import solve_loosely as solve_loosely
from wpmec_oracles.solvers.problem import pose as pose
from wpmec_oracles.solvers.tree import chain as chain, unchecked_tree as unchecked_tree
