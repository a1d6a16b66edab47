"""An entry: one JSON file with an agent's energy on every episode of the suite."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from wpmec_gym import InputError
from wpmec_gym.checks import Settings
from wpmec_gym.files import PathLike, naming, read_document, write_text

FORMAT_VERSION = 2  # An entry with neither of the keys that version 2 added is written as version 1.
_ADDED_IN_2 = ("env_version", "wrappers")
DECISIONS_VERSION = 1
SUFFIX = ".entry.json"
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
    decisions: bool = False  # whether the file that ``decisions_path`` names belongs to this entry
    results: dict[str, Result]

    @field_validator("name")
    @classmethod
    def _one_line(cls, name: str) -> str:
        if not name.isprintable() or not name.strip():
            raise InputError(f"name must be printable text on one line, got {name!r}")
        return name


def decisions_path(entry: Path) -> Path:
    return entry.with_name(entry.name.removesuffix(SUFFIX) + ".decisions.npz")


def read_entry(path: PathLike) -> Entry:
    document = read_document(Path(path), FORMAT_VERSION)
    with naming(path):
        if "suite_version" not in document:
            raise InputError("this is not a leaderboard entry: it has no suite_version")
        return Entry(**document)


def write_entry(entry: Entry, path: Path) -> None:
    unused = {key for key in _ADDED_IN_2 if getattr(entry, key) is None}
    document = entry.model_dump(mode="json", exclude=unused)
    document["format_version"] = 1 if len(unused) == len(_ADDED_IN_2) else 2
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
