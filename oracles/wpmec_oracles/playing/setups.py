"""Finding the environment that an agent was made for: its version, its modes and its wrappers."""

import os
import pkgutil
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium import ActionWrapper, spaces

from wpmec_gym import InputError, Instance, SlotState, Statistics, WpmecEnv, WpmecVectorEnv
from wpmec_gym.checks import check_integer
from wpmec_gym.environments import VERSIONS
from wpmec_oracles.playing.live import is_env, is_sb3_env, read_stack
from wpmec_oracles.playing.mismatches import check_unnormalised, mismatch
from wpmec_oracles.playing.wrapping import Stack, layers, spaces_of

MODES = ("action_mode", "observation_mode")


@runtime_checkable
class Controller(Protocol):
    """An agent that works in SI units."""

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        """Start an episode. Draw any randomness from ``rng``, so that scores can be repeated."""

    def act(self, state: SlotState) -> Mapping[str, Any]:
        """Return ``local_bits``, ``offload_bits``, ``beam_power`` and ``server_bits`` for this slot."""


@dataclass(frozen=True)
class Setup:
    """How an agent is played. It can be sent to another process."""

    keywords: dict[str, Any]  # of the environment
    stack: Stack
    batched: bool  # whether the agent decides for many episodes at once

    def env(self) -> WpmecEnv:
        return WpmecEnv(**self.keywords)

    def vector_env(self, size: int) -> WpmecVectorEnv:
        return WpmecVectorEnv(size, **self.keywords)


def _check_kind(agent: Any) -> None:
    if isinstance(agent, str):
        raise InputError(f"the agent is the string {agent!r}: pass wpmec_agents.load_agent({agent!r}) instead")
    if hasattr(agent, "act") and not hasattr(agent, "begin") and not callable(agent) and not hasattr(agent, "predict"):
        raise InputError("a controller needs begin(statistics, rng) as well as act(state)")
    if not (isinstance(agent, Controller) or hasattr(agent, "predict") or callable(agent)):
        raise InputError(f"an agent is a function, has predict(), or is a Controller; got {type(agent).__name__}")


def takes_batches(agent: Any) -> bool:
    """As the agent declares. Stable-Baselines3's own ``predict`` does, but one that overrides it may not."""
    module = getattr(getattr(agent, "predict", None), "__module__", None) or ""
    declared = getattr(agent, "batched", module.startswith(("stable_baselines3.", "sb3_contrib.")))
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


def find_setup(
    agent: Any,
    subject: Any,
    *,
    version: int | None = None,
    id_version: int | None = None,
    wrappers: Any = None,
    **modes: str,
) -> Setup:
    """How ``agent`` plays a scenario or an ``Instance``, or an ``InputError`` that says what to pass.

    What the caller leaves open comes from the agent's attributes, its live environment, and then its spaces.
    ``id_version`` is that of a Gymnasium id, which yields to an agent's ``env_version``.
    """
    _check_kind(agent)
    live = agent.get_env() if callable(getattr(agent, "get_env", None)) else None
    live, wrappers = (
        live if is_env(live) else None,
        getattr(agent, "env_wrappers", None) if wrappers is None else wrappers,
    )
    if wrappers is not None:
        stack = _given_stack(wrappers, live)
    else:
        stack = Stack() if live is None else read_stack(live)
    declared = stack.inner or spaces_of(agent)
    keywords: dict[str, Any] = {
        f"{kind}_mode": "physical" for kind in declared if isinstance(declared[kind], spaces.Dict)
    }
    keywords |= {key: getattr(agent, key) for key in MODES if hasattr(agent, key)} | modes
    if isinstance(agent, Controller):
        keywords["action_mode"] = "physical"
    if isinstance(subject, Instance):  # A policy keeps the scales that it was trained with.
        trained = getattr(agent, "scenario", None)
        fits = getattr(trained, "num_users", None) == subject.system.num_users
        keywords |= {"scenario": trained if fits else None, "instance": subject}
    else:
        keywords["scenario"] = subject
    batched, versions = takes_batches(agent) and not stack.wrappers, _versions(agent, stack, version, id_version)
    if not (stack.inner or "observation" in spaces_of(agent)):  # Nothing could tell the versions apart.
        versions = versions[:1]
    setup = _fitting(
        agent, [Setup(keywords | {"version": one}, stack, batched) for one in versions], wrappers is not None
    )
    env = setup.env()
    if not stack.filters and all(isinstance(layer, ActionWrapper) for layer in layers(stack.wrap(env))):
        check_unnormalised(agent, env)
    return setup
