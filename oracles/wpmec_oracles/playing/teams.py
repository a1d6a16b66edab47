"""A team of policies as one agent, in which each member gets only its own observation."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from wpmec_gym import InputError, Statistics
from wpmec_gym.environments import Members
from wpmec_oracles.playing.episodes import decider
from wpmec_oracles.playing.member_checks import check_member, check_training
from wpmec_oracles.playing.setups import Controller, takes_batches


def _check_policy(name: str, policy: Any) -> None:
    if not (hasattr(policy, "predict") or callable(policy)) or isinstance(policy, Controller):
        raise InputError(f"{name}: a member is a function of its observation, or has predict(); got {policy!r:.60}")
    check_training(name, policy)


class Team:
    """An agent for ``evaluate`` and the leaderboard, made of policies for the agents of ``wpmec_gym.parallel_env``.

    ``users`` is one policy that they share, or a list with one for each. Without a ``server``, that keeps its even
    pace. A policy is a function of the member's observation, or has Stable-Baselines3's ``predict``.

    Each member is called on its own, and a recurrent ``predict`` has a state for each. A policy with a memory of
    its own needs ``begin(statistics, rng)``, which starts each episode, and every user that shares it gets a copy.
    """

    env_version = 1

    def __init__(self, users: Any, server: Any = None) -> None:
        self.users, self.server = users, server
        given = {f"users[{i}]": one for i, one in enumerate(users)} if self._listed else {"users": users}
        given |= {} if server is None else {"server": server}
        for name, policy in given.items():
            _check_policy(name, policy)
        self.batched = all(map(takes_batches, given.values()))
        self._policies: list[Any] = []
        self._members: dict[int, Members] = {}  # by the observation's length
        self._deciders: list[Callable[[Any], Any]] = []
        self._count = 0

    @property
    def _listed(self) -> bool:
        return isinstance(self.users, Sequence) and not isinstance(self.users, str)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_deciders": []}  # They are closures, and last one episode.

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        if (count := statistics.system.num_users) != self._count:
            self._policies, self._members, self._count = self._cast(count), {}, count
        self._deciders = []
        for policy in self._policies:
            if hasattr(policy, "begin"):
                policy.begin(statistics, np.random.default_rng(rng.integers(2**63)))

    def _cast(self, count: int) -> list[Any]:
        """A policy for each member."""
        users = list(self.users) if self._listed else [self.users] * count
        if len(users) != count:
            raise InputError(f"the team has policies for {len(users)} users, but the environment has {count}")
        policies = users if self.server is None else [*users, self.server]
        ids = [id(policy) for policy in policies]
        return [deepcopy(one) if hasattr(one, "begin") and ids.count(id(one)) > 1 else one for one in policies]

    def _fit(self, length: int) -> Members:
        members = Members(self._count, length)
        for index, policy in enumerate(self._policies):
            check_member(members.names[index], policy, members.observation_space(index), members.action_space(index))
        return members

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        """The whole action, for version 1's observation or a batch of them."""
        if not self._count:
            raise InputError("a team needs begin(statistics, rng) before its first decision")
        if isinstance(observation, Mapping):
            raise InputError('a team needs observation_mode="default", not a dict')
        *batch, length = observation.shape
        if length not in self._members:
            self._members[length] = self._fit(length)
        if not self._deciders:
            self._deciders = [decider(policy, None, batch[0] if batch else 1) for policy in self._policies]
        members = self._members[length]
        actions = [decide(own) for decide, own in zip(self._deciders, members.split(observation), strict=False)]
        return members.join(actions, tuple(batch))
