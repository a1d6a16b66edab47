"""A regression for noisy positive targets, with bounds on its weights."""

import numpy as np

_MOST_STEPS, _MOST_HALVINGS = 8, 10


def regress(
    rows: np.ndarray, target: np.ndarray, ceiling: float, least: np.ndarray, prior: np.ndarray, ones: int
) -> np.ndarray:
    """Weights, none below ``least``, for which 1/(exp(−weights·rows) + 1/ceiling) fits ``target``.

    The loss is binomial, or Poisson's far below the ceiling, which leaves a noisy target's mean unbiased.
    ``prior`` is how much each row is expected to move the exponent, and row ``ones`` is all ones.
    """
    from scipy.optimize import lsq_linear

    unit = target.mean() + 1e-100
    target, ceiling, spread = target / unit, ceiling / unit, rows.var(axis=1) / prior**2

    def loss(weights: np.ndarray, ridge: np.ndarray) -> float:
        exponent = weights @ rows
        return (
            ceiling * np.logaddexp(0.0, exponent - np.log(ceiling)) - target * exponent
        ).sum() + ridge @ weights**2 / 2

    weights = np.maximum(least, 0.0)
    weights[ones] = -(weights @ rows).mean()
    for _ in range(_MOST_STEPS):
        exponent = weights @ rows
        mean = 1 / (np.exp(-exponent.clip(-100.0)) + 1 / ceiling)
        slope = mean * (1 - mean / ceiling) + 1e-3
        noise = np.mean((target - mean) ** 2 / (slope + 0.1)) + 1e-3
        ridge = noise * spread + 1e-6
        factor = np.linalg.cholesky((rows * slope) @ rows.T + np.diag(ridge))
        side = np.linalg.solve(factor, rows @ (slope * exponent + target - mean))
        step, before = lsq_linear(factor.T, side, (least, np.inf), method="bvls").x - weights, loss(weights, ridge)
        for _ in range(_MOST_HALVINGS):
            if (gain := before - loss(weights + step, ridge)) >= 0:
                weights = weights + step
                break
            step /= 2
        if gain < 3 * noise:  # That is within the fit's own noise.
            break
    weights[ones] += np.log(unit)
    return weights
