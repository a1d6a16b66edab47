"""Episodes as windows of a trace. Training and testing use separate ranges of time."""

from functools import lru_cache
from typing import Any

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.scenarios.scenario import Scenario
from wpmec_gym.traces.arrivals import load_arrivals
from wpmec_gym.traces.channels import load_channels, rescale
from wpmec_gym.traces.options import ArrivalTrace, ChannelTrace
from wpmec_gym.traces.origin import warn_of_skips

_RANGE_NAMES = {"train": "training", "test": "held-out"}


@lru_cache(maxsize=4)
def _load_once(kind: type[ArrivalTrace | ChannelTrace], options: str, stamp: tuple[int, ...]) -> Any:
    trace = kind.model_validate_json(options)
    loaded = load_arrivals(trace) if isinstance(trace, ArrivalTrace) else load_channels(trace)
    warn_of_skips(trace.path, loaded[-1])
    return loaded


def _load(trace: ArrivalTrace | ChannelTrace) -> Any:
    """Environments are made often, so a file is read again only once it has changed."""
    status = trace.path.stat() if trace.path.is_file() else None
    stamp = (status.st_mtime_ns, status.st_size) if status else ()
    return _load_once(type(trace), trace.model_dump_json(), stamp)


def forget_traces() -> None:
    _load_once.cache_clear()


def training_slots(slots: int, test_fraction: float) -> int:
    """How many of a trace's slots come before the held-out range."""
    return round(slots * (1 - test_fraction))


def _for_scenario(trace: ArrivalTrace, scenario: Scenario) -> ArrivalTrace:
    """The trace takes the scenario's users and slot duration unless it has its own."""
    defaults: dict[str, Any] = {"num_users": trace.num_users or scenario.num_users}
    if trace.time is not None or trace.row_duration is not None:
        defaults["slot_duration"] = trace.slot_duration or scenario.slot_duration
    return trace.model_copy(update=defaults)


class _Windows:
    def __init__(self, scenario: Scenario, field: str, shape: tuple[int, ...]) -> None:
        for name, size in zip(("num_users", "num_antennas"), shape[1:], strict=False):
            if size != getattr(scenario, name):
                raise InputError(f"{field} gives {name} = {size}, but the scenario has {getattr(scenario, name)}")
        self.training_slots = training_slots(shape[0], scenario.test_fraction)
        if min(self.training_slots, shape[0] - self.training_slots) < scenario.num_slots:
            raise InputError(
                f"{field} has {self.training_slots} slots for training and {shape[0] - self.training_slots} for "
                f"testing, but an episode needs {scenario.num_slots}: lower num_slots, or change test_fraction"
            )
        self._ranges = {"train": (0, self.training_slots), "test": (self.training_slots, shape[0])}
        self._split = scenario.split

    def _window(self, rng: np.random.Generator, slots: int) -> slice:
        first, stop = self._ranges[self._split]
        start = rng.integers(first, stop - slots + 1)
        return slice(start, start + slots)


class ChannelWindows(_Windows):
    """A channel model. Its scale and its means come from the training range alone."""

    def __init__(self, scenario: Scenario, trace: ChannelTrace) -> None:
        if trace.time is not None:
            trace = trace.model_copy(update={"slot_duration": trace.slot_duration or scenario.slot_duration})
        downlink, uplink_gain, self.origin = _load(trace)
        super().__init__(scenario, "channel_trace", downlink.shape)
        if trace.rescale:
            downlink, uplink_gain = rescale(downlink, uplink_gain, scenario.path_gain(), self.training_slots)
        self.downlink, self.uplink_gain = downlink, uplink_gain
        gains = {"downlink_gain": (np.abs(downlink) ** 2).sum(axis=-1), "uplink_gain": uplink_gain}
        self.training_means = {name: gain[: self.training_slots].mean(axis=0) for name, gain in gains.items()}

    def __call__(
        self, rng: np.random.Generator, slots: int, users: int, antennas: int
    ) -> tuple[np.ndarray, np.ndarray]:
        window = self._window(rng, slots)
        return self.downlink[window], self.uplink_gain[window]


class ArrivalWindows(_Windows):
    """An arrival model. A range with no tasks is refused, as every agent would have a gap of zero on it."""

    def __init__(self, scenario: Scenario, trace: ArrivalTrace) -> None:
        self.arrivals, self.origin = _load(_for_scenario(trace, scenario))
        super().__init__(scenario, "arrival_trace", self.arrivals.shape)
        training = self.arrivals[: self.training_slots]
        self.training_means = {"arrivals": training.mean(axis=0), "square_arrivals": (training**2).mean(axis=0)}
        self.problems = {
            split: f"the {_RANGE_NAMES[split]} range of {trace.path}, slots {start:,} to {stop - 1:,}, has no tasks: "
            "change test_fraction, or cut the idle part off the trace"
            for split, (start, stop) in self._ranges.items()
            if not self.arrivals[start : stop - (not scenario.last_slot_arrivals)].any()
        }
        if self._split == "test":  # The training range is also opened for its scales, and may be idle for that.
            self._check()

    def _check(self) -> None:
        if self._split in self.problems:
            raise InputError(self.problems[self._split])

    def __call__(self, rng: np.random.Generator, slots: int, users: int) -> np.ndarray:
        self._check()
        return self.arrivals[self._window(rng, slots)]
