"""``wpmec reproduce`` and ``sweep``."""

from pathlib import Path
from typing import Annotated

import typer

from wpmec_bench.commands.options import (
    AsJson,
    Cluster,
    Jobs,
    Seed,
)
from wpmec_bench.commands.terminal import show


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the PNG, PDF and CSV files.")],
    episodes: Annotated[int, typer.Option(help="Draws for each point.")] = 500,
    seed: Seed = 0,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Draw the paper's Fig. 2 and Fig. 3, under three readings of its setting."""
    from wpmec_bench.studies import paper_figures

    files = paper_figures.reproduce(out, episodes, seed, jobs=jobs, cluster=cluster, progress=True)
    show(as_json, {"files": files, "episodes": episodes}, f"Wrote {len(files)} files", [[str(file)] for file in files])


def sweep(
    count: Annotated[int, typer.Option(help="Settings to solve, of each kind.")] = 5000,
    with_cvxpy: Annotated[bool, typer.Option("--cvxpy", help="Also try cvxpy, which takes far longer.")] = False,
    kinds: Annotated[
        list[str] | None,
        typer.Option("--kind", help="plain, limits, time-sharing or both; repeatable.", show_default="all four"),
    ] = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Stress the fast solver on seeded settings far from the paper's, with hardware limits and time sharing too."""
    from wpmec_bench.studies.stress import run_sweep

    counts = run_sweep(count, with_cvxpy, jobs, cluster, progress=True, kinds=kinds)
    show(as_json, counts, "The stress sweep", [(key.replace("_", " "), f"{value:,}") for key, value in counts.items()])
