"""Training one recipe under several seeds, side by side."""

import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from wpmec_agents.common.runs import is_finished, last_checkpoint
from wpmec_agents.training.trainer import Recipe, TrainingResult, make_recipe, train_recipe
from wpmec_gym import InputError, Scenario
from wpmec_gym.checks import check_integer
from wpmec_gym.files import PathLike, check_writable_folder
from wpmec_gym.scenarios import built_in_name
from wpmec_oracles.workers import check_jobs, parallel_map, progress_bar


def _pattern(out: PathLike, given: Any, scenario: Scenario) -> str:
    """``out`` with the scenario's name filled in, and a place for the seed."""
    pattern = str(Path(out))
    if "{scenario}" in pattern:
        name = built_in_name(scenario) or (isinstance(given, str | os.PathLike) and Path(given).stem)
        if not name:
            raise InputError(
                f"out is {pattern}, but this scenario has no name for {{scenario}}: write one in its place"
            )
        pattern = pattern.replace("{scenario}", name)
    return pattern if "{run}" in pattern else pattern + "-{run}"


def _train(recipe: Recipe, tensorboard: bool, run: tuple[int, Path]) -> TrainingResult:
    return train_recipe(recipe, run[1], run[0], tensorboard, progress=False)


@contextmanager
def _watching(label: str | None, folders: Sequence[Path], steps: int) -> Iterator[None]:
    """One bar for all the runs. They are in other processes, so it follows their checkpoints."""
    ended = threading.Event()
    with progress_bar(label, steps * len(folders)) as update:

        def watch() -> None:
            while not ended.wait(1.0):
                update(sum(min(last_checkpoint(folder)[0], steps) for folder in folders))

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()


def train_runs(
    algorithm: str,
    scenario: Any,
    out: PathLike,
    seeds: Iterable[int],
    steps: int | None = None,
    *,
    start: PathLike | None = None,
    jobs: int | None = None,
    tensorboard: bool = False,
    progress: bool = False,
    **settings: Any,
) -> list[TrainingResult]:
    """``train`` for each of the ``seeds``, up to ``jobs`` at a time, or one on every core.

    In ``out``, ``{scenario}`` stands for the scenario's name and ``{run}`` for the seed. Without ``{run}``, it ends in
    ``-{run}``. Each run draws episodes of its own, and is the one that ``train`` would make with that seed.
    The same call again keeps the finished runs and resumes the others, so seeds can be added later.
    """
    listed = isinstance(seeds, Iterable) and not isinstance(seeds, str)
    chosen = [check_integer("seeds", seed, 0) for seed in seeds] if listed else []
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"seeds must be a list of different whole numbers, such as [1, 2, 3], got {seeds!r}")
    check_jobs(jobs)
    recipe = make_recipe(algorithm, scenario, steps, start, settings)
    pattern = _pattern(out, scenario, recipe.scenario)
    folders = {seed: Path(pattern.replace("{run}", str(seed))) for seed in chosen}
    results, waiting = {}, []
    for seed, folder in folders.items():
        if is_finished(folder, recipe.description(seed)):
            done, seconds, gap = last_checkpoint(folder)
            results[seed] = TrainingResult(folder, done, seconds, gap, done, seed)
        else:
            check_writable_folder(folder)
            waiting.append((seed, folder.absolute()))  # A worker may have another working folder.
    label = f"Training {algorithm}, {len(chosen)} runs" if progress else None
    with _watching(label, [*folders.values()], recipe.steps):
        for result in parallel_map(partial(_train, recipe, tensorboard), waiting, jobs, at_once=True):
            results[result.seed] = replace(result, folder=folders[result.seed])
    return [results[seed] for seed in chosen]
