"""The one-variable problems of the dual function, (16) to (18), over arrays: the most that a price lets one gain."""

import numpy as np

Values = np.ndarray | float


def cubic_gain(cost: Values, price: np.ndarray, cap: Values) -> np.ndarray:
    """The most that price·bits − cost·bits³ can be, for bits up to ``cap``: (19) and (20)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        bits = np.where(price > 0, np.minimum(np.sqrt(price / (3 * cost)), cap), 0.0)
    return bits * (price - cost * bits**2)


def offload_gain(cost: np.ndarray, rate: float, price: np.ndarray, cap: Values) -> np.ndarray:
    """The most that price·bits − cost·(exp(rate·bits) − 1) can be, for bits up to ``cap``: (21)."""
    bits = np.minimum(np.log(np.maximum(price / (cost * rate), 1.0)) / rate, cap)
    return price * bits - cost * np.expm1(rate * bits)


def saturation_gain(saturation: Values, stored: np.ndarray, received: np.ndarray) -> np.ndarray:
    """The most that a harvest is worth at the price ``stored``, less what it takes at the price ``received``.

    Where ``saturation``, in joules, is infinite, the two prices must be equal.
    """
    return np.where(np.isinf(saturation), 0.0, saturation) * np.maximum(np.sqrt(stored) - np.sqrt(received), 0.0) ** 2
