import json

import pytest

from support import python
from wpmec_bench import compile_kernels
from wpmec_bench.speed import compiling
from wpmec_gym import WpmecError

# In a fresh process, a kernel has just the signatures that were called. Prints their numbers before and after real use.
BUILD_THEN_USE = """
import importlib, json, pathlib, re, tempfile, warnings
import numpy as np
import wpmec_agents as agents, wpmec_bench, wpmec_gym as gym, wpmec_oracles as oracles

kernels = {}
for package in (gym, oracles, agents, wpmec_bench):
    root = pathlib.Path(package.__file__).parent
    for file in root.rglob("*.py"):
        module = ".".join(file.relative_to(root.parent).with_suffix("").parts)
        for name in re.findall(r"(?m)^@entry.*\\ndef (\\w+)", file.read_text(encoding="utf-8")):
            kernels[f"{module}.{name}"] = getattr(importlib.import_module(module), name)

def count():
    return {name: len(kernel.signatures) for name, kernel in kernels.items()}

wpmec_bench.compile_kernels(jobs=1)
built = count()
warnings.simplefilter("ignore")
for name, fields in (("bursty", {"randomize": {"distance": (2, 5)}}), ("sensor", {}), ("tdma", {})):
    scenario = gym.load_scenario(name, num_slots=3, **fields)
    for agent in ("zero", "random", "myopic", "lyapunov", "mpc", "tree-mpc", "neural", "ppo-v1"):
        oracles.evaluate(agents.load_agent(agent), scenario, 4)
    oracles.explain(agents.load_agent("myopic"), scenario, 1)
    instance = gym.draw_instance(scenario, 0)
    oracles.search_modes(instance, budget=4)
    for scheme in oracles.SCHEMES:
        oracles.solve(instance, scheme=scheme)
    for version in (0, 1):
        for modes in ({}, {"action_mode": "physical", "observation_mode": "physical"}):
            single = gym.WpmecEnv(scenario, version=version, **modes)
            several = gym.WpmecVectorEnv(4, scenario, version=version, num_threads=2, **modes)
            for env in (single, several, oracles.RegretReward(single)):
                env.reset(seed=0)
                env.step(env.action_space.sample())
    single.encode_action(single.action_space.sample())
    oracles.causal_floor(gym.load_scenario(name, num_slots=3), nodes=7, trees=2, jobs=1)
with tempfile.TemporaryDirectory() as folder:
    agents.train("td3-v1", "drain", folder, steps=64)
oracles.causal_floor(gym.load_scenario("bursty", num_slots=3), method="prices", children=2, trees=2, jobs=1)
print(json.dumps([built, count()]))
"""


def test_every_kernel_is_built_and_real_use_then_needs_no_other():
    built, used = json.loads(python(BUILD_THEN_USE).stdout)
    assert len(built) > 10
    assert [name for name, signatures in built.items() if not signatures] == []
    assert used == built


def test_compiling_with_nowhere_to_keep_the_result_is_refused(monkeypatch):
    monkeypatch.setattr(compiling, "cache_folder", lambda: None)
    with pytest.raises(WpmecError, match="set NUMBA_CACHE_DIR"):
        compile_kernels()
