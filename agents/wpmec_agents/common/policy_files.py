"""A trained policy in a folder: plain arrays with a JSON description, so that nothing is unpickled."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_gym import InputError, Scenario
from wpmec_gym.checks import finite_array
from wpmec_gym.files import ArrayFile, naming, read_document, write_arrays, write_text

# Format 2 has the neural policy's second rule, and scenarios with hardware limits. Format 3 has scenarios with time
# sharing, a drop cost for each user, or ranges.
FORMAT_VERSION = 3


def scenario_fields(scenario: Scenario) -> dict[str, Any]:
    """A scenario as JSON values. A user's Python model is recorded by its name alone."""
    models = {key: getattr(scenario, key) for key in ("channel_model", "arrival_model")}
    names = {key: model and getattr(model, "__qualname__", type(model).__qualname__) for key, model in models.items()}
    return scenario.model_dump(mode="json", exclude=set(models)) | names


def _scenario_format(scenario: Scenario) -> int:
    system = scenario.system()
    if system.shares_time or isinstance(system.drop_cost, np.ndarray) or scenario.randomize:
        return 3
    return 2 if system.limits() else 1


def write_policy(
    folder: Path, arrays: Mapping[str, np.ndarray], scenario: Scenario | None, version: int, **facts: Any
) -> None:
    """Write the oldest format that holds the scenario and weights of format ``version``.

    ``facts`` begin with the ``algorithm``. A general policy has no scenario.
    """
    version = max(version, 1 if scenario is None else _scenario_format(scenario))
    write_arrays(folder / "policy.npz", {**arrays, "format_version": version})
    description = {"format_version": version, **facts, "scenario": scenario and scenario_fields(scenario)}
    write_text(folder / "policy.json", json.dumps(description, indent=1) + "\n")


def read_policy(folder: Path) -> tuple[str, dict[str, np.ndarray], Scenario | None]:
    """The algorithm, the weights and the scenario."""
    if not (folder / "policy.json").is_file():
        raise InputError(f"{folder} holds no policy.json: it is not a folder that training wrote")
    description, file = read_document(folder / "policy.json", FORMAT_VERSION), ArrayFile(folder / "policy.npz")
    stored = file.load(*file.names)
    with naming(folder):
        arrays = {name: finite_array(name, values).astype(np.float32) for name, values in stored.items()}
        return description.get("algorithm", ""), arrays, _trained_scenario(description.get("scenario", ""))


def _trained_scenario(fields: Any) -> Scenario | None:
    """The scenario whose scales a policy expects, unless it rests on Python models or on traces that have moved."""
    if fields is None:
        return None
    if not isinstance(fields, dict):
        raise InputError("policy.json lacks its scenario")
    if fields.get("channel_model") or fields.get("arrival_model"):
        return None
    scenario = Scenario(**fields)
    traces = [trace for trace in (scenario.channel_trace, scenario.arrival_trace) if trace]
    return scenario if all(trace.path.is_file() for trace in traces) else None
