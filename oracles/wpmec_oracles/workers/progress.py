"""Progress bars, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LINE_EVERY = 15.0  # Seconds between plain lines when standard error is not a terminal.


@contextmanager
def progress_bar(label: str | None, total: float, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yield ``update(done, note="")``. With no label nothing is shown."""
    if label is None:
        yield lambda done, note="": None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=total, completed=done)
            yield lambda done, note="": bar.update(task, completed=done, description=escape(f"{label} {note}"))
    else:
        due = time.monotonic() + 1.0

        def update(done: float, note: str = "") -> None:
            nonlocal due
            if time.monotonic() > due:
                print(f"{label}: {min(done / total, 1):.0%} {note}".rstrip(), file=sys.stderr, flush=True)
                due = time.monotonic() + _LINE_EVERY

        yield update
