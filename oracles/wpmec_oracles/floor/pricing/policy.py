"""The price policy: how it is fitted, and the bound along a path of a wide tree."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wpmec_gym import Statistics
from wpmec_oracles.floor.pricing.features import slot_features
from wpmec_oracles.floor.pricing.interior_point import Parents, price_children
from wpmec_oracles.floor.pricing.slots import Slots, draw_children, stock_caps
from wpmec_oracles.floor.pricing.terms import make_feasible, slot_terms, stock_terms
from wpmec_oracles.floor.pricing.users import Typical
from wpmec_oracles.floor.pricing.value_function import ValueFunction


class Children(NamedTuple):
    """Children with feasible prices."""

    slots: Slots
    price: np.ndarray  # λ and μ: a pair
    stock: np.ndarray  # after the slot: a pair
    terms: np.ndarray  # of the dual function: (nodes, children)
    later_terms: np.ndarray  # a guess at the sum of those below each child
    converged: np.ndarray  # (nodes,)


def worth(price: np.ndarray, stock: np.ndarray) -> np.ndarray:
    """Of the batteries, less that of the queues."""
    return (price[0] * stock[0] - price[1] * stock[1]).sum(axis=0)


@dataclass(frozen=True, eq=False)
class PricePolicy:
    statistics: Statistics
    typical: Typical
    values: dict[int, ValueFunction] = field(default_factory=dict)  # after each slot but the last

    def branch(
        self,
        above: Slots | None,
        stock: np.ndarray,
        promise: np.ndarray | None,
        children: int,
        rng: np.random.Generator,
    ) -> Children:
        """Draw and price the children of the slots ``above``. Without a promise, they start from ``stock``."""
        system, nothing = self.statistics.system, np.zeros_like(stock)
        slots = draw_children(self.statistics, above, stock.shape[2], children, rng)
        future = (
            (self.values[slots.slot], slot_features(self.statistics, slots))
            if slots.slot < system.num_slots - 1
            else None
        )
        cap = nothing if above is None or promise is None else stock_caps(system, above)
        prices, after, converged = price_children(system, self.typical, slots, future, Parents(stock, cap, promise))
        promise = nothing if promise is None else promise
        prices, after = make_feasible(system, slots, prices, promise, cap), after.clip(0.0, stock_caps(system, slots))
        terms = slot_terms(system, slots, prices) - stock_terms(prices, promise, cap)[:, None]
        later = worth(prices.stock, after) + (future[0].cost(future[1], after) if future else 0.0)
        return Children(slots, prices.stock, after, terms, later, converged)

    def bounds(self, trees: int, branching: Sequence[int], rng: np.random.Generator) -> np.ndarray:
        """For each of some trees, an unbiased estimate of the dual function at this policy's prices.

        The path goes to a child at random. Its guess at the later terms is taken off, and the mean guess of all the
        children is added. That changes no mean, and leaves little of the path's luck.
        """
        above, promise, total = None, None, np.zeros(trees)
        stock = np.zeros((2, self.statistics.system.num_users, trees, 1))
        for children in branching:
            level = self.branch(above, stock, promise, children, rng)
            child = rng.integers(children, size=trees)
            chosen = np.arange(trees)[:, None], child[:, None]
            total += (level.terms + level.later_terms).mean(axis=-1) - level.later_terms[chosen][:, 0]
            above, stock, promise = level.slots.follow(child), level.stock[..., *chosen], level.price[..., *chosen]
        return total
