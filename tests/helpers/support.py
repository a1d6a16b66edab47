"""What the tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from wpmec_gym import Instance, load_instance

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests/data/reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
OUTSIDE = Path(os.environ.get("WPMEC_OUTSIDE_DATA", ROOT.parent / "shared/data"))
needs_outside_data = pytest.mark.skipif(not OUTSIDE.is_dir(), reason="the outside data is not here")
COMMAND = [sys.executable, "-m", "wpmec_bench"]


def reference(name):
    return load_instance(REFERENCE / f"{name}.npz")


def changed(instance, **fields):
    return Instance(**instance.fields() | fields)


def near(value, relative):
    """pytest.approx without its absolute slack, which would pass anything at microwatt scale."""
    return pytest.approx(value, rel=relative, abs=0)


def zero_agent(observation):
    users = int(np.sqrt(len(observation) - 2.75) - 1.5 + 0.5)  # The length is users² + 3·users + 5.
    return np.zeros(3 * users + 1, np.float32)


def rollout(env, policy, **reset):
    """Play one episode. Returns the observations, the rewards and the infos."""
    observations, rewards, infos, done = [env.reset(**reset)[0]], [], [], False
    while not done:
        observation, reward, done, truncated, info = env.step(policy(len(rewards)))
        assert not truncated
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
    return observations, rewards, infos


def wpmec(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)


def wpmec_json(*arguments, **options):
    result = wpmec(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def python(code, **options):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stderr
    return result
