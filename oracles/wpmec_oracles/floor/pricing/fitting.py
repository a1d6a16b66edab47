"""Fitting a price policy's value functions, from the last slot backwards, at the stocks that good play leaves."""

from collections.abc import Callable
from itertools import chain

import numpy as np

from wpmec_gym import Instance, Statistics
from wpmec_gym.model import follow_schedule
from wpmec_oracles.floor.pricing import value_function
from wpmec_oracles.floor.pricing.features import slot_features
from wpmec_oracles.floor.pricing.policy import PricePolicy, worth
from wpmec_oracles.floor.pricing.slots import Slots, by_user, draw_children, stock_caps
from wpmec_oracles.floor.pricing.users import Typical
from wpmec_oracles.floor.pricing.value_function import Samples
from wpmec_oracles.solvers.oracle import solve

Visits = list[tuple[Slots, np.ndarray]]  # For each slot, a batch of them with the stocks that they leave.

SWEEPS = 3
_CHILDREN, _BATCH, _MOST_POOLED, _TRIALS = 4, 256, 6, 2


def last_arrival_slot(statistics: Statistics) -> int:
    return max(statistics.system.num_slots - 1 - (not statistics.last_slot_arrivals), 0)


def emphasis(statistics: Statistics, slot: int) -> int:
    """How many times more children a slot gets. Surprises near the end cannot be spread, and cause the most noise."""
    left = last_arrival_slot(statistics) - slot
    return max(round(min(statistics.system.num_slots / 3, 8) / (1 + left)), 1) if left >= 0 else 1


def _kinds(statistics: Statistics) -> np.ndarray:
    """A number for each user, which is the same for users that are alike."""
    system = statistics.system
    traits = [statistics.downlink_gain, statistics.arrivals, statistics.task_bits, system.local_cost]
    traits += [system.harvest_efficiency, *system.limits().values()]
    rounded = np.log(np.array(np.broadcast_arrays(*traits)) + np.finfo(float).tiny).round(6)
    return np.unique(rounded, axis=1, return_inverse=True)[1].ravel()


def _foresee(statistics: Statistics, count: int, rng: np.random.Generator) -> tuple[Typical, Visits]:
    """A first idea of the sizes and the stocks, from the oracle."""
    system, path = statistics.system, [draw_children(statistics, None, count, 1, rng)]
    while len(path) < system.num_slots:
        path.append(draw_children(statistics, path[-1], count, 1, rng))
    channel = np.array([slots.channel[:, 0] for slots in path]) / np.sqrt(system.harvest_efficiency)[:, None]
    gain, arrivals = np.array([(slots.uplink_gain, slots.arrivals) for slots in path])[..., 0].swapaxes(0, 1)
    rows, totals = [], []
    for i in range(count):
        instance = Instance(channel[:, i], gain[..., i], arrivals[..., i], **system.constants())
        solution = solve(instance, tolerance=1e-3)
        left, prices = follow_schedule(instance, solution.schedule), solution.prices
        rows.append([left.battery, left.queue, left.spent, prices.task / prices.energy])
        totals.append([np.mean(prices.server[1:]) if system.num_slots > 1 else 0.0, solution.cost / system.num_slots])
    table = np.array(rows).transpose(2, 1, 3, 0)  # (slots, 4, users, episodes)
    most_local = np.minimum(statistics.task_bits, system.max_local_bits)
    # For a user with energy to spare, μ/λ is a ratio of two roundings.
    margin = np.minimum(np.median(table[:, 3], axis=(0, 2)), 3 * system.local_cost * most_local**2)
    sizes = np.array([table[:, [0, 2]].sum(axis=1).mean(axis=(0, 2)), statistics.arrivals, margin])
    sizes = np.maximum(sizes, 1e-3 * sizes.mean(axis=1, keepdims=True) + 1e-30)
    typical = Typical(sizes[:2, :, None, None], by_user(sizes[2]), *np.mean(totals, axis=0).tolist())
    return typical, [(slots, row[:2, ..., None].clip(0.0)) for slots, row in zip(path[:-1], table, strict=False)]


