"""A dataset of an agent's episodes, with what a reader must know about them."""

import json
import os
from dataclasses import replace
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

import wpmec_gym
from wpmec_agents.controllers import Myopic, Zero
from wpmec_agents.registry import AGENTS, find_agent
from wpmec_bench.datasets.recording import Collector
from wpmec_bench.text.numbers import percent
from wpmec_gym import InputError, Scenario, WpmecError, load_scenario
from wpmec_gym.checks import check_choice, check_integer
from wpmec_gym.environments import scenario_of
from wpmec_gym.files import command_line
from wpmec_gym.scenarios import built_in_name, env_id, idle_fields
from wpmec_oracles.playing import Setup
from wpmec_oracles.sampling import gap, gap_interval, why_unreliable
from wpmec_oracles.scoring import chunks, find_subject, prepare
from wpmec_oracles.workers import check_jobs, parallel_map

FORMAT_VERSION = 1
MAX_EPISODES = 1_000_000
_OF_THE_AGENT = ("version", "wrappers", "action_mode", "observation_mode")
_COMPARED_EPISODES = 1000  # These are also played outside the box, which doubles their time.


def _store() -> Any:
    try:
        return import_module("wpmec_bench.datasets.store")
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "minari":
            raise
        advice = 'run pip install ".[offline]" in the wpmec-gym folder'
        raise WpmecError(f'a dataset needs the extra "offline": {advice}') from None


def _env_spec(scenario: Scenario, reward: str, assumed: Any) -> EnvSpec:
    """It holds the scenario's fields, so that the dataset outlives a scenario file."""
    for key in ("channel_model", "arrival_model"):
        if getattr(scenario, key):
            raise InputError(f"{key} is Python code, from which Minari could not recover the environment: use a trace")
    name = built_in_name(scenario)
    fields = {} if name else scenario.model_dump(mode="json", exclude_defaults=True, exclude={*idle_fields(scenario)})
    keywords = {"scenario": name or "paper", "version": 1, "reward": reward} | fields
    if assumed is not None:
        keywords["assumed_scenario"] = built_in_name(load_scenario(scenario_of(assumed)))
        if not keywords["assumed_scenario"]:
            raise InputError("assumed_scenario must be a built-in one, as a dataset can hold only its name")
    return EnvSpec(
        env_id(name or "custom", 1),
        "wpmec_gym:WpmecEnv",
        kwargs=keywords,
        vector_entry_point="wpmec_gym:WpmecVectorEnv",
    )


def _player(
    agent: Any, settings: dict[str, Any], subject: Scenario, scenario: Any, choices: dict[str, Any]
) -> tuple[str, Any, Setup]:
    """The name, the agent and how it plays. The oracle is no agent, and plays as any controller does."""
    if isinstance(agent, str) and agent == "oracle":
        given = {"settings": settings or None} | {key: choices.get(key) for key in _OF_THE_AGENT}
        if useless := [key for key, value in given.items() if value is not None]:
            raise InputError(f"oracle takes no {useless[0]}")
        setup = prepare(Myopic(), scenario, split="validation", **choices)[1]
        return "oracle (clairvoyant)", None, replace(setup, played=setup.played | {"agent": "oracle"})
    if isinstance(agent, str) and agent.isidentifier() and not os.path.exists(agent):
        check_choice("agent", agent, (*AGENTS, "oracle"))
    if isinstance(agent, str | os.PathLike):
        name, agent = os.fspath(agent), find_agent(agent, None, settings)
    elif settings:
        raise InputError("settings go with an agent's name: an object would ignore them")
    else:
        name = getattr(agent, "__name__", type(agent).__name__)
    if isinstance(agent, Zero) and not choices["wrappers"]:  # It plays alike in both versions.
        scenario, choices = subject, {"version": 1, "assumed_scenario": choices.get("assumed_scenario")}
    setup = prepare(agent, scenario, split="validation", **choices)[1]
    return name, setup.choose(agent), setup


def _ratio(name: str, rows: list[tuple[float, float]]) -> dict[str, Any]:
    """The total of the first column over that of the second, minus one, with its 95% interval."""
    columns = np.array(rows).T
    return {name: gap(*columns), f"{name}_ci": gap_interval(*columns)}


