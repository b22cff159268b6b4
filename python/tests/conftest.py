"""Fixtures that several files use."""

import os
import signal

import pytest


@pytest.fixture
def ctrl_c():
    """Presses Ctrl-C. A job in a shell's background starts with that signal ignored, so this sets the usual handler."""
    if os.name != "posix":
        pytest.skip("it sends a signal")
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: os.kill(os.getpid(), signal.SIGINT)
    signal.signal(signal.SIGINT, inherited)
