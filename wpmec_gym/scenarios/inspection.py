"""What the readers make of a file or a scenario, for a user to check before trusting a score."""

import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_gym.checks.errors import InputError, check_choice, unknown
from wpmec_gym.files.array_files import ArrayFile
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.formats import ARRAY_FORMATS, Content, open_content
from wpmec_gym.files.storage import find_fields, load_instance, load_schedule
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule
from wpmec_gym.scenarios.catalog import SCENARIOS, load_scenario
from wpmec_gym.scenarios.scenario import Scenario
from wpmec_gym.scenarios.sources import draw_instance
from wpmec_gym.scenarios.windows import ArrivalWindows, ChannelWindows, forget_traces, training_slots
from wpmec_gym.traces.arrivals import load_arrivals
from wpmec_gym.traces.channels import load_channels
from wpmec_gym.traces.options import ArrivalTrace, ChannelTrace
from wpmec_gym.traces.origin import Origin

KINDS = ("arrivals", "channels", "instance", "schedule", "scenario")
_FAR_DB = 6  # between the levels of the two ranges
_SIGNAL = re.compile(rb"(?i)(?<![a-z])(?:rssi?|rsrp|si?nr|dbm|csi)(?![a-z])")


@dataclass(frozen=True, eq=False)
class Reading:
    """One quantity as it was read."""

    quantity: str  # arrivals, local_bits or offload_bits; offload_time; or downlink_gain, a power ratio per antenna
    values: np.ndarray  # (slots, users)
    origin: Origin
    path: str | None = None
    antennas: int | None = None  # of a gain
    training_slots: int | None = None  # of a trace: the slots before the held-out range
    uplink: np.ndarray | None = None  # of a gain, if the trace has that direction apart: (slots, users)

    @property
    def unit(self) -> str:
        """The unit in which it is shown."""
        return "dB" if self.antennas else "s" if self.quantity == "offload_time" else "bit"

    def ranges(self) -> dict[str, slice]:
        if self.training_slots is None:
            return {}
        return {"train": slice(0, self.training_slots), "test": slice(self.training_slots, len(self.values))}

    def _figures(self, values: np.ndarray) -> dict[str, Any]:
        if not len(values):
            return {}
        if self.antennas:
            return {"mean_gain_db": (10 * np.log10(values.mean(axis=0))).tolist()}
        if self.unit == "s":
            return {"total_seconds": float(values.sum()), "user_seconds": values.sum(axis=0).tolist()}
        idle = {"idle_share": float((values == 0).mean()), "idle_slot_share": float(1 - values.any(axis=1).mean())}
        return {"total_bits": float(values.sum()), "user_bits": values.sum(axis=0).tolist(), **idle}

    def summary(self) -> dict[str, Any]:
        ranges = {
            name: {"start": rows.start, "stop": rows.stop, **self._figures(self.values[rows])}
            for name, rows in self.ranges().items()
        }
        sizes = {"slots": len(self.values), "users": self.values.shape[1], "antennas": self.antennas}
        about = {"quantity": self.quantity, "path": self.path, **asdict(self.origin), "used": [*self.origin.used]}
        uplink = {} if self.uplink is None else {"mean_uplink_gain_db": self._figures(self.uplink)["mean_gain_db"]}
        return about | sizes | self._figures(self.values) | uplink | {"ranges": ranges}

    def shifts(self) -> Iterator[str]:
        """Where the held-out range's level is far from the training range's: a user's median gain, or the mean load."""
        if not 0 < (split := self.training_slots or 0) < len(self.values):
            return
        levels = {"the load": (self.values[:split].mean(), self.values[split:].mean())}
        if self.antennas:
            names, links = self.origin.user_names or range(self.values.shape[1]), {"gain": self.values}
            links |= {} if self.uplink is None else {"uplink gain": self.uplink}
            levels = {
                f"the median {link} of user {name}": (np.median(gain[:split]), np.median(gain[split:]))
                for link, gains in links.items()
                for name, gain in zip(names, gains.T, strict=True)
            }
        changes = {what: 10 * np.log10(late / early) for what, (early, late) in levels.items() if early and late}
        if far := [what for what, change in changes.items() if abs(change) >= _FAR_DB]:
            change = changes[worst := max(far, key=lambda what: abs(changes[what]))]
            size = f"{abs(change):.1f} dB" if self.antennas else f"{10 ** (abs(change) / 10):.1f} times"
            yield (
                f"{self.path}: {worst} is {size} {'higher' if change > 0 else 'lower'} in the held-out range than in "
                f"the training range{f', and {len(far) - 1} more moved over {_FAR_DB} dB' * (len(far) > 1)}. Agents "
                "take their scales from the training range, so their scores will mostly show how they bear that change."
            )


