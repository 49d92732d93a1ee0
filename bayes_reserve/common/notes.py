"""What a result says about itself: sentences that carry a severity and a topic."""

from collections.abc import Iterable
from typing import Self

NOTE, WARNING = "note", "warning"


class Note(str):
    """A sentence. Its ``severity`` is "warning" if it puts a figure in doubt, and else "note".

    ``topic`` says what it is about, so that no program has to read the wording.
    """

    severity: str
    topic: str

    def __new__(cls, text: str, topic: str = "general", severity: str = NOTE) -> Self:
        self = super().__new__(cls, text)
        self.severity, self.topic = severity, topic
        return self


def note(topic: str, text: str) -> Note:
    return Note(text, topic)


def warning(topic: str, text: str) -> Note:
    return Note(text, topic, WARNING)


def as_notes(texts: Iterable[str]) -> tuple[Note, ...]:
    """Each once, in order. Plain text becomes a general note."""
    return tuple(dict.fromkeys(t if isinstance(t, Note) else Note(t) for t in texts))


def warnings_in(texts: Iterable[str]) -> tuple[Note, ...]:
    return tuple(each for each in as_notes(texts) if each.severity == WARNING)


def stored(notes: Iterable[Note]) -> list[dict[str, str]]:
    """As a file keeps them; ``Note(**each)`` reads one back."""
    return [{"text": str(n), "topic": n.topic, "severity": n.severity} for n in notes]
