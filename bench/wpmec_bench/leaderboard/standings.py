"""From entries to scores, ranks and ties."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_bench.leaderboard.entries import Entry, Result, read_entry
from wpmec_bench.leaderboard.suite import Suite, Track, find_suite
from wpmec_bench.leaderboard.verification import check_coverage, check_result, replay
from wpmec_bench.text.numbers import with_interval
from wpmec_gym import InputError
from wpmec_gym.files import naming
from wpmec_oracles.sampling import gap, interval, resampled_gaps


@dataclass(frozen=True, eq=False)
class Score:
    """An entry on one scenario, or overall. With a ``problem`` it is never ranked."""

    gap: float | None = None
    resampled: np.ndarray = field(default_factory=lambda: np.empty(0))  # the gap on the shared bootstrap resamples
    decision_time: float | None = None
    problem: str = ""
    first_failure: str = ""
    calibrated: "Score | None" = None  # the gap without the luck of the suite's episodes

    @property
    def interval(self) -> tuple[float, float] | None:
        return None if self.gap is None else interval(self.resampled)

    def describe(self) -> str:
        if self.gap is None or self.interval is None:
            return self.problem
        return with_interval(self.gap, self.interval) + (f", but {self.problem}" if self.problem else "")

    def summary(self) -> dict[str, Any]:
        names = "gap", "decision_time", "problem", "first_failure"
        calibrated = self.calibrated or Score()
        gaps = {"gap_ci": self.interval, "calibrated_gap": calibrated.gap, "calibrated_gap_ci": calibrated.interval}
        return {name: getattr(self, name) for name in names} | gaps


@dataclass(frozen=True, eq=False)
class Standing:
    name: str
    score: Score
    rank: int | None = None  # one more than the number of agents that are significantly better
    tied_with: tuple[str, ...] = ()

    @property
    def place(self) -> str:
        return "–" if self.rank is None else f"{'=' * bool(self.tied_with)}{self.rank}"


def _score(result: Result, track: Track) -> Score:
    energy = np.array(result.energies, float)
    problem = next((finding.message for finding in check_result(result, track) if not finding.passed), "")
    if np.isnan(energy).any() or not 0 < len(energy) <= len(track.optimum):
        failure = next((f"episode {index}: {message}" for index, message in result.failures.items()), "")
        failed = f"the agent failed on {np.isnan(energy).sum():,} of {len(energy):,} episodes"
        return Score(problem=failed if np.isnan(energy).any() else problem, first_failure=failure)
    optimum = track.optimum[: len(energy)]
    calibrated = Score(*track.calibration.gap(energy)) if track.calibration and not problem else None
    return Score(gap(energy, optimum), resampled_gaps(energy, optimum), result.decision_time, problem, "", calibrated)


def entry_scores(entry: Entry, suite: Suite) -> dict[str, Score]:
    coverage = check_coverage(entry, suite)
    if not coverage.passed:
        raise InputError(coverage.message)
    return {name: _score(entry.results[name], track) for name, track in suite.tracks.items() if name in entry.results}


def replayed_scores(path: Path, entry: Entry, suite: Suite) -> dict[str, Score]:
    """An entry's scores, with a problem also where attached decisions do not cost what it claims."""
    with naming(path):
        scores = entry_scores(entry, suite)
    for name, score in scores.items():
        if entry.decisions and not score.problem:
            finding = replay(path, entry.results[name], suite.tracks[name])
            scores[name] = score if finding.passed else replace(score, problem=finding.message, calibrated=None)
    return scores


def read_scores(path: Path) -> dict[str, Score]:
    entry = read_entry(path)
    return entry_scores(entry, find_suite(None, entry.suite_version))


def _geometric_mean(scores: Sequence[Score]) -> Score:
    mean = float(np.expm1(np.log1p(np.array([score.gap for score in scores])).mean()))
    # Scenarios with equally many episodes share their random numbers, and so also their resamples.
    return Score(mean, np.expm1(np.log1p([score.resampled for score in scores]).mean(axis=0)))


def overall_score(scores: Mapping[str, Score], suite: Suite) -> Score:
    """The geometric mean of cost over optimum, minus one. It needs a sound score on every scenario."""
    sound = [score for score in scores.values() if not score.problem]
    if len(sound) < len(suite.tracks):
        return Score(problem=f"scored on {len(sound)} of {len(suite.tracks)} scenarios")
    calibrated = [score.calibrated for score in sound if score.calibrated]
    return replace(_geometric_mean(sound), calibrated=_geometric_mean(calibrated) if suite.calibrated else None)


def rank(scores: Mapping[str, Score]) -> list[Standing]:
    """Best first. Two agents tie if the paired 95% bootstrap interval of their difference holds zero."""
    sound = sorted((name for name in scores if not scores[name].problem), key=lambda name: scores[name].gap or 0.0)
    standings = []
    for name in sound:
        differences = {
            other: interval(scores[name].resampled - scores[other].resampled) for other in sound if other != name
        }
        ties: Sequence[str] = [other for other, (low, high) in differences.items() if low <= 0 <= high]
        standings.append(Standing(name, scores[name], 1 + sum(low > 0 for low, _ in differences.values()), tuple(ties)))
    return standings + [Standing(name, score) for name, score in scores.items() if score.problem]
