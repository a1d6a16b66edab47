"""What the controllers that solve an optimisation in every slot share."""

from typing import Any

import numpy as np

from wpmec_gym import SlotState, System
from wpmec_oracles import Solution, Tree
from wpmec_oracles.solvers import unchecked_tree


def first_decision(tree: Tree, solution: Solution) -> dict[str, Any]:
    """The root's decisions as a physical action."""
    schedule, system = solution.schedule, tree.system
    timing, charging = {}, np.ones(())
    if schedule.offload_time is not None:
        timing, charging = {"offload_time": schedule.offload_time[0]}, system.charging_share(schedule.offload_time[0])
    harvest = system.harvested_energy(tree.downlink[0], schedule.covariance[0], charging)
    return timing | {
        "local_bits": schedule.local_bits[0],
        "offload_bits": schedule.offload_bits[0],
        "beam_power": np.maximum(harvest, 0.0) / system.slot_duration,
        "server_bits": schedule.server_bits[0],
    }


def one_slot_tree(system: System, state: SlotState) -> Tree:
    """This slot's queues with empty batteries, and, unless it is the last, an idle slot for the server."""
    nodes = min(state.slots_left, 2)
    channels = np.array([state.downlink] * nodes), np.array([state.uplink_gain] * nodes)
    arrivals = np.zeros((nodes, system.num_users))
    return unchecked_tree(system, np.arange(-1, nodes - 1), np.ones(nodes), *channels, arrivals, 0.0, state.queue)
