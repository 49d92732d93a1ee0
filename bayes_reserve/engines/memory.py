"""Hand freed memory back to the system between the stages of a long run."""

import ctypes
import sys
from contextlib import suppress


def release() -> None:
    """The GNU C library keeps what each thread has freed, so the stages' peaks would add up."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # other C libraries have no such call
            ctypes.CDLL(None).malloc_trim(0)
