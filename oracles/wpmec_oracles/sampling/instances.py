"""Drawing many episodes at once. Checking each one's constants anew would cost half as much as solving it."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from wpmec_gym import Instance, System
from wpmec_gym.model import check_slots
from wpmec_gym.scenarios import Source, empty_slots


def draw_many(source: Source, generators: Sequence[np.random.Generator], system: System) -> list[Instance]:
    """What ``draw_from`` gives for each generator. All share ``system``, which must equal the source's."""
    count = len(generators)
    drawn = empty_slots(count, system.num_slots, system.num_users, system.num_antennas)
    source.draw(generators, np.arange(count), drawn)
    first, instances = Instance(drawn[0][0], drawn[1][0], drawn[2][0], **system.constants()), []
    checked = check_slots(*(array.reshape(-1, *array.shape[2:]) for array in drawn))
    for downlink, uplink_gain, arrivals in zip(*(a.reshape(count, -1, *a.shape[1:]) for a in checked), strict=True):
        instances.append(copy(first))
        vars(instances[-1]).update(downlink=downlink, uplink_gain=uplink_gain, arrivals=arrivals, _system=system)
    return instances
