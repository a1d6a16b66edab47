"""Explanations of a gap as a picture: by cause and slot, and by user and slot."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from wpmec_bench.text.numbers import percent
from wpmec_gym import InputError
from wpmec_gym.files import PathLike, atomic_path, check_writable
from wpmec_oracles import Explanation

SUFFIXES = ".png", ".pdf", ".svg"
CAUSE_LABELS = {
    "beam": "Beam",
    "local_bits": "Local bits",
    "offloading": "Offloading",
    "server": "Server",
    "stored_energy": "Stored energy",
    "work_put_off": "Work put off",
    "drops": "Drops",
}
_COLOURS = dict(
    zip(CAUSE_LABELS, ("#d55e00", "#e69f00", "#56b4e9", "#555555", "#009e73", "#cc79a7", "#0b3d91"), strict=True)
)
_LONGEST_NAME = 30
_PERCENT = FuncFormatter(lambda share, _: f"{100 * share:,.10g}%" if share < 1e7 else f"{100 * share:.0e}%")


def _finite(explanation: Explanation) -> np.ndarray:
    """The shares, (causes, slots, users + 1). Over a zero optimum they are infinite, and nothing is drawn."""
    return np.nan_to_num(np.array(list(explanation.shares.values())), posinf=0.0)


def _draw_slots(axes: Any, shares: np.ndarray) -> None:
    below, edges = np.zeros(shares.shape[1]), np.arange(shares.shape[1] + 1) - 0.5
    for share, colour in zip(shares.sum(axis=2), _COLOURS.values(), strict=True):
        axes.stairs(below + share, edges, baseline=below, fill=True, color=colour, linewidth=0)
        below = below + share
    axes.yaxis.set_major_formatter(_PERCENT)
    axes.grid(axis="y", alpha=0.3)
    axes.set(axisbelow=True, xlim=edges[[0, -1]])


def _draw_users(axes: Any, shares: np.ndarray, peak: float) -> Any:
    users = shares.shape[2] - 1
    image = axes.imshow(shares.sum(axis=0).T, "Reds", PowerNorm(0.5, 0, peak), aspect="auto", interpolation="nearest")
    ticks = [tick for tick in range(0, users, -(-users // 10)) if users - tick > users / 12]
    axes.set_yticks([*ticks, users], [*(f"user {tick}" for tick in ticks), "access point"])
    axes.axhline(users - 0.5, color="0.3", linewidth=0.8)
    axes.set_xlabel("Slot")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return image


def draw_explanations(explanations: Mapping[str, Explanation], out: PathLike, title: str = "") -> None:
    """Write a .png, .pdf or .svg with a column for each named explanation, on shared scales."""
    suffix = Path(out).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"cannot write {out}: the suffix must be {' or '.join(SUFFIXES)}")
    check_writable(out)
    shares = {name: _finite(explanation) for name, explanation in explanations.items()}
    if len({share.shape for share in shares.values()}) != 1:
        raise InputError("explanations must hold at least one, and all must have the same slots and users")
    figure = Figure((3.6 + 4.2 * len(shares), 6.4), dpi=110, layout="constrained")
    top, bottom = figure.subplots(2, len(shares), sharex=True, sharey="row", squeeze=False, height_ratios=(5, 4))
    peak = max(share.sum(axis=0).max() for share in shares.values()) or 1.0
    for upper, lower, (name, share) in zip(top, bottom, shares.items(), strict=True):
        _draw_slots(upper, share)
        image = _draw_users(lower, share, peak)
        short = name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
        gap = percent(explanations[name].gap) + ("" if explanations[name].reliable else ", not reliable")
        upper.set_title(f"{short}: a gap of {gap}", loc="left", parse_math=False)
    top[0].set(ylabel="Gap that arises in each slot", ylim=(0, None))
    handles = [Patch(color=_COLOURS[cause], label=label) for cause, label in CAUSE_LABELS.items()]
    top[-1].legend(handles=handles[::-1], loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    bar = bottom[-1].inset_axes((1.04, 0, 0.04, 1))
    figure.colorbar(image, bar, format=_PERCENT, label="Gap from all causes")
    figure.suptitle(title, parse_math=False)
    with atomic_path(out) as scratch:
        figure.savefig(scratch, format=suffix[1:])
