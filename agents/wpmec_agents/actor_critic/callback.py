"""Scoring a Stable-Baselines3 model while it trains."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from wpmec_gym.checks import check_integer
from wpmec_oracles import evaluate
from wpmec_oracles.scoring import prepare


class GapCallback(BaseCallback):
    """For your own SB3 runs: logs ``validation/gap`` every ``every`` steps, and keeps it in ``history``.

    The model is played as ``evaluate`` plays it, through its wrappers as they are at that step. ``keywords`` are
    ``version``, ``wrappers`` and the environment's. A model that cannot be scored is refused before it trains.
    """

    def __init__(self, scenario: Any, every: int = 100_000, episodes: int = 100, **keywords: Any) -> None:
        super().__init__()
        self._scenario, self._keywords = scenario, keywords
        self._episodes, self._every = check_integer("episodes", episodes, 1), check_integer("every", every, 1)
        self.history: list[tuple[int, float]] = []

    def _on_training_start(self) -> None:
        prepare(self.model, self._scenario, split="validation", **self._keywords)

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every > (self.history[-1][0] // self._every if self.history else 0):
            gap = evaluate(self.model, self._scenario, self._episodes, split="validation", **self._keywords).gap
            self.history.append((self.num_timesteps, gap))
            self.logger.record("validation/gap", gap)
        return True
