"""Drawing episodes side by side. Users are rows of a heat map, which stays readable at any number of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from wpmec_gym.model.system import System
from wpmec_gym.rendering.histories import History

_MAPS = (
    ("queue", "Queue", "bit", "Purples"),
    ("battery", "Battery", "J", "Greens"),
    ("local_bits", "Computed locally", "bit", "Oranges"),
    ("offload_bits", "Offloaded", "bit", "Blues"),
)
_CURVES = (("beam_power", "Beam power", "W"), ("cost", "Energy spent so far", "J"))
_DROPS = ("dropped", "Dropped", "bit", "Reds")
_WIDE = ("battery", "local_bits")  # These may span decades, and then get a logarithmic scale.
_COLOURS = ("#c2410c", "#1d4ed8")


def _peak(episodes: Mapping[str, History], field: str) -> float:
    return max(float(np.nan_to_num(getattr(episode, field)).max()) for episode in episodes.values()) or 1.0


def _maps(system: System) -> tuple[tuple[str, str, str, str], ...]:
    return _MAPS if system.drop_cost is None else (*_MAPS, _DROPS)


def figure_size(columns: int, system: System) -> tuple[float, float]:
    return 2.0 + 4.4 * columns, 1.6 * (len(_maps(system)) + system.shares_time + len(_CURVES))


def _mark_limits(axes: Any, field: str, episode: History) -> None:
    """A dot where a user is at its cap, and a row for what the server drops."""
    if field in episode.caps:
        slots, users = np.nonzero(getattr(episode, field) >= 0.999 * episode.caps[field])
        axes.scatter(slots, users, 9, "white", edgecolors="black", linewidths=0.6)
    if field == "dropped":
        _name_last_row(axes, episode.system.num_users, "server")


def _name_last_row(axes: Any, users: int, name: str) -> None:
    ticks = range(0, users, -(-users // 4))
    axes.set_yticks([*ticks, users], [*map(str, ticks), name])


def _draw_turns(axes: Any, episode: History) -> None:
    """Who has each slot when. A schedule gives only lengths: under ``tdma`` users are drawn in turn, after the beam."""
    system, (slots, users) = episode.system, episode.offload_time.shape
    time = np.nan_to_num(episode.offload_time).clip(0)
    sending, charging = time / system.slot_duration, system.charging_share(time)
    starts = system.half_duplex * charging[:, None] + system.tdma * (sending.cumsum(axis=1) - sending)
    beaming = episode.beam_power > 1e-6 * np.nan_to_num(episode.beam_power).max()
    lengths = np.column_stack([sending, charging * beaming])
    lefts = np.column_stack([starts, np.zeros(slots)]) + np.arange(slots)[:, None] - 0.5
    for row, spans in enumerate(np.stack([lefts.T, lengths.T], axis=-1)):
        colour = "#1d4ed8" if row < users else "#15803d"
        axes.broken_barh(spans[spans[:, 1] > 1e-6], (row - 0.4, 0.8), color=colour, linewidth=0)
    if slots <= 60:
        axes.vlines(np.arange(slots) - 0.5, -0.5, users + 0.5, color="0.8", linewidth=0.5, zorder=0)
    axes.axvspan(np.isfinite(episode.cost).sum() - 0.5, slots - 0.5, color="0.85", linewidth=0)
    axes.set_ylim(users + 0.5, -0.5)
    _name_last_row(axes, users, "beam")


def draw(
    figure: Figure, episodes: Mapping[str, History], title: str, scales: Mapping[str, History] | None = None
) -> None:
    """One column for each episode, on shared scales: those of ``scales`` if given, so that frames agree."""
    scales, first = scales or episodes, next(iter(episodes.values()))
    system, maps = first.system, _maps(first.system)
    figure.clear()
    figure.set_layout_engine("constrained")
    figure.suptitle(title, parse_math=False)
    rows = len(maps) + system.shares_time + len(_CURVES)
    grid: Any = figure.subplots(rows, len(episodes), sharex=True, sharey="row", squeeze=False)

    def name_panel(axes: Any, label: str, name: str) -> None:
        axes.set_title(f"{label}: {name}" if len(episodes) > 1 else label, fontsize=10, loc="left", parse_math=False)

    for row, (field, label, unit, colours) in zip(grid, maps, strict=False):
        peak, label = _peak(scales, field), f"{label} (○ at its cap)" if field in first.caps else label
        typical = np.median([getattr(episode, field) for episode in scales.values()]) if field in _WIDE else np.nan
        norm = LogNorm(peak / 1e4, peak) if field in _WIDE and not typical > peak / 20 else Normalize(0, peak)
        for axes, (name, episode) in zip(row, episodes.items(), strict=True):
            values = getattr(episode, field).T.clip(norm.vmin)
            image = axes.imshow(
                values, colormaps[colours].with_extremes(bad="0.85"), norm, aspect="auto", interpolation="nearest"
            )
            name_panel(axes, label, name)
            axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
            _mark_limits(axes, field, episode)
        row[0].set_ylabel("User")
        figure.colorbar(image, ax=row, format=EngFormatter(unit), aspect=8, pad=0.02)
    if system.shares_time:
        for axes, (name, episode) in zip(grid[len(maps)], episodes.items(), strict=True):
            _draw_turns(axes, episode)
            name_panel(axes, "Who has the slot when", name)
        grid[len(maps), 0].set_ylabel("User")
    for row, (field, label, unit) in zip(grid[-len(_CURVES) :], _CURVES, strict=True):
        peak, cap = _peak(scales, field), system.limit("max_beam_power") if field == "beam_power" else np.inf
        if shows_cap := cap < 3 * peak:
            peak, label = max(peak, cap), f"{label} (cap dashed)"
        if field == "cost" and system.drop_cost is not None:
            label = "Cost so far, with drops"
        for axes, colour, (name, episode) in zip(row, _COLOURS, episodes.items(), strict=False):
            values = getattr(episode, field)
            if field == "beam_power":
                axes.bar(np.arange(len(values)), np.nan_to_num(values), color=colour)
            else:
                axes.plot(values, color=colour, marker=".")
            name_panel(axes, label, name)
            axes.set(xlim=(-0.5, len(values) - 0.5), ylim=(0, 1.08 * peak), axisbelow=True)
            axes.yaxis.set_major_formatter(EngFormatter(unit))
            axes.grid(alpha=0.3)
            if shows_cap:
                axes.axhline(cap, color="0.2", linestyle="--", linewidth=1)
    for axes in grid[-1]:
        axes.set_xlabel("Slot")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def pixels(figure: Figure) -> np.ndarray:
    """The figure as (height, width, 3) bytes."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
