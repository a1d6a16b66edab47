"""The options that say how to read a trace. They are the tables of a scenario file."""

import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_serializer, model_validator

from wpmec_gym.checks.errors import InputError
from wpmec_gym.checks.validation import Settings
from wpmec_gym.files.formats import Content
from wpmec_gym.files.table import Table
from wpmec_gym.files.table_files import read_table
from wpmec_gym.files.table_layout import Layout

Values = Literal["amplitude", "power", "power_db", "iq"]
Column = int | str  # a position from zero, or a name in any case and spacing


class Trace(Settings):
    """Where a trace is, and how its table is laid out."""

    # Stored settings leave these out while they are unset, and so equal those of runs that began without them.
    _ADDED: ClassVar[tuple[str, ...]] = ()
    USUAL_NAMES: ClassVar[tuple[str, ...]] = ()  # of the array to take from among several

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

    time: Column | None = None  # of a log, which has a row for each task or packet
    user: Column | None = None  # of a log; without ``time``, each user's rows are its slots
    slot_duration: float | None = Field(None, gt=0)  # seconds of the log that make one slot
    time_unit: Literal["days", "h", "min", "s", "ms", "us", "ns"] | None = None  # of numeric times
    time_format: str | None = None  # as for strptime
    day_first: bool | None = None  # how to read 01/02/2024
    missing: str = "error"  # what a lost value means

    @property
    def is_log(self) -> bool:
        return self.time is not None or self.user is not None

    def open_table(self, content: Content, columns: Sequence[Column | None]) -> Table:
        keep_empty = not self.is_log and (self.missing != "error" or (False if self.row_per_user else None))
        layout = {option.name: getattr(self, option.name) for option in fields(Layout) if option.name != "keep_empty"}
        wanted = [name for name in columns if isinstance(name, str)]
        return read_table(content, wanted, Layout(**layout, keep_empty=keep_empty), self.USUAL_NAMES)

    @model_serializer(mode="wrap")
    def _dump(self, dump: Any) -> Any:
        unset = [key for key in self._ADDED if getattr(self, key) == type(self).model_fields[key].default]
        return {key: value for key, value in dump(self).items() if key not in unset}

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if self.rows is not None and not self.row_per_user:
            raise InputError("rows picks users from a table with a row for each: set row_per_user=true")
        if self.is_log and self.row_per_user:
            raise InputError("row_per_user describes a table, and time or user a log: give only one kind")
        if self.time is not None and (self.slot_duration or 1) < 1e-6:
            raise InputError("slot_duration must be at least a microsecond")
        return self

    @field_validator("path")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return Path(os.path.expanduser(path)).resolve()


class ChannelTrace(Trace):
    """Channels in an array, or one antenna's gains in a table or a radio log."""

    _ADDED = (*(key for key in Trace.model_fields if key not in ("path", "variable")),)
    _ADDED += ("uplink_columns", "imaginary_variable")

    # One name an axis. Axes whose names start with "slot", "user" or "antenna" become that axis, merged if there
    # are several. ``select`` must reduce any other to one entry.
    axes: tuple[str, ...] | None = None
    select: dict[str, int | tuple[int, ...]] = Field(default_factory=dict)  # entries to keep, by axis name
    values: Values | None = None  # needed unless they are complex
    uplink_variable: str | None = None  # of the same layout; without it the channel is reciprocal
    uplink_columns: tuple[Column, ...] | None = None  # the same for a table: one for each of ``columns``
    imaginary_variable: str | None = None  # of a file that has the real parts in ``variable``
    uplink_values: Values | None = None  # by default those of ``variable``
    rescale: bool = True  # in a scenario: scale each user's mean gain to the scenario's path loss
    missing: Literal["error", "skip", "hold"] = "error"  # what to do with a slot in which a sample was lost

    def values_of(self, uplink: bool) -> Values | None:
        return self.uplink_values or self.values if uplink else self.values

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.slot_duration is not None and self.time is None:
            raise InputError("slot_duration bins a log by its times: name their column with time")
        if self.uplink_columns is not None and self.row_per_user:
            raise InputError("uplink_columns needs a table with a row for each slot or packet, not for each user")
        return self


class ArrivalTrace(Trace):
    """Task arrivals in a table: slots × users, a log (``time`` or ``user`` is set) or a series of counts."""

    USUAL_NAMES = ("arrivals", "A")  # an instance's name, and the paper's
    _ADDED = ("member", "sheet", "variable", "row_per_user", "rows")

    size: Column | None = None  # of a log; without it each event counts one
    num_users: int | None = Field(None, ge=1, le=256)  # without ``user``, events are dealt to these in turn
    row_duration: float | None = Field(None, gt=0)  # seconds that one row of a series covers
    bits_per_unit: float = Field(1.0, gt=0)
    missing: Literal["error", "zero", "skip"] = "error"  # what an empty cell, or a bin with no row, means

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time is None and self.size is None and self.user is not None:
            raise InputError("user needs size, the column of amounts, or time, to count each user's events")
        if self.size is not None and not self.is_log:
            raise InputError("size names a column of a log: name its time column with time, or its users with user")
        if (self.is_log and self.columns is not None) or (self.time is not None and self.row_duration is not None):
            raise InputError("columns and row_duration describe a table, and time or user a log: give only one kind")
        if self.row_duration is not None and self.missing == "skip":
            raise InputError('missing="skip" would move the later rows of a series in time: set missing="zero"')
        return self
