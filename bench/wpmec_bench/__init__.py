"""The benchmark suite, the leaderboard, studies, pictures, speed benchmarks and the ``wpmec`` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wpmec_bench.datasets.writing import write_dataset
    from wpmec_bench.leaderboard.board import build_board
    from wpmec_bench.leaderboard.entering import run_entry
    from wpmec_bench.leaderboard.verification import verify_entry
    from wpmec_bench.pictures.episodes import render_episode
    from wpmec_bench.pictures.explanations import draw_explanations
    from wpmec_bench.speed.compiling import compile_kernels
    from wpmec_bench.studies.compare import compare
    from wpmec_bench.studies.comparison import Comparison
    from wpmec_bench.studies.paper_figures import reproduce
    from wpmec_bench.studies.rows import Row

# Loaded on first use, so that the command's --help stays quick.
_HOMES = {
    "Comparison": "studies.comparison",
    "Row": "studies.rows",
    "build_board": "leaderboard.board",
    "compare": "studies.compare",
    "compile_kernels": "speed.compiling",
    "draw_explanations": "pictures.explanations",
    "render_episode": "pictures.episodes",
    "reproduce": "studies.paper_figures",
    "run_entry": "leaderboard.entering",
    "verify_entry": "leaderboard.verification",
    "write_dataset": "datasets.writing",
}
__all__ = [
    "Comparison",
    "Row",
    "build_board",
    "compare",
    "compile_kernels",
    "draw_explanations",
    "render_episode",
    "reproduce",
    "run_entry",
    "verify_entry",
    "write_dataset",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
