"""Drawing what was read from a file: all users together as a curve, and each as a row of a heat map."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.atomic import PathLike, atomic_path

SUFFIXES = (".png", ".pdf", ".svg")
_MAX_POINTS = 600  # Longer traces are drawn as the means of runs of slots.


class Panel(NamedTuple):
    quantity: str
    values: np.ndarray  # (slots, users)
    unit: str  # "bit" or "s" a slot, or "dB" for power gains
    held_out: int | None  # the slot where that range starts


def _draw(figure: Figure, curve: Any, heat: Any, panel: Panel) -> None:
    (slots, users), is_gain = panel.values.shape, panel.unit == "dB"
    run = -(-slots // _MAX_POINTS)
    edges = np.append(np.arange(0, slots, run), slots)
    means = np.add.reduceat(panel.values, edges[:-1]) / np.diff(edges)[:, None]
    together = means.mean(axis=1) if is_gain else means.sum(axis=1)
    if is_gain:
        means, together = 10 * np.log10(means), 10 * np.log10(together)
    curve.stairs(together, edges, baseline=None, color="#1d4ed8")
    title = panel.quantity.replace("_", " ").capitalize() + (f", as means of {run:,} slots" if run > 1 else "")
    curve.set_title(title, loc="left")
    curve.set_ylabel("mean of users, dB" if is_gain else f"all users, {panel.unit} a slot")
    curve.tick_params(labelbottom=False)
    colours = {"cmap": "viridis"} if is_gain else {"cmap": "Purples", "vmin": 0, "vmax": means.max() or 1}
    mesh = heat.pcolormesh(edges, np.arange(users + 1) - 0.5, means.T, rasterized=True, **colours)
    bar = figure.colorbar(mesh, ax=heat, label="dB" if is_gain else f"{panel.unit} a slot", pad=0.01, aspect=10)
    heat.set(xlabel="slot", ylabel="user", ylim=(users - 0.5, -0.5))
    heat.sharex(curve)
    heat.set_xlim(0, slots)
    for axis in (heat.xaxis, heat.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if not is_gain:
        curve.set_ylim(0, 1.05 * together.max() or 1)
        for axis in (curve.yaxis, bar.ax.yaxis):
            axis.set_major_formatter(EngFormatter())
    if panel.held_out is not None:
        curve.axvspan(panel.held_out, slots, color="#c2410c", alpha=0.12, linewidth=0)
        curve.set_title(f"held out from slot {panel.held_out:,}", loc="right", color="#c2410c", fontsize="medium")
        heat.axvline(panel.held_out, color="#c2410c")


def plot_panels(panels: Sequence[Panel], title: str, out: PathLike) -> None:
    if Path(out).suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write {out}: the suffix must be {' or '.join(SUFFIXES)}")
    figure = Figure((9, 0.4 + 4 * len(panels)), dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False)
    for (curve, heat), panel in zip(np.reshape(figure.subplots(2 * len(panels)), (-1, 2)), panels, strict=True):
        _draw(figure, curve, heat, panel)
    with atomic_path(out) as scratch:
        figure.savefig(scratch)
