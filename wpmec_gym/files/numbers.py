"""A table's cells as numbers, whichever marks it uses for decimals and thousands."""

import re
from collections.abc import Sequence

import numpy as np

from wpmec_gym.files.table import MISSING, ArrayTable, Table

_SPACES = "'’ \u00a0\u202f"
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}") for mark in ".,"}
_TYPED = str.maketrans("−－＋．，", "--+.,")  # A minus sign, and full-width marks. Python reads any script's digits.
_OTHER = {".": ",", ",": "."}
_VALID = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_SPACES}]\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][-+]?\d+)?"
    )
    for mark in ".,"
}


def decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """The mark that some cell proves. Where cells like 1,234 leave it open, this raises."""
    if isinstance(table, ArrayTable):
        columns = [column for column in columns if table.typed(column, "biuf") is None]
    if not columns:
        return "."
    doubtful, start = None, 0
    for cells in table.batches(columns):
        for index, cell in enumerate(cells if re.search("[.,]", "".join(cells)) else (), start):
            position = max(cell.rfind("."), cell.rfind(","))
            if position < 0:
                continue
            if _GROUPED[cell[position]].fullmatch(cell):
                if doubtful is None or (doubtful[1], cell[position]) == (".", ","):
                    doubtful = index, cell[position]
            else:
                return _OTHER[cell[position]] if cell.count(cell[position]) > 1 else cell[position]
        start += len(cells)
    if doubtful is None:
        return "."
    if doubtful[1] == "." and table.delimiter in ", ":  # Spreadsheets that group thousands by points write neither.
        return "."
    row, at = divmod(doubtful[0], len(columns))
    raise table.error(row, columns[at], 'may hold a decimal mark or a thousands mark: set decimal to "," or "."')


def _parse(cells: list[str], decimal: str) -> list[float]:
    """NaN stands for a missing value, and infinity for a cell that is no finite number."""
    if not re.search(rf"[^0-9eE+\-\{decimal}]", "".join(cells)):
        try:
            return [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            pass
    cleaning = str.maketrans(decimal, ".", _OTHER[decimal] + _SPACES)

    def number(cell: str) -> float:
        if _VALID[decimal].fullmatch(cell):
            return float(cell.translate(cleaning))
        return np.nan if cell.casefold() in MISSING else -np.inf if cell.casefold() == "-inf" else np.inf

    return [number(cell.translate(_TYPED)) for cell in cells]


def parse_numbers(table: Table, columns: Sequence[int], decimal: str, by_column: bool = False) -> np.ndarray:
    """(rows, columns), unchecked: NaN where a cell is missing, and infinite where it is no finite number.

    ``by_column`` lays them out in memory so that their transpose needs no copy.
    """
    values, start = np.empty((table.height, len(columns)), order="F" if by_column else "C"), 0
    if isinstance(table, ArrayTable):
        for at, column in enumerate(columns):
            numbers, batches = table.typed(column, "biuf"), table.batches([column])
            parsed = (number for batch in batches for number in _parse(batch, decimal))
            values[:, at] = np.fromiter(parsed, float, table.height) if numbers is None else numbers
        return values
    for cells in table.batches(columns):
        values.flat[start : start + len(cells)] = _parse(cells, decimal)
        start += len(cells)
    return values


def refuse(table: Table, columns: Sequence[int], bad: np.ndarray, problem: str) -> None:
    """Raise at the first cell that is true in ``bad``: (rows, columns)."""
    if bad.any():
        row, at = divmod(int(bad.argmax()), len(columns))
        raise table.error(row, columns[at], problem)


def refuse_words(table: Table, columns: Sequence[int], bad: np.ndarray, decimal: str, option: str) -> None:
    """``option`` is the one that chooses these columns."""
    layout = "header, skip_rows or " * table.format.startswith(("text", "xlsx"))
    hint = f"; if it is no data, set {layout}{option}" if bad[:1].any() else ""
    refuse(table, columns, bad, f"is not a finite number with decimal={decimal!r}{hint}")


def read_numbers(
    table: Table, columns: Sequence[int], decimal: str, missing: float | None = None, advice: str = ""
) -> np.ndarray:
    """(rows, columns). An empty cell becomes ``missing``, or if that is None an error that ends in ``advice``."""
    values = parse_numbers(table, columns, decimal)
    refuse_words(table, columns, np.isinf(values), decimal, "time")
    if missing is None:
        refuse(table, columns, np.isnan(values), f"is an empty or missing value{advice}")
    else:
        np.copyto(values, missing, where=np.isnan(values))
    return values
