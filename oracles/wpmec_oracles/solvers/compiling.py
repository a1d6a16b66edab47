"""Compiling the solvers before they are needed. Each kind of problem has kernels of its own, built by a tiny solve."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from wpmec_gym import Instance, System
from wpmec_gym.numerics import compiling_beside
from wpmec_oracles.solvers.oracle import solve

_KINDS: dict[str, dict[str, Any]] = {"plain": {}, "limits": {"task_deadline": 2}, "time sharing": {"tdma": True}}


def _solve_tiny(solver: str, kind: str) -> None:
    ones = np.ones((2, 2))
    solve(Instance(np.ones((2, 2, 2)), ones, ones, 1, 1, 1, ones[0], ones[0], ones[0], 1, 1, **_KINDS[kind]), solver)


def solver_builds() -> dict[str, Callable[[], None]]:
    """Jobs, the longest first, that between them compile every kernel of the solvers. Each is fit for pickle."""
    jobs = [(solver, kind) for solver in ("fast", "cvxpy") for kind in reversed(_KINDS)] + [("ellipsoid", "plain")]
    return {f"the {solver} solver ({kind})": partial(_solve_tiny, solver, kind) for solver, kind in jobs}


def compiling_solver_beside(system: System) -> AbstractContextManager[None]:
    """If the block has to compile a kernel, another core compiles the fast solver for this system meanwhile."""
    kind = "time sharing" if system.shares_time else "limits" if system.limits() else "plain"
    return compiling_beside(partial(_solve_tiny, "fast", kind))
