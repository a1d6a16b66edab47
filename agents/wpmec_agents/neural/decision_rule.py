"""How the neural policy decides a slot, under any hardware limits.

The network corrects a plan's bits, and says what stored energy is worth to each user. A priced beam turns those
values into a covariance, so the network never has to learn the channels' geometry. A further pass sees that
beam's prices and revises. Where bits may be dropped, a last look fits the work to the energy that came.
"""

from collections.abc import Sequence

import numpy as np

from wpmec_agents.neural import network, outputs
from wpmec_agents.neural.features import FeatureExtractor, Stage
from wpmec_agents.neural.network import Array, Backend, Table, Weights
from wpmec_agents.neural.outputs import conclude, make_bids, review
from wpmec_agents.neural.plan import STATE_FEATURES, TIME_FEATURES, make_plan
from wpmec_gym import Statistics


class DecisionRule:
    """Decides the slots of a batch of episodes, in order. The last is its choice only where bits may be dropped."""

    format_version, decides_time = 2, False
    _sizes = STATE_FEATURES, outputs.FEEDBACK_FEATURES, outputs.OUTPUTS

    def __init__(self, ops: Backend, weights: Weights, statistics: Sequence[Statistics], guarded: bool = False) -> None:
        self._ops, self._weights, self._extractor = ops, weights, FeatureExtractor(statistics)
        self._passes = network.network_size(weights)[1]
        system = statistics[0].system
        self.decides_last_slot = system.drop_cost is not None
        self._kind = system.shares_time, system.tdma, system.half_duplex, guarded

    @classmethod
    def layer_shapes(cls, width: int, passes: int) -> dict[str, tuple[int, int]]:
        _, feedback, written = cls._sizes
        shapes = network.pass_shapes(width, passes, *cls._sizes)
        return shapes | {"last.read": (width, feedback), "last.write": (written, width)}

    def begin(self, plays: int) -> None:
        """Start ``plays`` episodes of each scenario."""
        self._extractor.begin(plays)

    def catch_up(self, slots: Sequence[Sequence[np.ndarray]], start: int) -> None:
        """Take over one episode after these slots of it, and judge by those from ``start`` on."""
        self.begin(1)
        for index, (downlink, uplink_gain, arrivals) in enumerate(slots):
            if index < start:
                self._extractor.skip(arrivals)
            else:
                self._extractor.see(downlink, uplink_gain, arrivals, self._extractor.system.num_slots - index)

    def decide(self, slot: Sequence[np.ndarray], left: int, stocks: Table) -> Table:
        """A ``Decision``'s rows, for the slot's downlink, uplink gain and arrivals. ``left`` counts this slot."""
        ops, xp, weights, (downlink, uplink_gain, arrivals) = self._ops, self._ops.xp, self._weights, slot
        seen = self._extractor.see(downlink, uplink_gain, arrivals, left)
        stage = Stage(min(left, 3), len(seen.fresh) > 0, self.decides_last_slot, *self._kind)
        plan, ratios = ops.run(make_plan, stage, self._extractor.hardware, seen.conditions, stocks, seen.fresh)
        known = stage, self._extractor.hardware, seen.conditions, stocks
        features = xp.concatenate([ops.array(seen.fixed), self._features(ratios)], axis=-1)
        output: Array = 0.0
        hidden, overlap = 0.0, ops.array(seen.overlap)
        for index in range(self._passes):
            hidden, change = network.think(ops, weights, f"pass{index}", hidden, features, overlap)
            output, final = output + xp.moveaxis(change, -1, 0), index == self._passes - 1
            work, bids = ops.run(make_bids, *known, plan, output)
            beam = ops.beam(seen.channel, bids, network.FINAL_TOLERANCE if final else network.TRIAL_TOLERANCE)
            if stage.drops or not final:
                ratios, *revised = ops.run(review, *known, plan, work, bids, beam)
                features, plan = self._features(ratios), revised[0] if revised and not final else plan
        if stage.drops:
            hidden = ops.silu(hidden + network.layer(ops, weights, "last.read", features))
            output = output + xp.moveaxis(network.layer(ops, weights, "last.write", hidden), -1, 0)
        return ops.run(conclude, *known, plan, work, bids, beam, output)[0]

    def _features(self, ratios: Table) -> Array:
        return 0.7 * self._ops.xp.log(self._ops.stack(ratios))


class TimeSharingRule(DecisionRule):
    """Under time sharing the network has more features and outputs, which follow the others."""

    format_version, decides_time = 3, True
    _sizes = (
        STATE_FEATURES + TIME_FEATURES,
        outputs.FEEDBACK_FEATURES + outputs.TIME_FEEDBACK,
        outputs.OUTPUTS + outputs.TIME_OUTPUTS,
    )
