"""The gap and its bootstrap intervals."""

import numpy as np

RESAMPLES = 2000


def excess(energy: np.ndarray | float, optimum: np.ndarray | float) -> np.ndarray:
    """energy / optimum − 1, never clipped. With nothing to do it is zero, or infinite if energy was spent."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.equal(energy, optimum), 0.0, np.divide(energy, optimum) - 1.0)


def gap(energy: np.ndarray, optimum: np.ndarray) -> float:
    """Total energy over total optimal energy, minus one."""
    return float(excess(energy.sum(), optimum.sum()))


def _resampled_sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Both sums on bootstrap resamples of the episodes. Equal lengths get the same resamples, so they pair."""
    rng, count = np.random.default_rng(0), len(first)
    rows = max(2**17 // count, 1)
    blocks = (rng.integers(count, size=(min(rows, RESAMPLES - done), count)) for done in range(0, RESAMPLES, rows))
    return np.hstack([[first.take(picks).sum(axis=1), second.take(picks).sum(axis=1)] for picks in blocks])


def resampled_ratios(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(*_resampled_sums(numerator, denominator))


def resampled_gaps(energy: np.ndarray, optimum: np.ndarray) -> np.ndarray:
    return excess(*_resampled_sums(energy, optimum))


def interval(samples: np.ndarray, level: float = 0.95) -> tuple[float, float]:
    low, high = np.quantile(samples, [(1 - level) / 2, (1 + level) / 2], method="closest_observation")
    return float(low), float(high)


def gap_interval(energy: np.ndarray, optimum: np.ndarray, level: float = 0.95) -> tuple[float, float]:
    return interval(resampled_gaps(energy, optimum), level)
