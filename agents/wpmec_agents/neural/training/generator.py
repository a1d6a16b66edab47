"""The generator of the many kinds of scenario on which the general neural policy is trained.

Costs and limits are drawn as ratios to what a typical slot needs, so that each may be slack, comparable or dominant.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wpmec_agents.neural.training.minibatches import Minibatch, count_endings, draw_with_endings
from wpmec_agents.neural.training.settings import NeuralSettings
from wpmec_gym import Scenario, Statistics, System
from wpmec_gym.scenarios import Process, Slots
from wpmec_oracles import SolverError
from wpmec_oracles.solvers import solve_loosely, unchecked_tree

_USERS = 1, 2, 3, 3, 4, 4, 4, 5, 6, 6, 6, 8, 8, 10, 16
_ANTENNAS = 1, 2, 2, 3, 4, 4, 4, 6, 8
_SLOTS = 2, 3, 4, 5, 6, 6, 8, 8, 10, 10, 10, 10, 12, 12, 16, 16, 20, 20, 30, 50
_DEADLINES = 1, 2, 2, 3, 3, 4, 5, 5, 8
_SHAPES, _PLAYS, _MOST_SCENARIOS = 400, 8, 32
_LEAST_WASTE, _USUAL_WASTE = 0.06, 0.35  # Shares of the cost that lie above the optimum.


class Shape(NamedTuple):
    """What the scenarios of one batch have in common."""

    users: int
    antennas: int
    slots: int
    deadline: int | None
    drops: bool
    shares_time: bool = False
    tdma: bool = False
    half_duplex: bool = False


@dataclass(frozen=True)
class HeavyTasks:
    """An ``arrival_model``: the tasks of a process, each times a log-normal factor of mean one."""

    process: Process
    spread: float  # of the factor's logarithm

    def factors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.lognormal(-(self.spread**2) / 2, self.spread, shape)

    def __call__(self, rng: np.random.Generator, slots: int, users: int) -> np.ndarray:
        normal, uniform = self.process.noise_shapes(slots)
        arrivals = self.process.unroll(np.arange(-1, slots - 1), np.zeros(normal), rng.random(uniform))[2]
        return arrivals * self.factors(rng, arrivals.shape)


def _between(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> Any:
    """Log-uniform."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def draw_shape(rng: np.random.Generator, shares_time: bool = False) -> Shape:
    users, antennas, slots, deadline = (int(rng.choice(values)) for values in (_USERS, _ANTENNAS, _SLOTS, _DEADLINES))
    drops = bool(rng.random() < (0.7 if shares_time else 0.4))
    shape = Shape(users, antennas, slots, deadline if rng.random() < (0.65 if drops else 0.12) else None, drops)
    if not shares_time:
        return shape
    return shape._replace(
        shares_time=True, tdma=bool(rng.random() < 0.7), half_duplex=drops and bool(rng.random() < 0.7)
    )


def _channels(rng: np.random.Generator) -> dict[str, Any]:
    distance = _between(rng, 2, 8)
    correlations = 0.0, rng.uniform(0.5, 0.95), 1 - _between(rng, 5e-4, 0.05)
    return {
        "distance": distance,
        "max_distance": distance * _between(rng, 1.2, 4) if rng.random() < 0.45 else None,
        "path_loss_exponent": rng.uniform(2, 3.5),
        "rician_factor": _between(rng, 0.3, 30) if rng.random() < 0.4 else 0.0,
        "fading_correlation": rng.choice(correlations, p=(0.45, 0.3, 0.25)),
    }


def _tasks(rng: np.random.Generator, bits: np.ndarray) -> dict[str, Any]:
    """Steady, bursty or rare tasks. The rarer they are, the further their size may lie above ``bits``."""
    rare = _between(rng, 0.02, 0.6)
    switches = (1.0, 0.0), (_between(rng, 0.04, 0.6), _between(rng, 0.08, 0.7)), (rare, 1 - rare)
    start, stop = rng.choice(switches, p=(0.45, 0.22, 0.33))
    size, width = bits * (1 + stop / start) ** rng.random(), rng.uniform(0, 0.95)
    return {
        "min_arrival_bits": size * (1 - width),
        "max_arrival_bits": size * (1 + width),
        "burst_start_probability": start,
        "burst_stop_probability": stop,
        "last_slot_arrivals": bool(rng.random() < 0.4),
    }


