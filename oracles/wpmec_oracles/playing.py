"""Playing any kind of agent through an episode. It gets observations and statistics, never the instance."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from wpmec_gym import InputError, Instance, Schedule, SlotState, Statistics, WpmecEnv


@runtime_checkable
class Controller(Protocol):
    """An agent that works in SI units."""

    def begin(self, statistics: Statistics, rng: np.random.Generator) -> None:
        """Start an episode. Draw any randomness from ``rng``, so that scores can be repeated."""

    def act(self, state: SlotState) -> Mapping[str, Any]:
        """Return ``local_bits``, ``offload_bits``, ``beam_power`` and ``server_bits`` for this slot."""


@dataclass(frozen=True, eq=False)
class Episode:
    beam_energy: float  # J
    server_energy: float  # J
    seconds: float  # that the agent took, over all slots
    schedule: Schedule

    @property
    def energy(self) -> float:
        return self.beam_energy + self.server_energy


def make_env(agent: Any, scenario: Any = None, instance: Any = None, **modes: str) -> WpmecEnv:
    """An environment in the modes that the agent declares, by its kind, spaces or attributes, unless ``modes`` say."""
    if isinstance(agent, str):
        raise InputError(f"the agent is the string {agent!r}: pass wpmec_agents.load_agent({agent!r}) instead")
    if hasattr(agent, "act") and not hasattr(agent, "begin") and not callable(agent) and not hasattr(agent, "predict"):
        raise InputError("a controller needs begin(statistics, rng) as well as act(state)")
    if not (isinstance(agent, Controller) or hasattr(agent, "predict") or callable(agent)):
        raise InputError(f"an agent is a function, has predict(), or is a Controller; got {type(agent).__name__}")
    declared = {kind: getattr(agent, f"{kind}_space", None) for kind in ("action", "observation")}
    physical = [kind for kind, space in declared.items() if isinstance(space, spaces.Dict)]
    chosen: dict[str, Any] = {f"{kind}_mode": "physical" for kind in physical}
    chosen |= {key: getattr(agent, key) for key in ("action_mode", "observation_mode") if hasattr(agent, key)} | modes
    if isinstance(agent, Controller):
        chosen["action_mode"] = "physical"
    if instance is not None and scenario is None:  # A policy keeps the scales that it was trained with.
        trained = getattr(agent, "scenario", None)
        scenario = trained if getattr(trained, "num_users", None) == instance.system.num_users else None
    env = WpmecEnv(scenario, instance=instance, **chosen)
    for kind, space in declared.items():
        ours = getattr(env, f"{kind}_space")
        if space is not None and space.shape != ours.shape:
            users = env.statistics.system.num_users
            raise InputError(f"the agent's {kind}s have shape {space.shape}, but {users} users need {ours.shape}")
    return env


def _decider(agent: Any, env: WpmecEnv) -> Callable[[Any], Any]:
    if isinstance(agent, Controller):
        return lambda observation: agent.act(env.state)
    if not hasattr(agent, "predict"):
        return agent
    memory: dict[str, Any] = {}

    def predict(observation: Any) -> Any:
        result = agent.predict(observation, deterministic=True, **memory)
        if not isinstance(result, tuple):
            return result
        if result[1] is not None:  # a recurrent policy
            memory.update(state=result[1], episode_start=np.zeros(1, bool))
        return result[0]

    return predict


def play(agent: Any, env: WpmecEnv, instance: Instance, rng: np.random.Generator) -> Episode:
    """One episode. Any agent that has ``begin`` is told of its start, and that counts as its time."""
    observation, _ = env.reset(options={"instance": instance})
    decide, started = _decider(agent, env), time.perf_counter()
    if hasattr(agent, "begin"):
        agent.begin(env.statistics, rng)
    seconds, beam, server, done = time.perf_counter() - started, 0.0, 0.0, False
    while not done:
        started = time.perf_counter()
        action = decide(observation)
        seconds += time.perf_counter() - started
        observation, _, done, _, info = env.step(action)
        beam, server = beam + info["beam_energy"], server + info["server_energy"]
    return Episode(beam, server, seconds, info["schedule"])


def schedule_actions(instance: Instance, schedule: Schedule) -> list[dict[str, Any]]:
    """The physical actions, one a slot, that play a schedule. Its beams are matched or beaten."""
    system = instance.system
    power = system.harvested_energy(instance.downlink, schedule.covariance) / system.slot_duration
    parts = schedule.local_bits, schedule.offload_bits, np.maximum(power, 0), schedule.server_bits[:, None]
    keys = "local_bits", "offload_bits", "beam_power", "server_bits"
    return [dict(zip(keys, slot, strict=True)) for slot in zip(*parts, strict=True)]
