"""Finding the environment that an agent was made for: its version, its modes and its wrappers."""

import inspect
import os
import pkgutil
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from wpmec_gym import InputError, Instance, Scenario, SlotState, Statistics, WpmecEnv, WpmecVectorEnv, load_scenario
from wpmec_gym.checks import check_integer
from wpmec_gym.environments import VERSIONS, scenario_of
from wpmec_oracles.playing.mismatches import mismatch
from wpmec_oracles.playing.normalisation import check_normalisation
from wpmec_oracles.playing.played import agent_facts, same_scenario, scenario_facts
from wpmec_oracles.playing.training_env import is_env, is_sb3_env, live_env, read_stack
from wpmec_oracles.playing.wrappers import Stack, spaces_of

MODES = ("action_mode", "observation_mode")
_USERS_ACTION = spaces.Box(-1.0, 1.0, (3,), np.float32)


@runtime_checkable
class Controller(Protocol):
    """An agent that works in SI units."""

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        """Start an episode. Draw any randomness from ``rng``, so that scores can be repeated."""

    def act(self, state: SlotState) -> Mapping[str, Any]:
        """Return ``local_bits``, ``offload_bits``, ``beam_power`` and ``server_bits`` for this slot.

        Under time sharing, ``offload_time`` may be added.
        """


@dataclass(frozen=True)
class Setup:
    """How an agent is played. It can be sent to another process."""

    keywords: dict[str, Any]  # of the environment
    stack: Stack
    batched: bool  # whether the agent decides for many episodes at once
    played: dict[str, Any] = field(default_factory=dict)  # as in ``Report``

    def choose(self, agent: Any) -> Any:
        """The agent to play in place of this one."""
        return _choose(agent, next(filter(None, map(self.keywords.get, ("assumed_scenario", "instance", "scenario")))))

    def env(self) -> WpmecEnv:
        return WpmecEnv(**self.keywords)

    def vector_env(self, size: int) -> WpmecVectorEnv:
        return WpmecVectorEnv(size, **self.keywords)


def _choose(agent: Any, subject: Scenario | Instance) -> Any:
    """A built-in agent with no scenario named takes the weights for ``subject``.

    The hook is not sought through ``__getattr__``, as a user's class around such an agent would then be left out.
    """
    return agent.for_scenario(subject) if inspect.getattr_static(agent, "for_scenario", None) else agent


def _check_kind(agent: Any) -> None:
    if isinstance(agent, str):
        raise InputError(f"the agent is the string {agent!r}: pass wpmec_agents.load_agent({agent!r}) instead")
    if hasattr(agent, "act") and not hasattr(agent, "begin") and not callable(agent) and not hasattr(agent, "predict"):
        raise InputError("a controller needs begin(statistics, rng) as well as act(state)")
    if not (isinstance(agent, Controller) or hasattr(agent, "predict") or callable(agent)):
        raise InputError(f"an agent is a function, has predict(), or is a Controller; got {type(agent).__name__}")


def library_of(agent: Any) -> str:
    """The package that defines its ``predict``."""
    return (getattr(getattr(agent, "predict", None), "__module__", None) or "").partition(".")[0]


def takes_batches(agent: Any) -> bool:
    """As the agent declares. These libraries' own ``predict`` does, but one that overrides it may not."""
    declared = getattr(agent, "batched", library_of(agent) in ("stable_baselines3", "sb3_contrib", "d3rlpy"))
    return declared is True and not isinstance(agent, Controller)


def _imported(name: str) -> Any:
    if os.getcwd() not in sys.path:  # A console script does not look in the working folder.
        sys.path.append(os.getcwd())
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"wrappers: cannot import {name}, which must be module:name: {error}") from None


def _listed(wrappers: Any) -> list[Any]:
    if isinstance(wrappers, list | tuple):
        return [one for given in wrappers for one in _listed(given)]
    return _listed(_imported(wrappers)) if isinstance(wrappers, str) else [wrappers]


def _given_stack(wrappers: Any, live: Any) -> Stack:
    """``wrappers`` take the place of a live model's Gymnasium wrappers. Only a VecEnv replaces its filters too."""
    given = _listed(wrappers)
    if len(given) == 1 and is_sb3_env(given[0]):
        return read_stack(given[0])
    if len(given) == 1 and is_env(given[0]):
        stack = read_stack(given[0])
    elif all(map(callable, given)):
        stack = Stack(tuple(given))
    else:
        kinds = ", ".join(type(one).__name__ for one in given)
        raise InputError(f"wrappers must be one environment, or functions that each wrap one; got {kinds}")
    if live is None:
        return stack
    kept = read_stack(live, copy=False)
    stack = replace(stack, version=kept.version if stack.version is None else stack.version)
    if not kept.filters:
        return stack
    return replace(stack, filters=kept.filters, middle=kept.middle, outer={"observation": live.observation_space})


def _versions(agent: Any, stack: Stack, asked: int | None, default: int | None) -> tuple[int, ...]:
    """The versions that the agent may be played in, the preferred one first."""
    declared = getattr(agent, "env_version", None)
    if declared is not None:
        check_integer("env_version", declared, 0, VERSIONS[-1])
        default = None
    known, given = stack.version if declared is None else declared, default if asked is None else asked
    if given is not None and known is not None and given != known:
        raise InputError(f"the agent is for version {known} of the environment, not {given}: use a -v{known} id")
    chosen = given if known is None else known
    return VERSIONS if chosen is None else (chosen,)


