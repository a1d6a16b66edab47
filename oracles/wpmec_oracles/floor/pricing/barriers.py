"""Bounded variables of an interior-point iteration. The last two axes are the node and the child."""

import numpy as np

_TIGHTEST, _WIDEST = 1e-7, 1e5  # Caps of zero and of infinity become these multiples of a typical size.


def fastest(rates: np.ndarray) -> np.ndarray:
    """The largest of each child's rates. A rate is one over the longest step that a variable allows."""
    return rates.reshape(-1, *rates.shape[-2:]).max(axis=0)


class Box:
    """Variables between zero and a cap, with the multipliers of both ends."""

    def __init__(self, start: np.ndarray, cap: np.ndarray | float, size: np.ndarray, gap: np.ndarray) -> None:
        cap = np.clip(cap, _TIGHTEST * size, _WIDEST * size)
        self.value = np.minimum(np.maximum(start, 0.1 * size), 0.5 * cap)
        self._room = cap - self.value
        self._low, self._high = gap / self.value, gap / self._room

    def barrier(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The barrier's stiffness, and its force towards products of ``target``."""
        self._below, self._above = 1 / self.value, 1 / self._room
        self._pushes = target * self._below, target * self._above
        return self._low * self._below + self._high * self._above, self._pushes[0] - self._pushes[1]

    def direct(self, step: np.ndarray) -> np.ndarray:
        """Complete a direction, and return its rate."""
        down, up = step * self._below, step * self._above
        low, high = self._pushes[0] / self._low - 1 - down, self._pushes[1] / self._high - 1 + up
        self._steps = step, low, high
        return fastest(np.maximum(up, -np.minimum(down, np.minimum(low, high))))

    def move(self, length: np.ndarray) -> None:
        step, low, high = (length * part for part in self._steps)
        self.value += step
        self._room -= step
        self._low *= 1 + low
        self._high *= 1 + high


class Slack:
    """Positive prices, and the slack of the inequalities that they belong to."""

    def __init__(self, price: np.ndarray, gap: np.ndarray) -> None:
        self.price, self.value = price, gap / price

    def barrier(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slack's step is the second of these, less the first times the price's step."""
        self._give, self._drift = self.value / self.price, target / self.price - self.value
        return self._give, self._drift

    def direct(self, price_step: np.ndarray) -> np.ndarray:
        self._steps = price_step, self._drift - self._give * price_step
        return fastest(-np.minimum(price_step / self.price, self._steps[1] / self.value))

    def move(self, length: np.ndarray) -> None:
        self.price += length * self._steps[0]
        self.value += length * self._steps[1]
