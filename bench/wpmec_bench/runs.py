"""A method's policies: one for each training run, and perhaps for each scenario, named by a pattern or listed."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wpmec_gym import InputError

_PLACE = re.compile(r"\{(scenario|run|value)\}")


def check_runs(runs: Iterable[Any] | None) -> list[str]:
    """The runs' names as text, fit to be a part of a file's name."""
    if isinstance(runs, str) or not isinstance(runs, Iterable | None):
        raise InputError(f"runs must list the runs' names, such as [1, 2, 3], got {runs!r}")
    names = [] if runs is None else [str(run) for run in runs]
    for index, name in enumerate(names):
        if not re.fullmatch(r"[\w.-]{1,60}", name):
            raise InputError(f"runs: a run's name is letters, digits, '.', '_' or '-', got {name!r}")
        if name in names[:index]:
            raise InputError(f"runs names {name} twice")
    return names


def spelt(agent: Any) -> Any:
    """A path as text that cannot be taken for a built-in agent's name. Anything else is left as it is."""
    return str(Path(agent).absolute()) if isinstance(agent, os.PathLike) else agent


def places(method: Any) -> set[str]:
    """What a pattern such as ``runs/{scenario}-{run}`` leaves open."""
    return set(_PLACE.findall(method)) if isinstance(method := spelt(method), str) else set()


def policies(method: Any, runs: list[str], **filling: Any) -> list[Any]:
    """One agent, or name of an agent, for each run.

    ``method`` is an agent, a list of them, a pattern, or a dict of any of those by ``scenario``.
    """
    if isinstance(method, Mapping):
        if filling["scenario"] not in method:
            raise InputError(
                f"the agent has no policy for {filling['scenario']}, only for {', '.join(map(str, method))}"
            )
        method = method[filling["scenario"]]
    if isinstance(method, list | tuple):
        if not method:
            raise InputError("a list of runs must hold at least one agent")
        return [policy for one in method for policy in policies(one, runs, **filling)]
    if not (needed := places(method)):
        return [spelt(method)]
    if "run" in needed and not runs:
        raise InputError(f"{method} has {{run}}, so name the runs, as in --runs 1,2,3")
    if missing := needed - {"run", *filling}:
        raise InputError(f"{method} has {{{min(missing)}}}, which nothing fills here")
    fillings = [filling | {"run": run} for run in runs] if "run" in needed else [filling]
    return [_PLACE.sub(lambda place: str(one[place[1]]), spelt(method)) for one in fillings]  # noqa: B023


def label(method: Any) -> str:
    """What the method was called, or else what it is."""
    while isinstance(method, Mapping | list | tuple) and method:
        method = next(iter(method.values() if isinstance(method, Mapping) else method))
    return method if isinstance(method := spelt(method), str) else getattr(method, "__name__", type(method).__name__)


def without_places(pattern: str) -> str:
    """``runs/ppo`` for ``runs/ppo-{scenario}-{run}``."""
    return re.sub(rf"[-_.@]?{_PLACE.pattern}", "", pattern).rstrip("/\\") if places(pattern) else pattern
