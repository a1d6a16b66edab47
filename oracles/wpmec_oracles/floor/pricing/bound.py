"""The two sides of the floor's ratio: bounds from a price policy, and the mean offline optimum."""

from collections.abc import Sequence
from functools import partial
from itertools import count

import numpy as np

from wpmec_gym import Statistics
from wpmec_oracles.floor.pricing.fitting import SWEEPS, emphasis, fit_policy
from wpmec_oracles.floor.pricing.policy import PricePolicy
from wpmec_oracles.floor.pricing.slots import spread_sizes
from wpmec_oracles.sampling.streams import stream
from wpmec_oracles.sampling.trees import spread_noise
from wpmec_oracles.solvers import fast
from wpmec_oracles.solvers.problem import pose
from wpmec_oracles.solvers.tree import Tree, unchecked_tree
from wpmec_oracles.workers.parallel import parallel_map
from wpmec_oracles.workers.progress import progress_bar

GROUP = 4  # Trees that make one draw of the bootstrap, with their offline episodes.
_EPISODES_A_GROUP, _CHILDREN_A_BATCH, _LEAST_FITTED = 64, 1024, 256


def plan_children(statistics: Statistics, children: int) -> tuple[int, ...]:
    """The children of a node for each slot but the last."""
    return tuple(children * emphasis(statistics, slot) for slot in range(1, statistics.system.num_slots))


def spread_episodes(statistics: Statistics, episodes: int, rng: np.random.Generator) -> list[Tree]:
    """Episodes that differ as much as chance allows. Each alone is distributed as any episode is.

    They are drawn from the last slot backwards, as the first to be drawn is spread best and the last slot matters
    most. That changes no distribution as long as the process is stationary and reversible.
    """
    system, process, slots = statistics.system, statistics.process, statistics.system.num_slots
    assert process is not None
    normal, uniform = (
        part[1 + slots :] for part in spread_noise(rng, [slots, episodes], system.num_users, system.num_antennas)
    )
    spread_sizes(process, uniform[:episodes], None)
    drawn = process.unroll(np.maximum(np.arange(slots * episodes) - episodes, -1), normal, uniform)
    downlink, uplink_gain, arrivals = (part.reshape(slots, episodes, *part.shape[1:])[::-1] for part in drawn)
    arrivals[-1] *= statistics.last_slot_arrivals
    chain, parts = (np.arange(-1, slots - 1), np.ones(slots)), (downlink, uplink_gain, arrivals)
    return [unchecked_tree(system, *chain, *(part[:, i].copy() for part in parts)) for i in range(episodes)]


def _optima(statistics: Statistics, rng: np.random.Generator) -> list[float]:
    episodes = spread_episodes(statistics, _EPISODES_A_GROUP, rng)
    return [fast.solve_fast(statistics.system, pose(tree), 1e-4, margin=1.0).cost for tree in episodes]


def _batch(policy: PricePolicy, branching: Sequence[int], seed: int, batch: tuple[int, int]) -> np.ndarray:
    index, groups = batch
    rng, bounds = stream("floor", seed, index), np.zeros(groups)
    if policy.typical.slot_cost:
        roots = min(branching, default=_EPISODES_A_GROUP)
        bounds = policy.bounds(groups * GROUP, [roots, *branching], rng).reshape(groups, GROUP).mean(axis=1)
    return np.column_stack([bounds, [_optima(policy.statistics, rng) for _ in range(groups)]])


def price_trees(
    statistics: Statistics,
    branching: Sequence[int],
    groups: int,
    seed: int,
    jobs: int | None,
    cluster: str | None,
    progress: bool,
) -> np.ndarray:
    """A row for each group: its mean bound, then its offline optima. The policy is fitted on a stream of its own."""
    with progress_bar("Fitting prices" if progress else None, SWEEPS * len(branching)) as update:
        fitted, done = max(groups * GROUP, _LEAST_FITTED), count(1)
        policy = fit_policy(statistics, fitted, stream("floor", seed, 0), lambda: update(next(done)))
    size = max(_CHILDREN_A_BATCH // (GROUP * min(branching, default=1)), 1)
    batches = [(1 + start, min(size, groups - start)) for start in range(0, groups, size)]
    label = "Pricing trees" if progress else None
    return np.vstack(list(parallel_map(partial(_batch, policy, branching, seed), batches, jobs, cluster, label)))
