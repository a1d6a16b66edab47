"""One figure from a method's gaps on several scenarios and runs, after Agarwal et al. (arXiv 2108.13264).

A statistic takes gaps as (..., scenarios, runs).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wpmec_oracles.sampling import run_errors


class Gaps(NamedTuple):
    """A method on one scenario."""

    runs: np.ndarray  # each run's gap: (runs,)
    resampled: np.ndarray  # their mean, on the resamples of the episodes that all entries share: (resamples,)


def mean(gaps: np.ndarray) -> np.ndarray:
    return gaps.mean(axis=(-2, -1))


def geometric_mean(gaps: np.ndarray) -> np.ndarray:
    """Of the scenarios' cost over optimum, minus one."""
    return np.expm1(np.log1p(np.maximum(gaps.mean(axis=-1), -1.0)).mean(axis=-1))


def interquartile_mean(gaps: np.ndarray) -> np.ndarray:
    """The mean of all the gaps, less the best quarter and the worst."""
    ordered = np.sort(gaps.reshape(*gaps.shape[:-2], -1))
    count = ordered.shape[-1]
    return ordered[..., count // 4 : count - count // 4].mean(axis=-1)


def estimate(statistic: Callable[[np.ndarray], np.ndarray], scenarios: Sequence[Gaps]) -> tuple[float, np.ndarray]:
    """The statistic, and samples of it that vary with both the episodes and the runs.

    The runs' share is a jackknife that leaves out one run on all scenarios at once, so it holds whether a run is one
    policy for all of them or one for each. Scenarios with equally many episodes share their resamples.
    """
    gaps, means = np.array([one.runs for one in scenarios]), np.array([one.resampled for one in scenarios])
    samples, runs = statistic(means.T[..., None] + (gaps - gaps.mean(axis=1, keepdims=True))), gaps.shape[1]
    if runs > 1:
        without = np.array([statistic(np.delete(gaps, run, axis=1)) for run in range(runs)])
        samples = samples + run_errors((1 - runs) * without, key=repr(gaps.tolist()))
    return float(statistic(gaps)), samples


def probability_of_improvement(first: Sequence[Gaps], second: Sequence[Gaps]) -> float:
    """That a run of the first has a lower gap than one of the second, on one of the scenarios. A draw counts half."""
    wins = [np.sign(theirs.runs - ours.runs[:, None]).mean() for ours, theirs in zip(first, second, strict=True)]
    return float(1 + np.mean(wins)) / 2
