"""Checks of a solver's answer that use none of its code."""

import numpy as np

from support import changed, near
from wpmec_gym import Instance, Schedule, check_schedule


def first_slots(instance, slots, **fields):
    arrays = {name: getattr(instance, name)[:slots] for name in ("downlink", "uplink_gain", "arrivals")}
    return changed(instance, **arrays | fields)


def assert_feasible(instance, solution):
    check = check_schedule(instance, solution.schedule, tolerance=1e-10)
    assert check.violations == ()
    assert (check.cost, check.energy) == near((solution.cost, solution.energy), 1e-10)
    assert abs(check.dropped_bits - solution.dropped_bits) <= 1e-11 * instance.arrivals.sum()


def assert_proof(instance, solution, bracket):
    assert_feasible(instance, solution)
    assert solution.lower_bound <= bracket["upper"]
    assert solution.cost >= bracket["lower"]


def assert_agree(fast, slow):
    assert max(fast.lower_bound, slow.lower_bound) <= min(fast.cost, slow.cost)
    assert slow.cost == near(fast.cost, 1e-4)


def assert_mean_of_paths(tree, solution):
    """Every path's schedule is feasible, and their mean cost is the tree's. The leaves are equally likely."""
    costs = []
    for leaf in np.setdiff1d(np.arange(len(tree.parent)), tree.parent):
        path = [leaf]
        while path[0]:
            path.insert(0, tree.parent[path[0]])
        slots = tree.downlink[path], tree.uplink_gain[path], tree.arrivals[path]
        schedule = Schedule(*(array[path] for array in solution.schedule.fields().values()))
        check = check_schedule(Instance(*slots, **tree.system.constants()), schedule, 1e-10)
        assert check.violations == ()
        costs.append(check.cost)
    assert solution.cost == near(np.mean(costs), 1e-10)
