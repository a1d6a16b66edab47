"""The journal of an unfinished entry. Finished episodes are kept on disk, so the same command resumes after a kill."""

import hashlib
import json
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_agents.registry import AGENTS
from wpmec_bench.leaderboard.contestants import Contestant, play_episodes
from wpmec_bench.leaderboard.suite import Track
from wpmec_bench.runs import label
from wpmec_gym import InputError, load_scenario
from wpmec_gym.files import ArrayFile, locked, read_document, write_arrays, write_text
from wpmec_oracles.scoring import chunks
from wpmec_oracles.workers import parallel_map

_JOURNAL_VERSION = 1
_PARTS = ("energy", "seconds", "error", "decisions")


def digest(agent: Any) -> str:
    """A hash of the agent's weights or module, so that a run is not resumed with another agent."""
    if not isinstance(agent, str) or agent in AGENTS:
        return ""
    module = sys.modules.get(agent.partition(":")[0])
    source = Path(agent, "policy.npz") if Path(agent).is_dir() else getattr(module, "__file__", None)
    return hashlib.sha256(Path(source).read_bytes()).hexdigest() if source else ""


@contextmanager
def open_journal(entry: Path, identity: dict[str, Any]) -> Iterator[Path]:
    """The folder that holds a run's finished parts. It goes once the entry is written."""
    folder = entry.with_name(f"{entry.name}.unfinished")
    with locked(folder):
        if (folder / "run.json").exists():
            stored = read_document(folder / "run.json", _JOURNAL_VERSION)
            if changed := [key for key, value in json.loads(json.dumps(identity)).items() if stored.get(key) != value]:
                raise InputError(f"{folder} holds an unfinished run with another {changed[0]}: match it, or delete it")
        write_text(folder / "run.json", json.dumps({"format_version": _JOURNAL_VERSION} | identity))
        yield folder
    shutil.rmtree(folder)


def _play_part(contestant: Contestant, track: Track, keep_decisions: bool, indices: range) -> dict[str, np.ndarray]:
    return play_episodes(contestant, indices, track.instances(indices), keep_decisions)


def _check_same_agent(contestant: Contestant, track: Track, index: int, file: Path) -> None:
    """Play a stored episode again, as no hash covers an object or the files that a module loads.

    An agent with randomness of its own cannot be recognised, and passes.
    """
    first, second = play_episodes(contestant, [index] * 2, track.instances([index] * 2))["energy"]
    same = partial(np.isclose, rtol=1e-4, atol=0, equal_nan=True)
    if same(first, second) and not same(first, ArrayFile(file).load("energy")["energy"][0]):
        raise InputError(f"{file.parent} holds an unfinished run of an agent that plays differently: delete it")


def play_track(
    contestant: Contestant, track: Track, count: int, keep_decisions: bool, stem: Path, *where: Any
) -> dict[str, np.ndarray]:
    """``play_episodes`` on the first ``count``. Parts are kept in files that begin with ``stem``."""
    files = {
        part: Path(f"{stem}-{part.start}.npz") for part in chunks(range(count), load_scenario(track.scenario).num_slots)
    }
    missing = [part for part, file in files.items() if not file.exists()]
    if stored := next((part for part in files if part not in missing), None):
        _check_same_agent(contestant, track, stored.start, files[stored])
    results = parallel_map(
        partial(_play_part, contestant, track, keep_decisions),
        missing,
        *where,
        carried=f"the agent {label(contestant.agent)}",
    )
    for result, part in zip(results, missing, strict=True):
        write_arrays(files[part], result)
    parts = [ArrayFile(file).load(*_PARTS) for file in files.values()]
    return {key: np.concatenate([part[key] for part in parts]) for key in _PARTS}
