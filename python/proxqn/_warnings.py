"""Warnings that point at the user's own code."""

import inspect
import traceback
import warnings


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """The warning names the first line outside this package."""
    frames = enumerate(traceback.walk_stack(inspect.currentframe()), 1)
    packages = ((level, str(frame.f_globals.get("__package__"))) for level, (frame, _) in frames)
    level = next((level for level, package in packages if package.partition(".")[0] != "proxqn"), 1)
    warnings.warn(message, category, stacklevel=level)
