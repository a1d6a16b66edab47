"""Where one field of a scenario overrides another. No setting is lost or ignored without a word."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wpmec_gym.scenarios.randomization import ARRIVAL_FIELDS, FADING_FIELDS, PATH_LOSS_FIELDS


def _drawn(fields: Mapping[str, Any]) -> dict[str, str]:
    """The fields that ``randomize`` draws, each with its name there."""
    ranges = fields.get("randomize")
    names = map(str, ranges) if isinstance(ranges, Mapping) else ()
    return {"rician_factor" if name == "rician_factor_db" else name: name for name in names}


def unused_fields(fields: Mapping[str, Any]) -> dict[str, str]:
    """Those of a scenario's fields that no episode depends on, and why."""
    unused, trace = {}, fields["channel_trace"]
    if not fields["burst_stop_probability"] and "burst_stop_probability" not in _drawn(fields):
        unused["burst_start_probability"] = "while burst_stop_probability is 0"
    if not (trace or fields["arrival_trace"]):
        unused["test_fraction"] = "without a trace"
    for source, names in (
        ("arrival_model", ARRIVAL_FIELDS),
        ("arrival_trace", ARRIVAL_FIELDS),
        ("channel_model", FADING_FIELDS + PATH_LOSS_FIELDS),
        ("channel_trace", FADING_FIELDS if trace and trace.rescale else FADING_FIELDS + PATH_LOSS_FIELDS),
    ):
        if fields[source]:
            unused |= dict.fromkeys(names, f"beside {source}")
    return unused


def ended_settings(old: Mapping[str, Any], changes: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The further changes that make room for ``changes``, and the warnings that they call for."""
    further: dict[str, Any] = {}
    notes, given = [], {*changes, *_drawn(changes)}
    if "distance" in given and "max_distance" not in given and old["max_distance"] is not None:
        further["max_distance"] = None
        if np.isscalar(changes.get("distance", 0)):  # A distance for each user leaves no doubt.
            notes.append(
                f"distance on its own ends the users' even spacing, and clears max_distance = "
                f"{old['max_distance']:g}: give max_distance too, as a number to keep them apart, or as None"
            )
    if "randomize" not in changes and (ended := [key for name, key in _drawn(old).items() if name in changes]):
        further["randomize"] = {key: pair for key, pair in old["randomize"].items() if key not in ended}
        notes += [f"{key} is now fixed, and leaves randomize: give randomize too, to say so" for key in ended]
    return further, notes


def idle_fields(scenario: Any) -> dict[str, str]:
    """The fields of a scenario whose own value has no effect, and why: the unused ones, and those that are drawn."""
    return unused_fields(dict(scenario)) | dict.fromkeys(_drawn(dict(scenario)), "beside its range in randomize")


def idle_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """A warning for each field that was changed to no effect."""
    idle = idle_fields(new)
    return [f"{name} has no effect {why}" for name, why in idle.items() if new.get(name) not in (None, old.get(name))]
