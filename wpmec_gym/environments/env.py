"""The single environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from wpmec_gym.checks.errors import InputError, WpmecError, check_choice
from wpmec_gym.environments import spaces
from wpmec_gym.environments.batch import Batch
from wpmec_gym.environments.fields import ScenarioFields, check_wrappers
from wpmec_gym.environments.kernels.batch_state import CORRECTIONS
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule
from wpmec_gym.model.state import SlotState

_ONLY_ROW = np.zeros(1, np.int64)


class EpisodeOver(WpmecError, gym.error.ResetNeeded, RuntimeError):
    """A step was taken with no episode in progress."""


class WpmecEnv(ScenarioFields, gym.Env):
    """Problem (10) of Wang, Xing and Xu, one slot at a time.

    An access point beams energy to users who must compute their tasks, or offload them to its server,
    before the last slot ends. The aim is the least energy at the access point. Any finite action is
    corrected into a feasible one, so there are no penalties and no agent can beat the offline optimum.

    The ids that end in ``-v1`` pass ``version=1``, which is described here. Version 0 plays the same episodes
    with the same physics, through the older defaults that docs/environment.md lists.

    ## Action
    By default 3·users + 1 numbers in [-1, 1], in blocks. Zero is a sensible choice, and no end is ruinous:
    each changes a marginal energy by a bounded factor.

    | Block | -1 | 0 | 1 |
    |---|---|---|---|
    | bits served, per user | fewer | an even pace | more |
    | local share, per user | smaller | equal marginal energy | larger |
    | bid for stored energy, per user | none | none | several times its usual price |
    | server bits | fewer | an even pace | more |

    With ``action_mode="physical"`` it is a dict of ``local_bits``, ``offload_bits``, ``beam_power`` (watts that
    each user is to harvest, at least) and ``server_bits``. The access point raises the beam to what the work
    needs beyond the battery, and sends the cheapest covariance that delivers it. Surplus stays in the battery.

    ## Observation
    By default flat float32 on logarithmic scales: a block of users for each of downlink gain, uplink gain,
    queue, battery, this slot's arrivals, the energy of the even pace, and the battery against that need; the
    backlog, the slots left (twice) and the energy spent; then the correlations between the users' channels.
    With ``observation_mode="physical"`` it is a dict of the fields of ``SlotState``, with the downlink's real
    and imaginary parts on a last axis.

    ## Reward
    ``reward="log"``, the default: minus the increase in the logarithm of the energy spent, counted from 1% of
    a typical episode's. ``reward="energy"``: minus the slot's joules over ``reward_scale``.

    ## Start and end
    Queues hold the first arrivals; batteries and backlog are empty. In the last slot nothing can be
    offloaded, and users and server finish all that is left. The episode is then terminated, never truncated.
    ``reset(options={"instance": instance})`` plays a given episode of the same system.

    ## Limits
    With hardware limits (docs/hardware.md) the aim is the least cost: energy, plus ``drop_cost`` for each bit that
    misses its deadline. Rewards count cost. The observation gains a block of users for the charge against
    ``battery_capacity``, and one for the bits due in each slot of ``task_deadline``.

    ## Time sharing
    Under ``tdma``, ``half_duplex`` or ``circuit_power``, users send for parts of a slot. A physical action may give
    those as ``offload_time``, in seconds. Otherwise the slot is shared so that time is worth the same to everyone.

    ## Info
    The same keys at reset and at every step: ``cost``, ``energy``, ``beam_energy`` and ``server_energy`` in joules,
    ``dropped_bits``, and ``corrected``, a boolean for each name in ``corrections``. The finished schedule is
    the attribute ``schedule``.

    ## Arguments
    ``scenario`` is a name, a TOML file or a ``Scenario``, and any of its fields is a keyword too.
    ``instance``, a file or an ``Instance``, replays that one episode. With ``assumed_scenario``, the scales and
    ``statistics`` are that scenario's, as for a policy that does not know where it is deployed.
    """

    metadata = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 2}  # noqa: RUF012
    corrections: tuple[str, ...] = CORRECTIONS

    def __init__(
        self,
        scenario: Any = None,
        *,
        instance: Any = None,
        action_mode: str = "default",
        observation_mode: str = "default",
        reward: str | None = None,
        render_mode: str | None = None,
        version: int = 0,
        assumed_scenario: Any = None,
        **fields: Any,
    ) -> None:
        source = self._open_source(scenario, instance, assumed_scenario, fields)
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._batch = Batch(source, 1, action_mode, observation_mode, reward, version)
        self.version, self.corrections = self._batch.version, self._batch.corrections
        self.action_space = spaces.action_space(self._batch.system, action_mode)
        self.observation_space = spaces.observation_space(self._batch.system, observation_mode, version)
        self._slot: int | None = None
        self._instance: Instance | None = None
        self._viewer: Any = None

    @property
    def instance(self) -> Instance:
        """This episode's whole instance: for oracles, and never to be shown to a scored agent."""
        if self._instance is None:
            self._check_started()
            self._instance = self._batch.instance(0)
        return self._instance

    @property
    def schedule(self) -> Schedule:
        """The decisions of the episode that has just ended."""
        if self._slot != self._batch.system.num_slots:
            raise WpmecError("there is no finished schedule: read it after an episode's last step, before reset()")
        return self._batch.schedule(0)

    @property
    def state(self) -> SlotState:
        """The current slot in SI units, whatever the observation mode."""
        self._check_running()
        return self._batch.state(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        check_wrappers()
        super().reset(seed=seed)
        for key in options or ():
            check_choice("reset option", key, ["instance"])
        if options:
            self._batch.load(0, options["instance"])
        else:
            self._batch.draw(_ONLY_ROW, [self.np_random])
        self._slot, self._instance = 0, None
        if self.render_mode == "human":
            self.render()
        return self._batch.observation(0), self._batch.info(0) if self.version else {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._check_running()
        batch = self._batch
        batch.write(action, 0)
        batch.advance()
        *_, reward, self._slot, _ = batch.episodes.item(0)
        info, terminated = batch.info(0), self._slot == batch.system.num_slots
        if terminated and not self.version:
            info["schedule"] = batch.schedule(0)
        if self.render_mode == "human":
            self.render()
        return batch.observation(0), reward, terminated, False, info

    def encode_action(self, action: Mapping[str, Any]) -> np.ndarray:
        """The default action that has the effect of a physical one in the current slot, or comes nearest to it."""
        self._check_running()
        return self._batch.encode(action)

    def render(self) -> Any:
        if self.render_mode is None:
            raise InputError(f"render() needs a render_mode: choose from {', '.join(self.metadata['render_modes'])}")
        from wpmec_gym.rendering.viewer import Viewer  # Loads matplotlib only on demand.

        self._viewer = self._viewer or Viewer(self.render_mode, self.metadata["render_fps"])
        return self._viewer.show(self.instance, self._batch.schedule(0), self._slot)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def _check_started(self) -> None:
        if self._slot is None:
            raise EpisodeOver("no episode has started: call reset() first")

    def _check_running(self) -> None:
        if self._slot is None or self._slot == self._batch.system.num_slots:
            self._check_started()
            raise EpisodeOver("the episode has ended: call reset() before the next step")
