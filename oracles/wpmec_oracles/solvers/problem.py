"""Between trees in SI units and the kernels' arrays. Every solver's answer leaves through here."""

from typing import Any

import numpy as np

from wpmec_gym import InputError, System
from wpmec_gym.checks import require
from wpmec_gym.model import unchecked_schedule
from wpmec_oracles.solvers.kernels import certificate, layout
from wpmec_oracles.solvers.kernels.certificate import Proof
from wpmec_oracles.solvers.kernels.layout import Answer, Problem, Sharing
from wpmec_oracles.solvers.solution import Prices, Solution
from wpmec_oracles.solvers.tree import Tree

RESTRICTIONS = {
    "joint": layout.JOINT,
    "local-only": layout.LOCAL_ONLY,
    "full-offloading": layout.FULL_OFFLOADING,
    "myopic": layout.MYOPIC,
}


def _waiting_limit(tree: Tree, deadline: int) -> np.ndarray:
    """The most bits that may wait after each node: those that do not expire by then."""
    nodes = len(tree.parent)
    # Sums over the ancestors, by doubling. The row after the last is the root's parent, and holds nothing.
    arrived, above = np.vstack([tree.arrivals, 0 * tree.arrivals[0]]), np.append(tree.parent, -1)
    recent, reached, depth = np.zeros_like(arrived), np.arange(nodes + 1), (above >= 0).astype(np.int64)
    for power in range(max(nodes, deadline).bit_length()):
        if (deadline - 1) >> power & 1:
            recent, reached = recent + arrived[reached], above[reached]
        arrived, depth, above = arrived + arrived[above], depth + depth[above], above[above]
    depth = depth[:-1]
    if tree.due is None:
        return recent[:-1] + (depth < deadline - 1)[:, None] * tree.queue
    later = np.cumsum(np.vstack([tree.due[1:], 0 * tree.due[0]])[::-1], axis=0)[::-1]
    return recent[:-1] + later[np.minimum(depth, deadline - 1)]


def _caps(tree: Tree) -> np.ndarray:
    system, users = tree.system, tree.system.num_users
    cap = np.full((len(tree.parent), 4 * users + 2), np.inf)
    local, offload, battery, queue = (cap[:, block(index, users)] for index in range(4))
    local[:], battery[:] = system.max_local_bits, system.limit("battery_capacity")
    cap[:, layout.SERVER] = system.max_server_bits
    if not system.shares_time:  # Else the radio caps the rate, not the bits.
        offload[:] = system.max_offload_bits(tree.uplink_gain)
    if system.task_deadline is not None:
        queue[:], cap[:, layout.BACKLOG] = _waiting_limit(tree, system.task_deadline), 0.0
    return cap


def _fix_modes(tree: Tree, modes: np.ndarray, arrivals: np.ndarray, cap: np.ndarray) -> None:
    """Pin the local bits where a mode is one, and the offloaded bits where it is zero. NaN leaves a user free."""
    system, sending = tree.system, modes == 1
    local, offload, _, queue = np.split(cap[:, : layout.SERVER], 4, axis=1)
    local[sending], offload[modes == 0] = 0.0, 0.0
    if system.drop_cost is not None:
        return
    stranded = sending & ~np.isin(np.arange(len(modes)), tree.parent)[:, None]  # Nothing is offloaded in a last slot.
    if system.max_transmit_power is not None and sending.any():
        raise InputError("max_transmit_power can force a user that only offloads to drop bits: set drop_cost")
    rule = "false where bits arrive in the last slot, as those cannot be offloaded; or set drop_cost"
    require("modes", sending, ~(stranded & (arrivals > 0)), rule)
    nodes, users = np.nonzero(stranded[1:])
    queue[tree.parent[nodes + 1], users] = 0.0


