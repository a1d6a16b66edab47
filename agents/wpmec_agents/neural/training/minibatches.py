"""The episodes of one update of the neural policy."""

from typing import NamedTuple, Protocol

import numpy as np

from wpmec_agents.neural.training.settings import NeuralSettings
from wpmec_gym import Scenario, Statistics
from wpmec_gym.scenarios import Process, ScenarioSource, Slots, empty_slots


class Minibatch(NamedTuple):
    statistics: list[Statistics]  # of scenarios that agree in their sizes and deadline, and in which fields they set
    episodes: Slots  # equally many of each scenario, in order


class Sampler(Protocol):
    shares_time: bool  # in all its scenarios, or in none

    def draw(self, rng: np.random.Generator, settings: NeuralSettings) -> Minibatch: ...

    def emphasis(self, minibatch: Minibatch, costs: np.ndarray) -> np.ndarray:
        """How much each scenario of the last minibatch counts, given the policy's mean cost on it."""


def count_endings(statistics: Statistics, settings: NeuralSettings) -> int:
    """Tasks that must be computed in the last slot bring most of the noise, and are cheap to draw again."""
    return settings.endings if statistics.last_slot_arrivals and statistics.system.drop_cost is None else 1


def draw_with_endings(
    process: Process, statistics: Statistics, rng: np.random.Generator, count: int, endings: int
) -> Slots:
    """Episodes whose last slot is drawn ``endings`` times, with its tasks spread by Latin hypercube sampling."""
    chain = statistics.system.num_slots - 1
    nodes = chain + endings
    parent = np.minimum(np.arange(nodes), chain) - 1 + nodes * np.arange(count)[:, None]
    parent[:, 0] = -1
    normal_shape, uniform_shape = process.noise_shapes(count * nodes)
    uniform = rng.random(uniform_shape)
    last = uniform.reshape(count, nodes, -1)[:, chain:]
    last[:] = (last + rng.permuted(np.broadcast_to(np.arange(endings)[:, None], last.shape), axis=1)) / endings
    drawn = process.unroll(parent.ravel(), rng.standard_normal(normal_shape), uniform)
    downlink, uplink_gain, arrivals = (values.reshape(count, nodes, *values.shape[1:]) for values in drawn)
    arrivals[:, chain:] *= statistics.last_slot_arrivals
    return downlink, uplink_gain, arrivals


class OneScenario:
    def __init__(self, scenario: Scenario) -> None:
        self._source = ScenarioSource(scenario)
        self.shares_time = self._source.statistics.system.shares_time

    def draw(self, rng: np.random.Generator, settings: NeuralSettings) -> Minibatch:
        statistics, system = self._source.statistics, self._source.statistics.system
        count = max(settings.batch_slots // system.num_slots, 1)
        if statistics.process:
            endings = count_endings(statistics, settings)
            return Minibatch([statistics], draw_with_endings(statistics.process, statistics, rng, count, endings))
        episodes = empty_slots(count, system.num_slots, system.num_users, system.num_antennas)
        self._source.draw([rng] * count, np.arange(count), episodes)
        return Minibatch([statistics], episodes)

    def emphasis(self, minibatch: Minibatch, costs: np.ndarray) -> np.ndarray:
        return np.ones(len(costs))
