"""From text to rows of cells: finding the delimiter, and leaving out comments and blank rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.table import Row

SAMPLE = 200  # Rows that decide the layout.
_LONG = 2**14  # characters of a line
_NUMBER = r"[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?"
_SPACED_NUMBERS = rf"^{_NUMBER}(?: +{_NUMBER})+$"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DURATION = (  # as MATLAB, pandas and ISO 8601 write them
    r"-?(?:\d+(?:[.,]\d+)?(?:e[-+]?\d+)?[ \u00a0]?"
    r"(?:[mnuµ]?s|(?:milli|micro|nano)?seconds?|m?secs?|min(?:ute)?s?|h|hrs?|hours?|days?))"
    r"(?:,? \d+:\d\d:\d\d(?:\.\d+)?)?|P(?:\d+D)?T(?:[\d.]+[HMS])+"
)
_LIST = r"\[[-+(\[ ]*\.?\d[-+\d.eij)\]]*[\s,;][-+\d.eij()\[\]\s,;]*\]"
_VALUE = re.compile(  # a number, a date, a duration or a list of numbers
    r"[-+−]?(?:inf|[.,]?\d[\d.,'’\s]*(?:e[-+ ]?\d+)?)|(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"\[?(?:\d+[-/.]\d+[-/.]\d+|\d+:\d\d|\d+[- /.]+{_MONTH}|{_MONTH}\.? +\d).*|{DURATION}|{_LIST}",
    re.IGNORECASE,
)
_TIME = re.compile(  # and surely no grouped number, nor a device's address
    r"(?:[a-z]+,? )?\[?(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?![.\d])|(?:19|20)\d\d-\d\d$|\d\d?:\d\d(?::\d\d)?(?![:\d])"
    rf"|\d+[- /.]+{_MONTH}|{_MONTH}\.? +\d).*|{DURATION}",
    re.IGNORECASE,
)
_DATE_THEN_TIME = re.compile(r"(\d[-/.]\d+[-/.]\d+) +(\d\d?:\d\d[\d:.,]*)(?: ([AaPp][Mm])\b)?")
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0-9]+[!?]|N/[AD]|NV)")  # such as #DIV/0!


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date, a duration or a list of numbers."""
    return _VALUE.fullmatch(cell.strip().replace("．", ".").replace("－", "-")) is not None


def is_time(cell: str) -> bool:
    """Whether a cell is a date, a time of day or a duration."""
    return _TIME.fullmatch(cell) is not None


def _last_lines(text: str) -> list[str]:
    """Lines of data, with quoted cells masked. The end of the file decides, as titles are at its start."""
    tail = text[-200_000:].rstrip("\n").rsplit("\n", 10 * SAMPLE)
    tail = tail[len(tail) > 10 * SAMPLE or (len(text) > 200_000 and len(tail) > 1) :]  # The first may be no one line.
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in tail if not re.match(r"\s*(#|%|//)(?!\w)", line)]
    lines = [line for line in lines if re.search(r"\d", line)][-SAMPLE:]
    return lines[len(lines) // 3 :]


def guess_delimiter(blocks: list[str], decimal: str | None) -> str:
    lines = _last_lines("".join(blocks[-5:]))

    def mostly(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line) is not None for line in lines) > len(lines)

    for delimiter in "\t;|":
        if 2 * sum(delimiter in line and any(map(is_value, line.split(delimiter))) for line in lines) > len(lines):
            return delimiter
    # With decimal commas, a comma can be the delimiter only if numbers are quoted.
    if mostly(",") and not mostly(_SPACED_NUMBERS) and (decimal != "," or any('"' in text for text in blocks)):
        return ","
    one_cell = rf"(?i)\b{_MONTH}\.? +\d+,? +\d|^(?:{DURATION})$"
    return " " if mostly(" ") and not mostly(one_cell) else "\t"  # Or there is one column.


def _in_runs(line: str, delimiter: str) -> str:
    """Put NUL for most of a long line's delimiters, so that the parser gives runs of cells as a block holds them."""
    if len(line) <= _LONG or line.count('"') % 2 or not re.search(r"\d", line):
        return line
    runs, start, end = [], 0, line.find(delimiter, line.rfind('"') + 1)
    while end >= 0:
        runs.append(line[start:end])
        start, end = end + 1, line.find(delimiter, end + _LONG)
    runs.append(line[start:])
    for at in range(1, len(runs)):
        runs[at] = (re.sub(" +", " ", runs[at].strip(" ")) if delimiter == " " else runs[at]).replace(delimiter, "\0")
    return delimiter.join(runs)


def _lines(blocks: list[str], delimiter: str) -> Iterator[str]:
    """Use up the blocks. Each comment starts with \\1; a line that starts like one but is shaped like data is data."""
    counts = Counter(line.count(delimiter) for line in _last_lines("".join(blocks[-5:]))).most_common(1)
    blank = r"(?m)^[ \u00a0]+$" if delimiter == "\t" else r"(?m)^[ \t\u00a0]+$"

    def mark(line: re.Match[str]) -> str:
        first, *others = line[1].split(delimiter)
        shaped = delimiter != " " and counts and len(others) == counts[0][0] and any(map(is_value, others))
        is_data = shaped or _SPREADSHEET_ERROR.fullmatch(first.strip())
        return line[0] if is_data else "\1" + line[1].lstrip("#%/ ").replace('"', "")

    while blocks:
        text = re.sub(r"(?m)^[ \t]*((?:#|%|//).*)$", mark, re.sub(blank, "", blocks.pop(0)))
        if delimiter == " ":
            text = _DATE_THEN_TIME.sub(r"\1T\2\3", re.sub(r"(?m)^ +|(?<! ) +$", "", text))
        yield from (_in_runs(line[0], delimiter) for line in re.finditer(r".*\n|.+", text))


def split_rows(blocks: list[str], delimiter: str, skipped: int, comments: list[Row]) -> Iterator[tuple[int, Row]]:
    """Each row with its line. The comments above the first row, of which one may be a header, go to ``comments``."""
    reader = csv.reader(_lines(blocks, delimiter), delimiter=delimiter, skipinitialspace=True)
    line, started = skipped, False
    try:
        for cells in reader:
            first, line = line + 1, skipped + reader.line_num
            if line > first and any(delimiter in cell.partition("\n")[2] for cell in cells):
                raise InputError(f"row {first} opens a quote that runs over the rows below it")
            if cells and not cells[0].startswith("\1"):
                started = started or any(map(str.strip, cells))
                yield first, cells
            elif cells and not started:
                comments[:] = ["\0".join(cells)[1:].split("\0")]
    except csv.Error as error:
        raise InputError(f"row {line + 1}: {error}; is a quote left open?") from None


def _is_data(row: Row) -> bool:
    """Whether a row is no title or header. A spreadsheet pads a title with empty cells."""
    last = row[-1].rpartition("\0")[2]
    return is_value(last) if last else not "".join(row) or any(map(is_value, row))


def drop_blank(rows: Iterable[tuple[int, Row]], keep_empty: bool) -> Iterator[tuple[int, Row]]:
    """``keep_empty`` keeps the rows of nothing but delimiters that lie between rows of data."""
    held: list[tuple[int, int]] = []
    last: Row = []
    for line, cells in rows:
        if "".join(cells).strip() or cells == [""]:  # A lone "" is an empty cell, not a blank row.
            if held:
                yield from ((at, [""] * width) for at, width in held)
                held = []
            last = cells
            yield line, cells
        elif keep_empty and last and _is_data(last):
            held.append((line, len(cells)))
