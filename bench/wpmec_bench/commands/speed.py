"""``wpmec compile`` and ``speed``."""

import time
from dataclasses import asdict
from typing import Annotated

import typer

from wpmec_bench.commands.options import AsJson, Jobs
from wpmec_bench.commands.terminal import show
from wpmec_bench.text.numbers import duration


def compile_ahead(jobs: Jobs = None, as_json: AsJson = False) -> None:
    """Compile every kernel now and not at first use, for a container image or a cluster's node."""
    from wpmec_bench.speed.compiling import compile_kernels

    started = time.perf_counter()
    folder, seconds = compile_kernels(jobs, progress=True), time.perf_counter() - started
    rows = [("Cache", str(folder)), ("Time", duration(seconds))]
    show(as_json, {"cache": folder, "seconds": seconds}, "Every kernel is compiled", rows)


def speed(
    first_use: Annotated[bool, typer.Option(help="Also time compiling from an empty cache, under a minute.")] = True,
    as_json: AsJson = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GROUP", help="solve, scaling, steps, threads, decisions, scoring, regret or startup; repeatable."
        ),
    ] = None,
) -> None:
    """Measure the oracle and the environment, each beside its peer. Run it on an idle machine."""
    from wpmec_bench.speed.benchmarks import measure_speed

    results = measure_speed(first_use, progress=True, only=only or ())
    rows = [(r.name, r.describe(), r.target, "" if r.met is None else "yes" if r.met else "NO") for r in results]
    data = {"measurements": [asdict(result) for result in results]}
    show(as_json, data, "Speed on this machine", rows, ("What", "Measured", "Target", "Met"))
