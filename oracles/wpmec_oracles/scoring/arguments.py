"""What an agent is scored on: a scenario or one instance, from the ways that a user may give it."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

from wpmec_gym import InputError, Instance, Scenario, System, WpmecEnv, load_instance, load_scenario
from wpmec_gym.checks import check_choice, unknown
from wpmec_gym.environments import env_keywords
from wpmec_oracles.playing.setups import MODES, Controller, Setup, find_setup
from wpmec_oracles.solvers import compiling_solver_beside, fast

Subject = Scenario | Instance

_NO_EFFECT = ("reward", "render_mode")  # They change no score, and let one set of keywords serve gym.make too.


def system_of(subject: Subject) -> System:
    return subject.system if isinstance(subject, Instance) else subject.system()


@cache
def _compile_step(shares_time: bool, *modes: str) -> None:
    """A controller may solve before its first step. This core would then idle while the other compiles the solver."""
    keywords: dict[str, Any] = dict(zip(MODES, modes, strict=True))
    env = WpmecEnv("tdma" if shares_time else "paper", **keywords)
    env.reset(seed=0)
    env.step(env.action_space.sample())


def find_subject(
    scenario: Any, instance: Any = None, split: str = "test", **keywords: Any
) -> tuple[Subject, dict[str, Any]]:
    """The subject, if the oracle can solve it, and what an id and the environment's keywords say to ``find_setup``."""
    check_choice("split", split, ("test", "validation"))
    if isinstance(scenario, Instance) and instance is None:
        scenario, instance = None, scenario
    if keywords.get("assumed_scenario") is None:  # An id may have one.
        keywords.pop("assumed_scenario", None)
    fields = env_keywords(scenario, **keywords)
    scenario, stored = fields.pop("scenario"), fields.pop("instance", None)
    instance = stored if instance is None else instance
    choices = {"id_version": fields.pop("version", None), "base": scenario}
    choices |= {key: fields.pop(key) for key in (*MODES, "assumed_scenario") if key in fields}
    fields = {key: value for key, value in fields.items() if key not in _NO_EFFECT}
    if strange := [key for key in fields if key not in Scenario.known_keys()]:
        raise unknown("keyword", strange[0], ["version", "wrappers", "assumed_scenario", *Scenario.known_keys()])
    if (scenario is None) == (instance is None):
        raise InputError("give either a scenario or an instance")
    subject: Subject
    if instance is None:
        subject = load_scenario(scenario, **fields | {"split": "test" if split == "test" else "train"})
    elif fields:
        raise InputError(f"{next(iter(fields))} cannot be set when an instance is replayed: the instance fixes it")
    else:
        subject = instance if isinstance(instance, Instance) else load_instance(instance)
    system = system_of(subject)
    fast.check_size(system.num_slots, system.num_users, system.num_antennas, bool(system.limits()), system.shares_time)
    return subject, choices


def _set_up(agent: Any, subject: Subject, split: str, **choices: Any) -> Setup:
    setup = find_setup(agent, subject, **choices)
    return replace(setup, played=setup.played | {"split": split})


def prepare(
    agent: Any, scenario: Any, *, version: int | None = None, wrappers: Any = None, split: str = "test", **keywords: Any
) -> tuple[Subject, Setup]:
    """What ``evaluate`` is to play, and how. All that can be refused is refused here, before the work."""
    subject, choices = find_subject(scenario, split=split, version=version, **keywords)
    return subject, _set_up(agent, subject, split, version=version, wrappers=wrappers, **choices)


@contextmanager
def prepared(
    agents: Sequence[Any],
    scenario: Any,
    *,
    version: int | None = None,
    wrappers: Any = None,
    split: str = "test",
    **keywords: Any,
) -> Iterator[tuple[Subject, list[tuple[Any, Setup]]]]:
    """``prepare`` for a block that plays and solves. It gives each agent as it is to be played, with its setup."""
    if keywords.get("reward") is not None:
        message = "reward= has no effect on a score, which counts the cost whatever the agent was paid: leave it out"
        warnings.warn(message, stacklevel=4)
    subject, choices = find_subject(scenario, split=split, version=version, **keywords)
    with compiling_solver_beside(system_of(subject)):
        players = []
        for index, agent in enumerate(agents):
            try:
                setup = _set_up(agent, subject, split, version=version, wrappers=wrappers, **choices)
            except InputError as error:
                if len(agents) == 1:
                    raise
                raise InputError(f"agents[{index}]: {error}") from None
            players.append((setup.choose(agent), setup))
            if isinstance(agent, Controller):
                _compile_step(system_of(subject).shares_time, *(setup.keywords[mode] for mode in MODES))
        yield subject, players
