"""Writing a Minari dataset whole or not at all. Importing this module needs the extra ``offline``."""

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import minari
import numpy as np
from gymnasium.envs.registration import EnvSpec
from minari.data_collector import EpisodeBuffer
from minari.data_collector.callbacks import EpisodeMetadataCallback
from minari.dataset.minari_dataset import DATASET_ID_RE
from minari.dataset.minari_storage import MinariStorage
from minari.namespace import create_namespace, list_local_namespaces
from minari.storage.datasets_root_dir import get_dataset_path

from wpmec_bench.datasets.recording import Recording
from wpmec_gym import InputError
from wpmec_gym.files import check_writable_folder, locked


def free_path(dataset_id: str) -> Path:
    """The folder for a new dataset, or an error that says why there is none."""
    match = DATASET_ID_RE.fullmatch(dataset_id) if isinstance(dataset_id, str) else None
    if not match or not re.search(r"-v(0|[1-9]\d*)$", dataset_id) or "//" in dataset_id:
        raise InputError(f"id must be NAME-vN or NAMESPACE/NAME-vN, such as wpmec/neural-v0, got {dataset_id!r}")
    if "data" in dataset_id.split("/"):
        raise InputError(f"id is {dataset_id}, but Minari takes a folder named data for a dataset's content")
    path = get_dataset_path(dataset_id)
    _check_absent(path)
    for namespace in Path(dataset_id).parents[:-1]:
        if get_dataset_path(f"{namespace}/data").exists():
            raise InputError(f"id is {dataset_id}, but {namespace} is a dataset and not a namespace")
    check_writable_folder(path)
    return path


def _check_absent(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and a dataset is never overwritten: choose another id, or delete it")


@contextmanager
def new_dataset(dataset_id: str, spec: EnvSpec) -> Iterator[MinariStorage]:
    """A storage in a hidden folder, which takes its place if the block succeeds.

    Minari lists no hidden folder. One that a killed run left goes with the next run for that id.
    """
    root = get_dataset_path().absolute()  # Minari cannot write under a relative path.
    path, scratch = root / dataset_id, root / f".{dataset_id.replace('/', '.')}.unfinished"
    draft, ours = scratch / "dataset", False
    try:
        with locked(scratch):
            ours = True
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            storage = MinariStorage.new(draft / "data", env_spec=spec, data_format="hdf5")
            storage.update_metadata({"dataset_id": dataset_id, "minari_version": minari.__version__})
            yield storage
            _publish(draft, path, dataset_id.rpartition("/")[0])
    finally:
        if ours:
            shutil.rmtree(scratch, ignore_errors=True)


def _publish(draft: Path, path: Path, namespace: str) -> None:
    for file in (draft / "data").iterdir():
        with file.open("rb+") as opened:
            os.fsync(opened.fileno())
    if namespace and namespace not in list_local_namespaces():
        create_namespace(namespace)
    _check_absent(path)
    draft.rename(path)  # This fails too on a dataset that appeared meanwhile, as its folder is not empty.


def _buffer(episode: Recording) -> EpisodeBuffer:
    last = np.arange(len(episode.rewards)) == len(episode.rewards) - 1
    steps = {key: getattr(episode, key) for key in ("observations", "actions", "rewards", "infos")}
    ends: dict = {"terminations": last, "truncations": np.zeros_like(last)}
    return EpisodeBuffer(seed=episode.facts["seed"], **steps, **ends)


def append(storage: MinariStorage, episodes: Sequence[Recording]) -> None:
    """Each episode's metadata gets its facts, and the statistics that Minari's own collector would add."""
    first, statistics = storage.total_episodes, EpisodeMetadataCallback()
    storage.update_episodes(map(_buffer, episodes))
    facts = [statistics({"rewards": episode.rewards}) | episode.facts for episode in episodes]
    storage.update_episode_metadata(facts, range(first, first + len(episodes)))