@dataclass(frozen=True, eq=False)
class Inspection:
    """What ``inspect_data`` found."""

    subject: str
    kind: str  # arrivals, channels, instance, schedule or scenario
    readings: list[Reading]
    problems: list[str] = field(default_factory=list)  # why the scenario cannot be trained on or scored
    limits: dict[str, Any] = field(default_factory=dict)  # on the hardware and the time, of an instance or a scenario
    doubts: list[str] = field(default_factory=list)  # what the readers warned of
    randomize: dict[str, Any] = field(default_factory=dict)  # the ranges from which a scenario's episodes draw fields

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays, as plain values."""
        readings = [reading.summary() for reading in self.readings]
        limits = {name: np.asarray(value).tolist() for name, value in self.limits.items()}
        ranges = {name: np.asarray(pairs).tolist() for name, pairs in self.randomize.items()}
        findings = {"readings": readings, "limits": limits, "doubts": self.doubts, "problems": self.problems}
        return {"subject": self.subject, "kind": self.kind, **findings, "randomize": ranges}

    def plot(self, out: PathLike) -> None:
        """Write a ``.png``, ``.pdf`` or ``.svg`` of each quantity over time."""
        from wpmec_gym.rendering.trace_plots import Panel, plot_panels  # Loads matplotlib.

        titles = [one.quantity + " of one drawn episode" * (one.path is None) for one in self.readings]
        panels = [
            Panel(title, one.values, one.unit, one.training_slots)
            for title, one in zip(titles, self.readings, strict=True)
        ]
        plot_panels(panels, f"{Path(self.subject).name}, read as {self.kind}", out)


def inspect_data(subject: PathLike | Scenario, kind: str | None = None, **options: Any) -> Inspection:
    """Read a file or a scenario as the library would, and tell what was found.

    ``kind`` is "arrivals", "channels", "instance", "schedule" or "scenario"; by default the content and the options
    decide. ``options`` are those of its reader, or a scenario's fields. A trace also takes ``test_fraction``.
    """
    if kind is not None:
        check_choice("kind", kind, KINDS)
    forget_traces()  # A trace warns only when it is read.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = _inspect(subject, kind, options)
    doubts = [str(warning.message) for warning in caught if warning.category is UserWarning]
    return replace(found, doubts=doubts + [shift for reading in found.readings for shift in reading.shifts()])


def _inspect(subject: PathLike | Scenario, kind: str | None, options: dict[str, Any]) -> Inspection:
    if isinstance(subject, Scenario) or kind == "scenario" or (kind is None and _names_a_scenario(subject)):
        name = "scenario" if isinstance(subject, Scenario) else os.fspath(subject)
        return _inspect_scenario(name, load_scenario(subject, **options))
    kind, guessed = kind or _guess_kind(open_content(subject, options.get("member")), options), kind is None
    if kind in ("instance", "schedule"):
        return _inspect_record(os.fspath(subject), kind, options)
    try:
        return Inspection(os.fspath(subject), kind, _read_trace(subject, kind, options))
    except InputError as error:
        if guessed and kind == "arrivals" and str(error).endswith("is negative"):
            raise InputError(f'{error}: if these are gains in decibels, set values="power_db"') from None
        raise


def _names_a_scenario(subject: PathLike) -> bool:
    path = Path(subject)
    return subject in SCENARIOS or path.suffix.lower() == ".toml" or not (path.suffix or path.exists())


def _guess_kind(content: Content, options: dict[str, Any]) -> str:
    for kind, own, other in (("channels", ChannelTrace, ArrivalTrace), ("arrivals", ArrivalTrace, ChannelTrace)):
        if options.keys() & (own.model_fields.keys() - other.model_fields.keys()):
            return kind
    if options.get("missing") in ("hold", "zero"):
        return "channels" if options["missing"] == "hold" else "arrivals"
    if content.format not in ARRAY_FORMATS:
        with content.open() as raw:
            start = raw.read(4096).replace(b"\0", b"") if content.format not in ("xlsx", "Parquet") else b""
        signal = _SIGNAL.search(start) and re.search(rb"-\d", start) and "columns" not in options
        return "schedule" if b"local_bits" in start else "channels" if signal else "arrivals"
    file, variable = ArrayFile(content), options.get("variable")
    names = {name.rpartition(".")[2] for name in file.arrays if variable is None or name.startswith(f"{variable}.")}
    for kind, record in (("instance", Instance), ("schedule", Schedule)):
        if len(names & {key.name for key in fields(record)}) > 2:
            return kind
    if options.keys() & {"columns", "time", "user"}:
        return "arrivals"
    name = file.pick(variable, ArrivalTrace.USUAL_NAMES)
    array = file.load(name)[name]
    return "channels" if array.dtype.kind == "c" or array.squeeze().ndim > 2 else "arrivals"


def _gains(downlink: np.ndarray, origin: Origin, path: str | None) -> Reading:
    return Reading("downlink_gain", (np.abs(downlink) ** 2).mean(axis=2), origin, path, downlink.shape[2])


def _trace_gains(trace: ChannelTrace, links: tuple[np.ndarray, np.ndarray, Origin], path: str, split: int) -> Reading:
    downlink, uplink_gain, origin = links
    apart = trace.uplink_variable or trace.uplink_columns
    return replace(_gains(downlink, origin, path), training_slots=split, uplink=uplink_gain if apart else None)


def _read_trace(path: PathLike, kind: str, options: dict[str, Any]) -> list[Reading]:
    fraction = Scenario(**{key: options.pop(key) for key in {"test_fraction"} & options.keys()}).test_fraction
    if kind == "channels":
        links = load_channels(trace := ChannelTrace(**{"path": path, **options}))
        return [_trace_gains(trace, links, os.fspath(path), training_slots(len(links[0]), fraction))]
    bits, origin = load_arrivals(ArrivalTrace(**{"path": path, **options}))
    if 0 < bits.max() < 1:
        warnings.warn(f"{path}: all arrivals are under one bit: set bits_per_unit, or values for gains", stacklevel=1)
    return [Reading("arrivals", bits, origin, os.fspath(path), training_slots=training_slots(len(bits), fraction))]


def _inspect_record(path: str, kind: str, options: dict[str, Any]) -> Inspection:
    for key in options.keys() - {"variable"}:
        raise unknown(f"option for the {kind}", key, ["variable"])
    record = (load_instance if kind == "instance" else load_schedule)(path, **options)
    content, variable = open_content(path), options.get("variable")
    origin = Origin(kind, content.describe(), variable, used=[*record.fields()])
    if content.format in ARRAY_FORMATS:
        file = ArrayFile(content)
        used = list(find_fields(file, type(record), variable).values())
        origin = replace(origin, used=[*used], ignored=[*file.besides(used)])
    if isinstance(record, Instance):
        readings = [Reading("arrivals", record.arrivals, origin, path), _gains(record.downlink, origin, path)]
        return Inspection(path, kind, readings, limits=record.system.limits())
    keys = [key for key in ("local_bits", "offload_bits", "offload_time") if key in record.fields()]
    return Inspection(path, kind, [Reading(key, getattr(record, key), origin, path) for key in keys])


def _inspect_scenario(name: str, scenario: Scenario) -> Inspection:
    """Traces are shown whole, and the gains as the scenario rescales them. A model is shown by one episode."""
    scenario, problems = scenario.replace(split="train"), []
    ranges = dict(scenario.randomize or {})
    drawn = Origin("one episode, with seed 0" + f", which draws its own {', '.join(ranges)}" * bool(ranges), "a model")
    episode = draw_instance(scenario, 0, arrival_trace=None, channel_trace=None)
    arrivals, gains = Reading("arrivals", episode.arrivals, drawn), _gains(episode.downlink, drawn, None)
    if scenario.arrival_trace:
        tasks, path = ArrivalWindows(scenario, scenario.arrival_trace), str(scenario.arrival_trace.path)
        arrivals = Reading("arrivals", tasks.arrivals, tasks.origin, path, training_slots=tasks.training_slots)
        problems = list(tasks.problems.values())
    if trace := scenario.channel_trace:
        channels = ChannelWindows(scenario, trace)
        links = channels.downlink, channels.uplink_gain, channels.origin
        gains = _trace_gains(trace, links, str(trace.path), channels.training_slots)
    return Inspection(name, "scenario", [arrivals, gains], problems, episode.system.limits(), randomize=ranges)
