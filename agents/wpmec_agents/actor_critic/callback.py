"""Scoring a Stable-Baselines3 model while it trains."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from wpmec_gym import InputError
from wpmec_gym.checks import check_integer
from wpmec_oracles import Report, evaluate
from wpmec_oracles.scoring import prepare


class GapCallback(BaseCallback):
    """For your own SB3 runs: logs ``validation/gap`` every ``every`` steps, and keeps it in ``history``.

    The model is played as ``evaluate`` plays it, through its wrappers as they are at that step. ``keywords`` are
    ``version``, ``wrappers`` and the environment's. A model that cannot be scored is refused before it trains.
    ``agent`` makes what is played out of the model, as ``agent=Team`` does for a policy that the users share.
    ``report`` is the latest score in full, with what was ``played`` and whether the gap is ``reliable``.
    """

    def __init__(
        self,
        scenario: Any,
        every: int = 100_000,
        episodes: int = 100,
        *,
        agent: Callable[[Any], Any] | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__()
        self._scenario, self._agent, self._keywords = scenario, agent, keywords
        self._episodes, self._every = check_integer("episodes", episodes, 1), check_integer("every", every, 1)
        self.history: list[tuple[int, float]] = []
        self.report: Report | None = None
        self._scored_at = 0

    def _player(self) -> Any:
        return self._agent(self.model) if self._agent else self.model

    def _on_training_start(self) -> None:
        try:
            prepare(self._player(), self._scenario, split="validation", **self._keywords)
        except InputError as error:
            if self._agent is None and self.model.action_space.shape == (3,):
                raise InputError("the model decides for one user: use GapCallback(scenario, agent=Team)") from error
            raise
        self._scored_at = min(self._scored_at, self.model.num_timesteps)  # A further ``learn`` may count from zero.

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every > self._scored_at // self._every:
            self.report = evaluate(self._player(), self._scenario, self._episodes, split="validation", **self._keywords)
            gap, self._scored_at = self.report.gap, self.num_timesteps
            self.history.append((self.num_timesteps, gap))
            self.logger.record("validation/gap", gap)
        return True