def _costs(rng: np.random.Generator, shape: Shape, base: Scenario, bits: np.ndarray) -> dict[str, Any]:
    """The processors, and the limits, beside the energy of sending ``bits``."""
    system, gain, duration = base.system(), base.path_gain() * shape.antennas, base.slot_duration
    sending = system.offload_cost(gain) * np.expm1(np.minimum(system.offload_rate * bits, 7.0))
    computing = system.local_cost * bits**3
    cpu_factor = _between(rng, 0.3, 1e6) * np.median(sending / computing)
    energy = (sending**-0.5 + (cpu_factor * computing) ** -0.5) ** -2
    beam = (energy / (system.harvest_efficiency * gain)).sum()
    server = beam * _between(rng, 1e-3, 1e2) * (rng.random() < 0.95)
    limits = {
        "battery_capacity": np.median(energy) * _between(rng, 0.3, 30) * (rng.random() < 0.95),
        "max_transmit_power": np.median(sending) / duration * _between(rng, 0.5, 30),
    }
    if shape.drops:
        hertz = system.cycles_per_bit[0] / duration
        limits |= {
            "max_beam_power": beam / duration * _between(rng, 0.3, 10),
            "max_cpu_frequency": bits.mean() * hertz * _between(rng, 0.1, 3),
            "server_max_frequency": bits.sum() * hertz * _between(rng, 0.6, 3),
            "harvest_saturation": np.median(energy) / duration * _between(rng, 1, 100),
        }
    chance = 0.55 if shape.drops else 0.1
    fields: dict[str, Any] = {name: value for name, value in limits.items() if rng.random() < chance} | {
        "capacitance": base.capacitance * cpu_factor,
        "server_capacitance": base.server_capacitance * server / system.server_energy(bits.sum()),
        "task_deadline": shape.deadline,
        "drop_cost": (beam + server) / bits.sum() * _between(rng, 3, 300) if shape.drops else None,
    }
    if not shape.shares_time:
        return fields
    # Users that take turns have all their bands as one, and radios that are as much stronger.
    turns = shape.users if shape.tdma else 1
    fields |= {"tdma": shape.tdma, "bandwidth": turns * base.bandwidth, "noise_power": turns * base.noise_power}
    if "max_transmit_power" in fields:
        fields["max_transmit_power"] *= turns
    if shape.half_duplex:
        fields |= {"half_duplex": True, "max_beam_power": 2 * limits["max_beam_power"]}
    if rng.random() < 0.6 or not (shape.tdma or shape.half_duplex):
        fields["circuit_power"] = turns * np.median(sending) / duration * _between(rng, 0.02, 5)
    if shape.drops and rng.random() < 0.4:
        fields["drop_cost"] *= _between(rng, 0.3, 3, shape.users)
    return fields


def draw_scenario(rng: np.random.Generator, shape: Shape | None = None) -> Scenario:
    """A random scenario."""
    shape = shape or draw_shape(rng)
    level = _between(rng, 2e4, 1e6)
    bits = level * (_between(rng, 0.4, 2.5, shape.users) if rng.random() < 0.3 else np.ones(shape.users))
    sizes = {"num_users": shape.users, "num_antennas": shape.antennas, "num_slots": shape.slots}
    bandwidth = level / (0.1 * _between(rng, 0.2, 8))
    base = Scenario(**sizes, **_channels(rng), **_tasks(rng, bits), slot_duration=0.1, bandwidth=bandwidth)
    heavy = rng.random() < (0.65 if base.burst_stop_probability else 0.3)
    model = HeavyTasks(base.process(), rng.uniform(0.3, 1.7)) if heavy else None
    return base.replace(**_costs(rng, shape, base, bits), arrival_model=model)


