"""A line that shows how far a job has got, in a terminal or a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

#: The seconds before a line appears unasked, and between two lines: where they replace each other, and where not.
QUIET, REDRAWN, APPENDED = 2.0, 0.2, 5.0
WIDTH = 20

Show = Callable[[float | None, str], None]


@contextmanager
def progress_line(verbose: object) -> Iterator[Show | None]:
    """Gives the function that the solver calls with the share that is done and a line on it, if any is to be shown."""
    if not (verbose is None or isinstance(verbose, int | np.integer | np.bool_)):
        raise ValueError(f"verbose must be True, False or None, not {verbose!r}")
    stream = sys.stderr
    is_notebook = type(stream).__module__.startswith("ipykernel")
    is_live = is_notebook or (stream is not None and stream.isatty())
    if stream is None or not (is_live if verbose is None else verbose):
        yield None
        return
    # A notebook shows standard error as a fault.
    stream, started = sys.stdout if is_notebook else stream, time.monotonic()
    due, width = started + (0 if verbose else QUIET), 0

    def show(share: float | None, text: str) -> None:
        nonlocal due, width
        if (now := time.monotonic()) >= due:
            bar = "" if share is None else f"[{'=' * round(share * WIDTH):{WIDTH}}] "
            line = f"proxqn {now - started:3.0f} s {bar}{text}"
            print(f"\r{line:{width}}" if is_live else line, end="" if is_live else "\n", file=stream, flush=True)
            due, width = now + (REDRAWN if is_live else APPENDED), len(line)

    try:
        yield show
    finally:
        if is_live and width:
            print("\n" if verbose else f"\r{'':{width}}\r", end="", file=stream, flush=True)
