"""The native vector environment."""

from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from wpmec_gym.checks.errors import InputError, check_choice, check_integer, unknown
from wpmec_gym.environments import spaces
from wpmec_gym.environments.batch import Batch
from wpmec_gym.environments.env import EpisodeOver
from wpmec_gym.environments.fields import ScenarioFields
from wpmec_gym.environments.kernels.batch_state import CORRECTIONS
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule
from wpmec_gym.model.state import SlotState


class WpmecVectorEnv(ScenarioFields, VectorEnv):
    """Many episodes of ``WpmecEnv`` in one compiled step, with the same arguments.

    Sub-environment i under seed s plays the episodes of a single environment under seed s + i.
    ``autoreset_mode`` is any of Gymnasium's. With it disabled, restart finished episodes with
    ``reset(options={"reset_mask": mask})``. The options ``instance``, or ``instances`` with one for each
    sub-environment, play given episodes. ``max_episode_steps`` truncates as ``TimeLimit`` does. It does not render.
    ``num_threads`` share each step and reset, and change no result.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012
    corrections: tuple[str, ...] = CORRECTIONS

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Any = None,
        *,
        instance: Any = None,
        action_mode: str = "default",
        observation_mode: str = "default",
        reward: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        version: int = 0,
        max_episode_steps: int | None = None,
        assumed_scenario: Any = None,
        num_threads: int = 1,
        **fields: Any,
    ) -> None:
        source = self._open_source(scenario, instance, assumed_scenario, fields)
        if render_mode is not None:
            raise InputError('the native vector environment has no render_mode: use vectorization_mode="sync"')
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs = check_integer("num_envs", num_envs, 1)
        threads = check_integer("num_threads", num_threads, 1)
        self._batch = Batch(source, num_envs, action_mode, observation_mode, reward, version, threads)
        self.version, self.corrections = self._batch.version, self._batch.corrections
        unlimited = max_episode_steps in (None, -1)  # As for gym.make, -1 is no limit.
        self.max_episode_steps = None if unlimited else check_integer("max_episode_steps", max_episode_steps, 1)
        self._most_steps = self.max_episode_steps or np.inf
        self.single_action_space = spaces.action_space(self._batch.system, action_mode)
        self.single_observation_space = spaces.observation_space(self._batch.system, observation_mode, version)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._rows = np.arange(num_envs)
        self._finished = np.zeros(num_envs, bool)
        self._generators: dict[int, np.random.Generator] = {}

    @property
    def num_threads(self) -> int:
        """How many threads share a step, at most."""
        return self._batch.threads

    @property
    def schedules(self) -> list[Schedule | None]:
        """The decisions of each episode that the last step finished, and None for the others."""
        return self._each(self._batch.schedule, self._finished).tolist()

    @property
    def instances(self) -> list[Instance]:
        """The episodes in progress: for oracles, and never to be shown to a scored agent."""
        self._check_started()
        return [self._batch.instance(row) for row in range(self.num_envs)]

    @property
    def states(self) -> list[SlotState | None]:
        """What a controller would be told in each episode, and None for those that have terminated."""
        self._check_started()
        return self._each(self._batch.state, self._batch.episodes["slot"] < self._batch.system.num_slots).tolist()

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        options = options or {}
        for key in options:
            check_choice("reset option", key, ["reset_mask", "instance", "instances"])
        given = [options["instance"]] * self.num_envs if "instance" in options else options.get("instances")
        if given is not None and (not isinstance(given, list | tuple) or len(given) != self.num_envs):
            raise InputError(f"options['instances'] must be a list of {self.num_envs}, one for each sub-environment")
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, got shape {mask.shape} of {mask.dtype}")
        if not mask.all():
            self._check_started()
        if isinstance(seed, list | tuple):
            seeds = list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(f"seed must be one number or a list of {self.num_envs}, got {len(seeds)}")
        else:
            super().reset(seed=seed)
            seeds = [None if seed is None else seed + row for row in range(self.num_envs)]
        for row in self._rows[mask].tolist():
            if seeds[row] is not None or row not in self._generators:
                self._generators[row] = seeding.np_random(seeds[row])[0]
            if given is not None:
                self._batch.load(row, given[row])
        if given is None:
            self._restart(mask)
        self._finished &= ~mask
        return self._batch.observation(self._rows), self._info(mask) if self.version else {}

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        self._check_started()
        batch, episodes = self._batch, self._batch.episodes
        waiting = episodes["slot"] >= min(batch.system.num_slots, self._most_steps)
        if self.autoreset_mode is AutoresetMode.DISABLED and waiting.any():
            raise EpisodeOver(f"environment {waiting.argmax()} has ended: reset it with options['reset_mask']")
        batch.write(actions)
        batch.actions[waiting] = 0.0
        batch.advance()
        self._restart(waiting)
        terminated, truncated = episodes["slot"] == batch.system.num_slots, episodes["slot"] >= self._most_steps
        ended, rewards, self._finished = terminated | truncated, episodes["reward"].copy(), terminated.copy()
        info: dict[str, Any] = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            info = {"final_info": self._info(ended), "_final_info": ended.copy()}
            info |= {"final_obs": self._each(batch.observation, ended), "_final_obs": ended.copy()}
            self._restart(ended)
            waiting = ended
        info |= self._info(np.ones_like(waiting) if self.version else ~waiting)
        return batch.observation(self._rows), rewards, terminated, truncated, info

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute, which the sub-environments share. A scenario's field is refused: use ``set_fields``."""
        setattr(self, name, values)

    def _info(self, rows: np.ndarray) -> dict[str, Any]:
        """The slot's info in Gymnasium's vector form, where ``_key`` marks the rows that have ``key``."""
        if not rows.any():
            return {}
        info, finished = self._batch.infos(rows), self._finished & rows
        info |= {f"_{key}": rows.copy() for key in info}
        if not self.version and finished.any():
            info |= {"schedule": self._each(self._batch.schedule, finished), "_schedule": finished}
        return info

    def _each(self, value: Any, mask: np.ndarray) -> np.ndarray:
        values = np.full(self.num_envs, None, object)
        for row in self._rows[mask].tolist():
            values[row] = value(row)
        return values

    def _restart(self, mask: np.ndarray) -> None:
        rows = self._rows[mask]
        if len(rows):
            self._batch.draw(rows, [self._generators[row] for row in rows.tolist()])

    def _check_started(self) -> None:
        if not self._generators:
            raise EpisodeOver("no episode has started: call reset() first")
