"""Training the neural policy by gradient descent on the episode's energy.

The dynamics are known and smooth, and the beam can be differentiated through its optimality conditions.
So one episode gives an exact gradient, where a policy-gradient method would get one noisy number.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from wpmec_agents.neural.network import FINAL_TOLERANCE, Backend, decide, layer_shapes, work_energy
from wpmec_agents.neural.policy import run_beams
from wpmec_agents.neural.units import Sight, Units
from wpmec_agents.training.settings import NeuralSettings
from wpmec_gym import Scenario
from wpmec_gym.scenarios import ScenarioSource, Slots, empty_slots


class _PricedBeam(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, channel: np.ndarray, need: Any, worth: Any, reach: Any, tolerance: float) -> Any:
        bids = np.array([values.detach().numpy() for values in (need, worth, reach)])
        surplus, price, give, cost, response = run_beams(channel, bids, tolerance, True)
        context.solution = bids[1], bids[2], surplus, price, give, response
        return torch.from_numpy(surplus), torch.from_numpy(price), torch.from_numpy(cost)

    @staticmethod
    def backward(context: Any, *gradients: Any) -> Any:
        """Implicit differentiation. A change of worth or reach acts as a shift of the user's price."""
        worth, reach, surplus, price, give, response = context.solution
        by_surplus, by_price, by_cost = (gradient.numpy() for gradient in gradients)
        paid = by_cost[:, None] * price
        pull = (by_surplus + paid) * give
        answer = np.einsum("bij,bj->bi", response, by_price - pull)
        by_shift, held = pull + answer * give, surplus + reach
        results = paid + answer, by_shift * reach / held, by_shift * worth * surplus / held**2
        return None, *map(torch.from_numpy, results), None


TORCH = Backend(
    torch,
    functional.linear,
    functional.silu,
    functional.softplus,
    torch.Tensor.float,
    torch.Tensor.double,
    _PricedBeam.apply,
)


def _tensors(record: Any) -> Any:
    real = {
        name: values
        for name, values in record._asdict().items()
        if isinstance(values, np.ndarray) and name != "channel"
    }
    return record._replace(**{name: torch.from_numpy(values) for name, values in real.items()})


def episode_energies(weights: Mapping[str, torch.Tensor], units: Units, episodes: Slots) -> torch.Tensor:
    """Each episode's energy under the policy, in units of ``units.beam_energy``."""
    constants = _tensors(units.constants)
    sights = _tensors(units.see(*(np.ascontiguousarray(values.swapaxes(0, 1)) for values in episodes)))
    queue = battery = nothing = torch.zeros_like(sights.arrivals[0])
    backlog, energy = nothing[:, :1], nothing[:, 0]
    for slot in range(constants.slots):
        sight, left = Sight(*(values[slot] for values in sights)), constants.slots - slot
        queue = queue + sight.arrivals
        if left > 1:
            decision = decide(TORCH, weights, constants, sight, left, queue, battery, backlog)
            energy = energy + decision.beam_energy + constants.server_cost * decision.server[:, 0] ** 3
            queue, battery = (queue - decision.local - decision.offload).clip(0.0), decision.battery
            backlog = backlog - decision.server + (decision.offload * constants.bit_share).sum(dim=1, keepdim=True)
    need = (work_energy(TORCH, constants, sight, queue, nothing) - battery).clip(0.0)
    beam_energy = TORCH.beam(sight.channel, need, nothing, nothing + 1, FINAL_TOLERANCE)[2]
    return energy + beam_energy + constants.server_cost * backlog[:, 0] ** 3


class PathwiseLearner:
    """Adam, with a short warm-up and a cosine decay."""

    def __init__(self, scenario: Scenario, settings: NeuralSettings, total: int, seed: int, steps: int) -> None:
        self.steps, self._total, self._settings = steps, total, settings
        self._source, self._rng = ScenarioSource(scenario), np.random.default_rng(seed)
        self._units = Units(self._source.statistics)
        self._shape = (
            max(settings.batch_slots // scenario.num_slots, 1),
            scenario.num_slots,
            scenario.num_users,
            scenario.num_antennas,
        )
        self._weights = {}
        for name, (outputs, inputs) in layer_shapes(settings.width, settings.passes).items():
            scale = (0.01 if name.endswith("write") else 0.6) / math.sqrt(inputs)
            weight = torch.tensor(self._rng.normal(0, scale, (outputs, inputs)), dtype=torch.float32)
            self._weights[f"{name}.weight"] = torch.nn.Parameter(weight)
            self._weights[f"{name}.bias"] = torch.nn.Parameter(torch.zeros(outputs))
        self.module = torch.nn.ParameterList(self._weights.values())
        self.optimizers = [torch.optim.Adam(self.module.parameters(), betas=(0.9, 0.99), fused=True)]

    def learn(self, until: int, update: Callable[[int], None]) -> None:
        (optimizer,), batch = self.optimizers, self._shape[0]
        episodes = empty_slots(*self._shape)
        while self.steps < until:
            done = self.steps / self._total
            factor = min(0.05 + 30 * done, 1.0) * (0.505 + 0.495 * math.cos(math.pi * done))
            optimizer.param_groups[0]["lr"] = self._settings.learning_rate * factor
            self._source.draw([self._rng] * batch, np.arange(batch), episodes)
            optimizer.zero_grad()
            episode_energies(self._weights, self._units, episodes).mean().log().backward()
            if torch.nn.utils.clip_grad_norm_(self.module.parameters(), self._settings.gradient_clip).isfinite():
                optimizer.step()
            self.steps += batch * self._shape[1]
            update(self.steps)

    def policy_arrays(self) -> dict[str, np.ndarray]:
        return {name: values.detach().numpy().copy() for name, values in self._weights.items()}
