"""A program written against a release keeps working: what it could use may grow, but not shrink or change."""

import json
from functools import cache

import numpy as np
import pytest

import surface

# Defaults that are spelt differently now. The trajectories show that a reward of None means the same, and an agent
# with no scenario named still predicts as paper's does.
RESPELT = {
    "wpmec_gym.WpmecEnv": {"reward": "None"},
    "wpmec_gym.WpmecVectorEnv": {"reward": "None"},
    "wpmec_agents.load_agent": {"scenario": "None"},
}
recorded_trajectories = cache(surface.recorded_trajectories)


@pytest.fixture(scope="module")
def releases():
    """Both call themselves 0.1.0, so the second is named by its commit."""
    return [json.loads((surface.DATA / f"release-{name}/surface.json").read_text()) for name in ("0.1.0", "b7fd476")]


def lost(released, now):
    return {
        key: sorted(set(members) - set(now.get(key, ()))) or "gone"
        for key, members in released.items()
        if key not in now or set(members) - set(now[key])
    }


def breaks(before, now, respelt=None):
    """How a call that fitted the parameters ``before`` could fail, or change its meaning, with those of ``now``."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        if kind.startswith("VAR_"):
            if kind not in [row[1] for row in now]:
                yield f"*{name} is gone"
        elif name not in current:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and current[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and current[name][2] not in (default, (respelt or {}).get(name, default)):
            yield f"{name} has the default {current[name][2]}, not {default}"
    for name, kind, default in now:
        if default is None and not kind.startswith("VAR_") and name not in [row[0] for row in before]:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: 0, []),
        (lambda a, c=2, b=1, *, d=3: 0, ["b has moved"]),
        (lambda a, *, b=1, d=3: 0, ["b has moved"]),
        (lambda a, b=2, *, e: 0, ["b has the default 2, not 1", "d is gone", "e is new and required"]),
        (lambda a, b, *, d=3: 0, ["b has the default None, not 1"]),
    ],
)
def test_a_broken_signature_is_told_from_a_grown_one(function, expected):
    assert [*breaks(surface.parameters(lambda a, b=1, *, d=3: 0), surface.parameters(function))] == expected


def test_public_names_and_attributes_remain(releases):
    now = surface.names()
    for released in releases:
        assert lost(released["names"], now) == {}


@pytest.mark.parametrize("part", ["signatures", "flags"])
def test_released_calls_and_command_lines_still_fit(releases, part):
    now = getattr(surface, part)()
    for released in releases:
        found = {
            name: [*breaks(before, now[name], RESPELT.get(name))] if name in now else ["gone"]
            for name, before in released[part].items()
        }
        assert {name: problems for name, problems in found.items() if problems} == {}


def test_environment_ids_keep_their_entry_points(releases):
    now = surface.environment_ids()
    for released in releases:
        assert {name: now.get(name) for name in released["ids"]} == released["ids"]


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
def test_commands_keep_their_json_keys_and_exit_codes(releases, tmp_path):
    now = surface.json_keys(tmp_path)
    for released in releases:
        assert lost(released["json"], now) == {}


@pytest.mark.parametrize("name", surface.ENVIRONMENTS)
def test_a_released_environment_plays_as_it_did(name):
    now = surface.trajectory(name)
    released = {path: rows for path, rows in recorded_trajectories().items() if path.startswith(f"{name}.")}
    assert any(path.startswith(f"{name}.reward") for path in released)
    for path, before in released.items():
        assert (now[path].shape, now[path].dtype) == (before.shape, before.dtype), path
        if before.dtype.kind not in "fc" or path.endswith((".low", ".high")):
            np.testing.assert_array_equal(now[path], before, path)
            continue
        for step, (new, old) in enumerate(zip(now[path], before, strict=True)):
            # Other processors round otherwise, and the cheapest covariance is less sharply defined than its cost.
            slack = (1e-4 if "covariance" in path else 1e-6) * np.abs(old).max()
            np.testing.assert_allclose(new, old, 1e-6, slack, err_msg=f"{path}, row {step}")
