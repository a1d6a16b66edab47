"""The options that say how to read a trace. They are the tables of a scenario file."""

import os
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_serializer, model_validator

from wpmec_gym.checks.errors import InputError
from wpmec_gym.checks.validation import Settings

Values = Literal["amplitude", "power", "power_db"]
Column = int | str  # a position from zero, or a name in any case and spacing


class Trace(Settings):
    """Where a trace is, and how its table is laid out."""

    # Stored settings leave these out while they are unset, and so equal those of runs that began without them.
    _ADDED: ClassVar[tuple[str, ...]] = ()

    path: Path
    member: str | None = None  # of a ZIP archive with several files
    sheet: str | None = None  # of a workbook with several
    variable: str | None = None  # of a file with several arrays; "struct.field" for one in a struct
    columns: tuple[Column, ...] | None = None  # of a table: the users' columns, or with row_per_user the slots'
    row_per_user: bool | None = None  # whether a table has a row for each user and a column for each slot
    rows: tuple[int | str, ...] | None = None  # with row_per_user: the users, by position from zero or by name
    decimal: Literal[".", ","] | None = None  # how to read 1,234 and 1.234
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = Field(None, ge=0)  # lines above the header or the data
    index_column: bool | None = None  # whether a table's first column only numbers its rows

    @model_serializer(mode="wrap")
    def _dump(self, dump: Any) -> Any:
        unset = [key for key in self._ADDED if getattr(self, key) == type(self).model_fields[key].default]
        return {key: value for key, value in dump(self).items() if key not in unset}

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if self.rows is not None and not self.row_per_user:
            raise InputError("rows picks users from a table with a row for each: set row_per_user=true")
        return self

    @field_validator("path")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return Path(os.path.expanduser(path)).resolve()


class ChannelTrace(Trace):
    """Channels in an array, or one antenna's gains in a table."""

    _ADDED = (*(key for key in Trace.model_fields if key not in ("path", "variable")), "missing")

    # One name an axis. Axes whose names start with "slot", "user" or "antenna" become that axis, merged if there
    # are several. ``select`` must reduce any other to one entry.
    axes: tuple[str, ...] | None = None
    select: dict[str, int | tuple[int, ...]] = Field(default_factory=dict)  # entries to keep, by axis name
    values: Values | None = None  # needed unless they are complex
    uplink_variable: str | None = None  # of the same layout; without it the channel is reciprocal
    uplink_values: Values | None = None  # by default those of ``variable``
    rescale: bool = True  # in a scenario: scale each user's mean gain to the scenario's path loss
    missing: Literal["error", "skip"] = "error"  # what to do with a slot in which a sample was lost


class ArrivalTrace(Trace):
    """Task arrivals in a table: slots × users, an event log (``time`` is set) or a series of counts."""

    USUAL_NAMES: ClassVar = ("arrivals", "A")  # taken from among several arrays: an instance's name, and the paper's
    _ADDED = ("member", "sheet", "variable", "row_per_user", "rows")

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
    missing: Literal["error", "zero", "skip"] = "error"  # what an empty cell, or a bin with no row, means

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time is None and (self.size is not None or self.user is not None):
            raise InputError("size and user name columns of an event log: name its time column too")
        if self.time is not None and (self.columns is not None or self.row_duration is not None):
            raise InputError("columns and row_duration describe a table, and time an event log: give only one kind")
        if self.time is not None and self.row_per_user:
            raise InputError("row_per_user describes a table, and time an event log: give only one kind")
        if self.row_duration is not None and self.missing == "skip":
            raise InputError('missing="skip" would move the later rows of a series in time: set missing="zero"')
        return self
