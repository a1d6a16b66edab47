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
from wpmec_oracles.solvers.kernels.layout import Answer, Problem
from wpmec_oracles.solvers.problem import block, certify, empty_answer, equal_turn
from wpmec_oracles.solvers.solution import Solution, uncertified

MAX_ENTRIES = 1_000_000  # nodes × (users + antennas²) × antennas²
_OUT_OF_REACH = 1e4  # times a variable's scale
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


def _caps(problem: Problem) -> list[np.ndarray]:
    """The caps on local bits, offloaded bits, batteries, queues, the server's bits and its backlog."""
    nodes, users = problem.arrivals.shape
    cap = problem.cap if layout.is_limited(problem) else np.full((nodes, 4 * users + 2), np.inf)
    return [*np.split(cap[:, : layout.SERVER], 4, axis=1), cap[:, layout.SERVER], cap[:, layout.BACKLOG]]


def scales_for(problem: Problem, local: np.ndarray, offload: np.ndarray) -> Scales:
    """Scales from a rough schedule of bits, each (nodes, users). With a drop cost, it drops what it does not do."""
    turn, circuit = 1.0, 0.0
    if layout.shares_time(problem):  # Turns in proportion to the bits, so that all send at one rate.
        turn = (offload + 1e-9) / (offload + 1e-9).sum(axis=1, keepdims=True) if problem.sharing.tdma else 1.0
        circuit = problem.sharing.circuit * np.minimum(problem.offload_rate * offload, turn)
    sending = turn * problem.offload_cost * np.expm1(np.minimum(problem.offload_rate * offload / turn, 200)) + circuit
    spent = (problem.local_cost * local**3 + sending + np.abs(problem.demand)).mean(axis=0)
    gain = (np.abs(problem.channel) ** 2).sum(axis=2).mean(axis=0)
    server = problem.server_cost * (offload.sum(axis=1).mean() + problem.backlog / len(local)) ** 3
    beam, drops = min(float((spent / gain).max()) or server or 1.0, problem.beam_cap), 0.0
    if problem.drop_cost < np.inf:
        drops = max((problem.arrivals - local - offload).mean(axis=0) @ problem.user_drop_cost, 0.0)
        server = min(server, problem.drop_cost * (offload.sum(axis=1).mean() + problem.backlog / len(local)))
    return Scales(np.maximum(spent, np.minimum(1e-4 * beam * gain, problem.saturation)), beam, beam + server + drops)


def _first_scales(problem: Problem, inner: np.ndarray) -> Scales:
    """Guess that each user works at its mean pace and splits at equal marginal energy."""
    pace = problem.arrivals[inner].mean(axis=0) if inner.any() else np.zeros_like(problem.local_cost)
    turn = equal_turn(problem)
    costs = zip(pace, problem.local_cost, turn * np.median(problem.offload_cost, axis=0), strict=True)
    local = np.array([balanced_local_bits.py_func(*cost, problem.offload_rate / turn) for cost in costs])  # type: ignore[attr-defined]
    local = {layout.LOCAL_ONLY: pace, layout.FULL_OFFLOADING: 0 * pace}.get(problem.scheme, local)
    local, offload = np.where(inner[:, None], local, problem.arrivals), inner[:, None] * (pace - local)
    if problem.drop_cost < np.inf:  # It does no more than its caps and its energy allow, or than is worth it.
        gain, (local_cap, offload_cap, *_) = (np.abs(problem.channel) ** 2).sum(axis=2), _caps(problem)
        energy = np.minimum(
            gain * np.minimum(problem.beam_cap, problem.user_drop_cost * (local + offload)), problem.saturation
        )
        local = np.minimum.reduce([local, local_cap, np.cbrt(energy / problem.local_cost)])
        offload = np.minimum.reduce(
            [offload, offload_cap, turn * np.log1p(energy / (turn * problem.offload_cost)) / problem.offload_rate]
        )
    return scales_for(problem, local, offload)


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


