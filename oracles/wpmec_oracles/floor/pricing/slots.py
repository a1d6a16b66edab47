"""Possible next slots: the children of many nodes of a tree.

Arrays are (users, nodes, children), or broadcast to that. A pair of them, stacked, is for energy and then for bits.
"""

from typing import NamedTuple

import numpy as np

from wpmec_gym import Statistics, System
from wpmec_gym.scenarios import Process
from wpmec_oracles.sampling.trees import spread_noise


class Slots(NamedTuple):
    slot: int  # from zero
    channel: np.ndarray  # √η·h: (nodes, children, users, antennas)
    uplink_gain: np.ndarray
    recent: np.ndarray  # (lags, users, nodes, children): the arrivals of this slot, then of the ones before
    normal: np.ndarray  # the process's state, as the noise of a root: (nodes, children, ...)
    uniform: np.ndarray

    @property
    def arrivals(self) -> np.ndarray:
        return self.recent[0]

    def follow(self, child: np.ndarray) -> "Slots":
        """One child of each node."""
        chosen = np.arange(len(child))[:, None], child[:, None]
        users_first = self.uplink_gain[..., *chosen], self.recent[..., *chosen]
        return Slots(self.slot, self.channel[chosen], *users_first, self.normal[chosen], self.uniform[chosen])


class Charges(NamedTuple):
    """The prices of ``Prices``, for many nodes' children. The server's is for the bits that the slot offloads."""

    stock: np.ndarray  # λ and μ: a pair
    received: np.ndarray  # ρ
    beam: np.ndarray  # π: (nodes, children)
    server: np.ndarray  # ν: (nodes, children)


def spread_sizes(process: Process, uniform: np.ndarray, parents: np.ndarray | None) -> None:
    """Let the number that turns a user on set its task's size too, so that spreading it spreads the bits.

    Given that it is below the chance of being on, it is uniform below that chance. ``parents`` is their state.
    """
    chance: np.ndarray | float = process.on_share
    if parents is not None:
        chance = np.where(parents[..., 0, :] == 0, 1 - process.stop_probability, process.start_probability)
    uniform[..., 1, :] = np.minimum(uniform[..., 0, :] / np.maximum(chance, 1e-300), 1.0)


def draw_children(
    statistics: Statistics, parents: Slots | None, nodes: int, children: int, rng: np.random.Generator
) -> Slots:
    """First slots, or the slots after ``parents``. Each child alone has exactly the process's distribution."""
    system, process, count = statistics.system, statistics.process, nodes * children
    assert process is not None
    noise = spread_noise(rng, [nodes, children], system.num_users, system.num_antennas)
    normal, uniform = (part[1:] for part in noise)
    parent = np.full(nodes + count, -1)
    if parents is not None:
        normal[:nodes], uniform[:nodes] = parents.normal[:, 0], parents.uniform[:, 0]
        parent[nodes:] = np.arange(count) // children
    above = None if parents is None else uniform[parent[nodes:]]
    spread_sizes(process, uniform[nodes:], above)
    drawn = process.unroll_with_state(parent, normal, uniform)
    downlink, uplink_gain, arrivals, normal, uniform = (
        part[nodes:].reshape(nodes, children, *part.shape[1:]) for part in drawn
    )
    index = 0 if parents is None else parents.slot + 1
    recent = np.zeros((max(min(system.task_deadline or 0, system.num_slots) - 1, 1), system.num_users, nodes, children))
    if statistics.last_slot_arrivals or index < system.num_slots - 1:
        recent[0] = arrivals.transpose(2, 0, 1)
    if parents is not None:
        recent[1:] = parents.recent[:-1]
    channel = downlink * np.sqrt(system.harvest_efficiency)[:, None]
    return Slots(index, channel, uplink_gain.transpose(2, 0, 1).copy(), recent, normal, uniform)


def by_user(values: np.ndarray | float) -> np.ndarray:
    return np.reshape(values, (-1, 1, 1))


def stock_caps(system: System, slots: Slots) -> np.ndarray:
    """The most energy, and bits, that users can hand on after these slots: a pair."""
    cap = np.zeros((2, *slots.arrivals.shape))
    if slots.slot < system.num_slots - 1:
        cap[0] = by_user(system.limit("battery_capacity"))
        cap[1] = np.inf if system.task_deadline is None else slots.recent[: system.task_deadline - 1].sum(axis=0)
    return cap


def offload_caps(system: System, slots: Slots) -> np.ndarray:
    if slots.slot == system.num_slots - 1:
        return np.zeros_like(slots.uplink_gain)
    return system.max_offload_bits(slots.uplink_gain.T).T
