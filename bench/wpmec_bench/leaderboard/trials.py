"""Playing an agent that may fail, so that the same episodes give the same result wherever and whenever."""

import random
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from wpmec_agents.registry import find_agent
from wpmec_gym import Instance
from wpmec_oracles.playing import make_env, play, schedule_actions
from wpmec_oracles.streams import stream


@dataclass(frozen=True)
class Contestant:
    """An agent, or the name to load it by in each worker."""

    agent: Any
    settings: dict[str, Any]

    def load(self, scenario: str) -> Any:
        return find_agent(self.agent, scenario, self.settings) if isinstance(self.agent, str) else self.agent


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Agents that draw from Python's, NumPy's or torch's global generator get the same numbers every time."""
    torch = sys.modules.get("torch")
    saved = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()
    random.seed(seed)
    np.random.seed(seed)
    if torch:
        torch.default_generator.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])
        if torch:
            torch.set_rng_state(saved[2])


def run_trials(
    contestant: Contestant,
    scenario: str,
    indices: Sequence[int],
    instances: Iterable[Instance],
    keep_decisions: bool = False,
) -> dict[str, np.ndarray]:
    """Each episode's ``energy`` (NaN if the agent failed), ``seconds`` a slot, ``error`` and ``decisions``.

    Decisions are (slots, 3·users + 1): local bits, offload bits, harvested watts, and server bits.
    """
    agent, env, rows = contestant.load(scenario), None, []
    for index, instance in zip(indices, instances, strict=True):
        slots, users = instance.arrivals.shape
        decisions = np.zeros((slots * keep_decisions, 3 * users + 1))
        try:
            env = env or make_env(agent, scenario)
            with _seeded_globals(index):
                episode = play(agent, env, instance, stream("agent", 0, index))
        except (Exception, SystemExit) as error:
            rows.append((np.nan, np.nan, f"{type(error).__name__}: {error}"[:300], decisions))
            continue
        if keep_decisions:
            decisions[:] = [
                np.concatenate([*action.values()]) for action in schedule_actions(instance, episode.schedule)
            ]
        rows.append((episode.energy, episode.seconds / slots, "", decisions))
    return dict(zip(("energy", "seconds", "error", "decisions"), map(np.array, zip(*rows, strict=True)), strict=True))
