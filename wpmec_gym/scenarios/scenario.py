"""A scenario: the constants and the distribution that episodes are drawn from."""

import warnings
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_serializer, model_validator

from wpmec_gym.checks.arrays import finite_array, is_set, per_user, require
from wpmec_gym.checks.errors import InputError
from wpmec_gym.checks.validation import Settings
from wpmec_gym.model.limits import ALL_LIMITS, SWITCHES, check_limit
from wpmec_gym.model.system import PER_USER, SCALARS, System
from wpmec_gym.scenarios.overrides import ended_settings, idle_changes, unused_fields
from wpmec_gym.scenarios.process import Process
from wpmec_gym.scenarios.randomization import PATH_LOSS_FIELDS, check_ranges
from wpmec_gym.traces.options import ArrivalTrace, ChannelTrace


def _plain(value: Any, info: Any) -> float | tuple[float, ...]:
    array = finite_array(info.field_name, value)
    if array.ndim > 1:
        raise InputError(f"{info.field_name} must be one number or one for each user, got shape {array.shape}")
    return tuple(array.tolist()) if array.ndim else array.item()


def _whole(value: Any, info: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"{info.field_name} must be a whole number, got {value}")
    return value


def _limit(value: Any, info: Any) -> Any:
    if isinstance(value, bool) and info.field_name not in SWITCHES:
        raise InputError(f"{info.field_name} must be a number, got {value}")
    if isinstance(value, list | tuple):  # JSON has null for the users that have no limit.
        value = [np.inf if one is None else one for one in value]
    listed = isinstance(value, list) or np.ndim(value) > 0
    limit = check_limit(info.field_name, value, info.data.get("num_users", 1))
    if not isinstance(limit, np.ndarray):
        return limit
    return tuple(limit.tolist()) if listed else limit.item(0)


Limit = Annotated[Any, BeforeValidator(_limit)]
PerUser = Annotated[float | tuple[float, ...], BeforeValidator(_plain)]
RangesByField = Annotated[Any, BeforeValidator(lambda value, info: check_ranges(value, info.data.get("num_users", 1)))]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=1)]
Probability = Annotated[float, Field(ge=0, le=1)]

ENVIRONMENT_KEYWORDS = ("action_mode", "observation_mode", "reward", "render_mode", "version", "assumed_scenario")
SYSTEM_FIELDS = ("num_users", "num_antennas", "num_slots", "shared_bandwidth", *PER_USER, *SCALARS, *ALL_LIMITS)
# Fields that may be given in decibels instead: the linear field, and the level that stands for one.
DECIBEL_FIELDS = {"noise_power_dbm": ("noise_power", 30.0), "rician_factor_db": ("rician_factor", 0.0)}


def in_linear_units(fields: dict[str, Any]) -> dict[str, Any]:
    fields = dict(fields)
    for key, (linear, unit_level) in DECIBEL_FIELDS.items():
        if key in fields:
            if linear in fields:
                raise InputError(f"give {linear} or {key}, not both")
            level = finite_array(key, fields.pop(key))
            require(key, level, np.abs(level) <= 300, "between -300 and 300")
            fields[linear] = (10 ** ((level - unit_level) / 10)).tolist()
    return fields


