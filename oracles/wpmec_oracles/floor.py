"""The causal floor: a lower bound on the gap of every online policy. docs/floor.md has the argument."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Any

import numpy as np

from wpmec_gym import InputError, Scenario, Statistics, load_scenario
from wpmec_gym.catalog import built_in_name
from wpmec_gym.errors import check_integer
from wpmec_gym.sources import ScenarioSource
from wpmec_oracles import fast, gaps
from wpmec_oracles.parallel import parallel_map
from wpmec_oracles.problem import pose
from wpmec_oracles.sampling import sample_tree
from wpmec_oracles.streams import stream
from wpmec_oracles.tree import Tree, unchecked_tree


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
    offline = [fast.solve_fast(tree.system, pose(_path(tree, leaf)), 1e-5, margin=0.1).energy for leaf in chosen]
    return fast.solve_fast(tree.system, pose(tree), 1e-4, margin=0.1).lower_bound, float(np.mean(offline))


def known_floor(scenario): return None
