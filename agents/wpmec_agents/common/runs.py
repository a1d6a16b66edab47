"""A run's folder: its settings, learning curve, policy and checkpoint."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_gym import InputError, Scenario
from wpmec_gym.files import LOCK, ArrayFile, locked, read_document, write_arrays, write_text

FORMAT_VERSION = 1
CURVE_COLUMNS = ("steps", "seconds", "gap")
_IDENTITY = ("algorithm", "steps", "seed", "settings", "scenario", "start")
_STORED_IF_SET = sorted(Scenario.model_fields.keys() - Scenario().model_dump().keys())


class Run:
    """``checkpoint.npz`` holds all that resuming needs, so one atomic write saves a consistent state."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.curve: list[tuple[int, float, float]] = []
        self.state: dict[str, np.ndarray] = {}
        if (folder / "checkpoint.npz").exists():
            file = ArrayFile(folder / "checkpoint.npz")
            self.state = file.load(*dict.fromkeys(["curve", *file.names]))
            self.curve = [(int(steps), seconds, gap) for steps, seconds, gap in self.state["curve"].tolist()]

    def save(self, state: dict[str, np.ndarray], steps: int, seconds: float, gap: float) -> None:
        self.curve.append((steps, seconds, gap))
        rows = [f"{steps},{seconds:.1f},{gap:.6g}" for steps, seconds, gap in self.curve]
        write_text(self.folder / "curve.csv", "\n".join([",".join(CURVE_COLUMNS), *rows]) + "\n")
        bookkeeping = {"curve": np.array(self.curve), "format_version": FORMAT_VERSION}
        write_arrays(self.folder / "checkpoint.npz", state | bookkeeping)

    def finish(self, description: dict[str, Any]) -> None:
        _describe(self.folder, description | {"finished": True})
        (self.folder / "checkpoint.npz").unlink()


def _describe(folder: Path, description: dict[str, Any]) -> None:
    write_text(folder / "settings.json", json.dumps({"format_version": FORMAT_VERSION} | description, indent=1) + "\n")


def _check_identity(folder: Path, stored: dict[str, Any], description: dict[str, Any]) -> None:
    for key in _IDENTITY:
        before, now = stored.get(key), description.get(key)
        if isinstance(before, dict) and now:  # A field that a later release added has no stored value to differ from.
            before = dict.fromkeys(_STORED_IF_SET if key == "scenario" else ()) | before
            key, before, now = next(((k, v, now.get(k)) for k, v in before.items() if v != now.get(k)), (key, 0, 0))
        if before != now:
            raise InputError(
                f"{folder} holds a run with {key} = {before}, not {now}: match it, or choose another folder"
            )


def is_finished(folder: Path, description: dict[str, Any]) -> bool:
    """Whether the folder holds this very run, finished. One that holds anything but this run is refused."""
    paths = folder.iterdir() if folder.is_dir() else ()
    names = {path.name for path in paths if path.name != LOCK and ".partial" not in path.name}
    if "settings.json" not in names:
        if names:
            raise InputError(f"{folder} is not empty, and training never overwrites: choose another folder")
        return False
    stored = read_document(folder / "settings.json", FORMAT_VERSION)
    # A run that never reached a checkpoint gives way, as a corrected command loses nothing.
    if names != {"settings.json"} or stored.get("finished") is not False:
        _check_identity(folder, stored, description)
    return bool(stored.get("finished"))


def _check_resumable(folder: Path, description: dict[str, Any]) -> None:
    if is_finished(folder, description):
        raise InputError(f"{folder} already holds a finished run, and training never overwrites: choose another folder")


def last_checkpoint(folder: Path) -> tuple[int, float, float]:
    """The last row of the learning curve: steps, seconds and gap. Without one, no steps and a gap of NaN."""
    try:
        steps, seconds, gap = (folder / "curve.csv").read_text().split()[-1].split(",")
        return int(steps), float(seconds), float(gap)
    except (OSError, IndexError, ValueError):
        return 0, 0.0, np.nan


@contextmanager
def open_run(folder: Path, description: dict[str, Any]) -> Iterator[Run]:
    """Claim a folder that holds no training yet, or one whose unfinished run has this very description."""
    _check_resumable(folder, description)  # Before the lock, so that a refused folder is not touched.
    with locked(folder):
        _check_resumable(folder, description)
        _describe(folder, description | {"finished": False})
        yield Run(folder)
