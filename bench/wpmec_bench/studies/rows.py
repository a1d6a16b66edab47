"""One agent's or scheme's result at one value of a comparison."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from wpmec_gym import InputError
from wpmec_oracles import RunsReport

OPTIMUM = "optimum"
HOLE = "–"


@dataclass(frozen=True, eq=False)
class Row:
    """Costs are joules an episode, and gaps are fractions. In a hole the figures are None, and ``problem`` says why."""

    name: str
    kind: str  # "optimum", "scheme" or "agent"
    value: Any  # of the field that is varied, or None
    cost: float | None = None
    gap: float | None = None
    gap_ci: tuple[float, float] | None = None  # at 95%, over episodes and runs
    dropped_share: float | None = None  # of the bits that arrived
    runs: int = 1
    run_gaps: tuple[float, ...] = ()
    unreliable_reason: str | None = None
    tied_with: tuple[str, ...] = ()  # the rows at this value that a paired test at 95% cannot tell from this one
    problem: str | None = None
    played: dict[str, Any] = field(default_factory=dict)  # as in ``Report``, of an agent's first run
    _report: RunsReport | None = field(default=None, repr=False)

    @property
    def reliable(self) -> bool:
        """As in ``Report``. A hole is not."""
        return not (self.unreliable_reason or self.problem)

    def difference(self, other: "Row") -> tuple[float, tuple[float, float]]:
        """This gap minus that of another row at the same value, with a paired 95% interval."""
        if self._report is None or other._report is None:
            raise InputError(f"a hole has no gap: {self.problem or other.problem}")
        return self._report.difference(other._report)


def value_text(value: Any) -> str:
    """As a person would type it: 0.5, 4, 1e+06, true."""
    if isinstance(value, float):
        return f"{value:g}" if float(f"{value:g}") == value else repr(value)
    return value if isinstance(value, str) else json.dumps(value, default=str)


def by_name(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """Each name's rows, value by value."""
    series: dict[str, list[Row]] = {}
    for row in rows:
        series.setdefault(row.name, []).append(row)
    return series


def runs_label(rows: list[Row]) -> str:
    """The name of one series, with its number of runs if there are several."""
    runs = max(row.runs for row in rows)
    return f"{rows[0].name} ({runs} runs)" if runs > 1 else rows[0].name


_UNITS = {
    "m": "distance max_distance",
    "s": "slot_duration",
    "slots": "task_deadline",
    "Hz": "bandwidth max_cpu_frequency server_max_frequency",
    "W": "noise_power max_beam_power max_transmit_power harvest_saturation circuit_power",
    "J": "battery_capacity",
    "J/bit": "drop_cost",
    "dB": "reference_gain_db rician_factor_db",
    "dBm": "noise_power_dbm",
}


def field_label(name: str) -> str:
    """A field in words, with its unit: "Max beam power (W)"."""
    words = name.removesuffix("_dbm").removesuffix("_db").replace("num_", "number_of_").replace("_", " ")
    unit = next((f" ({unit})" for unit, names in _UNITS.items() if name in names.split()), "")
    return words.capitalize().replace("cpu", "CPU").replace("Tdma", "TDMA") + unit
