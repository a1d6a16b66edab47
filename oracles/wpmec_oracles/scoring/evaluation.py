"""Scoring an agent against the offline optimum."""

import json
import math
import os
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from wpmec_gym import InputError, Instance, Scenario, System
from wpmec_gym.checks import check_integer
from wpmec_gym.files import PathLike, write_text
from wpmec_gym.scenarios import ScenarioSource
from wpmec_oracles.floor.estimate import Floor, known_floor
from wpmec_oracles.playing.episodes import play, play_batch
from wpmec_oracles.playing.setups import Setup
from wpmec_oracles.sampling import gaps
from wpmec_oracles.sampling.drawing import draw_many
from wpmec_oracles.sampling.streams import stream
from wpmec_oracles.scoring.optima import Optimum, known_optima, optimum_of, remember
from wpmec_oracles.scoring.subjects import prepare, system_of
from wpmec_oracles.workers.parallel import parallel_map

FORMAT_VERSION = 1
MAX_EPISODES = 10_000_000
_TIMED_EPISODES = 3  # Played alone also by an agent that takes batches, for the time of a single decision.
_BATCH_EPISODES, _BATCH_NUMBERS = 512, 2**20
_PER_EPISODE = ("beam_energies", "server_energies", "optimal_energies")


@dataclass(frozen=True, eq=False)
class Report:
    """An agent's score. Energies are in joules, means are per episode, and gaps are fractions."""

    beam_energies: np.ndarray  # (episodes,)
    server_energies: np.ndarray  # (episodes,)
    optimal_energies: np.ndarray  # (episodes,)
    decision_time: float  # seconds a slot in the median episode, which leaves out compiling and loading
    floor: Floor | None = None  # for a built-in scenario

    @property
    def episodes(self) -> int:
        return len(self.optimal_energies)

    @property
    def energies(self) -> np.ndarray:
        return self.beam_energies + self.server_energies

    @property
    def gaps(self) -> np.ndarray:
        """Each episode's own gap."""
        return gaps.excess(self.energies, self.optimal_energies)

    @property
    def gap(self) -> float:
        """Total energy over total optimal energy, minus one."""
        return gaps.gap(self.energies, self.optimal_energies)

    @cached_property
    def gap_ci(self) -> tuple[float, float]:
        """The 95% percentile bootstrap interval, over episodes."""
        return gaps.gap_interval(self.energies, self.optimal_energies)

    @property
    def median_gap(self) -> float:
        return float(np.median(self.gaps))

    @property
    def worst_gap(self) -> float:
        """The mean gap of the worst 5% of the episodes."""
        return float(np.sort(self.gaps)[-math.ceil(self.episodes / 20) :].mean())

    @property
    def energy(self) -> float:
        return float(self.energies.mean())

    @property
    def beam_energy(self) -> float:
        return float(self.beam_energies.mean())

    @property
    def server_energy(self) -> float:
        return float(self.server_energies.mean())

    @property
    def optimal_energy(self) -> float:
        return float(self.optimal_energies.mean())

    def difference(self, other: "Report") -> tuple[float, tuple[float, float]]:
        """This gap minus another agent's on the same episodes, with a paired 95% interval."""
        optimum = self.optimal_energies
        if other.episodes != self.episodes or not np.allclose(optimum, other.optimal_energies, rtol=1e-5, atol=0):
            raise InputError("the two reports are not on the same episodes: use one scenario, seed and count")
        paired = gaps.resampled_gaps(self.energies, optimum) - gaps.resampled_gaps(other.energies, optimum)
        return self.gap - other.gap, gaps.interval(paired)

    def summary(self) -> dict[str, Any]:
        """The headline numbers, fit for JSON: an infinite gap, over a zero optimum, is None."""
        names = ["episodes", "gap", "gap_ci", "median_gap", "worst_gap", "energy", "beam_energy", "server_energy"]
        values = {name: getattr(self, name) for name in [*names, "optimal_energy", "decision_time"]}
        values |= {name: self.floor and getattr(self.floor, name) for name in ("floor", "floor_ci")}
        return json.loads(json.dumps(values), parse_constant=lambda _: None)

    def save(self, path: PathLike, **context: Any) -> None:
        """Write the summary and the per-episode energies as JSON."""
        arrays = {name: getattr(self, name).tolist() for name in ("energies", *_PER_EPISODE)}
        write_text(path, json.dumps({"format_version": FORMAT_VERSION, **context, **self.summary(), **arrays}) + "\n")


