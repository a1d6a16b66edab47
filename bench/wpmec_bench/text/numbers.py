"""Numbers as people read them."""

from collections.abc import Mapping, Sequence

UNRELIABLE = "*"  # Follows a figure that cannot be trusted.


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


def marked(figure: str, unreliable_reason: str | None) -> str:
    return figure + UNRELIABLE * bool(unreliable_reason)


def unreliable_notes(reasons: Mapping[str, str | None]) -> list[str]:
    """A line for each reason, with the names of the figures that it marks."""
    names = {reason: [name for name in reasons if reasons[name] == reason] for reason in reasons.values() if reason}
    return [f"{UNRELIABLE} Not reliable for {', '.join(marked)}: {reason}." for reason, marked in names.items()]
