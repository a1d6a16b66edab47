"""The readable reference: problem (10) in cvxpy, solved by Clarabel.

In SI units the data span thirty decades and Clarabel mostly fails, so bits, each user's energy and the
access point's energy are all scaled to order one. Its answer is then certified like any other.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from wpmec_gym import InputError, System
from wpmec_gym.numerics import balanced_local_bits
from wpmec_oracles.solvers.kernels import layout
from wpmec_oracles.solvers.kernels.certificate import Answer
from wpmec_oracles.solvers.kernels.layout import Problem
from wpmec_oracles.solvers.problem import certify, empty_answer
from wpmec_oracles.solvers.solution import Solution, uncertified

MAX_ENTRIES = 1_000_000  # nodes × (users + antennas²) × antennas²
_ADVICE = '; try solver="fast"'


@dataclass(frozen=True)
class Scales:
    """What one unit of each scaled variable stands for."""

    user_energy: np.ndarray  # (users,)
    beam_energy: float
    total_energy: float


def check_size(nodes: int, users: int, antennas: int) -> None:
    if nodes * (users + antennas**2) * antennas**2 > MAX_ENTRIES or nodes * users > 50_000:
        raise InputError(f"{nodes:,} slots, {users} users and {antennas} antennas are too large for cvxpy{_ADVICE}")


def scales_for(problem: Problem, local: np.ndarray, offload: np.ndarray) -> Scales:
    """Scales from a rough schedule of bits, each (nodes, users)."""
    sending = problem.offload_cost * np.expm1(np.minimum(problem.offload_rate * offload, 200))
    spent = (problem.local_cost * local**3 + sending + np.abs(problem.demand)).mean(axis=0)
    gain = (np.abs(problem.channel) ** 2).sum(axis=2).mean(axis=0)
    server = problem.server_cost * (offload.sum(axis=1).mean() + problem.backlog / len(local)) ** 3
    beam = float((spent / gain).max()) or server or 1.0
    return Scales(np.maximum(spent, 1e-4 * beam * gain), beam, beam + server)


def _first_scales(problem: Problem, inner: np.ndarray) -> Scales:
    """Guess that each user works at its mean pace and splits at equal marginal energy."""
    pace = problem.arrivals[inner].mean(axis=0) if inner.any() else np.zeros_like(problem.local_cost)
    costs = zip(pace, problem.local_cost, np.median(problem.offload_cost, axis=0), strict=True)
    local = np.array([balanced_local_bits.py_func(*cost, problem.offload_rate) for cost in costs])  # type: ignore[attr-defined]
    local = {layout.LOCAL_ONLY: pace, layout.FULL_OFFLOADING: 0 * pace}.get(problem.scheme, local)
    return scales_for(problem, np.where(inner[:, None], local, problem.arrivals), inner[:, None] * (pace - local))


def beam_variables(problem: Problem, scales: Scales) -> tuple[list[cp.Variable], cp.Expression, cp.Expression]:
    """One Hermitian covariance a node, with each node's scaled beam energy and each user's scaled harvest (5)."""
    nodes, users, antennas = problem.channel.shape
    covariances = [cp.Variable((antennas, antennas), hermitian=antennas > 1) for _ in range(nodes)]
    entries = cp.hstack([cp.vec(covariance, order="C") for covariance in covariances])
    channel = problem.channel * np.sqrt(scales.beam_energy / scales.user_energy)[:, None]
    outer = np.einsum("nki,nkj->nkij", channel.conj(), channel).reshape(nodes, users, -1)
    harvest = cp.reshape(cp.real(sparse.block_diag(list(outer), format="csr") @ entries), (nodes, users), order="C")
    traces = sparse.kron(sparse.eye(nodes), np.eye(antennas, dtype=complex).reshape(1, -1), format="csr")
    return covariances, cp.real(traces @ entries), harvest


def run_clarabel(program: cp.Problem, accuracy: float = 1e-8) -> bool:
    """Solve, and say whether there is any point to certify. The status is otherwise not trusted."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program.solve(cp.CLARABEL, tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy, max_threads=1)
        except (cp.SolverError, ValueError):
            return False
    return program.value is not None and bool(np.isfinite(program.value))


