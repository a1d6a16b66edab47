"""The floor from whole trees: each is sampled and solved exactly."""

from collections.abc import Sequence

import numpy as np

from wpmec_gym import Scenario, Statistics
from wpmec_oracles.sampling.streams import stream
from wpmec_oracles.sampling.trees import sample_tree
from wpmec_oracles.solvers import fast
from wpmec_oracles.solvers.problem import pose
from wpmec_oracles.solvers.tree import Tree, unchecked_tree


def _path(tree: Tree, leaf: int) -> Tree:
    nodes = [leaf]
    while nodes[-1]:
        nodes.append(tree.parent[nodes[-1]])
    nodes.reverse()
    slots = tree.downlink[nodes], tree.uplink_gain[nodes], tree.arrivals[nodes]
    return unchecked_tree(tree.system, np.arange(-1, len(nodes) - 1), np.ones(len(nodes)), *slots)


def tree_and_paths(statistics: Statistics, branching: Sequence[int], seed: int, index: int) -> np.ndarray:
    """A lower bound on one tree's optimum, and then the offline optima of an even sample of its paths."""
    rng = stream("floor", seed, index)
    tree = sample_tree(statistics, branching, rng)
    nodes, leaves = len(tree.parent), int(np.prod(branching))
    count = min(leaves, max(nodes // (4 * (len(branching) + 1)), 16))
    chosen = nodes - leaves + ((np.arange(count) + rng.random(count)) * leaves / count).astype(int)
    offline = [fast.solve_fast(tree.system, pose(_path(tree, leaf)), 1e-5, margin=0.1).cost for leaf in chosen]
    return np.array([fast.solve_fast(tree.system, pose(tree), 1e-4, margin=0.1).lower_bound, *offline])


def plan_branching(scenario: Scenario, nodes: int) -> tuple[int, ...]:
    """A tree of at most ``nodes`` that branches where foresight is worth the most.

    The last slot with arrivals comes first, as its surprises cannot be spread. Then every earlier slot gets two
    branches, from the end backwards, and what is left goes to the last few slots.
    """
    branching = [1] * (scenario.num_slots - 1)
    last = max(len(branching) - 1 - (not scenario.last_slot_arrivals), 0)

    def grow(level: int) -> bool:
        if not 0 <= level < len(branching):
            return False
        branching[level] += 1 if branching[level] == 1 else 2  # Even numbers keep the mirrored pairs.
        if 1 + np.cumprod(branching, dtype=float).sum() <= nodes:
            return True
        branching[level] -= 1 if branching[level] == 2 else 2
        return False

    for level in [last] * (6 if scenario.last_slot_arrivals else 2) + list(range(last - 1, -1, -1)):
        grow(level)
    rest = [last] if scenario.last_slot_arrivals else [last - 1, last, last + 1, last - 2, last]
    while any([grow(level) for level in rest]):
        pass
    return tuple(branching)
