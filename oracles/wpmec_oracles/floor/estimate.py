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

from wpmec_gym import InputError, Scenario, load_scenario
from wpmec_gym.checks import check_choice, check_integer
from wpmec_gym.model import TIME_SHARING
from wpmec_gym.scenarios import ScenarioSource, built_in_name
from wpmec_oracles.floor.trees import plan_branching, tree_and_paths
from wpmec_oracles.sampling import gaps
from wpmec_oracles.sampling.reliability import LEAST_SAMPLES, heavy_tail, no_finite_mean, warn_if_unreliable
from wpmec_oracles.solvers import fast
from wpmec_oracles.workers.parallel import check_jobs, parallel_map

METHODS = "trees", "prices"
DEFAULT_TREES, DEFAULT_CHILDREN = 120, 16
_DEFAULT_BYTES = 55_000_000  # A tree's default working memory: about 3,700 nodes in the paper's setting.
_MOST_CHILDREN = 1024
_ROUNDING = 1e-3  # How far the solves' tolerances can take a floor of zero below it.


@dataclass(frozen=True)
class Floor:
    """No online policy's expected gap is below the quantity that ``floor`` estimates."""

    floor: float
    floor_ci: tuple[float, float]  # 95% bootstrap interval, over trees
    trees: int
    branching: tuple[int, ...]  # children of a node, slot by slot
    method: str = "trees"
    reliable: bool = True  # false if the estimate or its interval cannot be trusted
    unreliable_reason: str | None = None


def _check_branching(scenario: Scenario, branching: Sequence[int]) -> tuple[int, ...]:
    if len(branching) != scenario.num_slots - 1:
        raise InputError(f"branching needs {scenario.num_slots - 1} numbers, one for each slot but the last")
    return tuple(check_integer("branching", count, 1) for count in branching)


def _why_unreliable(method: str, trees: int, floor: float, bounds: np.ndarray, optima: np.ndarray) -> str | None:
    """``bounds`` has one draw of the bootstrap in each row, and ``optima`` that draw's offline optima."""
    reasons = []
    if method == "prices" and (floor < -_ROUNDING or bounds.min() < -optima.mean()):
        reasons.append("the prices are too poor here, as bounds fell below zero: use the method trees")
    elif floor < -_ROUNDING:
        reasons.append("the estimate fell below zero, which is always a floor: use more nodes, or the method prices")
    if len(bounds) < LEAST_SAMPLES:
        advice = ", or the method trees" if method == "prices" and not reasons else ""
        reasons.append(
            f"{trees} trees are too few for an interval: use {trees // len(bounds) * LEAST_SAMPLES} or more{advice}"
        )
    return "; ".join(reasons) or heavy_tail(optima.ravel(), "paths")


def causal_floor(
    scenario: Any = "paper",
    seed: int = 0,
    *,
    method: str = "trees",
    nodes: int | None = None,
    children: int | None = None,
    trees: int = DEFAULT_TREES,
    branching: Sequence[int] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Floor:
    """Estimate a gap that no online policy can beat, from sampled scenario trees. More ``trees`` narrow its interval.

    ``method="trees"`` solves each tree whole, and more ``nodes`` a tree raise the floor. ``method="prices"`` bounds a
    far wider tree along one path of it, in a time that is linear in the horizon. There more ``children`` a node raise
    the floor, and so do more ``trees``, as the prices are then fitted on more episodes.

    ``branching`` sets the children of a node for each slot but the last, instead of ``nodes`` or ``children``.
    """
    scenario = load_scenario(scenario)
    if scenario.channel_trace or scenario.arrival_trace or scenario.channel_model or scenario.arrival_model:
        raise InputError("the floor needs a distribution to branch from, which traces and custom models do not give")
    if scenario.randomize:
        raise InputError("the floor is for one scenario, not a family: leave out randomize, or fix its fields")
    check_choice("method", method, METHODS)
    for name, value, owner in (("nodes", nodes, "trees"), ("children", children, "prices")):
        if value is not None and method != owner:
            raise InputError(f"{name} belongs to the method {owner}, but the method is {method}")
    check_jobs(jobs)
    trees, statistics = check_integer("trees", trees, 2, 10**7), ScenarioSource(scenario).statistics
    system = statistics.system
    sizes = system.num_users, system.num_antennas, bool(system.limits()), system.shares_time
    if method == "prices":
        unknown = [name for name in TIME_SHARING if name in system.limits()]
        if unknown := unknown + ["a drop_cost for each user"] * np.ndim(system.limit("drop_cost")):
            raise InputError(f"the method prices does not cover {', '.join(unknown)}: use the method trees")
        from wpmec_oracles.floor.pricing.bound import GROUP, plan_children, price_trees

        if branching is None:
            children = check_integer("children", DEFAULT_CHILDREN if children is None else children, 1, _MOST_CHILDREN)
            branching = plan_children(statistics, children)
        branching, groups = _check_branching(scenario, branching), max(-(-trees // GROUP), 2)
        fast.check_size(max(scenario.num_slots, GROUP * max(branching, default=1)), *sizes)
        rows = price_trees(statistics, branching, groups, seed, jobs, cluster, progress)
        trees = groups * GROUP
    else:
        if branching is None:
            default = max(_DEFAULT_BYTES // fast.working_bytes(1, *sizes), 4 * scenario.num_slots)
            nodes = check_integer("nodes", default if nodes is None else nodes, scenario.num_slots)
            fast.check_size(nodes, *sizes)
            branching = plan_branching(scenario, nodes)
        branching = _check_branching(scenario, branching)
        fast.check_size(1 + sum(accumulate(branching, operator.mul)), *sizes)
        task, label = partial(tree_and_paths, statistics, branching, seed), "Solving trees" if progress else None
        rows = np.array(list(parallel_map(task, range(trees), jobs, cluster, label, threads=True)))
    bound, offline = rows[:, 0], rows[:, 1:].mean(axis=1)
    floor, (low, high) = gaps.gap(bound, offline), gaps.gap_interval(bound, offline)
    reason = no_finite_mean(scenario) or _why_unreliable(method, trees, floor, bound, rows[:, 1:])
    warn_if_unreliable("floor", reason)
    return Floor(max(floor, 0.0), (max(low, 0.0), max(high, 0.0)), trees, branching, method, not reason, reason)


def known_floor(scenario: Scenario) -> Floor | None:
    """The floor that ships for a built-in scenario, measured with a larger budget than the default."""
    stored = json.loads(resources.files(__package__).joinpath("floors.json").read_text()).get(built_in_name(scenario))
    if not stored:
        return None
    interval, branching = tuple(stored["floor_ci"]), tuple(stored["branching"])
    return Floor(stored["floor"], interval, stored["trees"], branching, stored["method"])
