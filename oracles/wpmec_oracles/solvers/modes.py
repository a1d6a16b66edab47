"""Binary offloading: in each slot a user either only offloads or only computes. Over that choice nothing is convex."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from wpmec_gym import Instance, load_instance
from wpmec_gym.checks import check_integer
from wpmec_oracles.solvers.fast import solve_fast
from wpmec_oracles.solvers.oracle import check_options, solve
from wpmec_oracles.solvers.problem import pose
from wpmec_oracles.solvers.solution import Solution, SolverError
from wpmec_oracles.solvers.tree import Tree, chain
from wpmec_oracles.workers.parallel import parallel_map
from wpmec_oracles.workers.progress import progress_bar

Bracket = tuple[float, float]  # the cost of a schedule with some modes, and a cost that none with them can beat


def search_modes(
    instance: Instance | str | os.PathLike[str],
    tolerance: float | None = None,
    *,
    budget: int = 4096,
    progress: bool = False,
) -> Solution:
    """The best schedule found under binary offloading, with its ``modes``, in about ``budget`` solves at most.

    A mode matters where the user can hold bits, except in the last slot. If the choices of those fit in the budget,
    all are tried. Otherwise the search is local, and its bound is the optimum with tasks split freely.
    ``lower_bound`` holds for every choice of modes, and ``proved`` says whether it is within ``tolerance`` of the cost.
    """
    tolerance, budget = check_options("fast", "joint", tolerance), check_integer("budget", budget, 1)
    instance = instance if isinstance(instance, Instance) else load_instance(instance)
    split, matter = solve(instance, tolerance=tolerance), _modes_that_matter(instance)
    bracket, count = partial(_bracket, chain(instance), tolerance, split.cost), int(matter.sum())
    label = "Searching the modes" if progress else None
    if 2**count <= budget:
        choice = partial(_numbered_choice, matter)
        tried = parallel_map(lambda n: bracket(choice(n)), range(2**count), label=label, threads=True, batch=16)
        costs, bounds = np.array(list(tried)).T
        modes, bound = choice(int(costs.argmin())), max(float(bounds.min()), split.lower_bound)
    else:
        modes, bound = _descend(bracket, split, matter, tolerance, budget, label), split.lower_bound
    best = solve(instance, tolerance=tolerance, modes=modes)
    return replace(best, lower_bound=bound, proved=best.cost - bound <= tolerance * best.cost)


def _modes_that_matter(instance: Instance) -> np.ndarray:
    arrived = np.cumsum(instance.arrivals > 0, axis=0, dtype=np.int64)
    if deadline := instance.task_deadline:
        arrived[deadline:] -= arrived[:-deadline].copy()
    arrived[-1] = 0
    return arrived > 0


def _numbered_choice(matter: np.ndarray, number: int) -> np.ndarray:
    modes = np.zeros_like(matter)
    modes[matter] = number >> np.arange(matter.sum()) & 1
    return modes


def _bracket(tree: Tree, tolerance: float, scale: float, modes: np.ndarray) -> Bracket:
    """A choice can be too ruinous to certify. It is then bounded by letting it drop bits, at far above ``scale``."""
    problem, system = pose(tree, modes=modes), tree.system
    try:
        solution = solve_fast(system, problem, tolerance, 0.3)
        return solution.cost, solution.lower_bound
    except SolverError:
        price = min(1e6 * scale / tree.arrivals.sum(), problem.drop_cost)
        problem = problem._replace(drop_cost=price, user_drop_cost=np.minimum(problem.user_drop_cost, price))
    try:
        return np.inf, solve_fast(system, problem, 1e-3).lower_bound
    except SolverError:
        return np.inf, 0.0


def _moves(split: Solution, matter: np.ndarray) -> Iterator[tuple[list[int], list[int]]]:
    """The slots and users to flip together: each alone, the most evenly split first, then with its next slot."""
    local, offload = split.schedule.local_bits, split.schedule.offload_bits
    evenness = np.minimum(local, offload)[matter]
    places = np.argwhere(matter)[np.argsort(-evenness, kind="stable")].tolist()
    yield from (([slot], [user]) for slot, user in places)
    yield from (([slot, slot + 1], [user, user]) for slot, user in places if matter[slot + 1, user])


def _descend(
    bracket: Callable[[np.ndarray], Bracket],
    split: Solution,
    matter: np.ndarray,
    tolerance: float,
    budget: int,
    label: str | None,
) -> np.ndarray:
    """From the best of the rounded split, all local and all offloaded, keep every move that helps, until none does."""
    starts = [matter & (split.schedule.offload_bits > split.schedule.local_bits), matter & False, matter]
    cost, modes = min(((bracket(start)[0], start) for start in starts), key=lambda found: found[0])
    moves, unchanged = list(_moves(split, matter)), 0
    with progress_bar(label, budget) as update:
        for solves in range(len(starts), budget):
            if unchanged == len(moves) or cost - split.lower_bound <= tolerance * cost < np.inf:
                break
            trial = modes.copy()
            trial[moves[(solves - len(starts)) % len(moves)]] ^= True
            found, unchanged = bracket(trial)[0], unchanged + 1
            if found < (1 - tolerance) * cost:
                cost, modes, unchanged = found, trial, 0
            update(solves + 1)
    return modes
