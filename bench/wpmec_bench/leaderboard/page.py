"""The board as one self-contained page. This file places things on axes, and the template draws them."""

import math
from dataclasses import dataclass
from typing import Any

import jinja2

from wpmec_bench.leaderboard.standings import OVERALL, Standing, Standings
from wpmec_bench.leaderboard.suite import Track
from wpmec_bench.text.numbers import duration, percent

# The scatter plot's frame inside its 360 × 250 picture.
_LEFT, _RIGHT, _TOP, _BOTTOM = 52.0, 345.0, 14.0, 210.0
_WIDEST = 14.0  # The gap axis ends at this multiple of its start, so that a hopeless agent does not squash it.
_LINE, _LETTER = 12.0, 6.2  # A label's height, and the width of one of its letters.


@dataclass(frozen=True)
class LogAxis:
    low: float
    high: float

    def share(self, value: float) -> float:
        """From 0 at the low end to 1 at the high end; values beyond stop there."""
        return math.log(min(max(value, self.low), self.high) / self.low) / math.log(self.high / self.low)

    def ticks(self, steps: tuple[float, ...]) -> list[float]:
        decades = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
        return [tick for decade in decades for step in steps if self.low <= (tick := step * 10.0**decade) <= self.high]


def _place_labels(points: list[dict[str, Any]]) -> None:
    """Give each label the nearest spot beside its point that is inside the frame and covers nothing."""
    taken = [(point["x"] - 4, point["x"] + 4, point["y"]) for point in points]
    for point in points:
        width = _LETTER * len(point["label"])
        spots = [
            (x, point["y"] + rows * _LINE)
            for rows in (0, -1, 1, -2, 2, -3, 3, -4, 4)
            for x in (point["x"] + 7, point["x"] - 7 - width)
            if _LEFT <= x <= 360 - width and _TOP - 6 <= point["y"] + rows * _LINE <= _BOTTOM - 6
        ] or [(_LEFT, point["y"])]
        free = (
            s for s in spots if all(abs(s[1] - y) >= _LINE - 1 or s[0] > b or s[0] + width < a for a, b, y in taken)
        )
        x, y = next(free, spots[0])
        taken.append((x, x + width, y))
        point |= {"label_x": x, "label_y": y, "edge_x": x - 1 if x > point["x"] else x + width + 1}


def _section(track: Track, standings: list[Standing]) -> dict[str, Any]:
    ranked = [
        (s.name, (s.score.calibrated or s.score).gap or 0.0, max(s.score.decision_time or 0.0, 1e-7))
        for s in standings
        if s.rank
    ]
    low = 0.85 * max(min([track.floor.floor, *(gap for _, gap, _ in ranked)]), 1e-4)
    axis = LogAxis(low, 1.25 * max([1.3 * low, *(gap for _, gap, _ in ranked if gap < _WIDEST * low)]))
    times = [seconds for *_, seconds in ranked] or [1e-3]
    clock = LogAxis(min(times) / 3, max(times) * 4)

    def x(seconds: float) -> float:
        return _LEFT + clock.share(seconds) * (_RIGHT - _LEFT)

    def y(gap: float) -> float:
        return _BOTTOM - axis.share(gap) * (_BOTTOM - _TOP)

    points = [
        {
            "name": name,
            "label": (name if len(name) <= 18 else f"{name[:17]}…") + " ↑" * (gap > axis.high),
            "x": x(seconds),
            "y": y(gap),
        }
        for name, gap, seconds in ranked
    ]
    _place_labels(points)
    ticks = axis.ticks((1, 1.5, 2, 3, 5, 7) if axis.high < 6 * axis.low else (1, 2, 5))
    return {
        "track": track,
        "standings": standings,
        "axis": axis,
        "points": points,
        "floor_y": y(track.floor.floor),
        "gap_ticks": [(f"{100 * tick:g}%", y(tick)) for tick in ticks],
        "time_ticks": [(duration(tick), x(tick)) for tick in clock.ticks((1,))],
    }


def as_page(standings: Standings) -> str:
    tables, suite, loader = standings.tables, standings.suite, jinja2.PackageLoader(__package__)
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    templates.filters |= {"percent": percent, "duration": duration}
    return templates.get_template("board.html").render(
        suite=suite,
        overall=tables[OVERALL],
        scores=standings.scores,
        notes=standings.notes,
        improvements=standings.improvements(),
        sections=[_section(track, tables[scenario]) for scenario, track in suite.tracks.items()],
        frame={"left": _LEFT, "right": _RIGHT, "top": _TOP, "bottom": _BOTTOM},
    )