def _step(
    policy: PricePolicy, visit: tuple[Slots, np.ndarray] | None, count: int, rng: np.random.Generator
) -> tuple[Slots, np.ndarray]:
    """One slot of the online policy that the value functions imply."""
    above, stock = visit or (None, np.zeros((2, policy.statistics.system.num_users, count, 1)))
    level = policy.branch(above, stock, None, 1, rng)
    level.stock[1] = np.minimum(level.stock[1], stock[1] + level.slots.arrivals)
    return level.slots, level.stock


def _play(policy: PricePolicy, count: int, rng: np.random.Generator) -> Visits:
    visits: Visits = []
    for _ in range(policy.statistics.system.num_slots - 1):
        visits.append(_step(policy, visits[-1] if visits else None, count, rng))
    return visits


def _sample(
    policy: PricePolicy, slots: Slots, stock: np.ndarray, least: np.ndarray, rng: np.random.Generator
) -> Samples:
    """What follows from stocks near these. They are shaken, so that their effect can be told from the features'."""
    statistics, count = policy.statistics, stock.shape[2]
    factor = np.exp(0.25 * rng.standard_normal(stock.shape) + 0.2 * rng.standard_normal((2, 1, count, 1)) - 0.05)
    extra = (0.15 * stock.mean(axis=2, keepdims=True) + least) * rng.standard_normal(stock.shape).clip(0.0)
    factor *= np.where(rng.random(stock.shape) < 0.03, 2.0, 1.0)
    stock = np.minimum(stock * factor + extra, stock_caps(statistics.system, slots))
    level = policy.branch(slots, stock, None, _CHILDREN * emphasis(statistics, slots.slot + 1), rng)
    cost = level.terms + level.later_terms - worth(level.price, stock)
    price, cost = (values.mean(axis=-1, keepdims=True) for values in (level.price, cost))
    samples = Samples(*slot_features(statistics, slots), stock, price, cost, np.full((count, 1), float(slots.slot)))
    return Samples(*(part[..., level.converged, :] for part in samples)) if level.converged.mean() > 0.5 else samples


def _sweep(
    policy: PricePolicy, batches: list[Visits], rng: np.random.Generator, done: Callable[[], None], trials: int = 0
) -> None:
    """Far from the end one slot is much like the next, so there a fit borrows the samples of a few later ones.

    A value function can lure play to stocks that it was not fitted at, which would spoil all the earlier ones. So
    each of ``trials`` plays its slot by it, and fits it again with what follows from those stocks.
    """
    statistics, least = policy.statistics, 0.02 * policy.typical.stock
    kinds, drop_cost = _kinds(statistics), statistics.system.limit("drop_cost")
    pool: list[list[Samples]] = []
    for slot in reversed(range(statistics.system.num_slots - 1)):
        pooled = min(max((last_arrival_slot(statistics) - slot + 1) // 3, 1), _MOST_POOLED)
        pool = [[_sample(policy, *visits[slot], least, rng) for visits in batches], *pool][:pooled]
        for trial in range(1 + (trials if pooled < _MOST_POOLED else 0)):
            if trial:
                visit = _step(policy, batches[0][slot - 1] if slot else None, batches[0][0][1].shape[2], rng)
                pool[0].append(_sample(policy, *visit, least, rng))
            samples = Samples(*(np.concatenate(parts, axis=-2) for parts in zip(*chain(*pool), strict=True)))
            policy.values[slot] = value_function.fit(samples._replace(lag=samples.lag - slot), kinds, least, drop_cost)
        done()


def fit_policy(
    statistics: Statistics, episodes: int, rng: np.random.Generator, done: Callable[[], None]
) -> PricePolicy:
    """Three sweeps, the last on ``episodes`` or a few more. ``done`` is called after each slot of each."""
    typical, visits = _foresee(statistics, min(max(episodes // 4, 32), _BATCH), rng)
    policy = PricePolicy(statistics, typical)
    if not typical.slot_cost:
        return policy
    _sweep(policy, [visits], rng, done, _TRIALS)
    for count in (max(episodes // 4, 32), episodes):
        batches = -(-count // _BATCH)
        _sweep(policy, [_play(policy, -(-count // batches), rng) for _ in range(batches)], rng, done)
    return policy
