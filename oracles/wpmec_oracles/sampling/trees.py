"""Scenario trees drawn from a scenario's process."""

from collections.abc import Sequence

import numpy as np

from wpmec_gym import InputError, SlotState, Statistics
from wpmec_oracles.solvers.tree import Tree, unchecked_tree


def tree_shape(branching: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's parent and probability, level by level, and the levels' widths.

    ``branching[i]`` is the number of children of a node at depth i.
    """
    widths = np.cumprod([1, *branching])
    starts = np.cumsum(widths) - widths
    parents = [
        start + np.arange(width * count) // count
        for start, width, count in zip(starts, widths, branching, strict=False)
    ]
    return np.concatenate([[-1], *parents]), np.repeat(1.0 / np.array([1, *branching]), widths), widths


def _spread_uniform(rng: np.random.Generator, nodes: int, children: int, size: int) -> np.ndarray:
    """Uniform numbers, (nodes · children, size), that a node's children spread evenly over [0, 1].

    This is Latin hypercube sampling with mirrored offsets. Each child alone is exactly uniform.
    """
    offset = rng.random((nodes, size, children))
    half = children // 2
    offset[..., children - half :] = 1.0 - offset[..., :half][..., ::-1]
    spread = rng.permuted((np.arange(children) + offset) / children, axis=-1)
    return spread.swapaxes(1, 2).reshape(-1, size).clip(1e-15, 1 - 1e-15)


def spread_noise(
    rng: np.random.Generator, branching: Sequence[int], users: int, antennas: int
) -> tuple[np.ndarray, np.ndarray]:
    """The process's normal and uniform noise for a tree. Siblings differ as much as chance allows.

    A normal vector is a direction times an independent length, and the lengths, which set the channel gains,
    are spread on their own.
    """
    from scipy.special import gammaincinv, ndtri

    counts, widths = [1, *branching], np.cumprod([1, 1, *branching])
    size = 2 * users * (2 * antennas + 2)
    levels = [_spread_uniform(rng, width, count, size) for width, count in zip(widths, counts, strict=False)]
    uniform = np.concatenate(levels).reshape(-1, 2, users, 2 * antennas + 2)
    normal = ndtri(uniform[..., 2:])
    normal *= np.sqrt(2 * gammaincinv(antennas, uniform[..., 1]) / (normal**2).sum(axis=-1))[..., None]
    return normal, uniform[..., 0].copy()


def sample_tree(
    statistics: Statistics, branching: Sequence[int], rng: np.random.Generator, state: SlotState | None = None
) -> Tree:
    """A tree whose every path is distributed as an episode is: from its start, or onwards from ``state``."""
    system, process = statistics.system, statistics.process
    if process is None:
        raise InputError("sampling a tree needs a known distribution, which traces, files and custom models lack")
    parent, probability, widths = tree_shape(branching)
    normal, uniform = spread_noise(rng, branching, system.num_users, system.num_antennas)
    if state is not None:
        normal[0], uniform[0] = process.explain(state.downlink, state.uplink_gain, state.arrivals)
    downlink, uplink_gain, arrivals = process.unroll(parent, normal, uniform)
    slots_left = system.num_slots if state is None else state.slots_left
    if not statistics.last_slot_arrivals and len(widths) == slots_left:
        arrivals[-widths[-1] :] = 0.0
    if state is None:
        return unchecked_tree(system, parent, probability, downlink, uplink_gain, arrivals)
    downlink[0], uplink_gain[0], arrivals[0] = state.downlink, state.uplink_gain, 0.0
    start = state.battery, state.queue, state.backlog, state.due
    return unchecked_tree(system, parent, probability, downlink, uplink_gain, arrivals, *start)
