"""The fast solver: size limits and retries around the kernel."""

import numpy as np

from wpmec_gym import InputError, System
from wpmec_oracles.solvers.kernels import loop
from wpmec_oracles.solvers.kernels.layout import Problem, Tuning, is_limited
from wpmec_oracles.solvers.problem import empty_answer, to_solution
from wpmec_oracles.solvers.solution import Solution, SolverError, uncertified

MAX_BYTES = 4 * 2**30
_BOLD = Tuning(
    goal=1.0,
    negligible=0.0,
    max_iterations=200,
    reach=0.99,
    max_exponent_rise=2.0,
    least_centring=1e-4,
    most_centring=1.0,
    leniency=1.0,
    correction=1.0,
    bold=True,
    damping=1e-12,
    refinements=2,
)
# Against jamming at a bound, or on the curve of (4). A step that only centred would never pass the merit check.
_STEADY = _BOLD._replace(goal=10.0, max_iterations=500, most_centring=0.9, leniency=1.5, bold=False, refinements=4)
_DAMPED = _STEADY._replace(damping=1e-10)  # Against rounding in the sweep.
_SHARP = _STEADY._replace(goal=30.0, damping=1e-14, refinements=20)  # Against damping's bias, as with equal channels.
_CENTRED = _STEADY._replace(max_iterations=1500, least_centring=0.6, correction=0.0, damping=1e-11)
_CAUTIOUS = _CENTRED._replace(goal=50.0, reach=0.7, max_exponent_rise=0.5, leniency=1.0, damping=1e-9, refinements=6)
# Each is tried if those before it fail. Here ``goal`` is a multiple of the goal that the caller asks for.
_ATTEMPTS = _BOLD, _STEADY, _DAMPED, _SHARP, _CENTRED, _CAUTIOUS


def working_bytes(nodes: int, users: int, antennas: int, limited: bool = False, sharing: bool = False) -> int:
    """The memory that a solve needs, without or with limits, and with time sharing too."""
    states = 2 * users + 8
    node = 16 * states**2 + 8 * users**2 + 48 * users * antennas + 112 * antennas**2 + 700 * users + 1000
    node += limited * (16 * users**2 + 16 * users * antennas + 24 * antennas**2 + 1100 * users + 600)
    return nodes * (node + sharing * (750 * users + 200))


def check_size(nodes: int, users: int, antennas: int, limited: bool = False, sharing: bool = False) -> None:
    needed = working_bytes(nodes, users, antennas, limited, sharing)
    if needed > MAX_BYTES:
        raise InputError(
            f"{nodes:,} slots or nodes with {users} users and {antennas} antennas need {needed / 2**30:.1f} GiB, "
            f"above the fast solver's limit of {MAX_BYTES / 2**30:.0f} GiB"
        )


def _keep_heap(problem: Problem) -> None:
    """Free one untouched block, after which glibc keeps twice its size for reuse.

    Otherwise a long solve's arrays go back to the system, and the next solve spends 6% of its time faulting them in.
    """
    nodes, users, antennas = problem.channel.shape
    np.empty(min(working_bytes(nodes, users, antennas, is_limited(problem)) // 2, 30 * 2**20), np.uint8)


def first_attempt(problem: Problem, tolerance: float) -> float | None:
    """Only the cost, for those who need very many. It is None unless the first attempt proves it."""
    answer = empty_answer(problem)
    proof, _ = loop.solve(problem, _BOLD._replace(goal=tolerance), answer, np.empty_like(answer.covariance[0]))
    return proof.cost if abs(proof.cost - proof.bound) <= tolerance * proof.cost < np.inf else None


def solve_fast(system: System, problem: Problem, tolerance: float, margin: float = 0.01) -> Solution:
    """Aim for ``margin`` times the tolerance, and accept the tolerance."""
    negligible = 0.0
    if problem.demand[0].any():  # A starting battery can bring the optimum to zero, where no ratio can be proved.
        worth = np.maximum(-problem.demand[0], 0) / (np.abs(problem.channel[0]) ** 2).sum(axis=1)
        negligible = 1e-6 * float(worth.sum())
    if problem.server_cost == 0 and problem.drop_cost < np.inf and not problem.arrivals.any():  # So can a free server.
        negligible += 1e-6 * problem.drop_cost * problem.backlog
    best = None
    _keep_heap(problem)
    for retries, attempt in enumerate(_ATTEMPTS):
        answer = empty_answer(problem)
        goal = min(attempt.goal * max(margin * tolerance, 1e-11), tolerance)
        tuning = attempt._replace(goal=goal, negligible=negligible)
        proof, iterations = loop.solve(problem, tuning, answer, np.empty_like(answer.covariance[0]))
        if proof.energy == np.inf and not iterations:
            raise SolverError("the energy overflows: this much work would take over 1e100 J under this scheme")
        solution = to_solution(system, problem, answer, proof, iterations, retries)
        if np.isfinite(proof.cost) and abs(proof.cost - proof.bound) <= tolerance * (proof.cost + negligible):
            return solution
        if np.isfinite(proof.cost) and (best is None or solution.relative_gap < best.relative_gap):
            best = solution
    raise uncertified("fast", tolerance, best)
