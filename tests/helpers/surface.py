"""Describes what programs can rely on, through public names alone.

With a release on the path, ``python tests/helpers/surface.py NAME`` records it in ``tests/data/release-NAME``.
A record is never regenerated, and leaves out the trajectories that an earlier one holds.
"""

import importlib
import inspect
import io
import json
import os
import sys
import tempfile
from collections import defaultdict
from contextlib import chdir, redirect_stdout
from importlib.metadata import entry_points
from pathlib import Path
from unittest.mock import patch

import gymnasium as gym
import numpy as np
import typer.main

import wpmec_agents
import wpmec_gym
import wpmec_oracles

DATA = Path(__file__).resolve().parent.parent / "data"
MODULES = ["wpmec_gym", "wpmec_oracles", "wpmec_agents", "wpmec_agents.sb3", "wpmec_bench"]
CASE = DATA / "reference/two_slots.npz"
(SCRIPT,) = entry_points(group="console_scripts", name="wpmec")
LIMITED = DATA / "format-2/instance.npz"
PHYSICAL = {"action_mode": "physical", "observation_mode": "physical"}

# `reproduce` and `speed` take long, so their own tests check their keys.
COMMANDS = [
    "solve case.npz --out schedule.npz",
    "check case.npz idle.npz",
    "evaluate myopic --scenario drain --episodes 2 --jobs 1 --out report.json",
    "train ppo --scenario drain --steps 1 --set num_envs=2 --out run",
    "floor --scenario drain --nodes 12 --trees 2 --jobs 1",
    "render --instance case.npz",
    "sweep --count 1 --jobs 1",
    "demo --steps 1 --episodes 2",
    "leaderboard run myopic --name mine --scenario drain --episodes 2 --jobs 1 --out board",
    "leaderboard verify --out board",
    "leaderboard build --out board",
    "inspect limited.npz",
    "inspect schedule.npz",
    "inspect arrivals.csv --as arrivals",
    "inspect traced.toml",
    "explain myopic --beside zero --instance limited.npz --jobs 1",
    "dataset myopic --scenario drain --episodes 2 --id mine-v0 --jobs 1",
]
WRITTEN = [
    "report.json",
    "run/settings.json",
    "run/policy.json",
    "board/mine.entry.json",
    "datasets/mine-v0/data/metadata.json",
]
ENVIRONMENTS = {
    "paper": lambda: gym.make("wpmec/Paper-v0"),
    "scored": lambda: wpmec_oracles.OptimalityGap(gym.make("wpmec/Drain-v0", num_slots=4)),
    "log reward": lambda: gym.make("wpmec/SharedBand-v0", reward="log"),
    "physical": lambda: gym.make("wpmec/Bursty-v0", num_slots=8, **PHYSICAL),
    "large": lambda: gym.make("wpmec/Large-v0", num_slots=3).unwrapped,
    "replay": lambda: gym.make("wpmec/Replay-v0", instance=CASE),
    "class": lambda: wpmec_gym.WpmecEnv("near-far", num_slots=4),
    "vector": lambda: gym.make_vec("wpmec/NearFar-v0", num_envs=3, num_slots=5),
    "physical vector": lambda: wpmec_gym.WpmecVectorEnv(2, "paper", num_slots=5, autoreset_mode="SameStep", **PHYSICAL),
    "v1 paper": lambda: gym.make("wpmec/Paper-v1"),
    "v1 energy reward": lambda: gym.make("wpmec/NearFar-v1", num_users=3, num_slots=5, reward="energy"),
    "v1 bursty": lambda: gym.make("wpmec/Bursty-v1", num_users=3, num_slots=8),
    "v1 sensor": lambda: wpmec_oracles.OptimalityGap(gym.make("wpmec/Sensor-v1", num_slots=8)),
    "v1 overload": lambda: gym.make("wpmec/Overload-v1", num_slots=10),
    "v1 regret": lambda: wpmec_oracles.RegretReward(gym.make("wpmec/SharedBand-v1", num_users=2, num_slots=4)),
    "v1 replay": lambda: gym.make("wpmec/Replay-v1", instance=LIMITED),
    "v1 physical": lambda: gym.make("wpmec/Sensor-v1", num_users=3, num_slots=8, **PHYSICAL),
    "v1 vector": lambda: gym.make_vec("wpmec/SharedBand-v1", num_envs=3, num_users=3, num_slots=5),
    "v1 limited vector": lambda: gym.make_vec("wpmec/Overload-v1", num_envs=2, num_slots=7, autoreset_mode="SameStep"),
    "v0 sensor": lambda: gym.make("wpmec/Sensor-v0", num_users=3, num_slots=8),
    "team": lambda: wpmec_gym.parallel_env("shared-band", num_users=2, num_slots=5),
    "limited team": lambda: wpmec_gym.parallel_env("sensor", num_users=2, num_slots=7, server=False),
}


