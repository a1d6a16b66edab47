"""Problem (10) on a tree of possible futures. The offline problem is the tree with one path."""

from dataclasses import dataclass

import numpy as np

from wpmec_gym import InputError, Instance, System
from wpmec_gym.checks import finite_array, per_user, require, scalar, shaped_array
from wpmec_gym.model import check_slots


@dataclass(frozen=True, eq=False)
class Tree:
    """Slots as nodes. A node's decisions may depend on its ancestors and itself, and on nothing else.

    Node 0 is the root, parents come before their children, and every leaf is a last slot.
    ``system.num_slots`` is not used.
    """

    system: System
    parent: np.ndarray  # (nodes,), -1 at the root
    probability: np.ndarray  # (nodes,): given the parent, so siblings sum to one
    downlink: np.ndarray  # (nodes, users, antennas)
    uplink_gain: np.ndarray  # (nodes, users)
    arrivals: np.ndarray  # (nodes, users)
    battery: np.ndarray | float = 0.0  # joules at the start: (users,)
    queue: np.ndarray | float = 0.0  # bits at the start, on top of the root's arrivals: (users,)
    backlog: float = 0.0  # bits that the server holds at the start
    # Under a deadline, ``queue`` by age: (task_deadline, users), with the bits that expire at depth j in row j.
    # If it is None, they have only just arrived.
    due: np.ndarray | None = None

    def __post_init__(self) -> None:
        downlink, uplink_gain, arrivals = check_slots(self.downlink, self.uplink_gain, self.arrivals)
        nodes, sizes = len(downlink), (self.system.num_users, self.system.num_antennas)
        if not nodes or downlink.shape[1:] != sizes:
            raise InputError(f"downlink has shape {downlink.shape}, but the system's (users, antennas) are {sizes}")
        parent, index = shaped_array("parent", self.parent, (nodes,), "nodes"), np.arange(nodes)
        ordered = (parent % 1 == 0) & (parent < index) & (parent >= np.where(index, 0, -1))
        require("parent", parent, ordered, "-1 at node 0, and an earlier node elsewhere")
        parent = parent.astype(np.int64)
        probability = shaped_array("probability", self.probability, (nodes,), "nodes")
        require("probability", probability, probability > 0, "positive")
        sums = np.bincount(parent + 1, probability)[parent + 1]
        require("the sum over the siblings of probability", sums, np.abs(sums - 1) < 1e-9, "1")
        start = {name: per_user(name, getattr(self, name), sizes[0]) for name in ("battery", "queue")}
        for name, values in (*start.items(), ("backlog", finite_array("backlog", self.backlog))):
            require(name, values, values >= 0, "zero or positive")
        self.__dict__.update(start, backlog=scalar("backlog", self.backlog), parent=parent, probability=probability)
        self.__dict__.update(downlink=downlink, uplink_gain=uplink_gain, arrivals=arrivals)
        if self.due is not None:
            self.__dict__.update(due=_check_due(self.system, self.due, start["queue"]))


def _check_due(system: System, given: np.ndarray, queue: np.ndarray) -> np.ndarray:
    if system.task_deadline is None:
        raise InputError("due is given, but the system has no task_deadline")
    due = shaped_array("due", given, (system.task_deadline, system.num_users), "task_deadline, users")
    require("due", due, due >= 0, "zero or positive")
    total = due.sum(axis=0)
    require("the sum over the slots of due", total, np.isclose(total, queue, rtol=1e-6, atol=1e-6), "the user's queue")
    return due


def unchecked_tree(system: System, *fields: np.ndarray | float | None) -> Tree:
    """A tree from arrays that are known to be valid, in the order of its fields."""
    tree = object.__new__(Tree)
    tree.__dict__.update(zip(Tree.__dataclass_fields__, (system, *fields), strict=False))
    return tree


def chain(instance: Instance) -> Tree:
    slots = len(instance.arrivals)
    nodes = np.arange(-1, slots - 1), np.ones(slots)
    return unchecked_tree(instance.system, *nodes, instance.downlink, instance.uplink_gain, instance.arrivals)
