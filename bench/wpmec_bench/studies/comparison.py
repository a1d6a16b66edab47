"""The result of ``compare``, and the files that it writes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from wpmec_bench.studies.rows import Row, value_text
from wpmec_bench.studies.tables import FORMAT_VERSION, TABLES
from wpmec_gym import InputError
from wpmec_gym.checks import check_choice
from wpmec_gym.files import PathLike, check_writable, write_text

SUFFIXES = ".png", ".pdf", ".svg", *TABLES, ".json"
PANELS = "cost", "gap", "drops"


def check_files(paths: Sequence[PathLike], panels: Sequence[str] | None = None) -> None:
    for panel in panels or ():
        check_choice("panel", panel, PANELS)
    for path in paths:
        if Path(path).suffix.lower() not in SUFFIXES:
            raise InputError(f"cannot write {path}: the suffix must be one of {', '.join(SUFFIXES)}")
        check_writable(path)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Agents and schemes on the same episodes, at each value of one field."""

    rows: tuple[Row, ...]  # value by value: the optimum, the schemes, then the agents
    over: str | None  # the field that is varied
    setting: dict[str, Any]  # the ``scenario``, ``fields``, ``episodes``, ``seed``, ``split`` and ``assumed_scenario``

    def row(self, name: str, value: Any = None) -> Row:
        """The row with this name, at this value of the field."""
        check_choice("name", name, dict.fromkeys(row.name for row in self.rows))
        own = [row for row in self.rows if row.name == name]
        if found := next((row for row in own if row.value == value), None):
            return found
        raise InputError(f"value must be one of {', '.join(value_text(row.value) for row in own)}, got {value!r}")

    def summary(self) -> dict[str, Any]:
        """The setting and the rows, fit for JSON: what is infinite is None."""
        names = [*(one.name for one in fields(Row) if not one.name.startswith("_")), "reliable"]
        data = self.setting | {
            "over": self.over,
            "rows": [{key: getattr(row, key) for key in names} for row in self.rows],
        }
        return json.loads(json.dumps(data, default=str), parse_constant=lambda _: None)

    def save(self, path: PathLike, panels: Sequence[str] | None = None) -> None:
        """Write a figure (.png, .pdf, .svg), a table (.csv, .md, .tex) or the summary (.json).

        A figure is as wide as one of a paper's two columns. Its ``panels`` are any of "cost", "gap" and "drops".
        """
        check_files([path], panels)
        suffix = Path(path).suffix.lower()
        if suffix == ".json":
            write_text(path, json.dumps({"format_version": FORMAT_VERSION} | self.summary()) + "\n")
        elif suffix in TABLES:
            write_text(path, TABLES[suffix](self.rows, self.over, self.setting))
        else:
            from wpmec_bench.studies.curves import draw_rows

            draw_rows(self.rows, self.over, path, panels)
