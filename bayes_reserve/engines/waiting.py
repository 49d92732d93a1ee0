"""Tell the user what is known so far, and how long the rest will take."""

import sys
from time import monotonic

from bayes_reserve.common.console import is_command

LONG_SECONDS = 45.0
_SECONDS_TO_JUDGE = 5.0


def announce(text: str, show: bool | None) -> None:
    """On standard error. With ``show=None``: from the command, or in a terminal or a notebook."""
    if show is None and not is_command():
        from rich.console import Console

        console = Console(stderr=True)
        show = console.is_terminal or console.is_jupyter
    if show is not False:
        print(text, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if minutes < 90:
        return "a minute" if minutes <= 1 else f"{minutes} minutes"
    return f"{round(minutes / 60)} hours"


class Pace:
    """Says once how long a task has to go, if by its own rate so far that is long."""

    def __init__(self, title: str, total: int) -> None:
        self._title, self._total, self._said = title, total, False
        self._first, self._latest = (0.0, 0), 0

    def note(self, done: int) -> None:
        if self._said or not done:  # before the first step it may be compiling
            return
        now = monotonic()
        if not 0 < self._latest <= done:  # a job may have several stages
            self._first = now, done
        (begun, before), self._latest = self._first, done
        if now - begun >= _SECONDS_TO_JUDGE and done > before:
            left = (self._total - done) * (now - begun) / (done - before)
            if left >= LONG_SECONDS:
                announce(f"{self._title}: about {duration(left)} to go.", True)
                self._said = True