def _misfit(agent: Any, setup: Setup) -> str | None:
    env, stack = setup.env(), setup.stack
    if problem := mismatch(stack.inner, spaces_of(env), env):
        return problem
    shown = spaces_of(stack.wrap(env))
    return mismatch(stack.middle, shown, env) or mismatch(spaces_of(agent), shown | stack.outer, env)


def _fitting(agent: Any, candidates: list[Setup], wrapped: bool) -> Setup:
    """The first whose spaces are the agent's."""
    problems = [_misfit(agent, setup) for setup in candidates]
    fits = [setup for setup, problem in zip(candidates, problems, strict=True) if problem is None]
    if not fits:  # An error that names a version is beside the point here, as every version was tried.
        raise InputError(min(map(str, problems), key=lambda problem: "so pass a -v" in problem))
    if len(fits) > 1 and "observation" in spaces_of(agent) and fits[0].keywords.get("action_mode") != "physical":
        message = "the agent's spaces fit both versions of the environment: pass version=, or a -v0 or -v1 id"
        if wrapped:
            raise InputError(message)
        warnings.warn(f"{message}. It is played in version 0", RuntimeWarning, stacklevel=2)
    return fits[0]


def _find_stack(agent: Any, wrappers: Any) -> Stack:
    live = live_env(agent)
    if wrappers is not None:
        return _given_stack(wrappers, live)
    return Stack() if live is None else read_stack(live)


def _modes(agent: Any, stack: Stack, given: dict[str, str]) -> dict[str, Any]:
    declared = stack.inner or spaces_of(agent)
    modes = dict.fromkeys(MODES, "default")
    modes |= {f"{kind}_mode": "physical" for kind in declared if isinstance(declared[kind], spaces.Dict)}
    modes |= {key: getattr(agent, key) for key in MODES if hasattr(agent, key)} | given
    return modes | {"action_mode": "physical"} if isinstance(agent, Controller) else modes


def _assumed(given: Any) -> Scenario | None:
    try:
        return None if given is None else load_scenario(scenario_of(given))
    except InputError as error:
        raise InputError(f"assumed_scenario: {error}") from None


def _source(agent: Any, subject: Scenario | Instance, assumed: Scenario | None) -> dict[str, Any]:
    """The environment's keywords for its episodes and scales. On an instance, a policy keeps those of its training."""
    if isinstance(subject, Scenario):
        return {"scenario": subject, "assumed_scenario": assumed}
    trained = getattr(agent, "scenario", None)
    fits = getattr(trained, "num_users", None) == subject.system.num_users
    return {"scenario": trained if fits else None, "instance": subject, "assumed_scenario": assumed}


def _played(agent: Any, subject: Scenario | Instance, base: Any, setup: Setup, env: WpmecEnv) -> dict[str, Any]:
    told = setup.keywords["assumed_scenario"] or setup.keywords["scenario"]
    played = agent_facts(agent, subject)
    played |= scenario_facts(subject, base) if isinstance(subject, Scenario) else {"scenario": None, "fields": {}}
    played |= {key: setup.keywords[key] for key in ("version", *MODES)} | setup.stack.facts(env)
    assumed = scenario_facts(told) if isinstance(told, Scenario) and told is not subject else None
    return played | {"assumed_scenario": assumed, "told_averages": same_scenario(told, subject)}


def find_setup(
    agent: Any,
    subject: Any,
    *,
    version: int | None = None,
    id_version: int | None = None,
    wrappers: Any = None,
    base: Any = None,
    assumed_scenario: Any = None,
    **modes: str,
) -> Setup:
    """How ``agent`` plays a scenario or an ``Instance``, or an ``InputError`` that says what to pass.

    What the caller leaves open comes from the agent's attributes, its live environment, and then its spaces.
    ``id_version`` is that of a Gymnasium id, which yields to an agent's ``env_version``. ``base`` is the name that
    the scenario was given by, before any field was changed. An agent that is told an ``assumed_scenario`` also
    takes its weights from that.
    """
    _check_kind(agent)
    if not isinstance(subject, Scenario | Instance):
        base, subject = subject, load_scenario(subject)
    assumed = _assumed(assumed_scenario)
    agent = _choose(agent, assumed or subject)
    wrappers = getattr(agent, "env_wrappers", None) if wrappers is None else wrappers
    try:
        stack = _find_stack(agent, wrappers)
        keywords = _modes(agent, stack, modes) | _source(agent, subject, assumed)
        batched, versions = takes_batches(agent) and not stack.wrappers, _versions(agent, stack, version, id_version)
        if not (stack.inner or "observation" in spaces_of(agent)):  # Nothing could tell the versions apart.
            versions = versions[:1]
        candidates = [Setup(keywords | {"version": int(one)}, stack, batched) for one in versions]
        setup = _fitting(agent, candidates, wrappers is not None)
    except InputError:
        if wrappers is None and spaces_of(agent).get("action") == _USERS_ACTION:
            raise InputError("the agent decides for one user of parallel_env: pass Team(agent) instead") from None
        raise
    env = setup.env()
    check_normalisation(agent, env, stack)
    return replace(setup, played=_played(agent, subject, base, setup, env))
