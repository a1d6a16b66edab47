"""From an entry to its scores: on each scenario, and overall."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_bench.leaderboard import aggregates
from wpmec_bench.leaderboard.aggregates import Gaps
from wpmec_bench.leaderboard.entries import Entry, Result
from wpmec_bench.leaderboard.suite import Suite, Track
from wpmec_bench.leaderboard.verification import check_coverage, check_result, identical_runs, of_run, replay
from wpmec_bench.text.numbers import UNRELIABLE, percent, with_interval
from wpmec_gym import InputError
from wpmec_gym.files import naming
from wpmec_oracles.sampling import gap, interval, resampled_gaps, why_unreliable

ONE_RUN, IDENTICAL = "†", "‡"
MARKS = {
    UNRELIABLE: "A few episodes make up so much of the cost that neither this mean nor its interval can be trusted.",
    ONE_RUN: "A learned agent with one training run: its intervals and ties leave out the spread between runs.",
    IDENTICAL: "Some runs have identical results, so the intervals may be too narrow.",
}


@dataclass(frozen=True, eq=False)
class Score:
    """An entry on one scenario, or overall. With a ``problem`` it is never ranked."""

    gap: float | None = None
    samples: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the gap; two entries' samples pair
    parts: tuple[Gaps, ...] = ()  # what it was made from, for each scenario
    calibrated: "Score | None" = None  # the gap without the luck of the suite's episodes
    decision_time: float | None = None
    problem: str = ""
    first_failure: str = ""
    unreliable_reason: str | None = None
    runs: int = 1
    learned: bool = False
    identical_runs: str = ""  # which they are

    @property
    def interval(self) -> tuple[float, float] | None:
        if self.gap is None:
            return None
        low, high = interval(self.samples)
        return max(low, min(self.gap, 0.0)), high

    @property
    def interquartile_mean(self) -> "Score":
        return _estimate(aggregates.interquartile_mean, self.parts) if self.parts else Score()

    @property
    def mark(self) -> str:
        """To follow the gap."""
        return UNRELIABLE if self.unreliable_reason else ""

    @property
    def single_run(self) -> bool:
        return self.learned and self.runs == 1

    @property
    def runs_mark(self) -> str:
        """To follow the number of runs."""
        return ONE_RUN * self.single_run + IDENTICAL * bool(self.identical_runs)

    def brief(self) -> str:
        return "–" if self.gap is None else percent(self.gap) + self.mark

    def describe(self) -> str:
        if self.gap is None or self.interval is None:
            return self.problem
        return with_interval(self.gap, self.interval) + self.mark + (f", but {self.problem}" if self.problem else "")

    def summary(self) -> dict[str, Any]:
        names = "gap", "decision_time", "problem", "first_failure", "unreliable_reason", "runs", "single_run"
        calibrated, middle = self.calibrated or Score(), self.interquartile_mean
        data = {name: getattr(self, name) for name in (*names, "identical_runs")}
        data |= {"gap_ci": self.interval, "calibrated_gap": calibrated.gap, "calibrated_gap_ci": calibrated.interval}
        data |= {"iqm": middle.gap, "iqm_ci": middle.interval, "reliable": not self.unreliable_reason}
        return data | {"run_gaps": [gap for part in self.parts for gap in part.runs.tolist()]}


def _estimate(statistic: Callable[[np.ndarray], np.ndarray], parts: Sequence[Gaps], **facts: Any) -> Score:
    return Score(*aggregates.estimate(statistic, parts), tuple(parts), **facts)


def _score(results: Mapping[str, Result], track: Track) -> Score:
    """``results`` are by run."""
    findings = (of_run(run, one) for run, result in results.items() for one in check_result(result, track))
    problem = next((finding.message for finding in findings if not finding.passed), "")
    costs = [np.array(result.energies, float) for result in results.values()]
    if failed := sum(np.isnan(one).sum() for one in costs):
        failures = (
            f"run {run}, " * bool(run) + f"episode {index}: {message}"
            for run, result in results.items()
            for index, message in result.failures.items()
        )
        problem = f"the agent failed on {failed:,} of {sum(map(len, costs)):,} episodes"
        return Score(problem=problem, first_failure=next(failures, ""))
    if len({*map(len, costs)}) > 1 or not 0 < len(costs[0]) <= len(track.optimum):
        return Score(problem=problem)
    average, optimum, calibrated = np.mean(costs, axis=0), track.optimum[: len(costs[0])], None
    reason = why_unreliable(average)
    if track.calibration and not problem:
        sharper = Gaps(track.calibration.ratio(np.array(costs)) - 1, track.calibration.gap(average)[1])
        calibrated = _estimate(aggregates.mean, [sharper], unreliable_reason=reason)
    plain = Gaps(np.array([gap(one, optimum) for one in costs]), resampled_gaps(average, optimum))
    seconds = float(np.median([result.decision_time for result in results.values()]))
    facts = {"decision_time": seconds, "problem": problem, "identical_runs": identical_runs(results)}
    return _estimate(aggregates.mean, [plain], calibrated=calibrated, unreliable_reason=reason, **facts)


def entry_scores(entry: Entry, suite: Suite) -> dict[str, Score]:
    coverage = check_coverage(entry, suite)
    if not coverage.passed:
        raise InputError(coverage.message)
    return {
        name: replace(_score(results, track), runs=len(results), learned=entry.is_learned)
        for name, track in suite.tracks.items()
        if (results := entry.by_scenario.get(name))
    }


def replayed_scores(path: Path, entry: Entry, suite: Suite) -> dict[str, Score]:
    """An entry's scores, with a problem also where attached decisions do not cost what it claims."""
    with naming(path):
        scores = entry_scores(entry, suite)
    for name, score in scores.items():
        if entry.decisions and not score.problem:
            results, track = entry.by_scenario[name], suite.tracks[name]
            findings = (of_run(run, replay(path, run, result, track)) for run, result in results.items())
            if problem := next((finding.message for finding in findings if not finding.passed), ""):
                scores[name] = replace(score, problem=problem, calibrated=None)
    return scores


def overall_score(scores: Mapping[str, Score], suite: Suite) -> Score:
    """The geometric mean of cost over optimum, minus one. It needs a sound score on every scenario."""
    sound, first = [score for score in scores.values() if not score.problem], next(iter(scores.values()))
    identical = "; ".join(f"{score.identical_runs} on {name}" for name, score in scores.items() if score.identical_runs)
    facts: dict[str, Any] = {"runs": first.runs, "learned": first.learned, "identical_runs": identical}
    if len(sound) < len(suite.tracks):
        return Score(problem=f"scored on {len(sound)} of {len(suite.tracks)} scenarios", **facts)
    doubtful = ", ".join(name for name, score in scores.items() if score.unreliable_reason)
    facts["unreliable_reason"] = f"its gap on {doubtful} is not reliable" if doubtful else None
    if suite.calibrated:
        sharper = [score.calibrated.parts[0] for score in sound if score.calibrated]
        facts["calibrated"] = _estimate(aggregates.geometric_mean, sharper, **facts)
    return _estimate(aggregates.geometric_mean, [score.parts[0] for score in sound], **facts)
