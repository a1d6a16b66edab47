"""The built-in random model of channels and arrivals: a Markov process, so its futures can be sampled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpmec_gym.scenarios.draws import realise

Slots = tuple[np.ndarray, np.ndarray, np.ndarray]  # downlink, uplink gain and arrivals


def empty_slots(*shape: int) -> Slots:
    """Room for ``shape`` = (..., users, antennas)."""
    return np.zeros(shape, complex), np.zeros(shape[:-1]), np.zeros(shape[:-1])


@dataclass(frozen=True, eq=False)
class Process:
    """Rician fading that follows an AR(1) process, and on/off arrivals of uniform size.

    Both directions fade independently, and the uplink gain is the squared norm over the antennas.
    The first slot is drawn from the stationary distribution.

    Under ``randomize`` several episodes each have a process of their own. Every array then has the episodes as a
    first axis, and a number that differs among them is (episodes, 1).
    """

    direct: np.ndarray  # line-of-sight amplitudes: (users, antennas)
    scattered_gain: np.ndarray  # mean scattered power per antenna: (users,)
    correlation: float  # of the scattered amplitude, from one slot to the next
    min_bits: np.ndarray  # (users,)
    max_bits: np.ndarray  # (users,)
    start_probability: float  # that a user who is off turns on in the next slot
    stop_probability: float

    @property
    def mean_gain(self) -> np.ndarray:
        """The mean squared norm of a channel: (users,)."""
        return (np.abs(self.direct) ** 2 + self.scattered_gain[..., None]).sum(axis=-1)

    @property
    def on_share(self) -> float:
        return self.start_probability / (self.start_probability + self.stop_probability)

    @property
    def mean_arrivals(self) -> np.ndarray:
        return self.on_share * (self.min_bits + self.max_bits) / 2

    @property
    def square_arrivals(self) -> np.ndarray:
        return self.on_share * (self.min_bits**2 + self.min_bits * self.max_bits + self.max_bits**2) / 3

    @cached_property
    def _parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        direct = self.direct.reshape(-1, *self.direct.shape[-2:])
        sizes, chains = np.empty((len(direct), 3, direct.shape[1])), np.empty((len(direct), 3, 1))
        sizes[:, 0], sizes[:, 1], sizes[:, 2] = np.sqrt(self.scattered_gain / 2), self.min_bits, self.max_bits
        chains[:, 0], chains[:, 1], chains[:, 2] = self.correlation, self.start_probability, self.stop_probability
        return direct, sizes, chains.reshape(-1, 3)

    def noise_shapes(self, *leading: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shapes of the standard normal and of the uniform noise that drive the process."""
        users, antennas = self.direct.shape[-2:]
        return (*leading, 2, users, 2 * antennas), (*leading, 2, users)

    def draw_noise(self, generators: Sequence[np.random.Generator], slots: int) -> tuple[np.ndarray, np.ndarray]:
        """The normal and the uniform noise of one episode from each generator."""
        normal, uniform = map(np.empty, self.noise_shapes(len(generators), slots))
        for i, generator in enumerate(generators):
            generator.standard_normal(out=normal[i])
            generator.random(out=uniform[i])
        return normal, uniform

    def write_episodes(self, normal: np.ndarray, uniform: np.ndarray, rows: np.ndarray, out: Slots) -> None:
        """Turn that noise into the given rows of ``out``."""
        realise(np.arange(-1, normal.shape[1] - 1), normal.view(complex), uniform, *self._parameters, rows, *out)

    def unroll(self, parent: np.ndarray, normal: np.ndarray, uniform: np.ndarray) -> Slots:
        """The slots of a tree, each drawn given its parent, from noise with one row a node."""
        downlink, uplink_gain, arrivals, *_ = self.unroll_with_state(parent, normal, uniform)
        return downlink, uplink_gain, arrivals

    def unroll_with_state(self, parent: np.ndarray, normal: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, ...]:
        """``unroll``'s slots, then for each node the two kinds of noise with which a root continues exactly from it."""
        out = empty_slots(1, len(parent), *self.direct.shape)
        normal, uniform = normal[None].copy(), uniform[None].copy()
        realise(parent, normal.view(complex), uniform, *self._parameters, np.zeros(1, np.int64), *out)
        uniform[..., 0, :] = 1.0 - uniform[..., 0, :]  # It held one for a user who is on, which a root is at zero.
        return out[0][0], out[1][0], out[2][0], normal[0], uniform[0]

    def explain(self, downlink: np.ndarray, uplink_gain: np.ndarray, arrivals: np.ndarray) -> tuple[np.ndarray, ...]:
        """The root's noise that reproduces an observed slot, so that ``unroll`` continues from it.

        Only the uplink's norm is observed. Its direction is taken to be the line of sight, which is exact
        for Rayleigh fading, by symmetry, and irrelevant without correlation.
        """
        bearing = self.direct if self.direct.all() else np.ones_like(self.direct)
        uplink = bearing * np.sqrt(uplink_gain / (np.abs(bearing) ** 2).sum(axis=1))[:, None]
        amplitude = self._parameters[1][0, 0, :, None]
        scatter = (np.array([downlink, uplink]) - self.direct) / np.where(amplitude > 0, amplitude, np.inf)
        return scatter.view(float), np.array([np.where(arrivals > 0, 0.0, 1.0), np.zeros_like(arrivals)])
