"""The paper's Fig. 2 and Fig. 3: five schemes, under three readings of its setting."""

import csv
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wpmec_bench.studies.schemes import solve_schemes
from wpmec_gym import load_scenario
from wpmec_gym.checks import check_integer
from wpmec_gym.files import PathLike, atomic_path, check_writable, check_writable_folder
from wpmec_oracles import SCHEMES
from wpmec_oracles.sampling import interval, resampled_ratios

FORMAT_VERSION = 1
READINGS = {
    "paper": "as written",
    "drain": "no arrivals in the last slot",
    "shared-band": "drain, with 2 MHz in all",
}
# Each figure's swept field, its values and its axis label.
FIGURES: dict[str, tuple[str, list[Any], str]] = {
    "fig2": ("num_users", list(range(2, 13)), "Number of users K"),
    "fig3": ("max_arrival_bits", [step * 1e5 for step in range(4, 17, 2)], "Largest task (Mbit)"),
}
_STYLES = dict(zip(SCHEMES, ("ko-", "C0s--", "C1^--", "C2v-.", "C3x:"), strict=True))


@dataclass(frozen=True)
class Point:
    """A row of a figure's CSV file. The means are NaN if any draw failed, as the rest would be too low."""

    reading: str
    x: float
    scheme: str
    energy_per_slot: float  # J
    energy_low: float  # the 95% bootstrap interval
    energy_high: float
    over_joint: float  # mean energy over the joint design's, on the same draws
    over_joint_low: float
    over_joint_high: float
    episodes: int
    failed: int


def _summarise(reading: str, value: float, energies: np.ndarray) -> list[Point]:
    points = []
    for scheme, energy in zip(SCHEMES, energies.T, strict=True):
        mean = interval(resampled_ratios(energy, np.ones_like(energy)))
        ratio = interval(resampled_ratios(energy, energies[:, 0]))
        values = energy.mean(), *mean, energy.sum() / energies[:, 0].sum(), *ratio
        points.append(Point(reading, value, scheme, *map(float, values), len(energy), int(np.isnan(energy).sum())))  # type: ignore[call-arg, arg-type]
    return points


def _draw(points: list[Point], label: str, unit: float) -> Figure:
    """Energies above, and below their excess over the joint design, where curves that coincide come apart."""
    figure = Figure((13, 7.6), layout="constrained")
    grid = figure.subplots(2, len(READINGS), sharex=True)
    for (reading, meaning), (top, bottom) in zip(READINGS.items(), grid.T, strict=True):
        for scheme, style in _STYLES.items():
            rows = [(p.x / unit, *astuple(p)[3:9]) for p in points if (p.reading, p.scheme) == (reading, scheme)]
            x, *columns = np.array(rows).T
            panels = [(top, columns[:3])] + [(bottom, [column - 1 for column in columns[3:]])] * (scheme != "joint")
            for axes, (middle, low, high) in panels:
                (line,) = axes.plot(x, middle, style, label=scheme, markerfacecolor="none")
                axes.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
        top.set_title(f"{reading}: {meaning}")
        bottom.set_xlabel(label)
        for axes in (top, bottom):
            axes.set_yscale("log")
            axes.grid(alpha=0.3)
    grid[0, 0].set_ylabel("Mean energy per slot (J)")
    grid[1, 0].set_ylabel("Energy over the joint design's, minus 1")
    title = f"{points[0].episodes} draws a point; bands are 95% bootstrap intervals"
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(SCHEMES), title=title)
    return figure


def _files(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}.{suffix}" for suffix in ("csv", "png", "pdf")]


def _write(folder: Path, name: str, points: list[Point]) -> list[Path]:
    field, _, label = FIGURES[name]
    files = _files(folder, name)
    with atomic_path(files[0]) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([field if column.name == "x" else column.name for column in fields(Point)] + ["format_version"])
        for point in points:
            writer.writerow(
                [f"{cell:.7g}" if isinstance(cell, float) else cell for cell in astuple(point)] + [FORMAT_VERSION]
            )
    figure = _draw(points, label, 1.0 if field == "num_users" else 1e6)
    for path in files[1:]:
        with atomic_path(path) as scratch:
            figure.savefig(scratch, dpi=110)
    return files


def reproduce(
    out: PathLike,
    episodes: int = 500,
    seed: int = 0,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> list[Path]:
    """Write ``fig2`` and ``fig3`` into the folder ``out``, each as CSV, PNG and PDF."""
    episodes, folder, files = check_integer("episodes", episodes, 1, 100_000), Path(out), []
    check_integer("seed", seed, 0)
    check_writable_folder(folder)
    for name in FIGURES:
        for file in _files(folder, name):
            check_writable(file)
    for name, (field, values, _) in FIGURES.items():
        settings = [(reading, value) for reading in READINGS for value in values]
        scenarios, points = [load_scenario(reading, **{field: value}) for reading, value in settings], []
        solved = solve_schemes(scenarios, SCHEMES, episodes, seed, "test", jobs, cluster, name if progress else None)
        for setting, scenario, table in zip(settings, scenarios, solved, strict=True):
            energies = np.array([[one.cost for one in table[scheme]] for scheme in SCHEMES]).T
            points += _summarise(*setting, energies / scenario.num_slots)
        files += _write(folder, name, points)
    return files