def solve_once(
    problem: Problem, scales: Scales | None = None, accuracy: float = 1e-8
) -> tuple[Answer | None, cp.Problem]:
    """Build and solve the scaled program. The answer is in SI units and not yet certified."""
    nodes, users, _ = problem.channel.shape
    weight = problem.branch.copy()
    for node in range(1, nodes):
        weight[node] *= weight[problem.parent[node]]
    inherit = sparse.csr_array((np.ones(nodes - 1), (np.arange(1, nodes), problem.parent[1:])), shape=(nodes, nodes))
    inner = np.isin(np.arange(nodes), problem.parent)
    scales = scales or _first_scales(problem, inner)

    def each(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, (nodes, users))

    mean_arrival = problem.arrivals.mean(axis=0)
    user_bits = np.where(mean_arrival > 0, mean_arrival, 1.0)
    all_bits = user_bits.sum() + problem.backlog / nodes
    local_unit = np.minimum(np.cbrt(scales.user_energy / problem.local_cost), user_bits)
    local, offload, queue, battery = (cp.Variable((nodes, users), nonneg=True) for _ in range(4))
    server, backlog = (cp.Variable(nodes, nonneg=True) for _ in range(2))
    covariances, beam, harvest = beam_variables(problem, scales)

    # Variables that the deadline or the scheme pins to zero are multiplied out of the balances.
    may_wait = inner & (problem.scheme != layout.MYOPIC)
    may_queue = may_wait & ((inherit.T @ inner > 0) | (problem.scheme != layout.FULL_OFFLOADING))
    may_compute = ~inner | (problem.scheme != layout.FULL_OFFLOADING)
    may_offload = inner & (problem.scheme != layout.LOCAL_ONLY)
    computed = cp.multiply(np.outer(may_compute, local_unit / user_bits), local)
    sent, queued = cp.multiply(each(may_offload[:, None]), offload), cp.multiply(each(may_queue[:, None]), queue)
    waiting = cp.multiply(may_wait, backlog)

    cost = problem.offload_cost / scales.user_energy
    computing = cp.multiply(each(problem.local_cost * local_unit**3 / scales.user_energy), local**3)  # (3)
    sending = cp.exp(cp.multiply(each(problem.offload_rate * user_bits), offload) + np.log(cost)) - cost  # (4)
    stored = (problem.scheme != layout.MYOPIC) * inherit @ battery
    first_backlog = (np.arange(nodes) == 0) * problem.backlog / all_bits
    balances = [
        battery + computing + sending + problem.demand / scales.user_energy <= stored + harvest,  # (9)
        inherit @ queued + problem.arrivals / user_bits <= computed + sent + queued,  # (1), (2)
        inherit @ (waiting + sent @ (user_bits / all_bits)) + first_backlog <= server + waiting,  # (6), (7)
    ]
    energy = weight @ (scales.beam_energy * beam + problem.server_cost * all_bits**3 * server**3)  # (10a)
    program = cp.Problem(cp.Minimize(energy / scales.total_energy), [*balances, *(q >> 0 for q in covariances)])
    if not run_clarabel(program, accuracy):
        return None, program

    answer = empty_answer(problem)
    answer.primal[:, : 2 * users] = np.hstack([computed.value * user_bits, sent.value * user_bits])
    answer.primal[:, layout.SERVER] = server.value * all_bits
    answer.covariance[:] = [covariance.value * scales.beam_energy for covariance in covariances]
    units = scales.user_energy, user_bits, all_bits
    duals = [np.reshape(balance.dual_value, (nodes, -1)) / unit for balance, unit in zip(balances, units, strict=True)]
    answer.price[:] = np.hstack(duals) * scales.total_energy / weight[:, None]
    return answer, program


def solve_conic(system: System, problem: Problem, tolerance: float) -> Solution:
    """Solve and certify. If that fails, try again with scales taken from the last answer."""
    check_size(*problem.channel.shape)
    if not (problem.arrivals.any() or problem.backlog or (problem.demand > 0).any()):
        return certify(system, problem, empty_answer(problem), 0)
    best, scales = None, None
    for retries, accuracy in enumerate((1e-8, 1e-10, 1e-12)):
        answer, program = solve_once(problem, scales, accuracy)
        if answer is None:
            continue
        found = certify(system, problem, answer, program.solver_stats.num_iters, retries)
        if found.relative_gap <= tolerance:
            return found
        if np.isfinite(found.energy):
            best = found if best is None or found.relative_gap < best.relative_gap else best
            scales = scales_for(problem, found.schedule.local_bits, found.schedule.offload_bits)
    raise uncertified("cvxpy", tolerance, best, _ADVICE)