class _ScenarioSampler:
    """A scenario with the statistics that an agent might be given: exact, estimated from a trace, or none."""

    def __init__(self, rng: np.random.Generator, shape: Shape) -> None:
        scenario = draw_scenario(rng, shape)
        self._process = process = scenario.process()
        self._heavy: Any = scenario.arrival_model
        gain, bits, last = process.mean_gain, process.mean_arrivals, scenario.last_slot_arrivals
        self.statistics = Statistics(scenario.system(), gain, gain, bits, last, process)
        if not last and rng.random() < 0.2:
            self.statistics = replace(self.statistics, process=None)
        elif self._heavy or rng.random() < 0.2:
            spread = getattr(self._heavy, "spread", 0.0)
            error = rng.lognormal(0, 0.1, shape.users) * rng.lognormal(0, 0.15)
            squares = (
                process.square_arrivals * np.exp(spread**2) * error**2 * rng.lognormal(0, 0.3 * spread, shape.users)
            )
            self.statistics = replace(self.statistics, process=None, arrivals=bits * error, square_arrivals=squares)

    def draw(self, rng: np.random.Generator, endings: int) -> Slots:
        downlink, uplink_gain, arrivals = draw_with_endings(self._process, self.statistics, rng, _PLAYS, endings)
        return downlink, uplink_gain, arrivals * self._heavy.factors(rng, arrivals.shape) if self._heavy else arrivals


def _waste(system: System, episodes: Slots, cost: float) -> float:
    """The share of a mean cost that lies above the episodes' mean optimum."""
    slots = system.num_slots
    if episodes[2].shape[1] > slots or not cost > 0:  # Several endings make a tree, where foresight is worth much.
        return _USUAL_WASTE
    chain = np.arange(-1, slots - 1), np.ones(slots)
    trees = (unchecked_tree(system, *chain, *episode) for episode in zip(*episodes, strict=True))
    try:
        return max(1 - float(np.mean([solve_loosely(tree, tolerance=1e-2).cost for tree in trees])) / cost, 0.0)
    except SolverError:
        return _USUAL_WASTE


class GeneratedScenarios:
    """Several thousand scenarios, fixed by ``seed``. A minibatch holds new episodes of those that have one shape."""

    def __init__(self, seed: int, shares_time: bool = False) -> None:
        self._seed, self.shares_time = seed, shares_time
        self._groups: dict[int, list[_ScenarioSampler]] = {}
        self._emphases: dict[int, np.ndarray] = {}

    def draw(self, rng: np.random.Generator, settings: NeuralSettings) -> Minibatch:
        self._last = number = int(rng.integers(_SHAPES))
        if number not in self._groups:
            own = np.random.default_rng([self._seed, number])
            shape = draw_shape(own, self.shares_time)
            # Shapes take about the same time, with ``batch_slots`` counted for six users.
            count = np.clip(6 * settings.batch_slots // (_PLAYS * shape.slots * shape.users), 4, _MOST_SCENARIOS)
            self._groups[number] = [_ScenarioSampler(own, shape) for _ in range(count)]
        samplers = self._groups[number]
        endings = max(count_endings(sampler.statistics, settings) for sampler in samplers)
        parts = zip(*(sampler.draw(rng, endings) for sampler in samplers), strict=True)
        downlink, uplink_gain, arrivals = map(np.concatenate, parts)
        return Minibatch([sampler.statistics for sampler in samplers], (downlink, uplink_gain, arrivals))

    def emphasis(self, minibatch: Minibatch, costs: np.ndarray) -> np.ndarray:
        """More where little of the cost can be avoided, as those scenarios have weak gradients. It is measured once."""
        if self._last not in self._emphases:
            own = zip(*(np.split(part, len(costs)) for part in minibatch.episodes), strict=True)
            waste = np.array([*map(_waste, (one.system for one in minibatch.statistics), own, costs)])
            self._emphases[self._last] = (_USUAL_WASTE + _LEAST_WASTE) / (waste + _LEAST_WASTE)
        return self._emphases[self._last]
