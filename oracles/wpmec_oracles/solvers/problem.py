"""Between trees in SI units and the kernels' arrays. Every solver's answer leaves through here."""

import numpy as np

from wpmec_gym import InputError, System
from wpmec_gym.model import unchecked_schedule
from wpmec_oracles.solvers.kernels import certificate, layout
from wpmec_oracles.solvers.kernels.certificate import Proof
from wpmec_oracles.solvers.kernels.layout import Answer, Problem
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
    local, offload, battery, queue = (cap[:, block * users : (block + 1) * users] for block in range(4))
    local[:], battery[:] = system.max_local_bits, system.limit("battery_capacity")
    offload[:], cap[:, layout.SERVER] = system.max_offload_bits(tree.uplink_gain), system.max_server_bits
    if system.task_deadline is not None:
        queue[:], cap[:, layout.BACKLOG] = _waiting_limit(tree, system.task_deadline), 0.0
    return cap


def pose(tree: Tree, scheme: str = "joint") -> Problem:
    """The kernels' problem. Its arrays are fresh, so the caller may change them."""
    system, arrivals, demand = tree.system, tree.arrivals.copy(), np.zeros(tree.arrivals.shape)
    if system.shares_time or np.ndim(system.drop_cost):
        raise InputError("the oracle cannot solve time sharing, or a drop_cost for each user")
    arrivals[0] += tree.queue
    demand[0] -= tree.battery
    channel = tree.downlink * np.sqrt(system.harvest_efficiency)[:, None]
    nodes = tree.parent.copy(), tree.probability.copy(), channel, system.offload_cost(tree.uplink_gain)
    costs = system.local_cost, system.offload_rate, system.server_cost
    if scheme == "full-offloading" and system.max_transmit_power is not None and system.drop_cost is None:
        raise InputError("max_transmit_power can force full-offloading to drop bits, so drop_cost must be set")
    cap = _caps(tree) if system.limits() else None
    saturation = np.full(system.num_users, system.slot_duration * system.limit("harvest_saturation"))
    beam_cap, drop_cost = system.slot_duration * system.limit("max_beam_power"), system.limit("drop_cost")
    restriction = RESTRICTIONS[scheme]
    return Problem(*nodes, arrivals, demand, *costs, tree.backlog, restriction, cap, saturation, beam_cap, drop_cost)


def empty_answer(problem: Problem) -> Answer:
    nodes, users, antennas = problem.channel.shape
    covariance = np.zeros((nodes, antennas, antennas), complex)
    variables, prices = layout.widths(users, layout.is_limited(problem))
    return Answer(np.zeros((nodes, variables)), covariance, np.zeros((nodes, prices)))


def to_solution(
    system: System, problem: Problem, answer: Answer, proof: Proof, iterations: int, retries: int = 0
) -> Solution:
    users, primal, price = len(problem.local_cost), answer.primal, answer.price
    bits = primal[:, :users], primal[:, users : 2 * users], primal[:, layout.SERVER]
    schedule = unchecked_schedule(*bits, answer.covariance / system.slot_duration)
    limits = (price[:, 2 * users : 3 * users], price[:, layout.BEAM_PRICE]) if layout.is_limited(problem) else ()
    prices = Prices(price[:, :users], price[:, users : 2 * users], price[:, -1], *limits)
    drops = proof.dropped_bits, system.drop_cost or 0.0
    return Solution(proof.energy, proof.bound, schedule, prices, iterations, retries, *drops)


def certify(system: System, problem: Problem, answer: Answer, iterations: int, retries: int = 0) -> Solution:
    """Turn an approximate answer into a feasible schedule and a valid bound."""
    values, vectors = np.linalg.eigh(answer.covariance)
    answer.covariance[:] = (vectors * np.maximum(values, 0)[:, None]) @ vectors.conj().swapaxes(1, 2)
    scratch = np.empty_like(answer.price), np.empty_like(answer.covariance[0])
    return to_solution(system, problem, answer, certificate.certify(problem, answer, *scratch), iterations, retries)
