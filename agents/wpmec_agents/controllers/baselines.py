"""The simplest agents."""

from typing import Any

import numpy as np

from wpmec_agents.controllers.planning import first_decision, one_slot_tree
from wpmec_gym import SlotState, Statistics
from wpmec_oracles.solvers import solve_loosely


class Zero:
    """The middle of the action box: an even pace, and no charging ahead. An untrained network plays this."""

    batched = True

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        self._size = 3 * statistics.system.num_users + 1

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return np.zeros((*np.shape(observation)[:-1], self._size), np.float32)


class RandomAgent:
    """Uniform over version 0's action box."""

    env_version = 0

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        self._size, self._rng = 3 * statistics.system.num_users + 1, rng

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return self._rng.uniform(-1.0, 1.0, self._size)


class Myopic:
    """The paper's myopic design, online: finish each slot's tasks at once, at the least energy for that slot.

    That energy includes the server's work on the offloaded bits in the next slot. As in the paper's scheme,
    the beam pays for the slot's work in full, whatever the batteries hold.
    """

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        self._system = statistics.system

    def act(self, state: SlotState) -> dict[str, Any]:
        tree = one_slot_tree(self._system, state)
        return first_decision(tree, solve_loosely(tree, "myopic", tolerance=1e-7)) | {"server_bits": state.backlog}
