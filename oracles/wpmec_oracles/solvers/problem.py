"""Between trees in SI units and the kernels' arrays. Every solver's answer leaves through here."""

import numpy as np

from wpmec_gym import System
from wpmec_gym.model import unchecked_schedule
from wpmec_oracles.solvers.kernels import certificate, layout
from wpmec_oracles.solvers.kernels.certificate import Answer
from wpmec_oracles.solvers.kernels.layout import Problem
from wpmec_oracles.solvers.solution import Prices, Solution
from wpmec_oracles.solvers.tree import Tree

RESTRICTIONS = {
    "joint": layout.JOINT,
    "local-only": layout.LOCAL_ONLY,
    "full-offloading": layout.FULL_OFFLOADING,
    "myopic": layout.MYOPIC,
}


def pose(tree: Tree, scheme: str = "joint") -> Problem:
    """The kernels' problem. Its arrays are fresh, so the caller may change them."""
    system, arrivals, demand = tree.system, tree.arrivals.copy(), np.zeros(tree.arrivals.shape)
    arrivals[0] += tree.queue
    demand[0] -= tree.battery
    channel = tree.downlink * np.sqrt(system.harvest_efficiency)[:, None]
    nodes = tree.parent.copy(), tree.probability.copy(), channel, system.offload_cost(tree.uplink_gain)
    costs = system.local_cost, system.offload_rate, system.server_cost
    return Problem(*nodes, arrivals, demand, *costs, tree.backlog, RESTRICTIONS[scheme])


def empty_answer(problem: Problem) -> Answer:
    nodes, users, antennas = problem.channel.shape
    covariance = np.zeros((nodes, antennas, antennas), complex)
    return Answer(np.zeros((nodes, 4 * users + 2)), covariance, np.zeros((nodes, 2 * users + 1)))


def to_solution(
    system: System, answer: Answer, energy: float, bound: float, iterations: int, retries: int = 0
) -> Solution:
    users, primal, price = answer.price.shape[1] // 2, answer.primal, answer.price
    bits = primal[:, :users], primal[:, users : 2 * users], primal[:, layout.SERVER]
    schedule = unchecked_schedule(*bits, answer.covariance / system.slot_duration)
    prices = Prices(price[:, :users], price[:, users:-1], price[:, -1])
    return Solution(energy, bound, schedule, prices, iterations, retries)


def certify(system: System, problem: Problem, answer: Answer, iterations: int, retries: int = 0) -> Solution:
    """Turn an approximate answer into a feasible schedule and a valid bound."""
    values, vectors = np.linalg.eigh(answer.covariance)
    answer.covariance[:] = (vectors * np.maximum(values, 0)[:, None]) @ vectors.conj().swapaxes(1, 2)
    scratch = np.empty_like(answer.price), np.empty_like(answer.covariance[0])
    return to_solution(system, answer, *certificate.certify(problem, answer, *scratch), iterations, retries)
