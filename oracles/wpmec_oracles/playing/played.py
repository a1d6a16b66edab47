"""What was played, as a dict fit for JSON and as a line of text."""

import json
from functools import cache, partial
from typing import Any

from wpmec_gym import SCENARIOS, Scenario, load_scenario
from wpmec_gym.checks import Settings
from wpmec_gym.scenarios import built_in_name

_built_in = cache(load_scenario)


def json_fit(values: Any) -> Any:
    """Lists in place of tuples, and None in place of what is not finite."""
    return json.loads(json.dumps(values), parse_constant=lambda _: None)


def name_of(thing: Any) -> str:
    """An agent's ``name``, or that of its function or class."""
    thing = thing.func if isinstance(thing, partial) else thing
    names = getattr(thing, "name", None), getattr(thing, "__name__", None), type(thing).__name__
    return next(name for name in names if isinstance(name, str))


def _changed(scenario: Scenario, base: Scenario) -> list[str]:
    return [key for key, value in scenario if key != "split" and value != getattr(base, key)]


def scenario_facts(scenario: Scenario, base: Any = None) -> dict[str, Any]:
    """A built-in scenario and the fields that differ from it. It is ``base`` if that names one, else the nearest."""
    if base not in SCENARIOS:
        base = min(SCENARIOS, key=lambda name: len(_changed(scenario, _built_in(name))))
    models = {key: value and name_of(value) for key, value in scenario if key.endswith("_model")}
    values = scenario.model_dump(mode="json", exclude=set(models)) | models
    return json_fit({"scenario": base, "fields": {key: values.get(key) for key in _changed(scenario, _built_in(base))}})


def same_scenario(one: Any, other: Any) -> bool:
    return isinstance(one, Scenario) and isinstance(other, Scenario) and not _changed(one, other)


def agent_facts(agent: Any, subject: Any) -> dict[str, Any]:
    """Its name and settings, the scenario that its weights or tuning were made for, and whether it plays another."""
    weights, trained = getattr(agent, "made_for", None), getattr(agent, "scenario", None)
    if isinstance(weights, str):
        trained = _built_in(weights) if weights in SCENARIOS else None
    else:
        weights = (built_in_name(trained) or "custom") if isinstance(trained, Scenario) else None
    return {
        "agent": name_of(agent),
        "settings": agent.model_dump(mode="json") if isinstance(agent, Settings) else {},
        "weights": weights,
        "borrowed": bool(weights) and not same_scenario(trained, subject),
    }


def _scenario_in_words(facts: dict[str, Any]) -> str:
    values = {
        key: value.get("path", value) if isinstance(value, dict) else value for key, value in facts["fields"].items()
    }
    fields = ", ".join(f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items())
    return f"{facts['scenario']} with {fields}" if fields else facts["scenario"] or "one instance"


def describe_played(played: dict[str, Any]) -> str:
    """``Report.played`` in one line. Modes and the split are named only where they are not the usual ones."""
    if not played:
        return "not recorded"
    agent, weights = played["agent"], played["weights"]
    if weights:
        source = {"general": "general weights", "custom": "made for a custom scenario"}.get(
            weights, f"made for {weights}"
        )
        agent += f" ({'borrowed: ' * played['borrowed']}{source})"
    parts = [f"{agent} on {_scenario_in_words(played)}", f"version {played['version']}"]
    parts += ["validation episodes"] * (played.get("split") == "validation")
    parts += [f"physical {kind}s" for kind in ("action", "observation") if played[f"{kind}_mode"] == "physical"]
    parts += [f"through {', '.join(played['wrappers'])}"] * bool(played["wrappers"])
    parts.append("normalised observations" if played["normalized"] else "raw observations")
    if played["assumed_scenario"]:
        parts.append(f"told the averages of {_scenario_in_words(played['assumed_scenario'])}")
    elif played["fields"]:
        parts.append("told this scenario's averages")
    return "; ".join(parts)
