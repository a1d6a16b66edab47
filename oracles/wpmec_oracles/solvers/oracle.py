"""The oracle's public functions."""

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpmec_gym import InputError, Instance, System, load_instance
from wpmec_gym.checks import check_choice, require, shaped_array
from wpmec_oracles.solvers import fast
from wpmec_oracles.solvers.kernels.layout import Problem
from wpmec_oracles.solvers.problem import RESTRICTIONS, pose
from wpmec_oracles.solvers.separate import solve_separate
from wpmec_oracles.solvers.solution import Solution
from wpmec_oracles.solvers.tree import Tree, chain
from wpmec_oracles.workers.parallel import parallel_map

TOLERANCES = {"fast": 1e-6, "cvxpy": 1e-4, "ellipsoid": 1e-3}
SOLVERS = tuple(TOLERANCES)  # The names that ``solve`` takes as ``solver``.
SCHEMES = (*RESTRICTIONS, "separate")  # The names that ``solve`` takes as ``scheme``.


def check_options(solver: str, scheme: str, tolerance: float | None) -> float:
    check_choice("solver", solver, SOLVERS)
    check_choice("scheme", scheme, SCHEMES)
    if solver == "ellipsoid" and scheme != "joint":
        raise InputError(f'Algorithm 1 solves the joint design only: use solver="fast" for {scheme}')
    if tolerance is not None and not 1e-11 <= tolerance < 1:
        raise InputError(f"tolerance must be at least 1e-11 and below 1, got {tolerance}")
    return tolerance or TOLERANCES[solver]


def _check_modes(given: Any, shape: tuple[int, int]) -> np.ndarray:
    with suppress(ValueError):  # Rows of unequal lengths, which the next check names.
        given = np.asarray(given)
        given = given.astype(float) if given.dtype == bool else given
    modes = shaped_array("modes", given, shape, "slots, users")
    require("modes", modes, (modes == 0) | (modes == 1), "true or false")
    return modes == 1


def _solve_posed(system: System, solver: str, tolerance: float, progress: bool, problem: Problem) -> Solution:
    if solver == "fast":
        return fast.solve_fast(system, problem, tolerance)
    if solver == "cvxpy":  # These two load cvxpy, which takes a second.
        from wpmec_oracles.solvers.conic import solve_conic

        return solve_conic(system, problem, tolerance)
    from wpmec_oracles.solvers.ellipsoid import solve_ellipsoid

    return solve_ellipsoid(system, problem, tolerance, progress)


def solve(
    instance: Instance | Tree | str | os.PathLike[str],
    solver: str = "fast",
    scheme: str = "joint",
    *,
    tolerance: float | None = None,
    progress: bool = False,
    modes: ArrayLike | None = None,
) -> Solution:
    """The least cost of problem (10), with a feasible schedule and a lower bound that proves it.

    The cost is the access point's energy, plus ``drop_cost`` for each dropped bit where hardware limits allow drops.
    ``instance`` may also be a file, or a ``Tree``, whose expected cost is minimised. The bound is within
    ``tolerance`` of the cost: by default 1e-6 for "fast", 1e-4 for "cvxpy" and 1e-3 for "ellipsoid".
    Otherwise, or if a scheme's energy overflows, this raises ``SolverError``.

    ``modes``, (slots, users), fixes binary offloading: where it is true a user only offloads, and where it is false it
    only computes. The bound then holds for the schedules with those modes.
    """
    tolerance = check_options(solver, scheme, tolerance)
    if isinstance(instance, Tree):
        if solver == "ellipsoid" or scheme not in ("joint", "local-only"):
            raise InputError("a tree needs the solver fast or cvxpy, and the scheme joint or local-only")
        tree = instance
    else:
        tree = chain(instance if isinstance(instance, Instance) else load_instance(instance))
    limits = tree.system.limits()
    if solver == "ellipsoid" and limits:
        raise InputError(
            f'Algorithm 1 has no hardware limits or time sharing: use solver="fast" for {", ".join(limits)}'
        )
    nodes, users, antennas = tree.downlink.shape
    fast.check_size(nodes, users, antennas, bool(limits) or modes is not None, tree.system.shares_time)
    run = partial(_solve_posed, tree.system, solver, tolerance, progress)
    if modes is not None:
        if solver == "ellipsoid" or scheme != "joint":
            raise InputError("modes need the solver fast or cvxpy, and the scheme joint")
        fixed = _check_modes(modes, (nodes, users))
        return replace(run(pose(tree, modes=fixed)), modes=fixed)
    if scheme != "separate":
        return run(pose(tree, scheme))
    # The users' bits, not only their energy, decide the result, so the fast solver overshoots there.
    tightly = partial(fast.solve_fast, tree.system, tolerance=tolerance, margin=1e-5) if solver == "fast" else run
    return solve_separate(tree, run, tightly)


def _solve_or_fail(solver: str, scheme: str, tolerance: float, instance: Instance) -> Solution | Exception:
    try:
        return solve(instance, solver, scheme, tolerance=tolerance)
    except Exception as error:
        return error


def solve_many(
    instances: Iterable[Instance],
    solver: str = "fast",
    scheme: str = "joint",
    *,
    tolerance: float | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = True,
) -> list[Solution | Exception]:
    """``solve`` for each instance, in order, on ``jobs`` cores (all by default) or on a Dask ``cluster``.

    Where an instance fails, its exception stands in the list, and one warning says so.
    """
    if isinstance(instances, str) or not isinstance(instances, Iterable):
        raise InputError("instances must be a list: for one instance, use solve")
    task = partial(_solve_or_fail, solver, scheme, check_options(solver, scheme, tolerance))
    label = "Solving" if progress else None
    results = list(parallel_map(task, list(instances), jobs, cluster, label, threads=solver == "fast", batch=16))
    if failed := [index for index, result in enumerate(results) if isinstance(result, Exception)]:
        first = f"instance {failed[0]}: {results[failed[0]]}"
        warnings.warn(f"{len(failed)} of {len(results)} instances failed, first {first}", RuntimeWarning, stacklevel=2)
    return results
