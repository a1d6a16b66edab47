"""Version 1's observation and action, parted among the members of a team: each user, and then the server."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from wpmec_gym.checks.errors import InputError
from wpmec_gym.environments.kernels.observations import LIMIT, SHARED_FEATURES, USER_FEATURES
from wpmec_gym.environments.spaces import write_action

SERVER = "server"
_CLOCK = np.array([1, 2])  # Among the shared entries. The others, backlog and spending, tell of other users.


def member_names(users: int) -> list[str]:
    return [*(f"user_{user}" for user in range(users)), SERVER]


class Members:
    """Who sees and who decides which entries, where the whole observation has this length."""

    def __init__(self, users: int, length: int) -> None:
        end = length - SHARED_FEATURES - (users - 1) ** 2
        if end % users or end < USER_FEATURES[1] * users:
            raise InputError(f"a team of {users} users needs version 1's default observation, not {length} numbers")
        self.names = member_names(users)
        self._seen = [np.r_[user:end:users, end + _CLOCK] for user in range(users)]
        self._seen.append(np.arange(end, end + SHARED_FEATURES))
        self._decided = [*(slice(user, 3 * users, users) for user in range(users)), slice(3 * users, None)]

    def observation_space(self, member: int) -> Box:
        return Box(-LIMIT, LIMIT, self._seen[member].shape, np.float32)

    def action_space(self, member: int) -> Box:
        return Box(-1.0, 1.0, (1 if self.names[member] == SERVER else 3,), np.float32)

    def split(self, observation: np.ndarray) -> list[np.ndarray]:
        """Each member's part of an observation, or of a batch. They are copies, as a view would lead to the whole."""
        return [observation.take(seen, axis=-1) for seen in self._seen]

    def join(self, actions: Sequence[Any], batch: tuple[int, ...] = ()) -> np.ndarray:
        """The whole action. If ``actions`` stops short of the server, that keeps its even pace."""
        whole = np.zeros((*batch, 3 * len(self.names) - 2))
        for name, decided, action in zip(self.names, self._decided, actions, strict=False):
            try:
                write_action(action, False, whole[..., decided])
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        if not np.isfinite(whole).all():
            bad = next(
                n for n, at in zip(self.names, self._decided, strict=True) if not np.isfinite(whole[..., at]).all()
            )
            raise InputError(f"{bad}: the action holds a NaN or an infinity, but must be finite")
        return whole
