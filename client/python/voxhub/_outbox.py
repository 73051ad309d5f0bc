"""What a robot has sent or is to send, in order, until the server has it on disk.

It follows the rules of client/outbox.cc.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from ._send_window import SendWindow
from ._wire import Message, message

_MAX_UNSENT_FRAMES = 4
# A server that resumes needs the samples around its last frame.
_SAMPLE_LEAD_NS = 2_000_000_000
_MAX_BATCH_BYTES = 256 << 10


@dataclass(eq=False)
class _Entry:
    message: Message
    stamp_ns: int  # The latest.
    size: int = 0
    number: int = 0  # Of a frame, and 0 for samples.
    sent: bool = False


class ClosedError(Exception):
    pass


class Outbox:
    """It lies between the robot's threads and the one that writes to the stream, and is bounded."""

    def __init__(self, replay: bool, max_bytes: int) -> None:
        self._replay = replay
        self._max_sample_bytes = max_bytes // 4
        self._max_frame_bytes = max_bytes - self._max_sample_bytes
        self._changed = threading.Condition()
        self._entries: list[_Entry] = []
        self._frame_bytes = self._sample_bytes = self._unsent_frames = 0
        # How many unsent frames a live robot may have. A backlog raises it, and it falls by half a
        # frame for each that is sent, so the robot catches up however slow the link is.
        self._allowance: float = _MAX_UNSENT_FRAMES
        self._window = SendWindow()
        # Frames were skipped, and none has found the link free since. So only the newest waits.
        self._behind = False
        self._last_number = self._acknowledged = 0
        self._call = 0
        self._closed = False

    @property
    def has_backlog(self) -> bool:
        return self._allowance > _MAX_UNSENT_FRAMES

    def push_frame(
        self, frame: Message, stalled: bool, on_numbered: Callable[[int], None]
    ) -> tuple[int, list[int]]:
        """Returns its number, and those of the frames that made room before they were sent."""
        size = frame.ByteSize()
        with self._changed:
            self._await(
                lambda: (
                    self._unsent_frames < _MAX_UNSENT_FRAMES
                    and (
                        self._frame_bytes == 0 or self._frame_bytes + size <= self._max_frame_bytes
                    )
                )
            )
            number = frame.frame.number = self._last_number = self._last_number + 1
            on_numbered(number)
            self._entries.append(_Entry(frame, frame.frame.stamp_ns, size, number))
            self._frame_bytes += size
            self._unsent_frames += 1
            self._changed.notify_all()
            return number, [] if self._replay else self._thin(stalled)

    def push_samples(self, samples: Message, stamp_ns: int) -> None:
        def has_full_batch() -> bool:
            batch = self._open_batch()
            return batch is not None and batch.size >= _MAX_BATCH_BYTES

        with self._changed:
            self._await(lambda: not has_full_batch())
            batch = self._open_batch()
            if batch is None or has_full_batch():
                self._entries.append(batch := _Entry(message("RobotMessage"), stamp_ns))
            batch.message.samples.MergeFrom(samples)
            batch.stamp_ns = max(batch.stamp_ns, stamp_ns)
            size = 3 * samples.ByteSize()  # About what it takes in memory.
            batch.size += size
            self._sample_bytes += size
            if self._sample_bytes > self._max_sample_bytes:
                # The oldest make room. A replay loses none that it has yet to send.
                for old in [
                    e for e in self._entries[:-1] if not e.number and (e.sent or not self._replay)
                ]:
                    if self._sample_bytes > self._max_sample_bytes:
                        self._erase(old)
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def pop(self, call: int) -> list[Message]:
        """Waits for the next samples and the frame after them, either of which may be missing.
        Returns nothing once that call is interrupted, or the outbox is closed and all is sent."""
        messages: list[Message] = []
        with self._changed:
            self._changed.wait_for(lambda: self._closed or call != self._call or self._next())
            batch_bytes = 0
            while call == self._call and batch_bytes < _MAX_BATCH_BYTES and (entry := self._next()):
                entry.sent = True
                batch_bytes += entry.size
                if entry.number:
                    if not self._replay:
                        self._window.send(entry.number, time.monotonic())
                    entry.message.frame.backlog = self.has_backlog
                    messages.append(entry.message)
                    self._allowance = max(
                        min(self._allowance - 0.5, self._unsent_frames), _MAX_UNSENT_FRAMES
                    )
                    self._unsent_frames -= 1
                    break
                # A frame goes with the samples before it, or on a slow link they would starve it.
                messages = messages or [message("RobotMessage")]
                messages[0].MergeFrom(entry.message)
            self._changed.notify_all()
        return messages

    def interrupt(self) -> None:
        with self._changed:
            self._call += 1
            self._changed.notify_all()

    def rewind(self, last_frame: int) -> int:
        """For a new call, to a server that has the frames up to this one. Returns the call."""
        with self._changed:
            self.acknowledge(last_frame)
            for entry in self._entries:
                entry.sent = False
            self._window = SendWindow()
            self._unsent_frames = sum(entry.number > 0 for entry in self._entries)
            if not self._replay:
                self._allowance = max(self._unsent_frames, _MAX_UNSENT_FRAMES)
            return self._call

    def acknowledge(self, number: int) -> None:
        """The frames up to this one are on disk."""
        with self._changed:
            if number <= self._acknowledged:
                return
            self._acknowledged = number
            stored = [i for i, entry in enumerate(self._entries) if 0 < entry.number <= number]
            if stored:
                needed_from_ns = self._entries[stored[-1]].stamp_ns - _SAMPLE_LEAD_NS
                for entry in self._entries[: stored[-1] + 1]:
                    if entry.number or entry.stamp_ns < needed_from_ns:
                        self._erase(entry)

    def answer(self, number: int) -> None:
        """The server has given its pose."""
        with self._changed:
            self._window.answer(number, time.monotonic())
            if self._unsent_frames:
                self._changed.notify_all()

    def discard(self, number: int) -> None:
        """The server has dropped it."""
        with self._changed:
            self._window.drop(number)
            self._changed.notify_all()
            for entry in [entry for entry in self._entries if entry.number == number]:
                self._erase(entry)

    def _await(self, has_room: Callable[[], bool]) -> None:
        self._changed.wait_for(lambda: self._closed or not self._replay or has_room())
        if self._closed:
            raise ClosedError

    def _next(self) -> _Entry | None:
        """To be sent, if it may go now."""
        entry = next((entry for entry in self._entries if not entry.sent), None)
        return (
            entry if entry and (self._closed or self._window.is_open or not entry.number) else None
        )

    def _open_batch(self) -> _Entry | None:
        last = self._entries[-1] if self._entries else None
        return last if last and not last.number and not last.sent else None

    def _thin(self, stalled: bool) -> list[int]:
        if stalled:
            self._allowance = max(self._allowance, self._unsent_frames)
        if stalled or self.has_backlog or (self._unsent_frames == 1 and self._window.is_open):
            self._behind = False
        elif self._unsent_frames > self._allowance:
            self._behind = True
        skipped = []
        while (
            too_many := self._unsent_frames > (1 if self._behind else self._allowance)
        ) or self._frame_bytes > self._max_frame_bytes:
            frames = [e for e in self._entries if e.number and not (too_many and e.sent)]
            if len(frames) < 2:
                break
            # With no backlog it is better to be up to date than to have no gap.
            least_missed = frames[0]
            if len(frames) > 2 and (self.has_backlog or frames[0].sent):
                inner = range(1, len(frames) - 1)
                least_missed = frames[
                    min(inner, key=lambda i: frames[i + 1].number - frames[i - 1].number)
                ]
            if not least_missed.sent:
                skipped.append(least_missed.number)
            self._erase(least_missed)
        return skipped

    def _erase(self, entry: _Entry) -> None:
        self._entries.remove(entry)
        if entry.number:
            self._frame_bytes -= entry.size
            self._unsent_frames -= not entry.sent
        else:
            self._sample_bytes -= entry.size
        self._changed.notify_all()
