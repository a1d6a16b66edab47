"""The options that say how to read a trace. They are the tables of a scenario file."""

import os
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from wpmec_gym.errors import InputError
from wpmec_gym.validation import Settings

Values = Literal["amplitude", "power", "power_db"]
Column = int | str  # a position from zero, or a name in any case and spacing


class _Trace(Settings):
    path: Path

    @field_validator("path")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return Path(os.path.expanduser(path)).resolve()


class ChannelTrace(_Trace):
    """Channels in a ``.npy``, ``.npz`` or ``.mat`` file."""

    variable: str | None = None  # needed if the file has several
    # One name an axis. Axes whose names start with "slot", "user" or "antenna" become that axis, merged if there
    # are several. ``select`` must reduce any other to one entry.
    axes: tuple[str, ...] | None = None
    select: dict[str, int | tuple[int, ...]] = Field(default_factory=dict)  # entries to keep, by axis name
    values: Values | None = None  # needed unless they are complex
    uplink_variable: str | None = None  # of the same layout; without it the channel is reciprocal
    uplink_values: Values | None = None  # by default those of ``variable``
    rescale: bool = True  # in a scenario: scale each user's mean gain to the scenario's path loss


class ArrivalTrace(_Trace):
    """Task arrivals in a text table: slots × users, an event log (``time`` is set) or a series of counts."""

    columns: tuple[Column, ...] | None = None  # of a table or series: the users' columns
    time: Column | None = None  # of an event log
    size: Column | None = None  # of an event log; without it each event counts one
    user: Column | None = None  # of an event log; without it events are dealt to ``num_users`` in turn
    num_users: int | None = Field(None, ge=1, le=256)
    slot_duration: float | None = Field(None, gt=0)  # seconds of the log that make one slot
    row_duration: float | None = Field(None, gt=0)  # seconds that one row of a series covers
    bits_per_unit: float = Field(1.0, gt=0)
    time_unit: Literal["days", "h", "min", "s", "ms", "us", "ns"] | None = None  # of numeric times
    time_format: str | None = None  # as for strptime
    day_first: bool | None = None  # how to read 01/02/2024
    decimal: Literal[".", ","] | None = None  # how to read 1,234 and 1.234
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = Field(None, ge=0)  # lines above the header or the data
    index_column: bool | None = None  # whether a table's first column only numbers its rows
    missing: Literal["error", "zero"] = "error"  # what an empty size or count means

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time is None and (self.size is not None or self.user is not None):
            raise InputError("size and user name columns of an event log: name its time column too")
        if self.time is not None and (self.columns is not None or self.row_duration is not None):
            raise InputError("columns and row_duration describe a table, and time an event log: give only one kind")
        return self
