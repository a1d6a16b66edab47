"""A table's cells as numbers, whichever marks it uses for decimals and thousands."""

import re
from collections.abc import Sequence

import numpy as np

from wpmec_gym.files.tables import MISSING, Table

_SPACES = "'’ \u00a0\u202f"
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_VALID = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{_OTHER[mark]}{_SPACES}]\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][-+]?\d+)?"
    )
    for mark in ".,"
}


def decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """The mark that some cell proves. Where cells like 1,234 leave it open, this raises."""
    doubtful = None
    for column in columns:
        for row, cell in enumerate(table.cells(column)):
            position = max(cell.rfind("."), cell.rfind(","))
            if position < 0:
                continue
            if _GROUPED[cell[position]].fullmatch(cell):
                if doubtful is None or (doubtful[2], cell[position]) == (".", ","):
                    doubtful = row, column, cell[position]
            else:
                return _OTHER[cell[position]] if cell.count(cell[position]) > 1 else cell[position]
    if doubtful is None:
        return "."
    row, column, mark = doubtful
    if mark == "." and table.delimiter in ", ":  # Spreadsheets that group thousands by points write neither.
        return "."
    raise table.error(row, column, 'may hold a decimal mark or a thousands mark: set decimal to "," or "."')


def read_numbers(table: Table, column: int, decimal: str, missing: float | None = None, advice: str = "") -> np.ndarray:
    """One column. An empty cell becomes ``missing``, or if that is None an error that ends in ``advice``."""
    cells = table.cells(column)
    if not re.search(rf"[^0-9eE+\-\{decimal}]", "".join(cells)):
        try:
            values = np.array([float(cell.replace(",", ".")) for cell in cells])
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass  # The careful route below names the cell.
    values = np.empty(len(cells))
    cleaning = str.maketrans(decimal, ".", _OTHER[decimal] + _SPACES)
    for row, cell in enumerate(cell.replace("−", "-") for cell in cells):
        if cell.casefold() in MISSING:
            if missing is None:
                raise table.error(row, column, f"is an empty or missing value{advice}")
            values[row] = missing
        elif _VALID[decimal].fullmatch(cell) and np.isfinite(value := float(cell.translate(cleaning))):
            values[row] = value
        else:
            hint = "; if it is no data, set header, skip_rows or columns" if row == 0 else ""
            raise table.error(row, column, f"is not a finite number with decimal={decimal!r}{hint}")
    return values
