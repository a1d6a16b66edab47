"""The gap and its intervals: a bootstrap over episodes, and Student's t over training runs."""

import zlib
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

RESAMPLES = 2000
_MOST_KEPT = 2000  # Episodes whose resamples are kept for the next call, in 32 MB.


def excess(energy: np.ndarray | float, optimum: np.ndarray | float) -> np.ndarray:
    """energy / optimum − 1, never clipped. With nothing to do it is zero, or infinite if energy was spent."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.equal(energy, optimum), 0.0, np.divide(energy, optimum) - 1.0)


def gap(energy: np.ndarray, optimum: np.ndarray) -> float:
    """Total energy over total optimal energy, minus one."""
    return float(excess(energy.sum(), optimum.sum()))


def _resamples(count: int) -> Iterator[np.ndarray]:
    """The episodes that each resample picks, in blocks of rows that are small in memory."""
    rng, rows = np.random.default_rng(0), max(2**17 // count, 1)
    for done in range(0, RESAMPLES, rows):
        yield rng.integers(count, size=(min(rows, RESAMPLES - done), count))


@lru_cache(8)  # A board goes through every scenario's size for each entry.
def _kept_resamples(count: int) -> list[np.ndarray]:
    return list(_resamples(count))


def resampled_sums(*columns: np.ndarray) -> np.ndarray:
    """Each column's sum on bootstrap resamples of the episodes: (columns, resamples).

    Equal lengths get the same resamples, so they pair.
    """
    count = len(columns[0])
    blocks = _kept_resamples(count) if count <= _MOST_KEPT else _resamples(count)
    return np.hstack([[column.take(picks).sum(axis=1) for column in columns] for picks in blocks])


def resampled_ratios(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(*resampled_sums(numerator, denominator))


def resampled_gaps(energy: np.ndarray, optimum: np.ndarray) -> np.ndarray:
    return excess(*resampled_sums(energy, optimum))


def run_errors(values: np.ndarray, key: str | None = None) -> np.ndarray:
    """Samples of how far the mean of these training runs may lie from the method's: (resamples,).

    They are the quantiles of Student's t, as a bootstrap of a few runs is far too narrow. Their order depends on
    ``key``, by default the values, so that the errors of two methods are independent when they are subtracted.
    """
    if len(values) < 2 or not np.isfinite(values).all():
        return np.zeros(RESAMPLES)
    from scipy.special import stdtrit

    quantiles = stdtrit(len(values) - 1, (np.arange(RESAMPLES) + 0.5) / RESAMPLES)
    key = " ".join(f"{value:.4g}" for value in np.sort(values)) if key is None else key
    order = np.random.default_rng([1, zlib.crc32(key.encode())])
    return order.permutation(quantiles) * np.std(values, ddof=1) / np.sqrt(len(values))


def interval(samples: np.ndarray, level: float = 0.95) -> tuple[float, float]:
    low, high = np.quantile(samples, [(1 - level) / 2, (1 + level) / 2], method="closest_observation")
    return float(low), float(high)


def gap_interval(energy: np.ndarray, optimum: np.ndarray, level: float = 0.95) -> tuple[float, float]:
    return interval(resampled_gaps(energy, optimum), level)