def pose(tree: Tree, scheme: str = "joint", modes: np.ndarray | None = None) -> Problem:
    """The kernels' problem. Its arrays are fresh, so the caller may change them."""
    system, arrivals, demand = tree.system, tree.arrivals.copy(), np.zeros(tree.arrivals.shape)
    arrivals[0] += tree.queue
    demand[0] -= tree.battery
    channel = tree.downlink * np.sqrt(system.harvest_efficiency)[:, None]
    nodes = tree.parent.copy(), tree.probability.copy(), channel, system.offload_cost(tree.uplink_gain)
    costs = system.local_cost, system.offload_rate, system.server_cost
    if scheme == "full-offloading" and system.max_transmit_power is not None and system.drop_cost is None:
        raise InputError("max_transmit_power can force full-offloading to drop bits, so drop_cost must be set")
    cap: Any = _caps(tree) if system.limits() or modes is not None else None
    if modes is not None:
        _fix_modes(tree, modes, arrivals, cap)
    users, slot, sharing = system.num_users, system.slot_duration, None
    if system.shares_time:
        circuit = np.zeros(users) if system.circuit_power is None else slot * system.circuit_power
        sharing = Sharing(system.tdma, system.half_duplex, circuit, system.max_offload_bits(tree.uplink_gain))
    saturation, beam = np.full(users, slot * system.limit("harvest_saturation")), slot * system.limit("max_beam_power")
    drops = np.full(users, system.limit("drop_cost"))
    limits: Any = cap, saturation, beam, max(drops.tolist()), drops, sharing
    return Problem(*nodes, arrivals, demand, *costs, tree.backlog, RESTRICTIONS[scheme], *limits)


def empty_answer(problem: Problem) -> Answer:
    nodes, users, antennas = problem.channel.shape
    covariance = np.zeros((nodes, antennas, antennas), complex)
    variables, prices = layout.widths(users, layout.is_limited(problem), layout.shares_time(problem))
    return Answer(np.zeros((nodes, variables)), covariance, np.zeros((nodes, prices)))


def equal_turn(problem: Problem) -> float:
    """The share of a slot that each user can send in, if all get the same."""
    return 1 / len(problem.local_cost) if layout.shares_time(problem) and problem.sharing.tdma else 1.0


def block(index: int, users: int) -> slice:
    """The columns of one block of variables or prices."""
    return slice(index * users, (index + 1) * users)


def to_solution(
    system: System, problem: Problem, answer: Answer, proof: Proof, iterations: int, retries: int = 0
) -> Solution:
    users, primal, price, slot = len(problem.local_cost), answer.primal, answer.price, system.slot_duration
    limits, time = list[np.ndarray](), None
    if layout.is_limited(problem):
        limits += price[:, layout.received_price_at(users, 0) : layout.BEAM_PRICE], price[:, layout.BEAM_PRICE]
    if layout.shares_time(problem):
        limits.append(price[:, layout.TIME_PRICE * users] / slot)
        time = slot * primal[:, block(layout.TIME, users)]
    bits = primal[:, :users], primal[:, users : 2 * users], primal[:, layout.SERVER]
    schedule = unchecked_schedule(*bits, answer.covariance / slot, time)
    prices = Prices(price[:, :users], price[:, users : 2 * users], price[:, -1], *limits)
    drops = proof.dropped_bits, system.mean_drop_cost(proof.drop_charge, proof.dropped_bits)
    return Solution(proof.energy, proof.bound, schedule, prices, iterations, retries, *drops)


def certify(system: System, problem: Problem, answer: Answer, iterations: int, retries: int = 0) -> Solution:
    """Turn an approximate answer into a feasible schedule and a valid bound."""
    values, vectors = np.linalg.eigh(answer.covariance)
    answer.covariance[:] = (vectors * np.maximum(values, 0)[:, None]) @ vectors.conj().swapaxes(1, 2)
    scratch = np.empty_like(answer.price), np.empty_like(answer.covariance[0])
    return to_solution(system, problem, answer, certificate.certify(problem, answer, *scratch), iterations, retries)
