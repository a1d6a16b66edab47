"""Gymnasium ids, where a scenario may be given."""

import re
from typing import Any

import gymnasium as gym

from wpmec_gym.checks.errors import InputError, unknown
from wpmec_gym.scenarios.catalog import load_scenario
from wpmec_gym.scenarios.scenario import DECIBEL_FIELDS, Scenario

_OUR_ID = re.compile(r"wpmec/[A-Z][\w-]*")


def env_keywords(scenario: Any, **keywords: Any) -> dict[str, Any]:
    """The environment's keywords for a scenario or an id, with ``keywords`` added. An id fixes the version."""
    name = scenario.removeprefix("wpmec_gym:") if isinstance(scenario, str) else None
    keywords = {key: value for key, value in keywords.items() if key != "version" or value is not None}
    if name is None or not (name in gym.registry or _OUR_ID.fullmatch(name)):
        return {"scenario": scenario} | keywords
    if name not in gym.registry:
        raise unknown("id", name, (key for key in gym.registry if key.startswith("wpmec/")))
    spec = gym.registry[name]
    if spec.entry_point != "wpmec_gym:WpmecEnv" or spec.additional_wrappers:
        raise InputError(f"{name} is not the id of a plain wpmec environment")
    given = {"scenario": None, "version": 0} | spec.kwargs
    if keywords.get("version", given["version"]) != given["version"]:
        raise InputError(f"version is {keywords['version']!r}, but {name} is version {given['version']}")
    return given | keywords


def scenario_of(scenario: Any) -> Any:
    """An id as its ``Scenario``. Anything else stays as it is."""
    keywords = env_keywords(scenario)
    if keywords["scenario"] is scenario:
        return scenario
    if keywords["scenario"] is None:
        raise InputError(f"{scenario} has no scenario")
    fields = {key: value for key, value in keywords.items() if key in {*Scenario.model_fields, *DECIBEL_FIELDS}}
    return load_scenario(keywords["scenario"], **fields)
