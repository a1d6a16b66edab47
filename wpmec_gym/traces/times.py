"""A log's time column as microseconds since its first event."""

import re
import warnings
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain

import numpy as np

from wpmec_gym.files.numbers import read_numbers, refuse
from wpmec_gym.files.rows import DURATION
from wpmec_gym.files.table import Table, plain, words
from wpmec_gym.traces.options import Trace

MICROSECONDS = {"days": 86400e6, "h": 3600e6, "min": 60e6, "s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
_UNIT_WORDS = {
    "days": "days",
    "h": "h|hrs?|hours",
    "min": "min|minutes",
    "s": "s|secs?|seconds",
    "ms": "ms|msec|millis|milliseconds",
    "us": "[uµμ]s|[uµμ]sec|micros|microseconds",
    "ns": "ns|nsec|nanos|nanoseconds",
}
_PACKED_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?:(?:[01]\d|2[0-3])(?:[0-5]\d){0,2})?")
_NO_YEAR = 1904  # Stands in where a date has none. It is a leap year.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NUMERIC = re.compile(r"[-+]?[\d'’ \u00a0\u202f]*(?:[.,]\d{3})*[.,]?\d*(?:[eE][-+]?\d+)?")
_CLOCK = re.compile(r"(?<!\d)(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?![\d.:])\s*(?:([AaPp])\.?[Mm]\.?)?")
_DURATION = re.compile(DURATION, re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DOTTED = re.compile(r"(\d{4})[-._](\d\d)[-._](\d\d)[-_ T](\d\d)[-._:](\d\d)[-._](\d\d(?:\.\d+)?)")  # as in file names
_ISO_ZONE = re.compile(r":\d\d[.\d]*\s*[-+Z]")
_DAY_AND_MONTH = re.compile(r"\D*(\d\d?)[-/.](\d\d?)[-/.]\d")


def is_numeric(table: Table, column: int) -> bool:
    return _NUMERIC.fullmatch(table.cell(-1, column)) is not None


def date_column(table: Table, column: int, options: Trace) -> list[int]:
    """The column, if there is one, that holds the dates of a column of clock times."""
    days = [j for j, name in enumerate(table.names or ()) if plain(name) in ("date", "day", "datum") and j != column]
    return days[:1] if not options.time_format and _CLOCK.fullmatch(table.cell(-1, column)) else []


def read_times(table: Table, column: int, options: Trace, decimal: str) -> np.ndarray:
    """Whole microseconds, so that every spelling of an instant falls into the same slot."""
    if (typed := table.typed(column, "Mm")) is not None:
        refuse(table, [column], np.isnat(typed), "is an empty or missing value: every row needs a time")
        typed = typed.astype(np.result_type(typed, f"{typed.dtype.char}8[us]"), copy=False)
        return np.rint((typed - typed.min()) / np.timedelta64(1, "us")).astype(np.int64)
    if options.time_format is None and is_numeric(table, column):
        return _from_numbers(table, column, options.time_unit, decimal)
    if options.time_format is None and _DURATION.fullmatch(table.cell(-1, column)):
        return _from_durations(table, column)
    days = date_column(table, column, options)

    def batches() -> Iterator[list[str]]:
        for cells in table.batches([*days, column]):
            yield [f"{day} {clock}" for day, clock in zip(cells[::2], cells[1::2], strict=True)] if days else cells

    times = _from_stamps(table, column, batches(), options.time_format)
    return _from_spellings(table, column, chain.from_iterable(batches()), options.day_first) if times is None else times


def _from_stamps(table: Table, column: int, batches: Iterable[list[str]], form: str | None) -> np.ndarray | None:
    """Times in the user's format, or in ISO 8601. None if there is no format and some cell is not ISO."""
    import pandas as pd  # It takes a while to load.

    times, nanoseconds, zones = (np.zeros(table.height, kind) for kind in (np.int64, np.int16, bool))
    start = 0
    for cells in batches:
        if not form and _DOTTED.fullmatch(cells[0]):
            cells = [_DOTTED.sub(r"\1-\2-\3T\4:\5:\6", cell) for cell in cells]
        if not form and not all(map(_ISO_DATE.match, cells)):
            return None
        try:
            stamps = pd.to_datetime(pd.Index(cells, object), format=form or "ISO8601", utc=True, errors="coerce")
        except (ValueError, re.error) as error:
            raise table.error(0, column, f"cannot be read with time_format: {error}") from None
        if stamps.hasnans:
            if form:
                raise table.error(start + int(stamps.isna().argmax()), column, f"does not match time_format {form!r}")
            return None
        rows, start = slice(start, start + len(cells)), start + len(cells)
        times[rows] = stamps.tz_localize(None).to_numpy().astype("M8[us]").view(np.int64)
        nanoseconds[rows] = stamps.nanosecond
        zones[rows] = [not form and _ISO_ZONE.search(cell) is not None for cell in cells]
    _check_zones(table, column, zones)
    times -= times.min()
    if nanoseconds.any():  # Round once, after the first event has been taken off.
        return np.rint(times + (nanoseconds - nanoseconds[times == 0].min()) / 1000).astype(np.int64)
    return times


def _from_durations(table: Table, column: int) -> np.ndarray:
    """Times such as "2.5 sec" or "0 days 00:00:01"."""
    import pandas as pd

    times, start = np.empty(table.height, np.int64), 0
    for cells in table.batches([column]):
        texts = [re.sub(r"(?<=\d),(?=\d)", ".", cell) if _DURATION.fullmatch(cell) else "NaT" for cell in cells]
        spans = pd.to_timedelta([_in_pandas_words(text) for text in texts], errors="coerce")
        if spans.hasnans:
            raise table.error(start + int(spans.isna().argmax()), column, "is not a duration, as the last row's is")
        times[start : start + len(cells)] = np.rint(spans / pd.Timedelta(microseconds=1))
        start += len(cells)
    times -= times.min()
    return times


def _in_pandas_words(duration: str) -> str:
    """pandas reads no exponent, and no plural of a short unit."""
    duration = re.sub(r"(?i)[\d.]+e[-+]?\d+", lambda number: f"{float(number[0]):.9f}", duration).replace("\u00a0", " ")
    if duration[:1] in "Pp":
        return duration
    return re.sub(r"(?<=sec)s|(?<=min)s|(?<=hr)s", "", duration.lower()).replace("msec", "ms")


def _check_zones(table: Table, column: int, zones: np.ndarray) -> None:
    if (zones != zones[0]).any():
        problem = f"and row {table.line(0)} differ in how they give their time zone: give every row an offset, or none"
        raise table.error(int((zones != zones[0]).argmax()), column, problem)


def unit_named(word: str) -> str | None:
    return next((unit for unit, spellings in _UNIT_WORDS.items() if re.fullmatch(spellings, word)), None)


def stated_unit(table: Table, column: int) -> str | None:
    """The unit that the file or its row of units gives, or else the last word of the column's name."""
    for labels in filter(None, (table.units, table.names)):
        label, since, _ = labels[column].partition(" since ")  # NetCDF also allows "hour since 2024-01-01".
        word = words(label).rpartition(" ")[2]
        if unit := unit_named(word) or (since and unit_named("days" if word == "d" else f"{word}s")):
            return unit
    return None


def _from_numbers(table: Table, column: int, unit: str | None, decimal: str) -> np.ndarray:
    values = read_numbers(table, [column], decimal, advice=": every row needs a time")[:, 0]
    least, most = values.min(), values.max()
    unit = unit or stated_unit(table, column)
    packed = unit is None and all(map(_PACKED_DATE.fullmatch, table.cells(column)))
    if unit is None and not packed:  # Epoch times between 1990 and 2100 show their unit by their size.
        unit = next((name for name in ("s", "ms", "us", "ns") if 6.3e14 < least * MICROSECONDS[name] < 4.1e15), None)
    day_numbers = 32874 < least <= most < 73050 or 726834 < least <= most < 767011  # Excel's, and MATLAB's
    if unit is None and (packed or day_numbers or most > 1e11):
        raise table.error(0, column, "may be seconds or a date: set time_unit (days, s, ms, us, ns) or time_format")
    offsets = np.multiply(np.subtract(values, least, out=values), MICROSECONDS[unit or "s"], out=values)
    if offsets.max() > 1e18:
        raise table.error(int(offsets.argmax()), column, "is thousands of years after the first event: check time_unit")
    # A spreadsheet's day numbers are exact to a millisecond only.
    return np.round(offsets, -3 if unit == "days" else 0, out=offsets).astype(np.int64)


def _from_spellings(table: Table, column: int, cells: Iterable[str], day_first: bool | None) -> np.ndarray:
    """Take the clock out of each cell, which leaves few distinct dates for dateutil to read."""
    dates: dict[str, int] = {}
    codes, seconds = np.empty(table.height, np.int32), np.zeros(table.height)
    for row, cell in enumerate(cells):
        if clock := _CLOCK.search(cell):
            hour = int(clock[1]) % 12 + 12 * (clock[4] in "Pp") if clock[4] else int(clock[1])
            seconds[row] = 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
            cell = f"{cell[: clock.start()].rstrip('T:, ')} 00:00 {cell[clock.end() :]}"
        codes[row] = dates.setdefault(cell.strip("[] "), len(dates))
    rows = np.unique(codes, return_index=True)[1].tolist()
    pairs = [
        (row, *map(int, match.groups()))
        for row, date in zip(rows, dates, strict=True)
        if (match := _DAY_AND_MONTH.match(date))
    ]
    if day_first is None and any(max(first, second) > 12 for _, first, second in pairs):
        day_first = any(first > 12 for _, first, _ in pairs)
    short_years = {match[1] for date in dates if (match := re.match(r"\d\d[-/]\d\d[-/](\d\d)(?!\d)", date))}
    if len(short_years) > 1:
        raise table.error(rows[1], column, "may have its year first or last: set time_format")
    for row, first, second in pairs:
        if day_first is None and first != second and len({pair[1:] for pair in pairs}) > 1:
            raise table.error(row, column, "may have its day or its month first: set day_first to true or false")
        if (second if day_first else first) > 12:
            raise table.error(row, column, f"is no date with day_first={bool(day_first)}: mend it, or set time_format")
    midnights, zones = zip(
        *(_midnight(table, column, *item, bool(day_first)) for item in zip(rows, dates, strict=True)), strict=True
    )
    _check_zones(table, column, np.unique(zones, return_inverse=True)[1][codes])
    moments = [_EPOCH + timedelta(microseconds=midnight) for midnight in midnights]
    yearless = {moment.month for moment in moments if moment.year == _NO_YEAR}
    if {1, 12} <= yearless or {2, 3} <= yearless:
        raise table.error(rows[-1], column, "has no year, which is needed across the end of December or February")
    if list(dates) == ["00:00"] and (np.diff(seconds) < -12 * 3600).any():
        raise table.error(int(np.diff(seconds).argmin()) + 1, column, "may be on the next day: the log needs dates")
    times = np.rint(seconds * 1e6).astype(np.int64)
    times += np.array(midnights)[codes]
    times -= times.min()
    return times


def _midnight(table: Table, column: int, row: int, date: str, day_first: bool) -> tuple[int, str]:
    """A date's start in microseconds, and how it gives its zone: by an offset, by a bare name, or not at all."""
    from dateutil import parser

    with warnings.catch_warnings(record=True) as unknown_zones:
        warnings.simplefilter("always")
        try:
            swap = day_first and _DAY_AND_MONTH.match(date) is not None
            # dateutil would turn the sign of GMT+0100, as POSIX does.
            text = re.sub(r"(?:GMT|UTC)(?=[-+]\d)|\(.*\)$", "", date)
            moment = parser.parse(text, default=datetime(_NO_YEAR, 1, 1), dayfirst=swap)
        except (ValueError, OverflowError):
            moment = None
    if moment is None or moment.time() != datetime.min.time() or _NUMERIC.fullmatch(date):
        raise table.error(row, column, "is not a time that can be read: mend it, or set time_format")
    zone = date.split()[-1] if unknown_zones else "offset" if moment.tzinfo else "dateless" if date == "00:00" else ""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1), zone
