"""One figure with its target, and ways to take it."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from wpmec_bench.text.numbers import duration


@dataclass(frozen=True)
class Measurement:
    name: str
    value: float
    unit: str  # "×", "s" or "MB"
    detail: str = ""
    target: str = ""
    met: bool | None = None

    def describe(self) -> str:
        value = {"×": f"{self.value:.3g}×", "s": duration(self.value), "MB": f"{self.value:.0f} MB"}[self.unit]
        return f"{value} ({self.detail})" if self.detail else value


def at_most(name: str, value: float, unit: str, limit: float, detail: str = "") -> Measurement:
    return Measurement(name, float(value), unit, detail, f"≤ {limit:g} {unit}".replace(" ×", "×"), bool(value <= limit))


def at_least(name: str, ours: float, peer: float, least: float, where: str = "") -> Measurement:
    """How many times as fast as its peer ours is, from the seconds that both took."""
    detail = f"{duration(ours)} against {duration(peer)}{where}"
    return Measurement(name, float(peer / ours), "×", detail, f"≥ {least:g}×", bool(peer >= least * ours))


def seconds_of(function: Callable[[], Any]) -> float:
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def run_python(*arguments: str, **environment: str) -> str:
    command, variables = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout
