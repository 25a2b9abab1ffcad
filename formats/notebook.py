"""What a reader has read, assumed and skipped."""

from metrompc.models.scenario import Note


class Notebook:
    def __init__(self) -> None:
        self._notes: dict[Note, None] = {}

    def read(self, text: str) -> None:
        self._notes[Note("read", text)] = None

    def assumed(self, text: str) -> None:
        self._notes[Note("assumed", text)] = None

    def skipped(self, text: str) -> None:
        self._notes[Note("skipped", text)] = None

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(self._notes)
