"""The value function: what the stocks after a slot are worth.

Its slopes are a regression of the next slot's mean prices on what is known.
It only steers the choice of prices. The bound is valid however poor the fit is.

The regressors are functions of a user's own stocks, each in the direction that raises prices; the context, which
is the slot's features and the other users' stocks; and the context times the first two of the former.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wpmec_oracles.floor.pricing.features import Features
from wpmec_oracles.floor.pricing.regression import regress
from wpmec_oracles.floor.pricing.slots import by_user

_SURPLUS_STEPS = (2.0, 0.0), (12.0, 0.0), (4.0, 1.0)  # The steepness and the place of steps in the surplus.
_OWN, _CROSSED = 11, 2
_HEADROOM = 10.0  # How far above the highest price of the samples a fitted one may go.
_LEAST_SLOPE = 0.02  # Of a price's logarithm, over a typical stock.
_OWN_PRIOR, _CONTEXT_PRIOR, _CROSSED_PRIOR = 1.0, 0.1, 0.04  # How much one regressor is expected to move an exponent.


class Samples(NamedTuple):
    """Stocks after a slot, and what followed. The last two axes of the arrays are (samples, 1)."""

    per_user: np.ndarray  # this and the next are the slot's ``Features``
    overlap: np.ndarray
    stock: np.ndarray  # a pair
    price: np.ndarray  # the mean in the next slot: a pair
    cost: np.ndarray  # of the slots to come
    lag: np.ndarray  # how many slots after the one that is being fitted


@dataclass(frozen=True, eq=False)
class ValueFunction:
    size: np.ndarray  # typical stocks: a pair of (users, 1, 1)
    share: np.ndarray  # each user's part in the batteries' worth: (users, 1, 1)
    debt: np.ndarray  # the energy that a queue will take, as weights on its first three powers: (3, users, 1, 1)
    ceiling: np.ndarray  # of the prices: the drop cost, or far above any that was seen; a pair of (users, 1, 1)
    centre: np.ndarray  # of the context: (rows, users, 1, 1)
    reach: np.ndarray  # the least and the most that the context was, less its centre: a pair of that shape
    own_weights: np.ndarray  # (2, _OWN, users)
    context_weights: np.ndarray  # (2, 1 + _CROSSED, rows, users)
    cost_weights: np.ndarray
    cost_reach: np.ndarray  # the least and the most that its regressors were: (2, rows, 1, 1)

    def _surplus(self, stock: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The battery, the queue, and the battery less what the queue will take, all in typical stocks."""
        battery, queue = stock / self.size
        return battery, queue, battery - queue * (self.debt[0] + queue * (self.debt[1] + queue * self.debt[2]))

    def _own(self, stock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Regressors and their slopes: one in the queue, four in the surplus, two in the battery, four in the queue."""
        battery, queue, surplus = self._surplus(stock)
        rows, slopes = np.empty((2, _OWN, *surplus.shape))
        rows[0], slopes[0] = -1 / (queue + 1), 1 / (queue + 1) ** 2
        for row, (steepness, place) in enumerate(_SURPLUS_STEPS, 1):
            past = steepness * surplus - place
            inverse = 1 / np.sqrt(1 + past**2)
            # This slope is too steep far from the step, which keeps Newton's method from jumping to and fro across it.
            rows[row], slopes[row] = -past * inverse, -steepness * inverse**2
        past = surplus - 0.5
        root = np.sqrt(past**2 + 0.1)
        rows[4], slopes[4] = -0.5 * (past + root), -0.5 * (1 + past / root)
        rows[5], slopes[5] = -battery, -1.0
        rows[6], slopes[6] = -np.log(battery + 0.3), -1 / (battery + 0.3)
        for row, offset in enumerate((0.05, 0.4, 3.0), 7):
            rows[row], slopes[row] = np.log(queue + offset), 1 / (queue + offset)
        inverse = 1 / np.sqrt(queue**2 + 9)
        rows[10], slopes[10] = queue * inverse, 9 * inverse * inverse**2
        return rows, slopes

    def _context(self, features: Features | Samples, stock: np.ndarray) -> np.ndarray:
        surplus = self._surplus(stock)[2]
        held = np.array([np.arcsinh(2 * surplus.clip(-5, 5)), 4 * surplus / np.sqrt(1 + 16 * surplus**2)]) * self.share
        rows = [np.ones((1, *surplus.shape)), held.sum(axis=1, keepdims=True) - held, features.per_user]
        if len(features.overlap):
            rows.append(np.einsum("klij,lij->kij", features.overlap, held[0])[None])
        return np.clip(np.concatenate(rows) - self.centre, *self.reach)

    def offsets(self, features: Features | Samples, stock: np.ndarray) -> np.ndarray:
        """What the context adds to the exponents, and to the weights of the crossed regressors: (2, 3, users, ...)."""
        context = self._context(features, stock)
        flat = context.reshape(*context.shape[:2], -1).swapaxes(0, 1)
        weights = self.context_weights.reshape(-1, *context.shape[:2]).transpose(2, 0, 1)
        return (weights @ flat).swapaxes(0, 1).reshape(2, 1 + _CROSSED, *context.shape[1:])

    def prices(self, offsets: np.ndarray, stock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next slot's mean prices, a pair, and the slopes of each in the user's own two stocks."""
        rows, slopes = self._own(stock)

        def weigh(values: np.ndarray, part: slice) -> np.ndarray:
            return np.einsum("pfk,fkij->pkij", self.own_weights[:, part], values[part])

        exponent = weigh(rows, slice(None)) + offsets[:, 0] + offsets[:, 1] * rows[0] + offsets[:, 2] * rows[1]
        queue, by_surplus = stock[1] / self.size[1], weigh(slopes, slice(1, 5)) + offsets[:, 2] * slopes[1]
        by_queue = weigh(slopes, slice(7, None)) + (self.own_weights[:, 0, :, None, None] + offsets[:, 1]) * slopes[0]
        by_queue -= by_surplus * (self.debt[0] + queue * (2 * self.debt[1] + 3 * self.debt[2] * queue))
        by_battery = np.minimum(weigh(slopes, slice(5, 7)) + by_surplus, 0.0)
        price = np.exp(exponent.clip(-200.0, 100.0))
        room = 1 / (1 + price / self.ceiling)
        price *= room
        return price, np.stack([by_battery, np.maximum(by_queue, 0.0)], 1) * ((price * room)[:, None] / self.size)

    def _cost_rows(self, features: Features | Samples, stock: np.ndarray) -> np.ndarray:
        price, context = self.prices(self.offsets(features, stock), stock)[0], self._context(features, stock)
        surplus = self._surplus(stock)[2]
        own = [surplus, np.sqrt(surplus**2 + 0.01), np.arcsinh(surplus), stock[0] / self.size[0]]
        rows = np.concatenate([price * self.size, price * stock, self.share * own, self.share * context]).sum(axis=1)
        return np.concatenate(
            [rows, rows[6:7] ** 2, np.sqrt((self.share * surplus.clip(max=0) ** 2).sum(axis=0))[None]]
        )

    def cost(self, features: Features, stock: np.ndarray) -> np.ndarray:
        """Roughly what the slots to come will cost: (nodes, children)."""
        return np.tensordot(self.cost_weights, self._cost_rows(features, stock).clip(*self.cost_reach), 1)


def _range(rows: np.ndarray, margin: float) -> np.ndarray:
    """The least and the most over the samples, each moved out by ``margin`` times their distance."""
    low, high = rows.min(axis=-2, keepdims=True), rows.max(axis=-2, keepdims=True)
    return np.array([low - margin * (high - low), high + margin * (high - low)])


def _fit_debt(queue: np.ndarray, price: np.ndarray) -> np.ndarray:
    """The cubic whose slope is the price of a bit over that of a joule."""
    from scipy.optimize import nnls

    (energy, task), queue = price.reshape(2, -1), queue.ravel()
    weight = 1 / np.sqrt(task + task.mean() + 1e-100)
    return nnls((np.array([energy, 2 * energy * queue, 3 * energy * queue**2]) * weight).T, task * weight)[0]


def _fit_cost(rows: np.ndarray, samples: Samples) -> np.ndarray:
    rows = np.concatenate([rows, samples.lag[None]])[..., 0]
    norm = np.linalg.norm(rows, axis=1) + 1e-100
    gram = rows @ rows.T / (norm * norm[:, None]) + 1e-6 * np.eye(len(rows))
    return (np.linalg.solve(gram, rows @ samples.cost[:, 0] / norm) / norm)[:-1]


def fit(samples: Samples, kinds: np.ndarray, least_size: np.ndarray, drop_cost: float) -> ValueFunction:
    """Users of one kind share their weights."""
    stock, price, groups = samples.stock, samples.price, [kinds == kind for kind in np.unique(kinds)]
    same = (kinds == kinds[:, None]) / np.bincount(kinds)[kinds]
    size = np.maximum((stock.mean(axis=(2, 3)) @ same)[..., None, None], least_size)
    worth = size[0] * by_user(price[0].mean(axis=(1, 2)) @ same)
    debt, nothing, anywhere = np.zeros((3, *worth.shape)), np.zeros(1), np.array([-np.inf, np.inf])
    for group in groups:
        debt[:, group] = _fit_debt((stock / size)[1, group], (price * size)[:, group]).reshape(3, 1, 1, 1)
    ceiling = np.minimum(
        _HEADROOM * (price.max(axis=(2, 3))[..., None] * (same > 0)).max(axis=1), [[np.inf], [drop_cost]]
    )
    unfitted = nothing, anywhere, nothing, nothing, nothing, nothing
    value = ValueFunction(size, worth / worth.sum(), debt, ceiling[..., None, None] + 1e-99, *unfitted)
    own, context = value._own(stock)[0], value._context(samples, stock)
    centre = (context.mean(axis=(2, 3)) @ same)[..., None, None]
    centre[0] = 0.0
    context -= centre
    middle = (own[:_CROSSED].mean(axis=(2, 3)) @ same)[..., None, None]
    crossed = ((own[:_CROSSED] - middle)[:, None] * context[1:]).reshape(-1, *context.shape[1:])
    rows = np.concatenate([own, context, crossed, np.broadcast_to(samples.lag, own[:1].shape)])
    first_crossed, weights = _OWN + len(context), np.zeros((2, len(rows), len(kinds)))
    prior = np.repeat([_OWN_PRIOR, _CONTEXT_PRIOR, _CROSSED_PRIOR, _OWN_PRIOR], [_OWN, len(context), len(crossed), 1])
    for group in groups:
        chosen = rows[:, group].reshape(len(rows), -1)
        for which, rising in enumerate((5, 9)):
            least = np.where(np.arange(len(rows)) < _OWN, 0.0, -np.inf)
            least[rising] = _LEAST_SLOPE
            weights[which, :, group] = regress(
                chosen, price[which, group].ravel(), value.ceiling[which, group].max(), least, prior, _OWN
            )
    by_context = np.zeros((2, 1 + _CROSSED, len(context), len(kinds)))
    by_context[:, 1:, 1:] = weights[:, first_crossed:-1].reshape(2, _CROSSED, -1, len(kinds))
    by_context[:, 0] = weights[:, _OWN:first_crossed] - (by_context[:, 1:] * middle[:, None, :, 0, 0]).sum(axis=1)
    value = replace(
        value, centre=centre, reach=_range(context, 0.0), own_weights=weights[:, :_OWN], context_weights=by_context
    )
    rows = value._cost_rows(samples, stock)
    return replace(value, cost_weights=_fit_cost(rows, samples), cost_reach=_range(rows, 0.5))