def _description(facts: dict[str, Any]) -> str:
    text = f"Training episodes of {facts['algorithm_name']}, {percent(facts['gap'])} above the offline optimum."
    if facts["clairvoyant"]:
        text += " Its actions depend on future channels and tasks, which the observations do not show."
    return text + (f" The actions have Gaussian noise of deviation {facts['noise']:g}." if facts["noise"] else "")


def write_dataset(
    agent: Any,
    scenario: Any,
    episodes: int,
    dataset_id: str,
    seed: int = 0,
    *,
    noise: float = 0.0,
    reward: str = "log",
    settings: dict[str, Any] | None = None,
    version: int | None = None,
    wrappers: Any = None,
    jobs: int | None = 1,
    cluster: str | None = None,
    progress: bool = False,
    **keywords: Any,
) -> dict[str, Any]:
    """Write a local Minari dataset in version 1's spaces, and return its ``path`` and the metadata that we add.

    ``agent`` is an agent, a name for ``load_agent`` with its ``settings``, or ``"oracle"``. Its decisions are
    projected into the action box, and get Gaussian noise of deviation ``noise``. ``scenario``, ``version``,
    ``wrappers`` and ``keywords`` are as for ``evaluate``. Episodes are those that an environment draws for
    training, and datasets with different seeds share none. An existing dataset is never overwritten.
    """
    store = _store()
    count, seed = check_integer("episodes", episodes, 1, MAX_EPISODES), check_integer("seed", seed, 0, 2**31 - 1)
    if isinstance(noise, bool) or not isinstance(noise, Real) or not 0 <= noise < np.inf:
        raise InputError(f"noise must be a finite number of at least 0, got {noise!r}")
    if "split" in keywords:
        raise InputError("split cannot be set: a dataset holds only training episodes")
    if keywords.get("render_mode") is not None:
        raise InputError("render_mode cannot be set: a dataset holds no pictures")
    check_jobs(jobs)
    path = store.free_path(dataset_id)
    subject, _ = find_subject(scenario, split="validation", **keywords)  # On traces, that is the training range.
    if not isinstance(subject, Scenario):
        raise InputError("a dataset needs a scenario to draw its episodes from, not one instance")
    spec = _env_spec(subject, reward, keywords.get("assumed_scenario"))
    choices = {"version": version, "wrappers": wrappers} | keywords
    name, agent, setup = _player(agent, settings or {}, subject, scenario, choices)
    collector = Collector(agent, setup, spec.kwargs, seed, float(noise), _COMPARED_EPISODES)

    costs, projections = [], []
    with store.new_dataset(dataset_id, spec) as storage:
        parts, label = chunks(range(count), subject.num_slots), "Recording" if progress else None
        for recorded in parallel_map(collector, parts, jobs, cluster, label, carried=f"the agent {name}"):
            store.append(storage, recorded)
            costs += [(episode.facts["cost"], episode.facts["optimal_cost"]) for episode in recorded]
            projections += [episode.projection[::-1] for episode in recorded if episode.projection]
        doubt = why_unreliable(np.array(costs)[:, 0], subject)
        facts = {
            "format_version": FORMAT_VERSION,
            "algorithm_name": name,
            "played": setup.played | {"split": "train"} | ({"version": 1} if collector.closed_loop else {}),
            "clairvoyant": agent is None,
            "closed_loop": collector.closed_loop,
            "settings": settings or {},
            "seed": seed,
            "noise": float(noise),
            **_ratio("gap", costs),
            "reliable": doubt is None,
            "unreliable_reason": doubt,
            **_ratio("projection_change", projections or [(1.0, 1.0)]),
            "projection_episodes": len(projections),
            "command": command_line(),
            "wpmec_gym_version": wpmec_gym.__version__,
        }
        facts["description"] = _description(facts)
        facts = json.loads(json.dumps(facts, default=str), parse_constant=lambda _: None)
        storage.update_metadata(facts)
    return {"dataset_id": dataset_id, "path": str(path), "episodes": count} | facts
