"""Critics whose weights are shared by the users. They estimate the return of an action, or of a state."""

from typing import Any

import torch
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.common.torch_layers import create_mlp
from torch import Tensor, nn

from wpmec_agents.actor_critic.user_features import OUTPUTS

_TERMS = 3  # for each entry of the action, in the additive critic
_PULL = 0.1  # on TD3's action, towards zero, in the rewards' standard deviations
_BLUR = 0.25  # the deviation of the noise over which TD3's actor is judged


class ValueHead(nn.Sequential):
    """The users' costs do not add up, as one beam serves them all, so a layer follows their mean."""

    def __init__(self, width: int, activation: type[nn.Module]) -> None:
        super().__init__(nn.Linear(width, width), activation(), nn.Linear(width, 1))

    def forward(self, hidden: Tensor) -> Tensor:
        return super().forward(hidden.mean(dim=1))


def _by_user(actions: Tensor) -> Tensor:
    return actions[:, :-1].reshape(len(actions), 3, -1).swapaxes(1, 2)


class SharedCritic(ContinuousCritic):
    """One network reads each user's features, its action and everyone's mean action."""

    def __init__(self, *, net_arch: list[int], features_dim: int, activation_fn: Any, **keywords: Any) -> None:
        super().__init__(net_arch=[], features_dim=features_dim, **keywords)
        for index in range(self.n_critics):
            self.q_networks[index] = self._network(features_dim, net_arch, activation_fn)
            self.add_module(f"qf{index}", self.q_networks[index])

    def _network(self, features: int, widths: list[int], activation: Any) -> nn.Module:
        layers = create_mlp(features + 3 + OUTPUTS, -1, widths, activation)
        return nn.Sequential(*layers, ValueHead(widths[-1], activation))

    def _inputs(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        own = _by_user(actions)
        everyone = torch.cat([own.mean(dim=1), actions[:, -1:]], dim=1)[:, None].expand(-1, own.shape[1], -1)
        return (torch.cat([self.features_extractor(observations), own, everyone], dim=2),)

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        inputs = self._inputs(obs, actions)
        return tuple(network(*inputs) for network in self.q_networks)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Tensor:
        return self.q_networks[0](*self._inputs(obs, actions))


class _AdditiveValue(nn.Module):
    def __init__(self, features: int, widths: list[int], activation: Any) -> None:
        super().__init__()
        self.body = nn.Sequential(*create_mlp(features, -1, widths, activation))
        self.state_value, self.weights = ValueHead(widths[-1], activation), nn.Linear(widths[-1], _TERMS * OUTPUTS)
        for parameter in self.weights.parameters():
            nn.init.zeros_(parameter)

    def forward(self, features: Tensor, terms: Tensor) -> Tensor:
        hidden = self.body(features)
        return self.state_value(hidden) + (self.weights(hidden) * terms).sum(dim=2).mean(dim=1, keepdim=True)


class AdditiveCritic(SharedCritic):
    """A state's value, plus a slope, a curvature and a step at zero for each entry of the action.

    An action's effect is small beside a state's. A network that reads both learns it slowly, and meanwhile sends the
    actor to the box's ends. This one starts with no effect at all. It expects rewards of order one.
    """

    def _network(self, features: int, widths: list[int], activation: Any) -> nn.Module:
        return _AdditiveValue(features, widths, activation)

    def _inputs(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        own = _by_user(actions)
        entries = torch.cat([own, actions[:, None, -1:].expand(-1, own.shape[1], -1)], dim=2)
        terms = 3 * entries, 6 * entries**2, torch.tanh(5 * entries)
        return self.features_extractor(observations), torch.cat(terms, dim=2)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Tensor:
        """Only TD3's actor asks for this, and it gets two things that SAC's has from its entropy.

        Noise lets it see across the step at zero. A barrier keeps it off the box's ends, where it would learn no more.
        """
        barrier = torch.log1p(1e-6 - actions**2).mean(dim=1, keepdim=True)
        return super().q1_forward(obs, actions + _BLUR * torch.randn_like(actions)) + _PULL * barrier
