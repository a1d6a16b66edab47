"""Algorithm 1 of the paper: the ellipsoid method on the dual, closed forms for the bits, and (22) for the beams."""

import cvxpy as cp
import numpy as np

from wpmec_gym import InputError, System
from wpmec_oracles.solvers import conic
from wpmec_oracles.solvers.kernels import cuts
from wpmec_oracles.solvers.kernels.layout import SERVER, Problem
from wpmec_oracles.solvers.problem import certify, empty_answer
from wpmec_oracles.solvers.solution import Solution, uncertified
from wpmec_oracles.workers.progress import progress_bar

MAX_PRICES = 250  # (2·users + 1)·slots. The time grows as its fourth power.
_ROUNDS = 120  # Each has n² cuts, which shrink the ellipsoid's axes by at least e^(-1/2) on average.
_TYPICAL_ROUNDS = 30
_ADVICE = '; use solver="fast"'


def _ceiling(problem: Problem) -> np.ndarray:
    """Upper bounds on the optimal prices: a matched beam for energy, and all bits done in one slot for the rest."""
    energy = 1 / np.maximum.accumulate((np.abs(problem.channel) ** 2).sum(axis=2))
    bits = np.maximum(problem.arrivals.sum(axis=0), 1.0)
    task = np.broadcast_to(energy[0] * 3 * problem.local_cost * bits**2, energy.shape)
    return np.hstack([energy, task, np.full((len(energy), 1), 3 * problem.server_cost * bits.sum() ** 2)])


def _cheapest_beams(problem: Problem, local: np.ndarray, offload: np.ndarray) -> np.ndarray | None:
    """The semidefinite program (22), in joules."""
    scales = conic.scales_for(problem, local, offload)
    spent = problem.local_cost * local**3 + problem.offload_cost * np.expm1(problem.offload_rate * offload)
    covariances, beam, harvest = conic.beam_variables(problem, scales)
    causality = np.tri(len(spent)) @ (harvest - spent / scales.user_energy) >= 0
    program = cp.Problem(cp.Minimize(cp.sum(beam)), [causality, *(covariance >> 0 for covariance in covariances)])
    if not conic.run_clarabel(program):
        return None
    return np.array([covariance.value for covariance in covariances]) * scales.beam_energy


def _recover(system: System, problem: Problem, price: np.ndarray, bits: np.ndarray, iterations: int) -> Solution:
    """Step e. Inexact prices give bits that miss the deadlines a little, so those are mended before (22)."""
    answer = empty_answer(problem)
    answer.price[:], answer.primal[:, : bits.shape[1] - 1], answer.primal[:, SERVER] = price, bits[:, :-1], bits[:, -1]
    mended = certify(system, problem, answer, iterations)
    beams = _cheapest_beams(problem, mended.schedule.local_bits, mended.schedule.offload_bits)
    if beams is None:
        return mended
    answer.covariance[:] = beams
    return certify(system, problem, answer, iterations)


def solve_ellipsoid(system: System, problem: Problem, tolerance: float, progress: bool) -> Solution:
    """Cut until the dual value stalls, then recover a schedule; go on cutting if that does not certify."""
    size = (2 * system.num_users + 1) * system.num_slots
    if size > MAX_PRICES or system.num_antennas > 16:
        raise InputError(
            f"the ellipsoid method takes at most {MAX_PRICES} dual variables and 16 antennas, "
            f"and this instance has {size:,} and {system.num_antennas}{_ADVICE}"
        )
    if not problem.arrivals.any():
        return certify(system, problem, empty_answer(problem), 0)
    # (19) needs a server that costs something. The certificate is for the true one.
    least_cost = 1e-15 * float(problem.local_cost.min())
    searched = problem._replace(server_cost=problem.server_cost or least_cost)
    ceiling = _ceiling(searched)
    centre, axes = ceiling / 2, np.diag(np.sqrt(size) * ceiling.ravel() / 2)
    price, bits = np.zeros_like(centre), np.zeros_like(centre)
    value, best, count = -np.inf, None, max(size**2, 200)
    with progress_bar("Ellipsoid method" if progress else None, 1.0) as update:
        for done in range(1, _ROUNDS + 1):
            before = value
            value, going = cuts.cut_repeatedly(searched, ceiling, centre, axes, count, value, price, bits)
            update(1 - np.exp(-2 * done / _TYPICAL_ROUNDS), f"({done * count:,} cuts, dual value {value:.6g} J)")
            if not going or done == _ROUNDS or 0 < value - before < 0.1 * tolerance * value:
                found = _recover(system, problem, price, bits, done * count)
                if found.relative_gap <= tolerance:
                    return found
                best = found if best is None or found.relative_gap < best.relative_gap else best
            if not going:
                break
    raise uncertified("ellipsoid", tolerance, best, _ADVICE)
