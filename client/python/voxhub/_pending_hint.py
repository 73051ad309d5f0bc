import math
import threading

from ._wire import Message


class PendingHint:
    """Any frame may be skipped, so a hint goes with each until the server has placed one that had
    it. Any thread may call this."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.hint: Message | None = None
        self._first_frame = math.inf

    def set(self, hint: Message) -> None:
        with self._lock:
            self.hint, self._first_frame = hint, math.inf

    def attach_to(self, frame: Message) -> None:
        """The frame has its number."""
        with self._lock:
            if self.hint is not None:
                frame.hint.CopyFrom(self.hint)
                self._first_frame = min(self._first_frame, frame.number)

    def note_posed(self, number: int) -> None:
        with self._lock:
            if number >= self._first_frame:
                self.hint = None
