"""Taking the luck of a suite's episodes out of a gap, with controls whose true mean costs are known closely.

Each episode gets a positive weight, as near to equal as can be, such that every control's weighted mean cost is its
true mean. That is a control variate, but one that no entry can lower by wasting energy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtri, softmax

from wpmec_gym import InputError
from wpmec_oracles.sampling import RESAMPLES, resampled_sums

CONTROLS = "optimum", "neural", "zero"


@dataclass(frozen=True, eq=False)
class Calibration:
    """The controls of one scenario, the optimum first."""

    costs: np.ndarray  # J: (controls, episodes), on the suite's episodes
    means: np.ndarray  # J: (controls,), on the fresh episodes
    covariance: np.ndarray  # J²: (controls, controls), of one fresh episode's costs
    fresh_episodes: int

    @cached_property
    def weights(self) -> np.ndarray:
        """Those of greatest entropy, which sum to one."""
        luck = np.linalg.solve(np.linalg.cholesky(self.covariance), self.costs - self.means[:, None])
        with np.errstate(all="ignore"):  # If there are no such weights, the tilt runs away.
            found = minimize(
                lambda tilt: logsumexp(tilt @ luck),
                np.zeros(len(luck)),
                jac=lambda tilt: luck @ softmax(tilt @ luck),
                options={"gtol": 1e-9, "maxiter": 100},
            )
        if not np.abs(found.jac).max() < 1e-6:
            raise InputError(f"no weights on these {luck.shape[1]} episodes give the controls their mean costs")
        return softmax(found.x @ luck)

    def ratio(self, costs: np.ndarray) -> np.ndarray:
        """The calibrated cost over the optimum's, of costs that are (..., episodes)."""
        return costs @ self.weights / self.means[0]

    def gap(self, costs: np.ndarray) -> tuple[float, np.ndarray]:
        """The calibrated gap of an agent's cost on each episode, and samples whose quantiles bound the true gap.

        Two things are uncertain: the part of the costs that the controls do not explain, and the controls' means.
        The first is skewed, so it gets a studentised bootstrap.
        """
        weights, optimum = self.weights, self.means[0]
        ratio, controls = self.ratio(costs), self.costs.T / optimum
        design = np.column_stack([np.ones(len(costs)), controls])
        fit = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
        slopes, leverage = fit @ costs / optimum, np.einsum("ec,ce->e", design, fit)
        # What each episode adds, judged by a fit without it.
        shares = weights * (costs / optimum - design @ slopes) / (1 - leverage)
        shares -= shares.mean()
        sums, squares = resampled_sums(shares, shares**2)
        spreads = np.sqrt(np.maximum(squares - sums**2 / len(shares), np.finfo(float).tiny))
        pull = slopes[1:] - ratio * np.eye(len(self.means))[0]
        error = np.sqrt(pull @ self.covariance @ pull / self.fresh_episodes) / optimum
        errors = np.sqrt(shares @ shares) * sums / spreads + error * ndtri((np.arange(RESAMPLES) + 0.5) / RESAMPLES)
        return float(ratio - 1), np.maximum(ratio - 1 - errors, 0.0)
