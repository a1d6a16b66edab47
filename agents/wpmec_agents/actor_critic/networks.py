"""Stable-Baselines3 policies whose weights are shared by the users.

They learn from every user's experience at once, and the same weights fit any number of users.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from wpmec_agents.actor_critic.critics import AdditiveCritic, SharedCritic, ValueHead
from wpmec_agents.actor_critic.policies import SharedPolicy
from wpmec_agents.actor_critic.user_features import (
    OUTPUTS,
    feature_count,
    fill_user_features,
    joint_action,
    user_entries,
    user_features,
)
from wpmec_agents.common.checkpoints import linear_arrays
from wpmec_gym import InputError
from wpmec_gym.environments import USER_FEATURES
from wpmec_oracles.playing import read_stack


class _UserFeatures(BaseFeaturesExtractor):
    def __init__(self, observation_space: spaces.Space, users: int) -> None:
        shape = observation_space.shape or ()
        entries = user_entries(shape[0], users) if len(shape) == 1 else 0
        if entries < USER_FEATURES[1]:
            raise InputError(f"a shared policy needs the default observation of a -v1 id, not {observation_space}")
        super().__init__(observation_space, feature_count(entries))
        self.users = users

    def forward(self, observations: Tensor) -> Tensor:
        traced = torch.jit.is_tracing() or torch.compiler.is_compiling() or observations.requires_grad
        if traced or not observations.is_cpu or observations.dtype != torch.float32:
            return user_features(torch, observations, self.users)
        features = torch.empty(len(observations), self.users, self.features_dim, dtype=torch.float32)
        fill_user_features(np.ascontiguousarray(observations.numpy()), features.numpy())
        return features


class _ActionHead(nn.Linear):
    """It starts at ``start`` for every input, which is the zero action for a mean."""

    def __init__(self, width: int, start: float = 0.0) -> None:
        super().__init__(width, OUTPUTS)
        nn.init.orthogonal_(self.weight, 0.01)
        nn.init.constant_(self.bias, start)

    def forward(self, hidden: Tensor) -> Tensor:
        return joint_action(torch, super().forward(hidden))


def _per_user(action_space: spaces.Space, keywords: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(action_space, spaces.Box) or keywords.get("use_sde"):
        raise InputError("a shared policy needs the default action space, and use_sde=False")
    features = {"features_extractor_kwargs": {"users": action_space.shape[0] // 3}}
    return (
        {"net_arch": [64, 64], "activation_fn": nn.ReLU}
        | keywords
        | features
        | {"features_extractor_class": _UserFeatures}
    )


class SharedPpoPolicy(ActorCriticPolicy):
    """For ``PPO`` and ``A2C``, in place of ``"MlpPolicy"``. Each block of the action has one standard deviation."""

    def __init__(self, observation_space: spaces.Space, action_space: Any, *rest: Any, **keywords: Any) -> None:
        super().__init__(observation_space, action_space, *rest, **_per_user(action_space, keywords))

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = _ActionHead(self.mlp_extractor.latent_dim_pi)
        self.value_net = ValueHead(self.mlp_extractor.latent_dim_vf, self.activation_fn)  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((OUTPUTS,), float(self.log_std_init)))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Any:
        log_std = joint_action(torch, self.log_std.expand(1, latent_pi.shape[1], -1))[0]
        return self.action_dist.proba_distribution(self.action_net(latent_pi), log_std)


class _SharedCritics:
    _additive = False

    def make_critic(self: Any, features_extractor: BaseFeaturesExtractor | None = None) -> ContinuousCritic:
        kind = AdditiveCritic if self._additive else SharedCritic
        return kind(**self._update_features_extractor(self.critic_kwargs, features_extractor)).to(self.device)


class SharedSacPolicy(_SharedCritics, SACPolicy):
    """For ``SAC``, in place of ``"MlpPolicy"``. It starts at the zero action, with ``log_std_init``."""

    def __init__(self, observation_space: spaces.Space, action_space: Any, *rest: Any, **keywords: Any) -> None:
        self._additive = keywords.pop("additive_critic", False)
        keywords = _per_user(action_space, {"log_std_init": -1.0} | keywords)
        super().__init__(observation_space, action_space, *rest, **keywords)

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        actor: Any = super().make_actor(features_extractor)
        width = actor.mu.in_features
        actor.mu, actor.log_std = _ActionHead(width), _ActionHead(width, actor.log_std_init)
        return actor.to(self.device)


class SharedTd3Policy(_SharedCritics, TD3Policy):
    """For ``TD3`` and ``DDPG``, in place of ``"MlpPolicy"``. It starts at the zero action.

    ``additive_critic=True``, among the ``policy_kwargs`` of this and of ``SharedSacPolicy``, gives each entry of the
    action a term of its own in the critic, which then learns from far fewer steps.
    """

    def __init__(self, observation_space: spaces.Space, action_space: Any, *rest: Any, **keywords: Any) -> None:
        self._additive = keywords.pop("additive_critic", False)
        super().__init__(observation_space, action_space, *rest, **_per_user(action_space, keywords))

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        actor: Any = super().make_actor(features_extractor)
        actor.mu[-2] = _ActionHead(actor.mu[-2].in_features)
        return actor.to(self.device)


def _actor(policy: Any) -> tuple[str, list[nn.Module]]:
    if isinstance(policy, SharedPpoPolicy):
        algorithm, layers = "ppo-v1", [*policy.mlp_extractor.policy_net, policy.action_net]
    elif isinstance(policy, SharedSacPolicy):
        algorithm, layers = "sac-v1", [*policy.actor.latent_pi, policy.actor.mu]
    elif isinstance(policy, SharedTd3Policy):
        algorithm, layers = "td3-v1", [*policy.actor.mu]
    else:
        raise InputError(f"only a shared policy can be exported, not {type(policy).__name__}")
    if policy.activation_fn is not nn.ReLU:
        raise InputError(f"activation_fn must be ReLU for export, not {policy.activation_fn.__name__}")
    return algorithm, [layer for layer in layers if isinstance(layer, nn.Linear)]


def actor_arrays(policy: Any) -> tuple[str, dict[str, np.ndarray]]:
    """A shared policy's algorithm, and its actor as the arrays that ``SharedPolicy`` plays."""
    algorithm, layers = _actor(policy)
    return algorithm, linear_arrays("layer", layers)


def load_actor(policy: Any, arrays: dict[str, np.ndarray]) -> None:
    """The inverse of ``actor_arrays``. Critics stay new, as the returns differ from one scenario to the next."""
    for index, layer in enumerate(_actor(policy)[1]):
        layer.load_state_dict({name: torch.tensor(arrays[f"layer{index}.{name}"]) for name in ("weight", "bias")})
    if isinstance(policy, SharedTd3Policy):
        policy.actor_target.load_state_dict(policy.actor.state_dict())


def export_policy(model: Any) -> SharedPolicy:
    """The actor of a model with a shared policy, as an agent in NumPy that plays any number of users."""
    stack = model.get_env() and read_stack(model.get_env())
    if stack and (stack.wrappers or stack.filters):
        raise InputError("the model's wrappers change its observations or actions, and would be left behind")
    return SharedPolicy(*actor_arrays(model.policy))
