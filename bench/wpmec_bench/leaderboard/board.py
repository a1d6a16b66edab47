"""Building the board from entries."""

from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path

from wpmec_bench.leaderboard.entries import SUFFIX, Entry, find_entries, read_entry
from wpmec_bench.leaderboard.exports import EXPORTS
from wpmec_bench.leaderboard.page import as_page
from wpmec_bench.leaderboard.scores import Score, replayed_scores
from wpmec_bench.leaderboard.standings import Standings
from wpmec_bench.leaderboard.suite import Suite, find_suite, shipped_entries
from wpmec_gym.files import PathLike, check_writable_folder, write_text


def _board(folder: Path, suite: Suite, entries: Mapping[Path, Entry]) -> dict[Path, str]:
    scores: dict[str, dict[str, Score]] = {}
    for path, entry in entries.items():
        names = (f"{entry.name} ({number})" if number > 1 else entry.name for number in count(1))
        scores[next(name for name in names if name not in scores)] = replayed_scores(path, entry, suite)
    standings = Standings(suite, scores)
    return {folder / name: export(standings) for name, export in {"index.html": as_page, **EXPORTS}.items()}


def build_board(out: PathLike, entries: Iterable[PathLike] = (), *, suite: Suite | int | None = None) -> list[Path]:
    """Write ``index.html`` and ``leaderboard.md``, ``.csv`` and ``.tex`` into the folder ``out``.

    The board has the shipped entries, those in ``out``, and ``entries``: files, or folders of them. A name that is
    taken gets a number. It is for the version ``suite``, or else for the newest version among your entries; those
    of an older one then get a board of their own, in a folder like ``suite-1``.
    With a ``Suite`` of your own, the shipped entries are left out.
    """
    check_writable_folder(out)
    groups: dict[Suite, list[Path]] = {}
    for path in find_entries([*sorted(Path(out).glob(f"*{SUFFIX}")), *entries]):
        groups.setdefault(find_suite(suite, read_entry(path).suite_version), []).append(path)
    groups = groups or {find_suite(suite): []}
    newest = max(one.version for one in groups)
    texts: dict[Path, str] = {}
    for one in sorted(groups, key=lambda one: -one.version):
        shipped = [] if isinstance(suite, Suite) else [shipped_entries(one.version)]
        folder = Path(out) if one.version == newest else Path(out, f"suite-{one.version}")
        texts |= _board(folder, one, {path: read_entry(path) for path in find_entries([*shipped, *groups[one]])})
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)