def _saturate(
    received: cp.Expression, saturation: np.ndarray, charging: cp.Expression | float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A harvest h ≤ x/(1 + x/aS), as x ≥ h + h²/(aS − h), which is well scaled for any S. First comes x's balance."""
    harvest, loss = cp.Variable(received.shape), cp.Variable(received.shape)
    inverse = np.broadcast_to(1 / saturation, received.shape)
    lost, room = cp.vec(loss, order="C"), cp.vec(charging - cp.multiply(inverse, harvest), order="C")
    root = cp.vec(cp.multiply(np.sqrt(inverse), harvest), order="C")
    return harvest, [harvest + loss <= received, cp.SOC(lost + room, cp.vstack([2 * root, lost - room]))]


def _below(variable: cp.Expression, cap: np.ndarray) -> list[cp.Constraint]:
    """A scaled variable's cap. One far out of reach would only spoil the scaling, and is left to the repair."""
    cap = np.broadcast_to(cap, variable.shape)
    near = np.nonzero(cap < _OUT_OF_REACH)
    return [variable[near] <= cap[near]] if len(near[0]) else []


class _Turns:
    """The variables of time sharing. ``exponent`` is rate·bits, and ``cost`` the scaled τσ²/g: (nodes, users)."""

    def __init__(self, problem: Problem, exponent: cp.Expression, cost: np.ndarray, user_energy: np.ndarray) -> None:
        sharing, nodes = problem.sharing, len(cost)
        self.cost, self.time, self.power = cost, cp.Variable(cost.shape, nonneg=True), cp.Variable(cost.shape)
        self.charging = (
            cp.Variable((nodes, 1), nonneg=True) if sharing.half_duplex else cp.Constant(np.ones((nodes, 1)))
        )
        self.energy = self.power + cp.multiply(sharing.circuit / user_energy - cost, self.time)
        busy = cp.sum(self.time, axis=1, keepdims=True) if sharing.tdma else self.time
        self.bands = busy + sharing.half_duplex * self.charging @ np.ones((1, busy.shape[1])) <= 1
        self.constraints = [
            self.bands,
            cp.ExpCone(exponent + cp.multiply(np.log(cost), self.time), self.time, self.power),
        ]
        most = problem.offload_rate * sharing.most_rate
        if len((capped := np.nonzero(most < 200))[0]):
            self.constraints.append(exponent[capped] <= cp.multiply(most[capped], self.time[capped]))

    def write(self, primal: np.ndarray) -> None:
        users, time = self.cost.shape[1], np.maximum(self.time.value, 1e-300)
        primal[:, block(layout.TIME, users)], primal[:, [layout.CHARGING * users]] = time, self.charging.value
        primal[:, block(layout.EXPONENT, users)] = np.log(np.maximum(self.power.value, 1e-300) / self.cost) - np.log(
            time
        )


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

    def each(values: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(values, (nodes, users))

    mean_arrival = problem.arrivals.mean(axis=0)
    user_bits = np.where(mean_arrival > 0, mean_arrival, 1.0)
    all_bits = user_bits.sum() + problem.backlog / nodes
    local_unit = np.minimum(np.cbrt(scales.user_energy / problem.local_cost), user_bits)
    local, offload, queue, battery = (cp.Variable((nodes, users), nonneg=True) for _ in range(4))
    server, backlog = (cp.Variable(nodes, nonneg=True) for _ in range(2))
    covariances, beam, harvest = beam_variables(problem, scales)

    # Variables that the deadline, the scheme or a cap pins to zero are multiplied out of the balances.
    local_cap, offload_cap, battery_cap, queue_cap, server_cap, backlog_cap = _caps(problem)
    may_wait = inner & (problem.scheme != layout.MYOPIC)
    may_queue = may_wait & ((inherit.T @ inner > 0) | (problem.scheme != layout.FULL_OFFLOADING))
    may_compute = ~inner | (problem.scheme != layout.FULL_OFFLOADING)
    may_offload = inner & (problem.scheme != layout.LOCAL_ONLY)
    computed = cp.multiply(np.outer(may_compute, local_unit / user_bits) * (local_cap > 0), local)
    sent = cp.multiply(may_offload[:, None] & (offload_cap > 0), offload)
    queued = cp.multiply(may_queue[:, None] & (queue_cap > 0), queue)
    waiting = cp.multiply(may_wait & (backlog_cap > 0), backlog)
    stored = (problem.scheme != layout.MYOPIC) * inherit @ cp.multiply(battery_cap > 0, battery)

    cost, rate = problem.offload_cost / scales.user_energy, each(problem.offload_rate * user_bits)
    sending = cp.exp(cp.multiply(rate, offload) + np.log(cost)) - cost  # (4)
    beam_cap = _below(beam, np.array(problem.beam_cap / scales.beam_energy))
    caps, charging = _below(server, server_cap / all_bits), 1.0
    if layout.shares_time(problem):
        turns = _Turns(problem, cp.multiply(rate, sent), cost, scales.user_energy)
        sending, charging, caps = turns.energy, turns.charging @ np.ones((1, users)), caps + turns.constraints
        if problem.sharing.half_duplex:
            beam_cap = [beam * (scales.beam_energy / problem.beam_cap) <= turns.charging[:, 0]]
    saturation: list[cp.Constraint] = []
    if np.isfinite(problem.saturation).any():
        harvest, saturation = _saturate(harvest, problem.saturation / scales.user_energy, charging)
    caps += saturation + beam_cap
    for variable, cap in (
        (local, local_cap / local_unit),
        (offload, offload_cap / user_bits),
        (battery, battery_cap / scales.user_energy),
        (queue, queue_cap / user_bits),
    ):
        caps += _below(variable, np.where(cap > 0, cap, np.inf))

    objective = weight @ (scales.beam_energy * beam + problem.server_cost * all_bits**3 * server**3)  # (10a)
    gone, served = computed + sent, server
    if problem.drop_cost < np.inf:
        dropped, server_dropped = cp.Variable((nodes, users), nonneg=True), cp.Variable(nodes, nonneg=True)
        objective += weight @ (
            dropped @ (problem.user_drop_cost * user_bits) + problem.drop_cost * all_bits * server_dropped
        )
        gone, served = gone + dropped, served + server_dropped

    computing = cp.multiply(each(problem.local_cost * local_unit**3 / scales.user_energy), local**3)  # (3)
    first_backlog = (np.arange(nodes) == 0) * problem.backlog / all_bits
    balances = [
        battery + computing + sending + problem.demand / scales.user_energy <= stored + harvest,  # (9)
        inherit @ queued + problem.arrivals / user_bits <= gone + queued,  # (1), (2)
        inherit @ (waiting + sent @ (user_bits / all_bits)) + first_backlog <= served + waiting,  # (6), (7)
    ]
    constraints = [*balances, *caps, *(covariance >> 0 for covariance in covariances)]
    program = cp.Problem(cp.Minimize(objective / scales.total_energy), constraints)
    if not run_clarabel(program, accuracy):
        return None, program

    def price(constraint: cp.Constraint, unit: np.ndarray | float) -> np.ndarray:
        return np.reshape(constraint.dual_value, (nodes, -1)) / unit * scales.total_energy / weight[:, None]

    answer = empty_answer(problem)
    answer.primal[:, : 2 * users] = np.hstack([computed.value * user_bits, sent.value * user_bits])
    answer.primal[:, layout.SERVER] = server.value * all_bits
    answer.covariance[:] = [covariance.value * scales.beam_energy for covariance in covariances]
    prices = [price(*pair) for pair in zip(balances, (scales.user_energy, user_bits, all_bits), strict=True)]
    if layout.is_limited(problem):
        received = price(saturation[0], scales.user_energy) if saturation else prices[0]
        prices[2:2] = received, _beam_price(problem, received) * len(beam_cap)
    if layout.shares_time(problem):
        turns.write(answer.primal)
        prices[2:2] = each(0.0), each(price(turns.bands, 1.0)), np.zeros((nodes, 1))
    answer.price[:] = np.hstack(prices)
    return answer, program


def _beam_price(problem: Problem, received: np.ndarray) -> np.ndarray:
    """The least price of the beam's cap that goes with these prices of received energy: (nodes, 1)."""
    matrix = np.einsum("nk,nki,nkj->nij", np.maximum(received, 0), problem.channel, problem.channel.conj())
    return np.maximum(np.linalg.eigvalsh(matrix)[:, -1:] - 1, 0)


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
        if np.isfinite(found.cost):
            best = found if best is None or found.relative_gap < best.relative_gap else best
            scales = scales_for(problem, found.schedule.local_bits, found.schedule.offload_bits)
    raise uncertified("cvxpy", tolerance, best, _ADVICE)
