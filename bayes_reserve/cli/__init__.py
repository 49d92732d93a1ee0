"""The ``bayes-reserve`` command."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bayes_reserve.cli.commands import app
from bayes_reserve.common import console, exits


def main() -> None:
    """Exit 0 on success, 1 if a validation check failed, 2 on a refusal, 3 on an unexpected error,
    and 130 on Ctrl-C.
    """
    for stream in (sys.stdout, sys.stderr):
        console.spell_out(stream)
    try:
        exits.started()
        with console.as_command(), _seldom_collecting():
            app()
    except (Exception, KeyboardInterrupt) as error:
        sys.exit(exits.report(error))
    finally:
        _drop_what_cannot_be_printed()


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """PyMC and numba make many lasting objects, which Python would search again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _drop_what_cannot_be_printed() -> None:
    """Or Python would try again as it exits, and add its own message and exit code."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
