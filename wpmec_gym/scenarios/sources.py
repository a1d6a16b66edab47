"""Where episodes come from: a scenario's process, its traces or its own models, or one replayed instance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from wpmec_gym.checks.errors import InputError, check_integer, unknown
from wpmec_gym.files.storage import load_instance
from wpmec_gym.model.instance import Instance, check_slots
from wpmec_gym.model.system import System
from wpmec_gym.scenarios import windows
from wpmec_gym.scenarios.catalog import load_scenario
from wpmec_gym.scenarios.process import Process, Slots, empty_slots
from wpmec_gym.scenarios.scenario import ENVIRONMENT_KEYWORDS, SYSTEM_FIELDS, Scenario, in_linear_units
from wpmec_gym.scenarios.statistics import Statistics, first_slot_statistics

_CALIBRATION_SLOTS = 2000  # Drawn from a user's model, under a fixed seed, to find its means.
_FAMILY_POINTS = 4096


class Source(Protocol):
    statistics: Statistics

    def draw(self, generators: Sequence[np.random.Generator], rows: np.ndarray, out: Slots) -> None:
        """Draw one episode from each generator into the given rows of ``out``."""


def _process_means(process: Process) -> dict[str, np.ndarray]:
    gains = dict.fromkeys(("downlink_gain", "uplink_gain"), process.mean_gain)
    return gains | {"arrivals": process.mean_arrivals, "square_arrivals": process.square_arrivals}


def _family_means(scenario: Scenario) -> dict[str, np.ndarray]:
    """The means over all that ``randomize`` can draw, from points that fill its ranges evenly."""
    from scipy.stats import qmc  # Slow to import.

    ranges, one_antenna = scenario.randomize, scenario.model_copy(update={"num_antennas": 1})
    points = qmc.Sobol(len(ranges), scramble=False).random(_FAMILY_POINTS) + 0.5 / _FAMILY_POINTS
    uniform = points.repeat([np.size(pairs) // 2 for pairs in ranges.values()], axis=1)  # No mean mixes two users.
    means = _process_means(one_antenna.process(**ranges.pick(uniform)))
    scales = dict.fromkeys(("downlink_gain", "uplink_gain"), scenario.num_antennas)
    shape = _FAMILY_POINTS, scenario.num_users
    return {name: scales.get(name, 1) * np.broadcast_to(mean, shape).mean(axis=0) for name, mean in means.items()}


class ScenarioSource:
    """Draws from the built-in process, then overwrites the parts that a trace or a user's model supplies."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._process, system = scenario, scenario.process(), scenario.system()
        self._shape = system.num_slots, system.num_users, system.num_antennas
        self._last_slot_arrivals = scenario.last_slot_arrivals
        self._channels, self._arrivals = scenario.channel_model, scenario.arrival_model
        means: dict[str, Any] = _family_means(scenario) if scenario.randomize else _process_means(self._process)
        if self._channels or self._arrivals:
            means |= self._model_means()
        if scenario.channel_trace:
            self._channels = channels = windows.ChannelWindows(scenario, scenario.channel_trace)
            means |= channels.training_means
        if scenario.arrival_trace:
            self._arrivals = tasks = windows.ArrivalWindows(scenario, scenario.arrival_trace)
            means |= tasks.training_means
        process = None if self._channels or self._arrivals or scenario.randomize else self._process
        self.statistics = Statistics(system, **means, last_slot_arrivals=scenario.last_slot_arrivals, process=process)

    def draw(self, generators: Sequence[np.random.Generator], rows: np.ndarray, out: Slots) -> None:
        self._draw_all_slots(generators, rows, out)
        if not self._last_slot_arrivals:
            out[2][rows, -1] = 0.0

    def _draw_all_slots(self, generators: Sequence[np.random.Generator], rows: np.ndarray, out: Slots) -> None:
        process, noise = self._process, self._process.draw_noise(generators, self._shape[0])
        if ranges := self.scenario.randomize:  # After the noise, so that a seed's fading is the same under any ranges.
            process = self.scenario.process(**ranges.pick(np.array([one.random(ranges.size) for one in generators])))
        process.write_episodes(*noise, rows, out)
        if not (self._channels or self._arrivals):
            return
        for generator, row in zip(generators, rows, strict=True):
            channels = self._channels(generator, *self._shape) if self._channels else (out[0][row], out[1][row])
            if not isinstance(channels, tuple | list) or len(channels) != 2:
                raise InputError("channel_model must return the pair (downlink, uplink_gain)")
            if np.shape(channels[0]) != self._shape:
                raise InputError(f"channel_model's downlink has shape {np.shape(channels[0])}, not {self._shape}")
            arrivals = self._arrivals(generator, *self._shape[:2]) if self._arrivals else out[2][row]
            out[0][row], out[1][row], out[2][row] = check_slots(channels[0], channels[1], arrivals)

    def _model_means(self) -> dict[str, np.ndarray]:
        count = max(_CALIBRATION_SLOTS // self._shape[0], 2)
        downlink, uplink_gain, arrivals = sample = empty_slots(count, *self._shape)
        self._draw_all_slots([np.random.Generator(np.random.SFC64(0))] * count, np.arange(count), sample)
        means = {"arrivals": arrivals, "square_arrivals": arrivals**2} if self._arrivals else {}
        if self._channels:
            means |= {"downlink_gain": (np.abs(downlink) ** 2).sum(axis=-1), "uplink_gain": uplink_gain}
        return {name: values.mean(axis=(0, 1)) for name, values in means.items()}


class ReplaySource:
    """Always the same instance. Scales come from ``scenario`` if there is one, else from the first slot."""

    def __init__(self, instance: Instance, scenario: Scenario | None = None) -> None:
        self._instance = instance
        if scenario is None:
            self.statistics = first_slot_statistics(instance)
        elif scenario.num_users != instance.system.num_users:
            raise InputError(f"the instance has {instance.system.num_users} users, the scenario {scenario.num_users}")
        else:
            self.statistics = replace(ScenarioSource(scenario).statistics, system=instance.system, process=None)

    def draw(self, generators: Sequence[np.random.Generator], rows: np.ndarray, out: Slots) -> None:
        out[0][rows], out[1][rows] = self._instance.downlink, self._instance.uplink_gain
        out[2][rows] = self._instance.arrivals


def assumed_statistics(assumed: Any, system: System) -> Statistics:
    """What an agent knows that takes its scenario to be ``assumed``, while it plays the real ``system``."""
    try:
        statistics = ScenarioSource(load_scenario(assumed)).statistics
    except InputError as error:
        raise InputError(f"assumed_scenario: {error}") from None
    for name in ("num_users", "num_antennas"):
        if (theirs := getattr(statistics.system, name)) != getattr(system, name):
            raise InputError(f"assumed_scenario has {name} = {theirs}, but the episodes have {getattr(system, name)}")
    return replace(statistics, system=system, assumed_system=statistics.system)


def open_source(scenario: Any, instance: Any, fields: dict[str, Any], assumed: Any = None) -> Source:
    """The source for an environment's arguments."""
    if instance is None and scenario is None:
        raise InputError('give a scenario, or an instance to replay, such as instance="case.npz"')
    source: Source
    if instance is None:
        source = ScenarioSource(load_scenario(scenario, **fields))
    else:
        _refuse_in_replay(fields)
        loaded = instance if isinstance(instance, Instance) else load_instance(instance)
        source = ReplaySource(loaded, None if scenario is None or assumed is not None else load_scenario(scenario))
    if assumed is not None:
        source.statistics = assumed_statistics(assumed, source.statistics.system)
    return source


def change_source(source: Source, fields: dict[str, Any]) -> Source:
    """A source of other episodes of the same system, which keeps the statistics of ``source``."""
    for key in fields:
        if key in (*ENVIRONMENT_KEYWORDS, "scenario", "instance"):
            raise InputError(f"set_fields cannot change {key}, which is no field of a scenario: make a new environment")
    if not isinstance(source, ScenarioSource):
        _refuse_in_replay(fields)
        return source
    for key, value in in_linear_units(fields).items():
        if key in SYSTEM_FIELDS and not np.array_equal(value, getattr(source.scenario, key)):
            raise InputError(
                f"set_fields cannot change {key}, as an environment's sizes, constants and limits are fixed: "
                "make a new one, which keeps these scales if this scenario is its assumed_scenario"
            )
    changed = ScenarioSource(source.scenario.replace(**fields))
    changed.statistics = source.statistics
    return changed


def _refuse_in_replay(fields: dict[str, Any]) -> None:
    for key in fields:
        if key in Scenario.known_keys():
            raise InputError(f"{key} cannot be set when an instance is replayed: the instance fixes it")
        raise unknown("keyword", key, ["instance", "scenario", *Scenario.known_keys()])


def draw_from(source: Source, generator: np.random.Generator) -> Instance:
    system = source.statistics.system
    out = empty_slots(1, system.num_slots, system.num_users, system.num_antennas)
    source.draw([generator], np.zeros(1, np.int64), out)
    return Instance(out[0][0], out[1][0], out[2][0], **system.constants())


def draw_instance(scenario: Any = "paper", seed: int | np.random.Generator | None = None, **fields: Any) -> Instance:
    """The episode that an environment of this scenario plays after ``reset(seed=seed)``."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_integer("seed", seed, 0)
    return draw_from(ScenarioSource(load_scenario(scenario, **fields)), np.random.default_rng(seed))
