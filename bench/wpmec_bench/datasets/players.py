"""Controllers that stand in for those who cannot decide in a dataset's environment. Both know the instance."""

from typing import Any

import numpy as np

from wpmec_agents.controllers import first_decision
from wpmec_gym import Instance, Schedule, SlotState, Statistics, WpmecEnv
from wpmec_oracles import schedule_actions
from wpmec_oracles.solvers import solve_loosely, unchecked_tree


class Clairvoyant:
    """Solves the true rest of the episode in every slot, as the box or noise may have left the optimal schedule."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        pass

    def act(self, state: SlotState) -> dict[str, Any]:
        instance, left = self._instance, state.slots_left
        later = instance.arrivals[-left:] * (np.arange(left) > 0)[:, None]  # This slot's are in the queue.
        slots = np.arange(-1, left - 1), np.ones(left), instance.downlink[-left:], instance.uplink_gain[-left:], later
        rest = unchecked_tree(instance.system, *slots, state.battery, state.queue, state.backlog, state.due)
        return first_decision(rest, solve_loosely(rest))


class Follower:
    """Plays a schedule, and steers back to its queues, batteries and backlog where the box or noise left them."""

    def __init__(self, guide: WpmecEnv, instance: Instance, schedule: Schedule) -> None:
        self._guide, self._instance, self._plan = guide, instance, schedule_actions(instance, schedule)

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        self._guide.reset(options={"instance": self._instance})

    def act(self, state: SlotState) -> dict[str, Any]:
        meant, planned = self._guide.state, self._plan[-state.slots_left]
        self._guide.step(planned)
        served = np.maximum(planned["local_bits"] + planned["offload_bits"] + state.queue - meant.queue, 0.0)
        local = np.minimum(planned["local_bits"], served)
        return planned | {
            "local_bits": local,
            "offload_bits": served - local,
            "beam_power": planned["beam_power"] + (meant.battery - state.battery) / self._instance.system.slot_duration,
            "server_bits": planned["server_bits"] + state.backlog - meant.backlog,
        }
