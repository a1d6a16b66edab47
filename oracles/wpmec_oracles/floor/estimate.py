"""The causal floor: a lower bound on the gap of every online policy. docs/floor.md has the argument."""

import json
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from itertools import accumulate
from typing import Any

import numpy as np

from wpmec_gym import InputError, Scenario, Statistics, load_scenario
from wpmec_gym.checks import check_integer
from wpmec_gym.scenarios import ScenarioSource, built_in_name
from wpmec_oracles.sampling import gaps
from wpmec_oracles.sampling.streams import stream
from wpmec_oracles.sampling.trees import sample_tree
from wpmec_oracles.solvers import fast
from wpmec_oracles.solvers.problem import pose
from wpmec_oracles.solvers.tree import Tree, unchecked_tree
from wpmec_oracles.workers.parallel import parallel_map

DEFAULT_TREES = 120
_DEFAULT_BYTES = 55_000_000  # A tree's default working memory: about 3,700 nodes in the paper's setting.


@dataclass(frozen=True)
class Floor:
    """No online policy's expected gap is below the quantity that ``floor`` estimates."""

    floor: float
    floor_ci: tuple[float, float]  # 95% bootstrap interval, over trees
    trees: int
    branching: tuple[int, ...]  # children of a node, slot by slot


def _path(tree: Tree, leaf: int) -> Tree:
    nodes = [leaf]
    while nodes[-1]:
        nodes.append(tree.parent[nodes[-1]])
    nodes.reverse()
    slots = tree.downlink[nodes], tree.uplink_gain[nodes], tree.arrivals[nodes]
    return unchecked_tree(tree.system, np.arange(-1, len(nodes) - 1), np.ones(len(nodes)), *slots)


def _tree_and_paths(statistics: Statistics, branching: Sequence[int], seed: int, index: int) -> tuple[float, float]:
    """A lower bound on one tree's optimum, and the mean offline optimum of an even sample of its paths."""
    rng = stream("floor", seed, index)
    tree = sample_tree(statistics, branching, rng)
    nodes, leaves = len(tree.parent), int(np.prod(branching))
    count = min(leaves, max(nodes // (4 * (len(branching) + 1)), 16))
    chosen = nodes - leaves + ((np.arange(count) + rng.random(count)) * leaves / count).astype(int)
    offline = [fast.solve_fast(tree.system, pose(_path(tree, leaf)), 1e-5, margin=0.1).cost for leaf in chosen]
    return fast.solve_fast(tree.system, pose(tree), 1e-4, margin=0.1).lower_bound, float(np.mean(offline))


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


def causal_floor(
    scenario: Any = "paper",
    seed: int = 0,
    *,
    nodes: int | None = None,
    trees: int = DEFAULT_TREES,
    branching: Sequence[int] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Floor:
    """Estimate a gap that no online policy can beat, from sampled scenario trees.

    More ``nodes`` a tree raise the floor, and more ``trees`` narrow its interval. ``branching`` sets the
    children of a node for each slot but the last, instead of ``nodes``.
    """
    scenario = load_scenario(scenario)
    if scenario.channel_trace or scenario.arrival_trace or scenario.channel_model or scenario.arrival_model:
        raise InputError("the floor needs a distribution to branch from, which traces and custom models do not give")
    statistics = ScenarioSource(scenario).statistics
    sizes = scenario.num_users, scenario.num_antennas, bool(statistics.system.limits())
    if branching is None:
        default = max(_DEFAULT_BYTES // fast.working_bytes(1, *sizes), 4 * scenario.num_slots)
        nodes = check_integer("nodes", default if nodes is None else nodes, scenario.num_slots)
        fast.check_size(nodes, *sizes)
        branching = plan_branching(scenario, nodes)
    branching = tuple(check_integer("branching", count, 1) for count in branching)
    if len(branching) != scenario.num_slots - 1:
        raise InputError(f"branching needs {scenario.num_slots - 1} numbers, one for each slot but the last")
    fast.check_size(1 + sum(accumulate(branching, operator.mul)), *sizes)
    task = partial(_tree_and_paths, statistics, branching, seed)
    indices, label = range(check_integer("trees", trees, 2, 10**7)), "Solving trees" if progress else None
    bound, offline = np.array(list(parallel_map(task, indices, jobs, cluster, label, threads=True))).T
    return Floor(gaps.gap(bound, offline), gaps.gap_interval(bound, offline), trees, branching)


def known_floor(scenario: Scenario) -> Floor | None:
    """The floor that ships for a built-in scenario, measured with a larger budget than the default."""
    stored = json.loads(resources.files(__package__).joinpath("floors.json").read_text()).get(built_in_name(scenario))
    return stored and Floor(stored["floor"], tuple(stored["floor_ci"]), stored["trees"], tuple(stored["branching"]))
