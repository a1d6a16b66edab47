"""Which episodes are scored, and how they are played: alone, or in batches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from wpmec_gym import InputError, Instance, Scenario, System
from wpmec_gym.checks import check_integer, check_size
from wpmec_gym.scenarios import ScenarioSource
from wpmec_oracles.playing.accounting import Episode
from wpmec_oracles.playing.episodes import play, play_batch
from wpmec_oracles.playing.setups import Setup
from wpmec_oracles.sampling.instances import draw_many
from wpmec_oracles.sampling.streams import stream
from wpmec_oracles.scoring.arguments import Subject, find_subject, system_of

MAX_EPISODES = 10_000_000
_TIMED_EPISODES = 3  # Played alone also by an agent that takes batches, for the time of a single decision.
_BATCH_EPISODES, _BATCH_NUMBERS = 512, 2**20


def stream_name(split: str) -> str:
    return "evaluation" if split == "test" else "validation"


def _split(indices: range, size: int) -> list[range]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def chunks(indices: range, slots: int) -> list[range]:
    """Ranges of episodes that are worth a task each."""
    return _split(indices, max(250 // slots, 1))


def episode_range(subject: Subject, episodes: int | None) -> range:
    default = 500 if isinstance(subject, Scenario) else 1
    return range(check_integer("episodes", default if episodes is None else episodes, 1, MAX_EPISODES))


def plan_batches(subject: Subject, setup: Setup, episodes: int | None) -> list[range]:
    """The episodes' indices, task by task. Batches spread the cost of calling an agent, and are small in memory."""
    system, indices = system_of(subject), episode_range(subject, episodes)
    if not setup.batched:
        return chunks(indices, system.num_slots)
    numbers = system.num_slots * system.num_antennas * (3 * system.num_users + system.num_antennas)
    return _split(indices, min(max(_BATCH_NUMBERS // numbers, 1), _BATCH_EPISODES))


def draw_episodes(subject: Subject, system: System, name: str, seed: int, indices: Sequence[int]) -> list[Instance]:
    if isinstance(subject, Instance):
        return [subject] * len(indices)
    return draw_many(ScenarioSource(subject), [stream(name, seed, index) for index in indices], system)


def scored_instances(
    scenario: Any, episodes: int | range | None = None, seed: int = 0, split: str = "test", **fields: Any
) -> list[Instance]:
    """The very episodes that ``evaluate`` plays with these arguments, in the order of its report's ``costs``.

    Episode i does not depend on how many there are, so ``episodes`` may also be a ``range`` of their indices.
    """
    subject = find_subject(scenario, split=split, **fields)[0]
    system, indices = system_of(subject), episodes if isinstance(episodes, range) else episode_range(subject, episodes)
    if not indices or min(indices[0], indices[-1]) < 0:
        raise InputError(f"episodes must hold at least one index, and none below zero, got {episodes}")
    check_size(system.num_slots, system.num_users, system.num_antennas, len(indices))
    return draw_episodes(subject, system, stream_name(split), seed, indices)


def play_episodes(
    agent: Any,
    subject: Subject,
    setup: Setup,
    name: str,
    seed: int,
    indices: Sequence[int],
    schedules: bool = False,
) -> tuple[list[Instance], list[Episode]]:
    """Play these episodes of the stream ``name``. Those of a batch keep their ``schedules`` only if asked."""
    alone = sum(index < _TIMED_EPISODES or not setup.batched for index in indices)
    instances, episodes = [], []
    if alone:
        env = setup.env()
        instances += draw_episodes(subject, env.statistics.system, name, seed, indices[:alone])
        for index, instance in zip(indices, instances, strict=False):
            episodes.append(play(agent, env, instance, stream("agent", seed, index), setup.stack))
    if rest := indices[alone:]:
        envs = setup.vector_env(len(rest))
        instances += draw_episodes(subject, envs.statistics.system, name, seed, rest)
        batch = play_batch(agent, envs, instances[alone:], stream("agent", seed, rest[0]), setup.stack)
        if schedules:
            batch = [replace(episode, schedule=kept) for episode, kept in zip(batch, envs.schedules, strict=True)]
        episodes += batch
    return instances, episodes
