"""Training the neural policy by gradient descent on the episode's cost.

The dynamics are known and smooth, and the beam can be differentiated through its optimality conditions.
So one episode gives an exact gradient, where a policy-gradient method would get one noisy number.
"""

import math
from collections.abc import Callable

import numpy as np
import torch

from wpmec_agents.neural.decision_rule import DecisionRule
from wpmec_agents.neural.training.backend import TORCH
from wpmec_agents.neural.training.initialization import new_weights
from wpmec_agents.neural.training.minibatches import Minibatch, Sampler
from wpmec_agents.neural.training.rollout import episode_costs
from wpmec_agents.neural.training.settings import NeuralSettings
from wpmec_agents.neural.training.soap import Soap
from wpmec_agents.neural.weights import Arrays, network_for, rule_of


class PathwiseLearner:
    """SOAP, with a short warm-up and a cosine decay. It begins with the weights ``start``, or with new ones."""

    def __init__(
        self, sampler: Sampler, settings: NeuralSettings, total: int, seed: int, steps: int, start: Arrays | None = None
    ) -> None:
        self.steps, self._total, self._settings = steps, total, settings
        self._sampler, self._rng = sampler, np.random.default_rng(seed)
        start = network_for(start or new_weights(DecisionRule, settings, self._rng), sampler.shares_time)
        self._rule = rule_of(start)
        self._weights = {name: torch.nn.Parameter(torch.tensor(values)) for name, values in start.items()}
        self.module = torch.nn.ParameterList(self._weights.values())
        self.optimizers = [Soap(self.module.parameters())]

    def loss(self, minibatch: Minibatch) -> torch.Tensor:
        """The logarithm of each scenario's mean cost, so that units do not matter. Idle ones are left out."""
        rule = self._rule(TORCH, self._weights, minibatch.statistics)
        costs = episode_costs(rule, [one.system for one in minibatch.statistics], minibatch.episodes)
        busy = torch.from_numpy(minibatch.episodes[2].reshape(len(costs), -1).any(axis=1))
        means = costs.mean(dim=1)
        emphasis = torch.from_numpy(self._sampler.emphasis(minibatch, means.detach().numpy()))
        return emphasis[busy] @ means[busy].log() / len(costs)

    def learn(self, until: int, update: Callable[[int], None]) -> None:
        (optimizer,) = self.optimizers
        while self.steps < until:
            done = self.steps / self._total
            factor = min(0.05 + 30 * done, 1.0) * (0.505 + 0.495 * math.cos(math.pi * done))
            optimizer.param_groups[0]["lr"] = self._settings.learning_rate * factor
            minibatch = self._sampler.draw(self._rng, self._settings)
            optimizer.zero_grad()
            self.loss(minibatch).backward()
            if torch.nn.utils.clip_grad_norm_(self.module.parameters(), self._settings.gradient_clip).isfinite():
                optimizer.step()
            self.steps += len(minibatch.episodes[2]) * minibatch.statistics[0].system.num_slots
            update(self.steps)

    def policy_arrays(self) -> dict[str, np.ndarray]:
        return {name: values.detach().numpy().copy() for name, values in self._weights.items()}
