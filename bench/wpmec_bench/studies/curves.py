"""A comparison as a figure for one of a paper's two columns. It also reads in black and white."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from wpmec_bench.studies.rows import OPTIMUM, Row, by_name, field_label, runs_label, value_text
from wpmec_bench.text.numbers import UNRELIABLE
from wpmec_gym.files import PathLike, atomic_path

_WIDTH = 3.5  # inches
_LONGEST_NAME = 28
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "font.size": 8,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markerfacecolor": "none",
    "lines.markeredgewidth": 0.8,
}
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777"  # Okabe and Ito's
# Each panel's figure of a row, the factor that it is shown by, and its label.
_PANELS = {
    "cost": ("cost", 1, "Cost an episode (J)"),
    "gap": ("gap", 100, "Gap to the optimum (%)"),
    "drops": ("dropped_share", 100, "Bits dropped (%)"),
}


def _number(value: float, _: Any = None) -> str:
    if value == 0 or 1e-3 <= abs(value) < 1e4:
        return f"{value:g}".replace("-", "−")
    digits, exponent = f"{value:.2e}".split("e")
    factor = rf"{float(digits):g}{{\times}}" * (float(digits) != 1)
    return f"${factor}10^{{{int(exponent)}}}$"


def _label(rows: list[Row]) -> str:
    label = runs_label(rows)
    return (label if len(label) <= _LONGEST_NAME else f"…{label[1 - _LONGEST_NAME :]}").replace("$", r"\$")


def _figures(rows: Sequence[Row], panel: str) -> np.ndarray:
    """The figure, and the two ends of its interval: (3, rows). Only gaps pair, so only they get one."""
    key, factor, _ = _PANELS[panel]
    ends = [row.gap_ci if panel == "gap" and row.gap_ci else (None, None) for row in rows]
    figures = factor * np.array([(getattr(row, key), *pair) for row, pair in zip(rows, ends, strict=True)], float).T
    return np.where(np.isfinite(figures), figures, np.nan)


def _scale(axes: Any, side: str, panel: str, figures: np.ndarray) -> None:
    """Logarithmic where the figures span more than a factor of 20."""
    axis, found = getattr(axes, f"{side}axis"), figures[np.isfinite(figures)]
    if len(found) and 0 < 20 * found.min() < found.max():
        axes.set(**{f"{side}scale": "log"})
        if found.max() < 300 * found.min():
            axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(FuncFormatter(_number))
    axis.set_label_text(_PANELS[panel][2])
    axes.grid(alpha=0.3, linewidth=0.5)


def _place_values(axes: Any, values: list[Any]) -> tuple[np.ndarray, bool]:
    """Lay out the axis of the values. Returns where each is, and whether they are numbers that a line may join."""
    if not all(isinstance(one, int | float) and not isinstance(one, bool) and math.isfinite(one) for one in values):
        texts = [value_text(one).replace("$", r"\$") for one in values]
        tilt = {"rotation": 30, "ha": "right"} if len(texts) * max(map(len, texts)) > 50 else {}
        axes.set_xticks(range(len(values)), texts, **tilt)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return np.arange(len(values)), False

    def least_share(places: np.ndarray) -> float:
        return np.diff(np.sort(places)).min() / np.ptp(places) if len(places) > 1 else 1.0

    x = np.array(values, float)
    room = least_share(x)
    if x.min() > 0 and x.max() >= 8 * x.min() and least_share(np.log(x)) > room:
        axes.set_xscale("log")
        room = least_share(np.log(x))
    if room > 0.018 * max(min(len(_number(one)), 7) for one in x):
        axes.set_xticks(x)
        axes.set_xticks([], minor=True)
    axes.xaxis.set_major_formatter(FuncFormatter(_number))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.update_datalim([(one, 1) for one in x], updatey=False)  # Also where every row is a hole.
    return x, True


def _mark(axes: Any, row: Row, x: float, y: float, colour: str) -> None:
    if row.unreliable_reason and np.isfinite([x, y]).all():
        axes.annotate(UNRELIABLE, (x, y), (2.5, 0), textcoords="offset points", color=colour)


def _draw_curves(figure: Figure, series: dict[str, list[Row]], over: str, panels: Sequence[str]) -> list[Line2D]:
    """A panel above another, and each name as a curve. A hole breaks its curve, and is a cross above the panel."""
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    places, joined = _place_values(column[-1], [row.value for row in series[OPTIMUM]])
    column[-1].set_xlabel(field_label(over))
    looks, order, handles = zip(cycle(_COLOURS), cycle("osv^DP<>"), strict=False), np.argsort(places), []
    for index, (name, rows) in enumerate(series.items()):
        colour, marker = ("black", ".") if name == OPTIMUM else next(looks)
        line = {OPTIMUM: "-", "scheme": "--", "agent": "-"}[rows[0].kind] if joined else "none"
        x = places if joined else places + 0.6 * ((index + 0.5) / len(series) - 0.5)
        style: dict[str, Any] = {"color": colour, "marker": marker, "linestyle": line}
        handles.append(Line2D([], [], label=_label(rows), **style))
        for axes, panel in zip(column, panels, strict=True):
            middle, low, high = _figures(rows, panel)
            if (name, panel) != (OPTIMUM, "gap"):
                axes.plot(x[order], middle[order], **style)
                axes.vlines(x, low, high, color=colour, linewidth=0.7)
                for row, *point in zip(rows, x, middle, strict=True):
                    _mark(axes, row, point[0], point[1], colour)
        for place in x[[row.problem is not None for row in rows]]:
            lift = 7 * sum(other[list(x).index(place)].problem is not None for other in [*series.values()][:index])
            at: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "ha": "center"}
            column[0].annotate("×", (place, 1), (0, 2 + lift * joined), color=colour, fontsize=10, **at)
    for axes, panel in zip(column, panels, strict=True):
        shown = [row for name, rows in series.items() for row in rows if (name, panel) != (OPTIMUM, "gap")]
        _scale(axes, "y", panel, _figures(shown, panel)[0])
    figure.align_ylabels()
    return handles


def _draw_dots(figure: Figure, rows: Sequence[Row], panels: Sequence[str]) -> None:
    """Without a field that is varied: a line for each name, and the panels side by side."""
    line = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    rows = [row for row in rows if row.kind != OPTIMUM or "gap" not in panels or panels[1:]]
    for axes, panel in zip(line, panels, strict=True):
        middle, low, high = _figures(rows, panel)
        middle[[(row.kind, panel) == (OPTIMUM, "gap") for row in rows]] = np.nan
        axes.plot(middle, range(len(rows)), "o", color=_COLOURS[0])
        axes.hlines(range(len(rows)), np.where(np.isnan(middle), np.nan, low), high, color=_COLOURS[0])
        for index, row in enumerate(rows):
            _mark(axes, row, middle[index], index, _COLOURS[0])
            if row.problem:
                axes.text(0.02, index, "×", transform=axes.get_yaxis_transform(), va="center", fontsize=10)
        _scale(axes, "x", panel, middle)
    line[0].set_yticks(range(len(rows)), [_label([row]) for row in rows])
    line[0].set_ylim(len(rows) - 0.5, -0.5)


def draw_rows(rows: Sequence[Row], over: str | None, out: PathLike, panels: Sequence[str] | None) -> None:
    """By default the gap, and with a field that is varied also the cost, and the drops if there are any."""
    series, drops = by_name(rows), any((row.dropped_share or 0) > 1e-4 for row in rows)
    panels = panels or (["cost", "gap", *["drops"] * drops] if over else ["gap"])
    keys = [f"{UNRELIABLE} not reliable"] * any(row.unreliable_reason for row in rows)
    keys += ["× no result"] * any(row.problem for row in rows)
    with rc_context(_STYLE):
        figure, handles = Figure(dpi=300, layout="constrained"), []
        if over:
            handles = _draw_curves(figure, series, over, panels)
        else:
            _draw_dots(figure, rows, panels)
        handles += [Line2D([], [], linestyle="none", label=key) for key in keys]
        height = 0.45 + (1.3 * len(panels) + 0.4 * (len(panels) == 1) if over else 0.2 * len(series))
        if handles:
            columns = min(len(handles), 56 // (max(len(str(one.get_label())) for one in handles) + 7))
            labels = [str(one.get_label()) for one in handles]
            figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, columnspacing=1)
            height += 0.16 * math.ceil(len(handles) / columns)
        figure.set_size_inches(_WIDTH, height)
        with atomic_path(out) as scratch:
            figure.savefig(scratch)
