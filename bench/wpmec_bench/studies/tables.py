"""A comparison as a table. CSV has a line for each row, and Markdown and LaTeX a line for each value."""

import json
import math
from collections.abc import Callable, Sequence
from typing import Any

from wpmec_bench.studies.rows import HOLE, OPTIMUM, Row, by_name, field_label, runs_label, value_text
from wpmec_bench.text.numbers import UNRELIABLE, marked, percent, unreliable_notes, with_interval
from wpmec_bench.text.tables import csv_table, latex_table, latex_text, markdown_table, markdown_text
from wpmec_oracles.playing import describe_played

FORMAT_VERSION = 1
_CSV_COLUMNS = (
    "name kind field value cost gap gap_low gap_high dropped_share runs reliable unreliable_reason tied_with problem "
    "played scenario fields assumed_scenario episodes seed split format_version"
)


def caption(setting: dict[str, Any]) -> str:
    changes = ", ".join(f"{key}={value_text(value)}" for key, value in setting["fields"].items())
    where = (setting["scenario"] or "Each scenario") + f" with {changes}" * bool(changes)
    told = f", told the averages of {setting['assumed_scenario']}" * bool(setting["assumed_scenario"])
    return f"{where}, {setting['episodes']:,} {setting['split']} episode(s) of seed {setting['seed']}{told}"


def _at(rows: Sequence[Row], over: str | None) -> str:
    return f" at {over}={', '.join(value_text(row.value) for row in rows)}" if over else ""


def notes(rows: Sequence[Row], over: str | None) -> list[str]:
    """Why figures are marked or missing, and whose weights were played where they change along a series."""
    everywhere = {row.unreliable_reason for row in rows if not row.problem}
    if len(everywhere) == 1:
        lines = unreliable_notes({"any figure": everywhere.pop()})
    else:
        lines = unreliable_notes({row.name + _at([row], over): row.unreliable_reason for row in rows})
    for name, own in by_name(rows).items():
        for problem in dict.fromkeys(row.problem for row in own if row.problem):
            lines.append(f"{HOLE} No result for {name}{_at([r for r in own if r.problem == problem], over)}: {problem}")
        weights = dict.fromkeys(row.played["weights"] for row in own if row.played)
        if len(weights) > 1 and over != "scenario":
            parts = (f"{one}{_at([r for r in own if r.played.get('weights') == one], over)}" for one in weights)
            lines.append(f"{name} changes its weights or tuning: {'; '.join(parts)}.")
        if any(len(set(row.run_gaps)) < len(row.run_gaps) for row in own):
            lines.append(f"{name} has runs with identical results, so its intervals may be too narrow.")
    return lines


def gap_text(row: Row) -> str:
    if row.gap is None or row.gap_ci is None:
        return HOLE
    return "0%" if row.kind == OPTIMUM else marked(with_interval(row.gap, row.gap_ci), row.unreliable_reason)


def _gap_in_latex(row: Row) -> str:
    """In percent, with the interval's two sides stacked beside it."""
    if row.gap is None or row.gap_ci is None or row.kind == OPTIMUM or not all(map(math.isfinite, row.gap_ci)):
        return latex_text(gap_text(row).replace("%", ""))
    if row.gap >= 1e4:
        figure = percent(row.gap).removesuffix("%").replace("e", r"{\times}10^{") + "}"
    else:
        digits = len(percent(row.gap).removesuffix("%").partition(".")[2])
        low, high = (f"{100 * abs(end - row.gap):.{digits}f}" for end in row.gap_ci)
        figure = f"{100 * row.gap:z.{digits}f}^{{+{high}}}_{{-{low}}}"
    return rf"\rule[-1ex]{{0pt}}{{3.4ex}}${figure}$" + latex_text(marked("", row.unreliable_reason))


def _cost_text(row: Row) -> str:
    if row.cost is None:
        return HOLE
    return marked(f"{row.cost:,.0f}" if 1e3 <= row.cost < 1e9 else f"{row.cost:#.4g}", row.unreliable_reason)


def _grid(
    rows: Sequence[Row], over: str | None, text: Callable[[str], str], gap: Callable[[Row], str], unit: str
) -> list[list[str]]:
    """The header and the lines. With a field that is varied, each name is a column of gaps."""
    series = by_name(rows)
    if not over:
        lines = ([text(runs_label([row])), text(_cost_text(row)), gap(row)] for row in rows)
        return [[*map(text, ("Name", "Cost (J)", f"Gap{unit}"))], *lines]
    optima = series.pop(OPTIMUM)
    header = field_label(over), "Optimum (J)", *(runs_label(own) for own in series.values())
    columns = zip(optima, *series.values(), strict=True)
    lines = ([text(value_text(best.value)), text(_cost_text(best)), *map(gap, rest)] for best, *rest in columns)
    return [[*map(text, header)], *lines]


def as_markdown(rows: Sequence[Row], over: str | None, setting: dict[str, Any]) -> str:
    header, *lines = _grid(rows, over, str, gap_text, " (95% interval)")
    lead = f"Gaps to the offline optimum, with 95% intervals. {caption(setting)}."
    return "\n".join(
        [
            f"{markdown_text(lead)}\n",
            markdown_table(header, lines),
            *(f"{markdown_text(note)}\n" for note in notes(rows, over)),
        ]
    )


def as_latex(rows: Sequence[Row], over: str | None, setting: dict[str, Any]) -> str:
    header, *lines = _grid(rows, over, latex_text, _gap_in_latex, " (%)")
    comments = [f"Gaps to the offline optimum in percent, with 95% intervals. {caption(setting)}.", *notes(rows, over)]
    keys = ["Gaps in %, with 95% intervals."]
    keys += [f"{UNRELIABLE} Not reliable."] * any(row.unreliable_reason for row in rows)
    keys += [f"{HOLE} No result."] * any(row.problem for row in rows)
    return latex_table(comments, "l" + "r" * (len(header) - 1), [[header], lines], [" ".join(keys)])


def as_csv(rows: Sequence[Row], over: str | None, setting: dict[str, Any]) -> str:
    lines, changes = [], json.dumps(setting["fields"], default=str)
    for row in rows:
        value = row.value if isinstance(row.value, int | float | None) else value_text(row.value)
        line = [row.name, row.kind, over, value, row.cost, row.gap, *(row.gap_ci or (None, None)), row.dropped_share]
        line += [row.runs, row.reliable, row.unreliable_reason, " / ".join(row.tied_with), row.problem]
        line += [describe_played(row.played) if row.played else "", setting["scenario"], changes]
        lines.append(
            [*line, *(setting[key] for key in ("assumed_scenario", "episodes", "seed", "split")), FORMAT_VERSION]
        )
    return csv_table(_CSV_COLUMNS.split(), lines)


TABLES = {".csv": as_csv, ".md": as_markdown, ".tex": as_latex}
