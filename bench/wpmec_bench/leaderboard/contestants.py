"""Playing an agent that may fail, so that the same episodes give the same result wherever and whenever."""

import random
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wpmec_agents.registry import find_agent
from wpmec_bench.leaderboard.faults import is_agents
from wpmec_bench.runs import label, policies
from wpmec_gym import InputError, Instance, System, WpmecError
from wpmec_oracles.playing import Setup, find_setup, play, schedule_actions
from wpmec_oracles.sampling import stream


@dataclass(frozen=True)
class Contestant:
    """An agent on one scenario. ``agent`` may be the name to load it by in each worker."""

    agent: Any
    settings: dict[str, Any]
    scenario: str
    setup: Setup | None = None
    refusal: str = ""  # why there is no setup

    @property
    def played(self) -> dict[str, Any]:
        return self.setup.played if self.setup else {}

    def load(self) -> Any:
        agent = find_agent(self.agent, self.scenario, self.settings) if isinstance(self.agent, str) else self.agent
        return self.setup.choose(agent) if self.setup else agent


def enter(agent: Any, settings: dict[str, Any], scenario: str, version: int | None, wrappers: Any) -> Contestant:
    """Settle here how the agent is played, as a copy that is sent to a worker may have lost its environment."""
    contestant = Contestant(agent, settings, scenario)
    loaded = contestant.load()
    try:
        return replace(contestant, setup=find_setup(loaded, scenario, version=version, wrappers=wrappers))
    except InputError as error:
        return replace(contestant, refusal=str(error))


def enter_runs(
    method: Any, runs: list[str], settings: dict[str, Any], scenario: str, version: int | None, wrappers: Any
) -> dict[str, Contestant]:
    """By run. The runs of a list are numbered from 1 unless they are named, and a lone agent's name is empty."""
    agents = policies(method, runs, scenario=scenario)
    if runs and len(agents) != len(runs):
        raise InputError(
            f"there are {len(runs)} runs, but {label(method)} names {len(agents)} agent(s): "
            "put {run} where the run's name goes, or list an agent for each"
        )
    if settings and not all(isinstance(agent, str) for agent in agents):
        raise InputError("settings go with an agent's name: an object would ignore them")
    names = runs or ([str(number) for number in range(1, len(agents) + 1)] if agents[1:] else [""])
    return {run: enter(agent, settings, scenario, version, wrappers) for run, agent in zip(names, agents, strict=True)}


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Agents that draw from Python's, NumPy's or torch's global generator get the same numbers every time."""
    torch = sys.modules.get("torch")
    saved = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()
    random.seed(seed)
    np.random.seed(seed)
    if torch:
        torch.default_generator.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])
        if torch:
            torch.set_rng_state(saved[2])


def decision_sizes(system: System) -> dict[str, int]:
    """The parts of a physical action, in the order in which an entry stores them."""
    users = system.num_users
    sizes = {"local_bits": users, "offload_bits": users, "beam_power": users, "server_bits": 1}
    return sizes | ({"offload_time": users} if system.shares_time else {})


def play_episodes(
    contestant: Contestant,
    indices: Sequence[int],
    instances: Iterable[Instance],
    keep_decisions: bool = False,
) -> dict[str, np.ndarray]:
    """Each episode's ``energy`` (its cost, or NaN on a failure), ``seconds`` a slot, ``error`` and ``decisions``.

    Decisions are (slots, entries), as ``decision_sizes`` lays them out. A fault that is not the agent's
    raises ``WpmecError``.
    """
    agent, setup, rows = contestant.load(), contestant.setup, []
    env = setup.env() if setup else None
    for index, instance in zip(indices, instances, strict=True):
        slots, sizes = instance.system.num_slots, decision_sizes(instance.system)
        decisions = np.zeros((slots * keep_decisions, sum(sizes.values())))
        try:
            if setup is None or env is None:
                raise InputError(contestant.refusal)
            with _seeded_globals(index):
                episode = play(agent, env, instance, stream("agent", 0, index), setup.stack)
        except (Exception, SystemExit) as error:
            what = f"{type(error).__name__}: {error}".removesuffix(": ")
            if not is_agents(error):
                where = f"episode {index} of {contestant.scenario}"
                raise WpmecError(f"{where} met a fault that is not the agent's, and was not scored: {what}") from error
            rows.append((np.nan, np.nan, what[:300], decisions))
            continue
        if keep_decisions:
            actions = schedule_actions(instance, env.schedule)
            decisions[:] = [np.concatenate([action[key] for key in sizes]) for action in actions]
        rows.append((episode.cost, episode.seconds / slots, "", decisions))
    return dict(zip(("energy", "seconds", "error", "decisions"), map(np.array, zip(*rows, strict=True)), strict=True))
