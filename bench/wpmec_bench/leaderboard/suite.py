"""The benchmark protocol as data: which episodes, their certified optima, their floors, and their calibration."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_bench.leaderboard.calibration import CONTROLS, Calibration
from wpmec_gym import InputError, Instance, WpmecError, load_scenario
from wpmec_gym.checks import check_integer
from wpmec_gym.files import ArrayFile, read_document, write_arrays, write_text
from wpmec_gym.scenarios import ScenarioSource, draw_from
from wpmec_oracles import Floor
from wpmec_oracles.sampling import stream

DATA = Path(__file__).parent / "data"
VERSIONS = 1, 2, 3
FORMAT_VERSION = 3  # A suite that extends no other is written as version 2, and without calibration as 1.
_STREAM_SEED = 1  # Of every version, so that a later suite begins with the episodes of an earlier one.
_ROUNDING = 1e-9  # Platforms differ by about 1e-15, and any redrawn number by far more than this.
_ARRAYS = ("optimum", "lower_bound", "fingerprints")
_CALIBRATION_ARRAYS = ("costs", "means", "covariance")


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
    scatter: float  # a near-optimal policy's log of cost over optimum varies by this over √episodes
    calibration: Calibration | None = None

    def instances(self, indices: Iterable[int]) -> Iterator[Instance]:
        """The test episodes, drawn anew and checked against their fingerprints."""
        source = ScenarioSource(load_scenario(self.scenario))
        for index in indices:
            instance = draw_episode(source, index)
            if not np.allclose(fingerprint(instance), self.fingerprints[index], rtol=0, atol=_ROUNDING):
                raise SuiteDrift(
                    f"episode {index} of {self.scenario} is not the one that suite version {self.version} froze. "
                    f"NumPy {np.__version__} or a changed wpmec-gym draws other numbers, so scores would not compare: "
                    f"install the NumPy release named in {DATA / f'suite-v{self.version}.json'}"
                )
            yield instance


@dataclass(frozen=True, eq=False)
class Suite:
    version: int
    tracks: dict[str, Track]

    @property
    def calibrated(self) -> bool:
        return all(track.calibration for track in self.tracks.values())


def draw_episode(source: ScenarioSource, index: int) -> Instance:
    return draw_from(source, stream("suite", _STREAM_SEED, index))


def fingerprint(instance: Instance) -> np.ndarray:
    """Weighted sums that any change of an entry, of their order or of their scale moves, but rounding does not."""
    constants = np.log(np.concatenate([np.ravel(value) for value in instance.system.constants().values()]))
    sums = []
    for values in (instance.downlink.real, instance.downlink.imag, instance.uplink_gain, instance.arrivals, constants):
        flat = values.ravel()
        scale = np.abs(flat).mean() or 1.0
        sums.append(np.log(scale) + (flat / scale) @ (1.5 + np.sin(np.arange(flat.size))) / np.sqrt(flat.size))
    return np.array(sums)


def shipped_entries(version: int) -> Path:
    """The folder of the built-in agents' entries."""
    return DATA / f"suite-{version}"


def save_suite(suite: Suite, folder: Path = DATA, extends: int | None = None) -> None:
    """With ``extends``, the suite is read back with that released version's scenarios before its own."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION if extends else 1 + suite.calibrated}
    document: dict[str, Any] = arrays | {"numpy": np.__version__, "extends": extends, "scenarios": {}}
    for name, track in suite.tracks.items():
        arrays |= {f"{name}.{key}": getattr(track, key) for key in _ARRAYS}
        facts = {"episodes": len(track.optimum), "scatter": track.scatter, "floor": asdict(track.floor)}
        if track.calibration:
            arrays |= {f"{name}.{key}": getattr(track.calibration, key) for key in _CALIBRATION_ARRAYS}
            facts |= {"controls": CONTROLS, "fresh_episodes": track.calibration.fresh_episodes}
        document["scenarios"][name] = facts
    write_arrays(folder / f"suite-v{suite.version}.npz", arrays)
    write_text(folder / f"suite-v{suite.version}.json", json.dumps(document, indent=1) + "\n")


@cache
def load_suite(version: int = VERSIONS[-1], folder: Path = DATA) -> Suite:
    document = read_document(folder / f"suite-v{version}.json", FORMAT_VERSION)
    file = ArrayFile(folder / f"suite-v{version}.npz")
    earlier = load_suite(document["extends"]).tracks if document.get("extends") else {}
    tracks = {name: replace(track, version=version) for name, track in earlier.items()}
    for name, facts in document["scenarios"].items():
        optimum, lower_bound, fingerprints = file.load(*(f"{name}.{key}" for key in _ARRAYS)).values()
        floor, calibration = Floor(**facts["floor"]), None
        if "fresh_episodes" in facts:
            costs, means, covariance = file.load(*(f"{name}.{key}" for key in _CALIBRATION_ARRAYS)).values()
            calibration = Calibration(costs, means, covariance, facts["fresh_episodes"])
        tracks[name] = Track(name, version, optimum, lower_bound, fingerprints, floor, facts["scatter"], calibration)
    return Suite(version, tracks)


def find_suite(suite: Suite | int | None, wanted: int = VERSIONS[-1]) -> Suite:
    """The suite that a user chose. Without a choice it is version ``wanted`` if that ships, and else the newest."""
    if isinstance(suite, Suite):
        return suite
    if suite is None:
        return load_suite(wanted if wanted in VERSIONS else VERSIONS[-1])
    if check_integer("suite", suite, 0) not in VERSIONS:
        raise InputError(f"suite must be from 1 to {VERSIONS[-1]}, got {suite}")
    return load_suite(int(suite))
