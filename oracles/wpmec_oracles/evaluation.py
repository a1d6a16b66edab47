"""Scoring an agent against the offline optimum."""

import json
import math
import os
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from wpmec_gym import InputError, Instance, Scenario, load_instance, load_scenario
from wpmec_gym.errors import check_choice, check_integer
from wpmec_gym.files.atomic import PathLike, write_text
from wpmec_gym.sources import ScenarioSource, draw_from
from wpmec_oracles import gaps
from wpmec_oracles.floor import Floor, known_floor
from wpmec_oracles.parallel import parallel_map
from wpmec_oracles.playing import make_env, play
from wpmec_oracles.solvers import solve
from wpmec_oracles.streams import stream

FORMAT_VERSION = 1
MAX_EPISODES = 10_000_000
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


def _score(
    agent: Any, subject: Scenario | Instance, modes: dict[str, str], name: str, seed: int, indices: range
) -> list:
    source, rows = ScenarioSource(subject) if isinstance(subject, Scenario) else None, []
    env = make_env(agent, subject, **modes) if source else make_env(agent, None, subject, **modes)
    for index in indices:
        instance: Any = draw_from(source, stream(name, seed, index)) if source else subject
        episode = play(agent, env, instance, stream("agent", seed, index))
        rows.append((episode.beam_energy, episode.server_energy, solve(instance).energy, episode.seconds))
    return rows


def evaluate(
    agent: Any,
    scenario: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    instance: Instance | str | os.PathLike[str] | None = None,
    split: str = "test",
    jobs: int | None = 1,
    cluster: str | None = None,
    progress: bool = False,
    **modes: str,
) -> Report:
    """Play ``episodes`` (500 by default) of a scenario, or one ``instance``, and compare with the optimum.

    ``agent`` is a function of the observation, anything with Stable-Baselines3's ``predict``, or a
    ``Controller``. A function that works in SI units needs ``observation_mode`` or ``action_mode="physical"``.
    The episodes depend only on the scenario, ``seed`` and ``split``. Tune on ``split="validation"``: those
    episodes are others, and on traces they come from the training range.
    ``jobs=None`` sends copies of the agent to every core, and ``cluster`` to a Dask scheduler's workers.
    """
    check_choice("split", split, ("test", "validation"))
    for key in modes:
        check_choice("keyword", key, ("action_mode", "observation_mode"))
    if isinstance(scenario, Instance) and instance is None:
        scenario, instance = None, scenario
    if (scenario is None) == (instance is None):
        raise InputError("give either a scenario or an instance")
    subject: Scenario | Instance
    if instance is None:
        subject = load_scenario(scenario, split="test" if split == "test" else "train")
        floor, slots, default = known_floor(subject), subject.num_slots, 500
    else:
        subject = instance if isinstance(instance, Instance) else load_instance(instance)
        floor, slots, default = None, subject.system.num_slots, 1
    count = check_integer("episodes", default if episodes is None else episodes, 1, MAX_EPISODES)
    task = partial(_score, agent, subject, modes, "evaluation" if split == "test" else "validation", seed)
    results = parallel_map(task, chunks(range(count), slots), jobs, cluster, "Evaluating" if progress else None)
    beam, server, optimum, seconds = np.array([row for rows in results for row in rows]).T
    return Report(beam, server, optimum, float(np.median(seconds)) / slots, floor)


def chunks(indices: range, slots: int) -> list[range]:
    """Runs of episodes that are worth a task each."""
    size = max(250 // slots, 1)
    return [indices[start : start + size] for start in range(0, len(indices), size)]