def parameters(function):
    """The name, kind and default of each parameter. A required one has the default None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_objects():
    modules = map(importlib.import_module, MODULES)
    return {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}


def _foreign_bases(kind):
    return [base for base in kind.__mro__ if not base.__module__.startswith("wpmec_")]


def _own_attributes(kind):
    inherited = {name for base in _foreign_bases(kind) for name in vars(base)}
    declared = [*getattr(kind, "__dataclass_fields__", ()), *getattr(kind, "model_fields", ())]
    own = [name for base in kind.__mro__ if base not in _foreign_bases(kind) for name in vars(base)]
    return {name for name in [*declared, *own, *set(dir(kind)) - inherited] if name[0] != "_" or name == "__call__"}


def signatures():
    found = {}
    for name, value in public_objects().items():
        if inspect.isfunction(value) or (inspect.isclass(value) and inspect.isfunction(value.__init__)):
            found[name] = parameters(value)
        for attribute in sorted(_own_attributes(value)) if inspect.isclass(value) else ():
            method = getattr(value, attribute, None)
            if inspect.isroutine(method) and getattr(method, "__module__", "").startswith("wpmec_"):
                found[f"{name}.{attribute}"] = parameters(method)
    return found


def _samples():
    """Objects whose constructors set attributes that their classes do not show."""
    from wpmec_agents.sb3 import GapCallback, SB3VecEnv

    agents = [wpmec_agents.load_agent(name, "drain") for name in ("random", "myopic", "lyapunov", "mpc", "tree-mpc")]
    environments = [wpmec_gym.WpmecEnv("drain"), wpmec_gym.WpmecVectorEnv(2, "drain"), SB3VecEnv("drain", 2)]
    others = [GapCallback("drain"), wpmec_oracles.SolverError("failed"), wpmec_oracles.Team(abs)]
    return [*agents, *environments, *others, wpmec_oracles.RegretReward(environments[0])]


def names():
    """Every public name, with a class's attributes and bases, or a constant's members."""
    found, samples = {}, _samples()
    for name, value in public_objects().items():
        members = set(value) if isinstance(value, tuple | list | dict) else set()
        if inspect.isclass(value):
            members = _own_attributes(value)
            members |= {key for one in samples if type(one) is value for key in vars(one) if key[0] != "_"}
            kinds = [*public_objects().values(), ValueError, RuntimeError, gym.Env, gym.Wrapper, gym.vector.VectorEnv]
            members |= {f"is a {kind.__name__}" for kind in value.__mro__[1:] if kind in kinds}
        found[name] = sorted(members)
    return found


def environment_ids():
    specs = [spec for spec in gym.registry.values() if spec.namespace == "wpmec"]
    return {spec.id: [spec.entry_point, spec.vector_entry_point, spec.max_episode_steps] for spec in specs}


def flags(command=None, path="wpmec"):
    """Each command's arguments and flags, in the form of ``parameters``."""
    command = command or typer.main.get_command(importlib.import_module(SCRIPT.module).app)
    found = {path: []}
    for p in command.params:
        default = None if p.required else str(p.default)
        if p.param_type_name == "argument":  # Its name is not typed, so only its place counts.
            place = sum(row[1] == "POSITIONAL_ONLY" for row in found[path])
            found[path].insert(place, [f"argument {place}", "POSITIONAL_ONLY", default])
        else:
            value = "" if p.is_flag else " VALUE..." if p.multiple else " VALUE"
            found[path] += [[flag + value, "KEYWORD_ONLY", default] for flag in [*p.opts, *p.secondary_opts]]
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def _keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, f"{path}[]")}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in {f"{path}/{name}", *_keys(item, f"{path}/{name}")}}
    return set()