class Scenario(Settings):
    """Every field is a keyword of ``gym.make`` and a key of a scenario file. The defaults are the paper's."""

    num_users: Count = 6
    num_antennas: Count = 4
    num_slots: Count = 10
    slot_duration: float = 0.1  # s
    bandwidth: float = 2e6  # Hz, of each user unless it is shared
    shared_bandwidth: bool = False  # split the bandwidth evenly among the users
    noise_power: float = 1e-9  # W
    harvest_efficiency: PerUser = 0.3
    cycles_per_bit: PerUser = 1000.0
    capacitance: PerUser = 1e-28
    server_cycles_per_bit: float = 1000.0
    server_capacitance: float = 1e-29

    distance: PerUser = 4.0  # m
    max_distance: float | None = None  # if set, users are spaced evenly from ``distance`` to this
    reference_gain_db: float = Field(-32.0, ge=-300, le=100)  # power gain per antenna at 1 m
    path_loss_exponent: float = Field(3.0, ge=0, le=10)
    rician_factor: float = Field(0.0, ge=0)  # line-of-sight over scattered power; zero is Rayleigh
    fading_correlation: Probability = 0.0  # of the scattered amplitude, from slot to slot

    min_arrival_bits: PerUser = 1e5
    max_arrival_bits: PerUser = 1e6
    last_slot_arrivals: bool = True
    burst_start_probability: float = Field(1.0, gt=0, le=1)  # that a silent user's tasks resume, per slot
    burst_stop_probability: Probability = 0.0

    randomize: RangesByField = None  # each episode draws these of the fields above uniformly: {"distance": (2, 8)}

    # Hardware limits. None, or infinity, is no limit.
    max_beam_power: Limit = None  # W
    battery_capacity: Limit = None  # J, of each user
    max_cpu_frequency: Limit = None  # Hz, of each user
    max_transmit_power: Limit = None  # W, of each user
    server_max_frequency: Limit = None  # Hz
    harvest_saturation: Limit = None  # W, of each user
    task_deadline: Limit = None  # slots
    drop_cost: Limit = None  # J/bit, of each user

    # Time sharing.
    tdma: Limit = False  # users take turns on one band of ``bandwidth``
    half_duplex: Limit = False  # the access point cannot charge while any user sends
    circuit_power: Limit = None  # W that each user's radio draws while it sends

    channel_trace: ChannelTrace | None = None
    arrival_trace: ArrivalTrace | None = None
    test_fraction: float = Field(0.3, gt=0, lt=1)  # the end of each trace that is held out
    split: Literal["train", "test"] = "train"  # the range of the traces that episodes come from
    channel_model: Callable[..., Any] | None = None  # (rng, slots, users, antennas) -> (downlink, uplink_gain)
    arrival_model: Callable[..., Any] | None = None  # (rng, slots, users) -> arrivals

    def __init__(self, **fields: Any) -> None:
        super().__init__(**in_linear_units(fields))

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *DECIBEL_FIELDS, *ENVIRONMENT_KEYWORDS]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.tdma and self.shared_bandwidth:
            raise InputError(
                "tdma gives each user the whole band in turn, so it cannot be split too: set shared_bandwidth to false"
            )
        self.system()
        self.process()
        for kind in ("channel", "arrival"):
            if getattr(self, f"{kind}_trace") and getattr(self, f"{kind}_model"):
                raise InputError(f"give {kind}_trace or {kind}_model, not both")
        if self.randomize:
            self._check_randomize()
        return self

    def _check_randomize(self) -> None:
        for name, why in unused_fields(dict(self)).items():
            if name in self.randomize:
                raise InputError(f"randomize cannot vary {name}, which has no effect {why}")
        if self.channel_trace and (names := [name for name in PATH_LOSS_FIELDS if name in self.randomize]):
            raise InputError(f"randomize cannot vary {names[0]}, as channel_trace is scaled once for all episodes")
        for corner in self.randomize.corners():
            try:
                Scenario(**dict(self) | in_linear_units(corner) | {"randomize": None})
            except InputError as error:
                raise InputError(f"randomize can draw {corner}, but {error}") from None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A scenario that an earlier release pickled lacks the newer fields."""
        defaults = {name: field.default for name, field in Scenario.model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @model_serializer(mode="wrap")
    def _dump(self, dump: Any) -> Any:
        """Newer fields are stored only where they are set, so an older release opens all that it can play."""
        newer = (*ALL_LIMITS, "randomize")
        return {name: value for name, value in dump(self).items() if name not in newer or is_set(value)}

    def replace(self, **fields: Any) -> "Scenario":
        """A copy with some fields changed. It warns of a change that has no effect, and of what a change ends.

        A ``distance`` on its own ends any even spacing, and a field on its own ends its range in ``randomize``.
        """
        old, fields = dict(self), in_linear_units(fields)
        further, notes = ended_settings(old, fields)
        changed = Scenario(**old | further | fields)
        for note in notes + idle_changes(old, dict(changed)):
            warnings.warn(note, stacklevel=2)
        return changed

    def system(self) -> System:
        constants = {name: getattr(self, name) for name in PER_USER + SCALARS + ALL_LIMITS}
        constants["bandwidth"] /= self.num_users if self.shared_bandwidth else 1
        return System(self.num_slots, self.num_users, self.num_antennas, **constants)

    def path_gain(self, **drawn: np.ndarray) -> np.ndarray:
        """The mean power gain per antenna: (users,), or a row for each episode that has ``drawn`` its fields."""
        field = dict(self) | drawn
        distance = drawn.get("distance", per_user("distance", self.distance, self.num_users))
        if field["max_distance"] is not None:
            if not drawn and (not isinstance(self.distance, float) or field["max_distance"] < self.distance):
                raise InputError("max_distance needs a single distance that is no larger than it")
            spaced = np.linspace(distance[..., :1], field["max_distance"], self.num_users, axis=-1)
            distance = spaced[..., 0, :]
        require("distance", distance, distance > 0, "positive")
        gain = 10 ** (field["reference_gain_db"] / 10) * distance ** -field["path_loss_exponent"]
        require("the path gain from distance", gain, (gain > 1e-25) & (gain < 1e15), "between 1e-25 and 1e15")
        return gain

    def process(self, **drawn: np.ndarray) -> Process:
        """The built-in model. Lines of sight reach a half-wavelength array from angles spread over ±60°.

        It knows nothing of ``randomize`` but the fields that episodes have ``drawn``, each (episodes, 1 or users).
        """
        field: dict[str, Any] = dict(self) | drawn
        shape = np.broadcast_shapes(self.num_users, *map(np.shape, drawn.values()))
        least = per_user("min_arrival_bits", self.min_arrival_bits, self.num_users)
        most = per_user("max_arrival_bits", self.max_arrival_bits, self.num_users)
        require("min_arrival_bits", least, least >= 0, "zero or positive")
        require("max_arrival_bits", most, (most >= least) & (most < 1e18), "at least min_arrival_bits, and below 1e18")
        least, most = drawn.get("min_arrival_bits", least), drawn.get("max_arrival_bits", most)
        scattered = self.path_gain(**drawn) / (1 + field["rician_factor"]) * np.ones(shape)
        angle = np.radians(120 * (np.arange(self.num_users) + 0.5) / self.num_users - 60)
        steering = np.exp(1j * np.pi * np.outer(np.sin(angle), np.arange(self.num_antennas)))
        direct = np.sqrt(scattered * field["rician_factor"])[..., None] * steering
        switching = field["burst_start_probability"], field["burst_stop_probability"]
        return Process(direct, scattered, field["fading_correlation"], least, most, *switching)
