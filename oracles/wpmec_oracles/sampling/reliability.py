"""Whether a mean of costs, and its bootstrap interval, can be trusted. Costs have power-law tails."""

import math
import warnings

import numpy as np

from wpmec_gym import Instance, Scenario

LEAST_SAMPLES = 20  # Below that a bootstrap interval is too narrow.
_MOST_SHAPE = 0.6


class UnreliableWarning(UserWarning):
    """A figure's mean or interval does not hold. Its ``unreliable_reason`` says why."""


def _tail_size(count: int) -> int:
    return math.ceil(min(count / 5, 3 * math.sqrt(count)))


def tail_shape(costs: np.ndarray) -> float:
    """The shape k of a generalised Pareto fit to the largest costs. Moments beyond the order 1/k are infinite.

    It is the estimate of Zhang and Stephens (2009): the mean of θ = −k/σ over a grid, weighted by its likelihood.
    """
    top = np.sort(costs)[-_tail_size(len(costs)) - 1 :]
    if not np.isfinite(top[-1]):
        return math.inf
    over = top[top > top[0] * (1 + 1e-4)] - top[0]  # Nearer costs differ by the solver's tolerance.
    if len(over) < 10:  # Too few to tell.
        return 0.0
    points, quartile = 30 + int(math.sqrt(len(over))), over[int(len(over) / 4 + 0.5) - 1]
    theta = 1 / over[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(theta, over)).mean(axis=1)
    with np.errstate(invalid="ignore"):
        likelihood = np.nan_to_num(len(over) * (np.log(-theta / shapes) - shapes - 1), nan=-np.inf)
    weights = np.exp(likelihood - likelihood.max())
    return float(np.log1p(-(weights @ theta) / weights.sum() * over).mean())


def heavy_tail(costs: np.ndarray, what: str) -> str | None:
    """A fit to few costs is noisy, so below 500 it must pass the limit by the more."""
    noise = max(_tail_size(len(costs)) ** -0.5 - _tail_size(500) ** -0.5, 0.0)
    if (shape := tail_shape(costs)) <= _MOST_SHAPE + 4 * noise:
        return None
    return f"a few {what} make most of the mean (their tail has the shape {shape:.2f}, above {_MOST_SHAPE})"


def no_finite_mean(scenario: Scenario) -> str | None:
    """With one fading antenna, 1/|h|² has no finite mean, and the last slot's tasks must be powered through h."""
    if scenario.num_antennas > 1 or scenario.drop_cost is not None or scenario.channel_trace or scenario.channel_model:
        return None
    ranges = scenario.randomize or {}
    rician = ranges.get("rician_factor", scenario.rician_factor)
    rician = 10 ** (np.array(ranges["rician_factor_db"]) / 10) if "rician_factor_db" in ranges else rician
    idle = not np.any(ranges.get("max_arrival_bits", scenario.max_arrival_bits))
    if np.min(rician) > 10 or idle:  # Above 10, fades that deep are never drawn.
        return None
    return "with one fading antenna and no drop_cost, costs have no finite mean"


def why_unreliable(costs: np.ndarray, subject: Scenario | Instance | None = None) -> str | None:
    """Why the mean of these episodes' costs cannot be trusted, or None. One instance is no sample, and can be."""
    if isinstance(subject, Instance):
        return None
    if subject and (reason := no_finite_mean(subject)):
        return reason
    if len(costs) < LEAST_SAMPLES:
        return f"an interval needs at least {LEAST_SAMPLES} episodes, and there are {len(costs)}"
    return heavy_tail(costs, "episodes")


def warn_if_unreliable(figure: str, reason: str | None, samples: int = LEAST_SAMPLES) -> None:
    """From the caller of the caller. Whoever asks for a handful of episodes knows that they are few."""
    if reason and samples >= LEAST_SAMPLES:
        warnings.warn(f"this {figure} is unreliable: {reason}", UnreliableWarning, stacklevel=3)
