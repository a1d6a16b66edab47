"""An entry: one JSON file with the cost of each of an agent's runs on every episode of the suite."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from wpmec_agents.registry import AGENTS, LEARNED
from wpmec_bench.leaderboard.suite import VERSIONS, shipped_entries
from wpmec_bench.runs import check_runs
from wpmec_gym import InputError
from wpmec_gym.checks import Settings, check_choice, check_integer
from wpmec_gym.files import PathLike, naming, read_document, write_text

FORMAT_VERSION = 3
DECISIONS_VERSION = 1
SUFFIX = ".entry.json"
_SAME = 1e-3  # A network in single precision repeats a cost this well on another processor.
Amount = Annotated[float, Field(ge=0, le=1e300, strict=True)]


class Training(Settings):
    """What the author declares. Nothing checks it."""

    seconds: Amount | None = None
    steps: int | None = Field(default=None, ge=0)
    seeds: list[int] | None = None


class Result(Settings):
    energies: list[Amount | None]  # joules, in the suite's order; None where the agent failed
    failures: dict[int, str] = Field(default_factory=dict)  # the first few errors, by episode
    decision_time: Amount  # seconds a slot in the median episode
    played: dict[str, Any] = Field(default_factory=dict)  # as in a ``Report``; before format 3 it is empty


class Entry(Settings):
    format_version: int = FORMAT_VERSION
    suite_version: int
    name: str = Field(min_length=1, max_length=200)
    agent: str
    settings: dict[str, Any] = Field(default_factory=dict)
    env_version: int | None = Field(default=None, ge=0)  # if the author chose it, and not the agent
    wrappers: list[str] | None = None  # the names of those that the author passed; they are never imported
    command: str
    versions: dict[str, str]
    machine: str
    training: Training = Field(default_factory=Training)
    learned: bool | None = None  # whether it came from training; before format 3 that is not said
    decisions: bool = False  # whether the file that ``decisions_path`` names belongs to this entry
    results: dict[str, Result] = Field(default_factory=dict)  # by scenario, of an entry without runs
    runs: dict[str, dict[str, Result]] = Field(default_factory=dict)  # by run, then by scenario

    @field_validator("name")
    @classmethod
    def _one_line(cls, name: str) -> str:
        if not name.isprintable() or not name.strip():
            raise InputError(f"name must be printable text on one line, got {name!r}")
        return name

    @model_validator(mode="after")
    def _whole_runs(self) -> Self:
        check_runs(self.runs)
        if self.results and self.runs:
            raise InputError("an entry has results or runs, not both")
        if len({frozenset(results) for results in self.runs.values()}) > 1:
            raise InputError("runs must all cover the same scenarios")
        return self

    @property
    def by_scenario(self) -> dict[str, dict[str, Result]]:
        """The results by scenario, then by run. Without runs, the one run's name is empty."""
        runs = self.runs or {"": self.results}
        return {name: {run: results[name] for run, results in runs.items()} for name in next(iter(runs.values()))}

    @property
    def is_learned(self) -> bool:
        return counts_as_learned(self.agent) if self.learned is None else self.learned


def counts_as_learned(agent: str) -> bool:
    """Where the author does not say, all do but the built-in baselines and controllers."""
    return agent in LEARNED or agent not in AGENTS


def part_name(scenario: str, run: str) -> str:
    """What one run on one scenario is stored under, among the decisions and while it is unfinished."""
    return f"{scenario}.{run}" if run else scenario


def decisions_path(entry: Path) -> Path:
    return entry.with_name(entry.name.removesuffix(SUFFIX) + ".decisions.npz")


def read_entry(path: PathLike) -> Entry:
    document = read_document(Path(path), FORMAT_VERSION)
    with naming(path):
        if "suite_version" not in document:
            raise InputError("this is not a leaderboard entry: it has no suite_version")
        if "extends" in document:
            own = _first_run(document)
            merged = _shipped_results(document.pop("extends"), document.get("name")) | own
            own.clear()
            own.update(merged)
        return Entry(**document)


def _first_run(document: dict[str, Any]) -> dict[str, Any]:
    runs = document.get("runs")
    results = next(iter(runs.values())) if isinstance(runs, dict) and runs else document.get("results")
    if not isinstance(results, dict):
        raise InputError("an entry that extends another needs results or runs")
    return results


def _shipped_results(version: Any, name: Any) -> dict[str, Result]:
    check_choice("name of an entry that extends another", name, AGENTS)
    folder = shipped_entries(check_integer("extends", version, 1, VERSIONS[-1]))
    return {key: next(iter(runs.values())) for key, runs in read_entry(folder / f"{name}{SUFFIX}").by_scenario.items()}


def write_entry(entry: Entry, path: Path, extends: int | None = None) -> None:
    """With ``extends``, a built-in agent's first run leaves out what its entry for that suite holds already."""
    document = entry.model_dump(mode="json", exclude={"results" if entry.runs else "runs"})
    document["format_version"] = FORMAT_VERSION
    if extends:
        own, document["extends"] = _first_run(document), extends
        for key, earlier in _shipped_results(extends, entry.name).items():
            if key in own and np.allclose(own[key]["energies"], np.array(earlier.energies), _SAME, 0):
                del own[key]
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def find_entries(paths: Iterable[PathLike]) -> list[Path]:
    """The files among ``paths``, and the entries in the folders among them, each once."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        files = sorted(path.glob(f"*{SUFFIX}")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no file that ends in {SUFFIX}")
        found |= {file.resolve(): file for file in files}
    return list(found.values())
