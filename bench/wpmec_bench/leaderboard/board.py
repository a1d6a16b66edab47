"""Building the board from entries."""

from collections.abc import Iterable
from itertools import count
from pathlib import Path

from wpmec_bench.leaderboard.entries import SUFFIX, find_entries, read_entry
from wpmec_bench.leaderboard.exports import EXPORTS, OVERALL
from wpmec_bench.leaderboard.page import as_page
from wpmec_bench.leaderboard.standings import Score, overall_score, rank, replayed_scores
from wpmec_bench.leaderboard.suite import DATA, Suite, load_suite
from wpmec_gym.files import PathLike, check_writable_folder, write_text


def build_board(out: PathLike, entries: Iterable[PathLike] = (), *, suite: Suite | None = None) -> list[Path]:
    """Write ``index.html`` and ``leaderboard.md``, ``.csv`` and ``.tex`` into the folder ``out``.

    The board has the shipped entries, those in ``out``, and ``entries``: files, or folders of them.
    A name that is taken gets a number. With a ``suite`` of your own, the shipped entries are left out.
    """
    check_writable_folder(out)
    paths = find_entries([*([] if suite else [DATA]), *sorted(Path(out).glob(f"*{SUFFIX}")), *entries])
    suite = suite or load_suite()
    scores: dict[str, dict[str, Score]] = {}
    for path in paths:
        entry = read_entry(path)
        names = (f"{entry.name} ({number})" if number > 1 else entry.name for number in count(1))
        scores[next(name for name in names if name not in scores)] = replayed_scores(path, entry, suite)
    tables = {OVERALL: rank({name: overall_score(own, suite) for name, own in scores.items()})}
    for scenario in suite.tracks:
        tables[scenario] = rank({name: own[scenario] for name, own in scores.items() if scenario in own})
    texts = {Path(out, name): export(tables, suite) for name, export in {"index.html": as_page, **EXPORTS}.items()}
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)
