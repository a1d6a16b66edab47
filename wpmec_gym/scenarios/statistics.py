"""What an agent may know in advance, and the scales that the default spaces derive from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpmec_gym.model.instance import Instance
from wpmec_gym.model.system import System
from wpmec_gym.scenarios.process import Process
from wpmec_gym.scenarios.scales import PAPER_BITS, find_scales

_PAPER_GAIN = 10**-3.2 / 4**3


@dataclass(frozen=True, eq=False)
class Statistics:
    """A scenario's constants and averages. They say nothing about one episode's future.

    Under ``assumed_scenario`` the averages are that scenario's, and ``system`` is still the one that is played.
    """

    system: System
    downlink_gain: np.ndarray  # mean squared norm of the channel: (users,)
    uplink_gain: np.ndarray  # mean: (users,)
    arrivals: np.ndarray  # mean bits a slot: (users,)
    last_slot_arrivals: bool
    process: Process | None = None  # the distribution, where one is known
    square_arrivals: np.ndarray | None = None  # the mean of a slot's bits squared, if no process gives it: (users,)
    assumed_system: System | None = None  # that of ``assumed_scenario``, which the scales then come from

    @property
    def task_bits(self) -> np.ndarray:
        """The mean size of the slot's arrival that a bit comes in: (users,). Rare tasks are far above the mean."""
        squares = self.process.square_arrivals if self.process else self.square_arrivals
        return self.arrivals if squares is None else squares / np.where(self.arrivals > 0, self.arrivals, 1.0)

    @cached_property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        """The kernels' USER records and their one SETTING record, with the modes left at zero."""
        return find_scales(self)


def first_slot_statistics(instance: Instance) -> Statistics:
    """Scales for a file that comes with no scenario: the paper's, moved by whole powers of 100 to its first slot.

    No arrivals are expected in the last slot. Charging for work that never comes would cost a hundred times
    the optimum, while failing to charge for it costs about a tenth more.
    """

    def nearest(paper: float, seen: np.ndarray) -> np.ndarray:
        powers = round(np.log10(seen.mean() / paper) / 2) if seen.any() else 0
        return np.full(len(seen), paper * 100.0**powers)

    gain = _PAPER_GAIN * instance.system.num_antennas
    downlink_gain = nearest(gain, (np.abs(instance.downlink[0]) ** 2).sum(axis=-1))
    uplink_gain, arrivals = nearest(gain, instance.uplink_gain[0]), nearest(PAPER_BITS, instance.arrivals[0])
    return Statistics(instance.system, downlink_gain, uplink_gain, arrivals, last_slot_arrivals=False)