def json_keys(folder):
    """The keys, at any depth, of what the commands print and write."""
    found = {}
    with chdir(folder), patch.dict(os.environ, MINARI_DATASETS_PATH=str(Path(folder, "datasets"))):
        Path("case.npz").write_bytes(CASE.read_bytes())
        Path("limited.npz").write_bytes(LIMITED.read_bytes())
        Path("arrivals.csv").write_text("a,b\n" + "1e5,2e5\n3e5,1e5\n" * 10)
        Path("traced.toml").write_text('num_users = 2\nnum_slots = 3\narrival_trace = { path = "arrivals.csv" }\n')
        idle = {key: 0 * value for key, value in wpmec_oracles.solve(CASE).schedule.fields().items()}
        wpmec_gym.save_schedule(wpmec_gym.Schedule(**idle), "idle.npz")
        for command in COMMANDS:
            with (
                patch.object(sys, "argv", ["wpmec", *command.split(), "--json"]),
                redirect_stdout(io.StringIO()) as out,
            ):
                try:
                    SCRIPT.load()()
                except SystemExit as stop:
                    found[command] = [f"exits with {int(stop.code)}", *sorted(_keys(json.loads(out.getvalue() or "0")))]
        return found | {name: sorted(_keys(json.loads(Path(name).read_text()))) for name in WRITTEN}


def _flatten(value, path):
    if isinstance(value, wpmec_gym.Schedule):
        value = value.fields()
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{path}.{key}")
    elif isinstance(value, np.ndarray) and value.dtype == object:
        for row, item in enumerate(value):
            yield from _flatten(item, f"{path}.{row}")
    else:
        yield path, np.asarray(repr(value) if value is None or isinstance(value, tuple) else value)


def _bounds(space):
    if isinstance(space, dict | gym.spaces.Dict):
        return {key: _bounds(part) for key, part in space.items()}
    return {"low": space.low, "high": space.high}


def _action(space, rng):
    if isinstance(space, dict):
        return {agent: _action(own, rng) for agent, own in space.items()}
    if isinstance(space, gym.spaces.Dict):
        most = {"beam_power": 1e-2, "local_bits": 3e5, "offload_bits": 6e5, "server_bits": 3e6}
        return {key: rng.uniform(-0.1 * most[key], most[key], space[key].shape) for key in most}
    return rng.uniform(-1.1, 1.1, space.shape).astype(np.float32)


def trajectory(name):
    """All that an environment returns under seeded actions, across a reset. Each array has a row a step."""
    env, rng, rows = ENVIRONMENTS[name](), np.random.default_rng(0), defaultdict(list)

    def keep(**values):
        for path, value in _flatten(values, name):
            rows[path].append(value.copy())

    observation, info = env.reset(seed=7)
    actions, observations, team = env.action_space, env.observation_space, hasattr(env, "possible_agents")
    if team:
        actions, observations = ({agent: space(agent) for agent in env.agents} for space in (actions, observations))
    keep(first=observation, first_info=info, actions=_bounds(actions), observations=_bounds(observations))
    for _ in range(12):
        observation, reward, terminated, truncated, info = env.step(_action(actions, rng))
        keep(observation=observation, reward=reward, terminated=terminated, truncated=truncated, info=info)
        if terminated is True or (team and not env.agents):
            keep(first=env.reset()[0])
    return {path: np.stack(values) for path, values in rows.items()}


def recorded_trajectories():
    found = {}
    for path in DATA.glob("release-*/trajectories.npz"):
        with np.load(path) as file:
            found |= file
    return found


def record(release):
    folder, earlier = DATA / f"release-{release}", recorded_trajectories()
    surface = {"names": names(), "signatures": signatures(), "ids": environment_ids(), "flags": flags()}
    with tempfile.TemporaryDirectory() as scratch:
        surface["json"] = json_keys(scratch)
    arrays = {path: rows for name in ENVIRONMENTS for path, rows in trajectory(name).items() if path not in earlier}
    folder.mkdir()
    sections = [
        f"{json.dumps(title)}: {{\n" + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) + "\n}"
        for title, part in surface.items()
    ]
    (folder / "surface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
    np.savez_compressed(folder / "trajectories.npz", **arrays)


if __name__ == "__main__":
    record(sys.argv[1])
