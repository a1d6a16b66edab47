"""The board as Markdown, CSV and LaTeX. Entries' names stay text in each."""

import csv
import io
import re
from collections.abc import Callable, Mapping

from wpmec_bench.leaderboard.standings import Score, Standing
from wpmec_bench.leaderboard.suite import Suite
from wpmec_bench.text.numbers import duration, percent, with_interval

FORMAT_VERSION = 1
OVERALL = "overall"
Tables = Mapping[str, list[Standing]]  # "overall", then each scenario

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "–": "--"}


def _markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$!@:]|(?<=www)\.)", r"\\\1", text)


def summary_rows(tables: Tables, suite: Suite, calibrated: bool = False) -> list[list[str]]:
    """One row an agent, then the floor: place, name, the geometric mean, and each scenario's gap."""

    def shown(score: Score) -> float | None:
        return ((score.calibrated or Score()) if calibrated else score).gap

    rows = []
    for standing in tables[OVERALL]:
        overall = shown(standing.score)
        row = [standing.place, standing.name, "–" if overall is None else f"{1 + overall:,.3f}"]
        for scenario in suite.tracks:
            score = next((other.score for other in tables[scenario] if other.name == standing.name), None)
            gap = None if score is None or score.problem else shown(score)
            row.append("–" if score is None else "unranked" if gap is None else percent(gap))
        rows.append(row)
    return [*rows, ["", "causal floor", "", *(percent(track.floor.floor) for track in suite.tracks.values())]]


def _markdown_table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *([*map(_markdown_text, row)] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _scenario_table(standings: list[Standing], calibrated: bool) -> str:
    rows = []
    for s in standings:
        sharper = [(s.score.calibrated or Score()).describe()] * calibrated
        seconds = duration(s.score.decision_time or 0)
        rows.append([s.place, s.name, s.score.describe(), *sharper, seconds, ", ".join(s.tied_with)])
    gaps = ["Gap (95% interval)", *["Calibrated gap"] * calibrated]
    return _markdown_table(["Rank", "Agent", *gaps, "Decision", "Tied with"], rows)


def as_markdown(tables: Tables, suite: Suite) -> str:
    header = ["Rank", "Agent", "Overall", *suite.tracks]
    parts = [
        f"# wpmec-gym leaderboard, suite version {suite.version}\n",
        "Overall is the geometric mean of cost over optimum. The other columns are gaps.\n"
        "A rank with = is tied: a paired bootstrap at 95% cannot separate it from another agent.\n",
        _markdown_table(header, summary_rows(tables, suite)),
    ]
    if suite.calibrated:
        parts.append(
            "Calibrated gaps have the luck of the suite's episodes taken out, so they compare with the floor.\n"
        )
        parts.append(_markdown_table(header, summary_rows(tables, suite, calibrated=True)))
    for scenario, track in suite.tracks.items():
        floor = with_interval(track.floor.floor, track.floor.floor_ci)
        parts.append(f"## {scenario}\n\n{len(track.optimum):,} episodes. The causal floor is {floor}.\n")
        parts.append(_scenario_table(tables[scenario], suite.calibrated))
    return "\n".join(parts)


def _cell(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _bracketed(score: Score) -> tuple[float | None, ...]:
    return score.gap, *(score.interval or (None, None))


def as_csv(tables: Tables, suite: Suite) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    columns = "scenario rank agent gap gap_low gap_high floor decision_seconds tied_with problem"
    versions, calibrations = "suite_version format_version", "calibrated_gap calibrated_gap_low calibrated_gap_high"
    writer.writerow(f"{columns} {versions} {calibrations}".split())
    for scenario, standings in tables.items():
        floor = None if scenario == OVERALL else suite.tracks[scenario].floor.floor
        for s in standings:
            numbers = *_bracketed(s.score), floor, s.score.decision_time
            texts = _cell(" / ".join(s.tied_with)), _cell(s.score.problem)
            rest = suite.version, FORMAT_VERSION, *_bracketed(s.score.calibrated or Score())
            writer.writerow([scenario, s.rank, _cell(s.name), *numbers, *texts, *rest])
    return buffer.getvalue()


def as_latex(tables: Tables, suite: Suite) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join("".join(_LATEX.get(char, char) for char in cell) for cell in cells) + r" \\"

    def block(calibrated: bool) -> list[str]:
        *agents, floor = map(line, summary_rows(tables, suite, calibrated))
        header = line(["Rank", "Agent, calibrated" if calibrated else "Agent", "Overall", *suite.tracks])
        return [header, r"\hline", *agents, r"\hline", floor, r"\hline"]

    lines = [
        f"% wpmec-gym suite version {suite.version}. Overall: geometric mean of cost over optimum. The rest: gaps.",
        rf"\begin{{tabular}}{{ll{'r' * (len(suite.tracks) + 1)}}}",
        r"\hline",
        *block(False),
        *(block(True) if suite.calibrated else ()),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


EXPORTS: dict[str, Callable[[Tables, Suite], str]] = {
    "leaderboard.md": as_markdown,
    "leaderboard.csv": as_csv,
    "leaderboard.tex": as_latex,
}
