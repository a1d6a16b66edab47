"""The paper's separate design: users first minimise their own energy, then the access point supplies it."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from wpmec_gym.model import unchecked_schedule
from wpmec_oracles.solvers.kernels.layout import (
    BATTERY,
    LOCAL,
    OFFLOAD,
    QUEUE,
    Problem,
    Sharing,
    is_limited,
    shares_time,
)
from wpmec_oracles.solvers.problem import equal_turn, pose
from wpmec_oracles.solvers.solution import Solution
from wpmec_oracles.solvers.tree import Tree

_HEADROOM = 1 + 1e-8  # On the users' bits as caps, so that doing all of them leaves an interior.


def _alone(problem: Problem, user: int) -> Problem:
    """One user with a lossless charger and a free server, so that the objective is its own energy.

    Of the limits it knows its caps on bits, its deadline, its drop cost and its circuits. It counts on an equal turn.
    """
    column = {name: getattr(problem, name)[:, [user]].copy() for name in ("offload_cost", "arrivals", "demand")}
    channel = np.ones((len(problem.parent), 1, 1), complex)
    cap = None
    if is_limited(problem):
        cap, known = np.full((len(problem.cap), 6), np.inf), np.array([LOCAL, OFFLOAD, QUEUE])
        cap[:, known] = problem.cap[:, known * len(problem.local_cost) + user]
    alone = problem._replace(channel=channel, local_cost=problem.local_cost[[user]], server_cost=0.0, **column)
    if shares_time(problem):
        turn, sharing = equal_turn(problem), problem.sharing
        own = Sharing(False, False, turn * sharing.circuit[[user]], turn * sharing.most_rate[:, user, None])
        alone = alone._replace(
            offload_cost=turn * alone.offload_cost, offload_rate=alone.offload_rate / turn, sharing=own
        )
    drop_cost = problem.user_drop_cost[[user]]
    return alone._replace(cap=cap, saturation=np.full(1, np.inf), beam_cap=np.inf, user_drop_cost=drop_cost)


def solve_separate(
    tree: Tree, solve: Callable[[Problem], Solution], solve_tightly: Callable[[Problem], Solution]
) -> Solution:
    """``lower_bound`` holds among the schedules with these users' bits and times. The task prices are zero.

    With a drop cost, the users' bits are only the most that they do: what the access point cannot power or serve, or
    only at more than that cost, is dropped. The bound then holds among the schedules that do no more in any slot.
    """
    from scipy.optimize import isotonic_regression

    system, problem = tree.system, pose(tree)
    alone = [solve_tightly(_alone(problem, user)).schedule for user in range(system.num_users)]
    local = np.hstack([schedule.local_bits for schedule in alone])
    offload = np.hstack([schedule.offload_bits for schedule in alone])
    if system.drop_cost is not None:
        cap, planned = problem.cap.copy(), slice(BATTERY * system.num_users)
        cap[:, planned] = np.minimum(cap[:, planned], _HEADROOM * np.hstack([local, offload]))
        return solve(problem._replace(cap=cap))
    time = None
    if shares_time(problem):
        time = equal_turn(problem) * np.hstack([cast(np.ndarray, schedule.offload_time) for schedule in alone])
    demand = system.user_energy(local, offload, tree.uplink_gain, time)
    beams = solve(problem._replace(arrivals=np.zeros_like(local), demand=demand))  # (22)
    # The cheapest pace under (6) and (7) is the nondecreasing sequence nearest to the server's arrivals.
    server = np.concatenate([[0.0], offload.sum(axis=1)[:-1]])
    if system.task_deadline is None:
        server = isotonic_regression(server).x
    server_energy = float(system.server_energy(server).sum())
    return replace(
        beams,
        energy=beams.energy + server_energy,
        lower_bound=beams.lower_bound + server_energy * (1 - 1e-12),
        schedule=unchecked_schedule(local, offload, server, beams.schedule.covariance, time),
        prices=replace(beams.prices, server=3 * system.server_cost * server**2),
    )
