"""From scores to ranks, ties, and the chance that one method improves on another."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from wpmec_bench.leaderboard.aggregates import probability_of_improvement
from wpmec_bench.leaderboard.scores import MARKS, Score, overall_score
from wpmec_bench.leaderboard.suite import Suite
from wpmec_oracles.sampling import interval

OVERALL = "overall"


@dataclass(frozen=True, eq=False)
class Standing:
    name: str
    score: Score
    rank: int | None = None  # one more than the number of agents that are significantly better
    tied_with: tuple[str, ...] = ()

    @property
    def place(self) -> str:
        return "–" if self.rank is None else f"{'=' * bool(self.tied_with)}{self.rank}"


def rank(scores: Mapping[str, Score]) -> list[Standing]:
    """Best first. Two agents tie if the paired 95% interval of their difference holds zero."""
    sound = sorted((name for name in scores if not scores[name].problem), key=lambda name: scores[name].gap or 0.0)
    standings = []
    for name in sound:
        differences = {
            other: interval(scores[name].samples - scores[other].samples) for other in sound if other != name
        }
        ties = tuple(other for other, (low, high) in differences.items() if low <= 0 <= high)
        standings.append(Standing(name, scores[name], 1 + sum(low > 0 for low, _ in differences.values()), ties))
    return standings + [Standing(name, score) for name, score in scores.items() if score.problem]


@dataclass(frozen=True, eq=False)
class Standings:
    """All that a board shows."""

    suite: Suite
    scores: Mapping[str, Mapping[str, Score]]  # by entry, then by scenario

    @cached_property
    def tables(self) -> dict[str, list[Standing]]:
        """The overall ranking, then each scenario's."""
        tables = {OVERALL: rank({name: overall_score(own, self.suite) for name, own in self.scores.items()})}
        for scenario in self.suite.tracks:
            tables[scenario] = rank({name: own[scenario] for name, own in self.scores.items() if scenario in own})
        return tables

    @property
    def notes(self) -> list[str]:
        """What the marks that are in use mean."""
        used = "".join(s.score.mark + s.score.runs_mark for table in self.tables.values() for s in table)
        return [f"{mark} {meaning}" for mark, meaning in MARKS.items() if mark in used]

    def improvement(self, name: str, other: str, scenario: str = OVERALL) -> float | None:
        """The probability that ``name`` improves on ``other``. Overall, that is on the scenarios that rank both."""
        ours, theirs = self.scores[name], self.scores[other]
        common = [key for key in ours if key in theirs and not (ours[key].problem or theirs[key].problem)]
        common = [key for key in common if scenario in (OVERALL, key)]
        if name == other or not common:
            return None
        return probability_of_improvement(*([own[key].parts[0] for key in common] for own in (ours, theirs)))

    def improvements(self) -> list[list[str]]:
        """A row for each entry, in the overall order: its name, and its probability of improvement over each."""
        names = [standing.name for standing in self.tables[OVERALL]]
        rows = [[self.improvement(name, other) for other in names] for name in names]
        return [[name, *("–" if p is None else f"{p:.2f}" for p in row)] for name, row in zip(names, rows, strict=True)]
