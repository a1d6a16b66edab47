"""The board as Markdown, CSV and LaTeX."""

from collections.abc import Callable

from wpmec_bench.leaderboard.scores import Score
from wpmec_bench.leaderboard.standings import OVERALL, Standing, Standings
from wpmec_bench.text.numbers import duration, percent, with_interval
from wpmec_bench.text.tables import csv_table, latex_table, latex_text, markdown_table, markdown_text

FORMAT_VERSION = 1
_SUMMARY = "Rank", "Agent", "Runs", "Overall", "IQM"
_CSV_COLUMNS = (
    "scenario rank agent gap gap_low gap_high floor decision_seconds tied_with problem suite_version format_version "
    "calibrated_gap calibrated_gap_low calibrated_gap_high reliable unreliable_reason runs single_run identical_runs "
    "iqm iqm_low iqm_high next_agent probability_of_improvement"
)


def _runs(score: Score) -> str:
    return f"{score.runs}{score.runs_mark}"


def summary_rows(standings: Standings, calibrated: bool = False) -> list[list[str]]:
    """One row an agent, then the floor: the columns of ``_SUMMARY``, and each scenario's gap."""

    def shown(score: Score) -> Score:
        return (score.calibrated or Score()) if calibrated else score

    rows, tracks = [], standings.suite.tracks
    for standing in standings.tables[OVERALL]:
        overall = shown(standing.score)
        ratio = "–" if overall.gap is None else f"{1 + overall.gap:,.3f}{overall.mark}"
        row = [standing.place, standing.name, _runs(standing.score), ratio, overall.interquartile_mean.brief()]
        for score in map(standings.scores[standing.name].get, tracks):
            row.append("–" if score is None else "unranked" if score.problem else shown(score).brief())
        rows.append(row)
    return [*rows, ["", "causal floor", "", "", "", *(percent(track.floor.floor) for track in tracks.values())]]


def _scenario_table(table: list[Standing], calibrated: bool) -> str:
    rows = []
    for s in table:
        sharper = [(s.score.calibrated or Score()).describe()] * calibrated
        seconds = duration(s.score.decision_time or 0)
        rows.append([s.place, s.name, s.score.describe(), *sharper, seconds, ", ".join(s.tied_with), _runs(s.score)])
    gaps = ["Gap (95% interval)", *["Calibrated gap"] * calibrated]
    return markdown_table(["Rank", "Agent", *gaps, "Decision", "Tied with", "Runs"], rows)


def as_markdown(standings: Standings) -> str:
    suite = standings.suite
    header, improvements = [*_SUMMARY, *suite.tracks], standings.improvements()
    parts = [
        f"# wpmec-gym leaderboard, suite version {suite.version}\n",
        "Overall is the geometric mean of cost over optimum. IQM is the interquartile mean of the gaps of all runs\n"
        "on all scenarios. The other columns are gaps. A rank with = is tied: a paired test at 95%, over episodes\n"
        "and runs, cannot separate it from another agent.\n",
        markdown_table(header, summary_rows(standings)),
    ]
    if suite.calibrated:
        parts.append(
            "Calibrated gaps have the luck of the suite's episodes taken out, so they compare with the floor.\n"
        )
        parts.append(markdown_table(header, summary_rows(standings, calibrated=True)))
    parts += [f"{markdown_text(note)}\n" for note in standings.notes]
    for scenario, track in suite.tracks.items():
        floor = with_interval(track.floor.floor, track.floor.floor_ci)
        parts.append(f"## {scenario}\n\n{len(track.optimum):,} episodes. The causal floor is {floor}.\n")
        parts.append(_scenario_table(standings.tables[scenario], suite.calibrated))
    parts += [
        "## Probability of improvement\n\nThe chance that a run of the row's agent has a lower gap than a run of the\n"
        "column's, on one of the scenarios that rank both.\n",
        markdown_table(["Agent", *(row[0] for row in improvements)], improvements),
    ]
    return "\n".join(parts)


def _bracketed(score: Score) -> tuple[float | None, ...]:
    return score.gap, *(score.interval or (None, None))


def as_csv(standings: Standings) -> str:
    suite, rows = standings.suite, []
    for scenario, table in standings.tables.items():
        floor = None if scenario == OVERALL else suite.tracks[scenario].floor.floor
        for s, below in zip(table, [*table[1:], None], strict=False):
            score = s.score
            row = [scenario, s.rank, s.name, *_bracketed(score), floor, score.decision_time, " / ".join(s.tied_with)]
            row += [score.problem, suite.version, FORMAT_VERSION, *_bracketed(score.calibrated or Score())]
            row += [None if score.gap is None else not score.unreliable_reason, score.unreliable_reason]
            row += [score.runs, score.single_run, score.identical_runs, *_bracketed(score.interquartile_mean)]
            row += (
                [below.name, standings.improvement(s.name, below.name, scenario)] if below and below.rank else ["", ""]
            )
            rows.append(row)
    return csv_table(_CSV_COLUMNS.split(), rows)


def as_latex(standings: Standings) -> str:
    suite, blocks = standings.suite, []
    for calibrated in (False, True)[: 1 + suite.calibrated]:
        header = [_SUMMARY[0], "Agent, calibrated" if calibrated else "Agent", *_SUMMARY[2:], *suite.tracks]
        header, *agents, floor = ([*map(latex_text, row)] for row in (header, *summary_rows(standings, calibrated)))
        blocks += [[header], agents, [floor]]
    comments = [
        f"wpmec-gym suite version {suite.version}. Overall: geometric mean of cost over optimum. The rest: gaps.",
        "IQM: interquartile mean over runs and scenarios.",
    ]
    return latex_table(comments, "ll" + "r" * (len(header) - 2), blocks, standings.notes)


EXPORTS: dict[str, Callable[[Standings], str]] = {
    "leaderboard.md": as_markdown,
    "leaderboard.csv": as_csv,
    "leaderboard.tex": as_latex,
}