def _instances(
    subject: Scenario | Instance, system: System, name: str, seed: int, indices: list[int]
) -> list[Instance]:
    if isinstance(subject, Instance):
        return [subject] * len(indices)
    return draw_many(ScenarioSource(subject), [stream(name, seed, index) for index in indices], system)


def _score(
    agent: Any, subject: Scenario | Instance, setup: Setup, name: str, seed: int, known: dict[int, Optimum | None]
) -> list[tuple[tuple[float, ...], Optimum]]:
    """Play the episodes whose indices are the keys of ``known``."""
    indices = list(known)
    alone = sum(index < _TIMED_EPISODES or not setup.batched for index in indices)
    instances, episodes = [], []
    if alone:
        env = setup.env()
        instances += _instances(subject, env.statistics.system, name, seed, indices[:alone])
        for index, instance in zip(indices, instances, strict=False):
            episodes.append(play(agent, env, instance, stream("agent", seed, index), setup.stack))
    if rest := indices[alone:]:
        envs = setup.vector_env(len(rest))
        instances += _instances(subject, envs.statistics.system, name, seed, rest)
        episodes += play_batch(agent, envs, instances[alone:], stream("agent", seed, rest[0]), setup.stack)
    optima = map(optimum_of, instances, known.values())
    return [((e.beam_energy, e.server_energy, e.seconds), optimum) for e, optimum in zip(episodes, optima, strict=True)]


def evaluate(
    agent: Any,
    scenario: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    instance: Instance | str | os.PathLike[str] | None = None,
    split: str = "test",
    version: int | None = None,
    wrappers: Any = None,
    jobs: int | None = 1,
    cluster: str | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Report:
    """Play ``episodes`` (500 by default) of a scenario, or one ``instance``, and compare with the optimum.

    ``agent`` is a function of the observation, anything with Stable-Baselines3's ``predict``, or a ``Controller``.
    ``scenario`` is a name, a Gymnasium id, a TOML file or a ``Scenario``. ``keywords`` are the environment's: any
    field of the scenario, and ``observation_mode`` or ``action_mode="physical"`` for a function in SI units.

    The agent is played in the ``version`` of the environment, and through the ``wrappers``, that it was trained
    with. A live SB3 model shows both. Otherwise the version comes from the id or the agent's observation space, or
    is 0, and ``wrappers`` is the training environment, or a list of functions that each wrap an environment.

    The episodes depend only on the scenario, ``seed`` and ``split``. Tune on ``split="validation"``: those
    episodes are others, and on traces they come from the training range.
    ``jobs=None`` sends copies of the agent to every core, and ``cluster`` to a Dask scheduler's workers.
    """
    keywords |= {"instance": instance, "split": split, "version": version, "wrappers": wrappers}
    subject, setup = prepare(agent, scenario, **keywords)
    floor, default = (known_floor(subject), 500) if isinstance(subject, Scenario) else (None, 1)
    count = check_integer("episodes", default if episodes is None else episodes, 1, MAX_EPISODES)
    name, system = "evaluation" if split == "test" else "validation", system_of(subject)
    known = known_optima(repr(subject) if isinstance(subject, Scenario) else "", name, check_integer("seed", seed, 0))
    parts = _batches(range(count), system) if setup.batched else chunks(range(count), system.num_slots)
    task, items = (
        partial(_score, agent, subject, setup, name, seed),
        [{i: known.get(i) for i in part} for part in parts],
    )
    rows: list[tuple[float, ...]] = []
    for results in parallel_map(task, items, jobs, cluster, "Evaluating" if progress else None):
        for played, optimum in results:
            remember(known, len(rows), optimum)
            rows.append((*played, optimum.energy))
    beam, server, seconds, optima = np.array(rows).T
    return Report(beam, server, optima, float(np.nanmedian(seconds)) / system.num_slots, floor)


def _runs(indices: range, size: int) -> list[range]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def chunks(indices: range, slots: int) -> list[range]:
    """Runs of episodes that are worth a task each."""
    return _runs(indices, max(250 // slots, 1))


def _batches(indices: range, system: System) -> list[range]:
    """Runs that are long enough to spread the cost of calling an agent, and small in memory."""
    numbers = system.num_slots * system.num_antennas * (3 * system.num_users + system.num_antennas)
    return _runs(indices, min(max(_BATCH_NUMBERS // numbers, 1), _BATCH_EPISODES))
