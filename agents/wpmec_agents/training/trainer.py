"""Training any algorithm into a run folder, with validation, checkpoints and resuming."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_agents.common.policy_files import scenario_fields, write_policy
from wpmec_agents.common.runs import open_run
from wpmec_agents.neural.training.initialization import checkpoint_start
from wpmec_agents.neural.training.minibatches import OneScenario
from wpmec_agents.neural.weights import rule_of
from wpmec_agents.registry import build_policy
from wpmec_agents.training.fine_tuning import Start, find_start
from wpmec_agents.training.settings import DEFAULT_STEPS, make_settings
from wpmec_gym import InputError, Scenario, WpmecError, load_scenario
from wpmec_gym.checks import check_integer
from wpmec_gym.files import PathLike, command_line
from wpmec_gym.scenarios import ScenarioSource
from wpmec_oracles import evaluate
from wpmec_oracles.solvers import check_size
from wpmec_oracles.workers import progress_bar

_CHECKPOINTS = 10
_MOST_STEPS_UNSAVED = 1_000_000
_VALIDATION_SLOTS = 1000


@dataclass(frozen=True)
class TrainingResult:
    folder: Path
    steps: int
    seconds: float
    validation_gap: float
    resumed_from: int  # the steps that a checkpoint already held
    seed: int = 0


@dataclass(frozen=True)
class Recipe:
    """What to train, checked. With a seed it makes a run."""

    algorithm: str
    scenario: Scenario
    steps: int
    settings: Any
    start: Start | None

    def facts(self, seed: int) -> dict[str, Any]:
        """What the run's files say of it."""
        facts = {"algorithm": self.algorithm, "steps": self.steps, "seed": seed, "settings": self.settings.model_dump()}
        facts |= {"start": self.start.description} if self.start else {}
        versions = {name: version(name) for name in ("wpmec-gym", "stable-baselines3", "torch", "numpy")}
        return facts | {"command": command_line(), "versions": versions}

    def description(self, seed: int) -> dict[str, Any]:
        return self.facts(seed) | {"scenario": scenario_fields(self.scenario)}


def require_training_extra() -> None:
    if not all(map(find_spec, ("torch", "stable_baselines3"))):
        raise WpmecError('training needs the extra "train": run pip install ".[train]" in the wpmec-gym folder')


def make_recipe(
    algorithm: str, scenario: Any, steps: int | None, start: PathLike | None, settings: dict[str, Any]
) -> Recipe:
    """Whatever can be refused is refused here, so that bad input leaves no folder behind."""
    chosen, scenario = make_settings(algorithm, settings), load_scenario(scenario, split="train")
    total = check_integer("steps", DEFAULT_STEPS[algorithm] if steps is None else steps, 1)
    found = None if start is None else find_start(algorithm, start, scenario, settings)
    if algorithm == "neural" and scenario.num_slots == 1:
        raise InputError("num_slots is 1, which leaves a policy nothing to decide")
    check_size(scenario.num_slots, scenario.num_users, scenario.num_antennas)  # Validation needs the oracle.
    ScenarioSource(scenario)  # Reads any traces.
    require_training_extra()
    return Recipe(algorithm, scenario, total, make_settings(algorithm, found.settings) if found else chosen, found)


def make_learner(
    algorithm: str, scenario: Scenario, settings: Any, total: int, seed: int, steps: int, weights: Any = None
) -> Any:
    # Seeds are mixed, as neighbouring ones would share all but one of their environments' streams.
    mixed = int(np.random.SeedSequence([seed, steps]).generate_state(1)[0] >> 1)
    if algorithm == "neural":
        from wpmec_agents.neural.training.learner import PathwiseLearner

        return PathwiseLearner(OneScenario(scenario), settings, total, mixed, steps, weights)
    from wpmec_agents.actor_critic.learner import ActorCriticLearner

    return ActorCriticLearner(scenario, settings, total, mixed, steps, weights)


@contextmanager
def _one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and on a busy machine threads cost dearly."""
    import torch
    from threadpoolctl import threadpool_limits

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


def _log_to_tensorboard(folder: Path, steps: int, gap: float) -> None:
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder / "tensorboard")) as writer:
        writer.add_scalar("validation/gap", gap, steps)


def train(
    algorithm: str,
    scenario: Any,
    out: PathLike,
    steps: int | None = None,
    seed: int = 0,
    *,
    start: PathLike | None = None,
    tensorboard: bool = False,
    progress: bool = False,
    **settings: Any,
) -> TrainingResult:
    """Train for ``steps`` slots of experience, and write the run into ``out``.

    ``algorithm`` is "ppo-v1", "sac-v1", "td3-v1" or "neural", or for version 0's spaces "ppo" or "sac".
    ``settings`` override the algorithm's defaults. After an interruption the same call resumes from the last
    checkpoint. A folder with anything else in it is refused.

    "neural" can fine-tune the policy ``start``: "general", "neural" for what that agent plays here, or a run's folder.
    So can the "-v1" algorithms, from their own name or a run's folder.
    """
    recipe = make_recipe(algorithm, scenario, steps, start, settings)
    return train_recipe(recipe, Path(out), check_integer("seed", seed, 0), tensorboard, progress)


def train_recipe(recipe: Recipe, out: Path, seed: int, tensorboard: bool, progress: bool) -> TrainingResult:
    from wpmec_agents.common.checkpoints import checkpoint_arrays, restore

    algorithm, scenario, total, weights = (
        recipe.algorithm,
        recipe.scenario,
        recipe.steps,
        recipe.start and recipe.start.weights,
    )
    with open_run(out, recipe.description(seed)) as run, _one_thread():
        resumed, seconds, gap = run.curve[-1] if run.curve else (0, 0.0, np.nan)
        cpu_origin = time.process_time() - float(run.state.get("cpu_seconds", seconds))
        if run.state and algorithm == "neural":
            weights = checkpoint_start(run.state, recipe.settings)
        learner = make_learner(algorithm, scenario, recipe.settings, total, seed, resumed, weights)
        if run.state:
            restore(learner, run.state)
        with progress_bar(f"Training {algorithm}" if progress else None, total, resumed) as update:
            while learner.steps < total:
                started, stride = time.perf_counter(), min(-(-total // _CHECKPOINTS), _MOST_STEPS_UNSAVED)
                note = "" if np.isnan(gap) else f"(validation gap {gap:.1%})"
                learner.learn(min((learner.steps // stride + 1) * stride, total), lambda done: update(done, note))  # noqa: B023
                seconds += time.perf_counter() - started
                arrays, episodes = learner.policy_arrays(), max(_VALIDATION_SLOTS // scenario.num_slots, 2)
                gap = evaluate(build_policy(algorithm, arrays, scenario), scenario, episodes, split="validation").gap
                cpu: dict[str, Any] = {"cpu_seconds": round(time.process_time() - cpu_origin, 1)}
                facts = recipe.facts(seed) | {"steps": learner.steps, "seconds": round(seconds, 1)} | cpu
                needed = rule_of(arrays).format_version if algorithm == "neural" else 1
                write_policy(run.folder, arrays, scenario, needed, **facts)
                run.save(checkpoint_arrays(learner) | cpu, learner.steps, seconds, gap)
                if tensorboard:
                    _log_to_tensorboard(run.folder, learner.steps, gap)
        run.finish(recipe.description(seed))
    return TrainingResult(run.folder, learner.steps, seconds, gap, resumed, seed)
