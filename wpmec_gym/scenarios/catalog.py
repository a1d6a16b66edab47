"""The built-in scenarios, their Gymnasium ids, and scenario files."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from wpmec_gym.checks.errors import InputError, check_choice, unknown
from wpmec_gym.files.text import read_text
from wpmec_gym.files.versions import check_version
from wpmec_gym.scenarios.scenario import ENVIRONMENT_KEYWORDS, Scenario

_DRAIN = {"last_slot_arrivals": False}
_SHARED_BAND = _DRAIN | {"shared_bandwidth": True}
_SENSOR = _DRAIN | {
    "num_slots": 20,
    "distance": 2.0,
    "max_distance": 4.5,
    "path_loss_exponent": 2.2,
    "rician_factor": 1.0,
    "fading_correlation": 0.7,
    "min_arrival_bits": 1e4,
    "max_arrival_bits": 9e4,
    "bandwidth": 1e5,
    "noise_power": 1e-10,
    "harvest_efficiency": 0.6,
    "cycles_per_bit": 100.0,
    "capacitance": 1e-26,
    "server_cycles_per_bit": 100.0,
    "server_capacitance": 1e-26,
    "max_beam_power": 1.5,
    "battery_capacity": 10e-6,
    "max_cpu_frequency": 12e6,
    "max_transmit_power": 80e-6,
    "server_max_frequency": 300e6,
    "harvest_saturation": 0.5e-3,
    "task_deadline": 3,
    "drop_cost": 2e-5,
}
_OVERLOAD = _SENSOR | {
    "num_slots": 50,
    "burst_start_probability": 0.2,
    "burst_stop_probability": 0.2,
    "min_arrival_bits": 6e4,
    "max_arrival_bits": 1.6e5,
    "max_beam_power": 1.0,
    "battery_capacity": 20e-6,
    "task_deadline": 5,
}
_TDMA = _SENSOR | {
    "tdma": True,
    "half_duplex": True,
    "circuit_power": 20e-6,
    "bandwidth": 6e5,
    "noise_power": 6e-10,
    "max_beam_power": 3.0,
    "max_transmit_power": 0.5e-3,
    "harvest_saturation": 1e-3,
}
_BUILT_IN: dict[str, dict[str, Any]] = {
    "paper": {},
    "drain": _DRAIN,
    "shared-band": _SHARED_BAND,
    "near-far": _SHARED_BAND | {"distance": 2.0, "max_distance": 8.0, "rician_factor": 3.0},
    "bursty": {
        "num_slots": 50,
        "fading_correlation": 0.9,
        "burst_start_probability": 0.2,
        "burst_stop_probability": 0.2,
    },
    "large": {"num_users": 20, "num_antennas": 8, "num_slots": 50},
    "sensor": _SENSOR,
    "overload": _OVERLOAD,
    "tdma": _TDMA,
}
SCENARIOS = tuple(_BUILT_IN)  # The names of the built-in scenarios.
FORMAT_VERSION = 1
_BACKSLASH = "a backslash in double quotes starts an escape: use / in the path, or single quotes around it"


def env_id(name: str, version: int = 0) -> str:
    return f"wpmec/{name.title().replace('-', '')}-v{version}"


def load_scenario(scenario: str | os.PathLike[str] | Scenario = "paper", **fields: Any) -> Scenario:
    """A scenario from its name or a TOML file, with ``fields`` overridden."""
    if isinstance(scenario, Scenario):
        base = scenario
    elif not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario must be a name, a TOML file or a Scenario, got {type(scenario).__name__}")
    elif scenario in _BUILT_IN:
        base = Scenario(**_BUILT_IN[str(scenario)])
    elif Path(scenario).suffix or Path(scenario).is_file():
        base = _read_file(Path(scenario))
    else:
        raise unknown("scenario", str(scenario), SCENARIOS)
    return base.replace(**fields) if fields else base


def built_in_name(scenario: Scenario) -> str | None:
    """The name of the built-in scenario that draws the same episodes, if there is one."""
    plain = scenario.model_copy(
        update={name: Scenario.model_fields[name].default for name in ("split", "test_fraction")}
    )
    return next((name for name in SCENARIOS if load_scenario(name) == plain), None)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1]
        if re.search(r'"[^"]*\\', line):
            raise InputError(f"{error}: {_BACKSLASH}") from None
        raise InputError(f"{error}: {line.strip()[:60]!r}") from None


def _read_file(path: Path) -> Scenario:
    text = read_text(path, limit=2**20, fallback="cp1252")
    try:
        fields = _parse(text)
        check_version(fields.pop("format_version", 1), FORMAT_VERSION)
        base = fields.pop("base", "paper")
        check_choice("base scenario", base, SCENARIOS)
        for key, trace in fields.items():
            if key in ENVIRONMENT_KEYWORDS:
                raise InputError(f"{key} is a keyword of gym.make, not a field of a scenario")
            if key not in Scenario.known_keys():
                raise unknown("field", key, ["base", *Scenario.known_keys()])
            if key.endswith("_trace") and isinstance(trace, dict) and isinstance(trace.get("path"), str):
                if re.search(r"[\x00-\x1f]", trace["path"]):
                    raise InputError(f"{key}'s path is {trace['path']!r}, as {_BACKSLASH}")
                trace["path"] = path.absolute().parent / os.path.expanduser(trace["path"].replace("\\", "/"))
        return load_scenario(base, **fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
