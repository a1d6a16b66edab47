"""What an agent is scored on: a scenario or one instance, from the ways that a user may give it."""

import warnings
from dataclasses import replace
from typing import Any

from wpmec_gym import InputError, Instance, Scenario, System, load_instance, load_scenario
from wpmec_gym.checks import check_choice, unknown
from wpmec_gym.environments import env_keywords
from wpmec_oracles.playing.setups import MODES, Setup, find_setup
from wpmec_oracles.solvers import fast

_NO_EFFECT = ("reward", "render_mode")  # They change no score, and let one set of keywords serve gym.make too.


def system_of(subject: Scenario | Instance) -> System:
    return subject.system if isinstance(subject, Instance) else subject.system()


def find_subject(
    scenario: Any, instance: Any = None, split: str = "test", **keywords: Any
) -> tuple[Scenario | Instance, dict[str, Any]]:
    """The subject, if the oracle can solve it, and what an id and the environment's keywords say to ``find_setup``."""
    check_choice("split", split, ("test", "validation"))
    if isinstance(scenario, Instance) and instance is None:
        scenario, instance = None, scenario
    fields = env_keywords(scenario, **keywords)
    scenario, stored = fields.pop("scenario"), fields.pop("instance", None)
    instance = stored if instance is None else instance
    choices = {"id_version": fields.pop("version", None), "base": scenario}
    choices |= {key: fields.pop(key) for key in MODES if key in fields}
    fields = {key: value for key, value in fields.items() if key not in _NO_EFFECT}
    if strange := [key for key in fields if key not in Scenario.known_keys()]:
        raise unknown("keyword", strange[0], ["version", "wrappers", *Scenario.known_keys()])
    if (scenario is None) == (instance is None):
        raise InputError("give either a scenario or an instance")
    subject: Scenario | Instance
    if instance is None:
        subject = load_scenario(scenario, **fields | {"split": "test" if split == "test" else "train"})
    elif fields:
        raise InputError(f"{next(iter(fields))} cannot be set when an instance is replayed: the instance fixes it")
    else:
        subject = instance if isinstance(instance, Instance) else load_instance(instance)
    system = system_of(subject)
    fast.check_size(system.num_slots, system.num_users, system.num_antennas)
    return subject, choices


def prepare(
    agent: Any, scenario: Any, *, version: int | None = None, wrappers: Any = None, **keywords: Any
) -> tuple[Scenario | Instance, Setup]:
    """What ``evaluate`` is to play, and how. All that can be refused is refused here, before the work."""
    subject, choices = find_subject(scenario, version=version, **keywords)
    setup = find_setup(agent, subject, version=version, wrappers=wrappers, **choices)
    return subject, replace(setup, played=setup.played | {"split": keywords.get("split", "test")})


def warn_of_reward(keywords: dict[str, Any]) -> None:
    if keywords.get("reward") is not None:
        message = "reward= has no effect on a score, which counts the cost whatever the agent was paid: leave it out"
        warnings.warn(message, stacklevel=3)
