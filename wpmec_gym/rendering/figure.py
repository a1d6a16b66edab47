"""Drawing episodes side by side. Users are rows of a heat map, which stays readable at any number of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from wpmec_gym.rendering.histories import History

_MAPS = (
    ("queue", "Queue", "bit", "Purples"),
    ("battery", "Battery", "J", "Greens"),
    ("local_bits", "Computed locally", "bit", "Oranges"),
    ("offload_bits", "Offloaded", "bit", "Blues"),
)
_CURVES = (("beam_power", "Beam power", "W"), ("energy", "Energy spent so far", "J"))
_WIDE = ("battery", "local_bits")  # These may span decades, and then get a logarithmic scale.
_COLOURS = ("#c2410c", "#1d4ed8")


def _peak(episodes: Mapping[str, History], field: str) -> float:
    return max(float(np.nan_to_num(getattr(episode, field)).max()) for episode in episodes.values()) or 1.0


def figure_size(columns: int) -> tuple[float, float]:
    return 2.0 + 4.4 * columns, 9.6


def draw(
    figure: Figure, episodes: Mapping[str, History], title: str, scales: Mapping[str, History] | None = None
) -> None:
    """One column for each episode, on shared scales: those of ``scales`` if given, so that frames agree."""
    scales = scales or episodes
    figure.clear()
    figure.set_layout_engine("constrained")
    figure.suptitle(title, parse_math=False)
    grid: Any = figure.subplots(len(_MAPS) + len(_CURVES), len(episodes), sharex=True, sharey="row", squeeze=False)
    for row, (field, label, unit, colours) in zip(grid, _MAPS, strict=False):
        peak = _peak(scales, field)
        typical = np.median([getattr(episode, field) for episode in scales.values()]) if field in _WIDE else np.nan
        norm = LogNorm(peak / 1e4, peak) if field in _WIDE and not typical > peak / 20 else Normalize(0, peak)
        for axes, (name, episode) in zip(row, episodes.items(), strict=True):
            values = getattr(episode, field).T.clip(norm.vmin)
            image = axes.imshow(
                values, colormaps[colours].with_extremes(bad="0.85"), norm, aspect="auto", interpolation="nearest"
            )
            axes.set_title(
                f"{label}: {name}" if len(episodes) > 1 else label, fontsize=10, loc="left", parse_math=False
            )
            axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        row[0].set_ylabel("User")
        figure.colorbar(image, ax=row, format=EngFormatter(unit), aspect=8, pad=0.02)
    for row, (field, label, unit) in zip(grid[len(_MAPS) :], _CURVES, strict=True):
        peak = _peak(scales, field)
        for axes, colour, (name, episode) in zip(row, _COLOURS, episodes.items(), strict=False):
            values = getattr(episode, field)
            if field == "beam_power":
                axes.bar(np.arange(len(values)), np.nan_to_num(values), color=colour)
            else:
                axes.plot(values, color=colour, marker=".")
            axes.set_title(
                f"{label}: {name}" if len(episodes) > 1 else label, fontsize=10, loc="left", parse_math=False
            )
            axes.set(xlim=(-0.5, len(values) - 0.5), ylim=(0, 1.08 * peak), axisbelow=True)
            axes.yaxis.set_major_formatter(EngFormatter(unit))
            axes.grid(alpha=0.3)
    for axes in grid[-1]:
        axes.set_xlabel("Slot")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def pixels(figure: Figure) -> np.ndarray:
    """The figure as (height, width, 3) bytes."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
