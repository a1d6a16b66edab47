"""The benchmark protocol as data: which episodes, their certified optima, and their floors."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from wpmec_agents import load_agent
from wpmec_gym import Instance, WpmecError, load_scenario
from wpmec_gym.files import ArrayFile, read_document, write_arrays, write_text
from wpmec_gym.scenarios import ScenarioSource, draw_from
from wpmec_oracles import Floor, evaluate, solve
from wpmec_oracles.sampling import stream

DATA = Path(__file__).parent / "data"
FORMAT_VERSION = 1
_ROUNDING = 1e-9  # Platforms differ by about 1e-15, and any redrawn number by far more than this.


class SuiteDrift(WpmecError):
    """This installation does not draw the episodes that the suite froze."""


@dataclass(frozen=True, eq=False)
class Track:
    """One scenario of the suite."""

    scenario: str
    version: int
    optimum: np.ndarray  # J: (episodes,)
    lower_bound: np.ndarray  # J: (episodes,)
    fingerprints: np.ndarray  # (episodes, 5)
    floor: Floor
    scatter: float  # a near-optimal policy's log of energy over optimum varies by this over √episodes

    def instances(self, indices: Iterable[int]) -> Iterator[Instance]:
        """The test episodes, drawn anew and checked against their fingerprints."""
        source = ScenarioSource(load_scenario(self.scenario))
        for index in indices:
            instance = draw_from(source, stream("suite", self.version, index))
            if not np.allclose(fingerprint(instance), self.fingerprints[index], rtol=0, atol=_ROUNDING):
                raise SuiteDrift(
                    f"episode {index} of {self.scenario} is not the one that suite version {self.version} froze. "
                    f"NumPy {np.__version__} or a changed wpmec-gym draws other numbers, so scores would not compare: "
                    f"install the NumPy release named in {DATA / 'suite-v1.json'}"
                )
            yield instance


@dataclass(frozen=True, eq=False)
class Suite:
    version: int
    tracks: dict[str, Track]


def fingerprint(instance: Instance) -> np.ndarray:
    """Weighted sums that any change of an entry, of their order or of their scale moves, but rounding does not."""
    constants = np.log(np.concatenate([np.ravel(value) for value in instance.system.constants().values()]))
    sums = []
    for values in (instance.downlink.real, instance.downlink.imag, instance.uplink_gain, instance.arrivals, constants):
        flat = values.ravel()
        scale = np.abs(flat).mean() or 1.0
        sums.append(np.log(scale) + (flat / scale) @ (1.5 + np.sin(np.arange(flat.size))) / np.sqrt(flat.size))
    return np.array(sums)


def _scatter(scenario: str) -> float:
    report = evaluate(load_agent("neural", scenario), scenario, 1000, split="validation")
    return float(np.std(report.costs / report.cost - report.optimal_costs / report.optimal_cost))


def make_suite(version: int, episodes: Mapping[str, int], floors: Mapping[str, Floor]) -> Suite:
    """Draw and solve a suite's episodes."""
    tracks = {}
    for name, count in episodes.items():
        draw = partial(draw_from, ScenarioSource(load_scenario(name)))
        rows = []
        for index in range(count):
            instance = draw(stream("suite", version, index))
            solution = solve(instance)
            rows.append([solution.cost, solution.lower_bound, *fingerprint(instance)])
        table = np.array(rows)
        tracks[name] = Track(name, version, table[:, 0], table[:, 1], table[:, 2:], floors[name], _scatter(name))
    return Suite(version, tracks)


_ARRAYS = ("optimum", "lower_bound", "fingerprints")


def save_suite(suite: Suite, folder: Path = DATA) -> None:
    arrays = {f"{name}.{key}": getattr(track, key) for name, track in suite.tracks.items() for key in _ARRAYS}
    write_arrays(folder / f"suite-v{suite.version}.npz", arrays | {"format_version": FORMAT_VERSION})
    tracks = {
        name: {"episodes": len(track.optimum), "scatter": track.scatter, "floor": asdict(track.floor)}
        for name, track in suite.tracks.items()
    }
    document = {"format_version": FORMAT_VERSION, "numpy": np.__version__, "scenarios": tracks}
    write_text(folder / f"suite-v{suite.version}.json", json.dumps(document, indent=1) + "\n")


@cache
def load_suite(version: int = 1, folder: Path = DATA) -> Suite:
    document, file = (
        read_document(folder / f"suite-v{version}.json", FORMAT_VERSION),
        ArrayFile(folder / f"suite-v{version}.npz"),
    )
    tracks = {}
    for name, track in document["scenarios"].items():
        optimum, lower_bound, fingerprints = file.load(*(f"{name}.{key}" for key in _ARRAYS)).values()
        tracks[name] = Track(
            name, version, optimum, lower_bound, fingerprints, Floor(**track["floor"]), track["scatter"]
        )
    return Suite(version, tracks)
