"""Numbers as people read them."""

from collections.abc import Sequence


def percent(fraction: float) -> str:
    if abs(fraction) >= 1e4:
        return f"{100 * fraction:.1e}%".replace("e+0", "e").replace("e+", "e")
    return f"{fraction:z,.{2 if abs(fraction) < 0.1 else 1 if abs(fraction) < 100 else 0}%}"


def with_interval(fraction: float, interval: Sequence[float]) -> str:
    return f"{percent(fraction)} ({percent(interval[0])} to {percent(interval[1])})"


def joules(energy: float) -> str:
    return f"{energy:,.0f} J" if 1e5 <= energy < 1e9 else f"{energy:,.6g} J"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"
    return f"{float(f'{seconds * 1e6:.3g}'):g} µs"
