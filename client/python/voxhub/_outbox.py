"""What a robot has sent or is to send, in order, until the server has it on disk.

It follows the rules of client/outbox.cc.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ._part_cutter import PartCutter
from ._rate_controller import RateController
from ._wire import Message, message

_MAX_UNSENT_FRAMES = 4
# A server that resumes needs the samples around its last frame.
_SAMPLE_LEAD_NS = 2_000_000_000
_MAX_BATCH_BYTES = 256 << 10
_STALE_S = 0.02
_MAX_LINGER_S = 5
_SHARE_BESIDE_BACKLOG = 0.6
_ODOMETRY_INTERVAL_NS = 250_000_000
_MAX_ODOMETRY_SPAN_NS = 600_000_000_000


@dataclass(eq=False)
class _Entry:
    message: Message
    stamp_ns: int  # The latest.
    size: int = 0
    number: int = 0  # Of a frame, and 0 for samples.
    sent: bool = False
    evicted: bool = False
    thinned: bool = False
    pushed_s: float = field(default_factory=time.monotonic)


class ClosedError(Exception):
    pass


class Outbox:
    """It lies between the robot's threads and the one that writes to the stream, and is bounded."""

    def __init__(self, replay: bool, max_bytes: int, last_number: int = 0) -> None:
        self._replay = replay
        self._max_sample_bytes = max_bytes // 4
        self._max_frame_bytes = max_bytes - self._max_sample_bytes
        self._changed = threading.Condition()
        self._entries: list[_Entry] = []
        self._frame_bytes = self._sample_bytes = self._unsent_frames = 0
        # How many unsent frames a live robot may have. A backlog raises it, and it falls by half a
        # frame for each that is sent, so the robot catches up however slow the link is.
        self._allowance: float = _MAX_UNSENT_FRAMES
        # A robot that has fallen behind keeps only its newest frame, until one need not wait.
        self._behind = False
        self._rate = RateController()
        self._details: deque[PartCutter] = deque()
        self._max_detail_bytes = max_bytes // 8
        self._last_durable: list[Message] = []
        self._kept_odometry_ns = -math.inf
        self._last_number, self._acknowledged = last_number, 0
        self._closed_s = math.inf
        self._shared = self._interrupted = False
        self.sent_bytes = 0
        self._call = 0
        self._closed = False

    @property
    def has_backlog(self) -> bool:
        return self._allowance > _MAX_UNSENT_FRAMES

    @property
    def bits_per_s(self) -> float:
        return 0 if self._replay else 8 * self._rate.bytes_per_s

    @property
    def has_room_for_detail(self) -> bool:
        with self._changed:
            return sum(detail.bytes_left for detail in self._details) < self._max_detail_bytes

    def budget_of_next_frame(self) -> float:
        """Returns how many bytes a live robot's next frame may have. Call it once for each."""
        with self._changed:
            catches_up = self._shared or (self.has_backlog and not self._interrupted)
            share = _SHARE_BESIDE_BACKLOG if catches_up else 1
            return share * self._rate.budget_of_next_frame(time.monotonic())

    def push_detail(self, detail: Message) -> None:
        with self._changed:
            self._details.append(PartCutter(detail))
            self._changed.notify_all()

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
            self._closed, self._closed_s = True, min(self._closed_s, time.monotonic())
            self._changed.notify_all()

    def pop(self, call: int) -> list[Message]:
        """Waits for the next samples and the frame after them, either of which may be missing, or
        else for a part. Returns nothing once that call is interrupted, or the outbox is closed and
        all is sent."""
        with self._changed:
            while call == self._call:
                now_s, end_s = time.monotonic(), self._closed_s + _MAX_LINGER_S
                if messages := self._take_due(now_s):
                    self._changed.notify_all()
                    return messages
                if self._closed and (not self._details or now_s > end_s):
                    break
                wait_s = min(self._next(now_s)[1], self._detail_due_s(now_s), end_s) - now_s
                self._changed.wait(wait_s if wait_s < math.inf else None)
        return []

    def interrupt(self) -> None:
        with self._changed:
            self._call += 1
            self._interrupted = True
            self._changed.notify_all()

    def rewind(self, last_frame: int) -> int:
        """For a new call, to a server that has the frames up to this one. Returns the call."""
        with self._changed:
            self.acknowledge(last_frame)
            for entry in self._entries:
                entry.sent = False
            self._rate, self._interrupted = RateController(self._rate.interval_s), False
            if self._details:
                self._details[0].rewind()
            self._last_number = max(self._last_number, last_frame)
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
                self._last_durable = [self._entries[stored[-1]].message]
                needed_from_ns = self._entries[stored[-1]].stamp_ns - _SAMPLE_LEAD_NS
                for entry in self._entries[: stored[-1] + 1]:
                    if entry.number or entry.stamp_ns < needed_from_ns:
                        self._erase(entry)

    def answer(self, number: int, held_s: float = 0) -> None:
        """The server has given its pose, after it had the frame for so long."""
        with self._changed:
            self._rate.answer(number, held_s, time.monotonic())
            if self._unsent_frames or self._details:
                self._changed.notify_all()

    def discard(self, number: int, held_s: float | None = None) -> None:
        """The server has dropped it."""
        with self._changed:
            self._rate.answer(number, held_s, time.monotonic())
            self._changed.notify_all()
            for entry in [entry for entry in self._entries if entry.number == number]:
                self._erase(entry)

    def evict(self) -> tuple[list[Message], list[int]]:
        """This is for a long outage. It returns what it has not yet handed over, and the frames
        that will not be sent now. It keeps the newest, and enough odometry to place it."""
        with self._changed:
            messages, self._last_durable = self._last_durable, []
            frames = [entry for entry in self._entries if entry.number]
            if not frames:
                return messages, []
            for entry in self._entries[: self._entries.index(frames[-1]) + 1]:
                if not entry.evicted:
                    entry.evicted = True
                    messages.append(entry.message)
            for entry in frames[:-1]:
                self._erase(entry)
            self._allowance = _MAX_UNSENT_FRAMES
            self._thin_samples(frames[-1].stamp_ns)
            return messages, [entry.number for entry in frames[:-1] if not entry.sent]

    def set_shared(self, shared: bool) -> None:
        """While a second stream shares the link, live frames leave it room, and details wait."""
        with self._changed:
            self._shared = shared
            self._changed.notify_all()

    def claim_room(self, size: int) -> int:
        """Waits a moment for room behind live frames, and returns how many bytes may be sent."""
        with self._changed:
            now_s = time.monotonic()
            wait_s = self._rate.part_due_s(now_s) - now_s
            if self._closed or (wait_s <= 0 and not self._unsent_frames):
                size = size if self._closed else min(size, self._rate.part_bytes)
                self._rate.charge(0 if self._closed else size, now_s)
                self.sent_bytes += size
                return size
        time.sleep(min(max(wait_s, 0.002), 0.02))
        return 0

    def _thin_samples(self, now_ns: int) -> None:
        for entry in [e for e in self._entries if now_ns - e.stamp_ns >= _SAMPLE_LEAD_NS]:
            if not entry.thinned:
                kept = []
                for sample in entry.message.samples.odometry:
                    if (
                        sample.reset
                        or sample.stamp_ns - self._kept_odometry_ns >= _ODOMETRY_INTERVAL_NS
                    ):
                        self._kept_odometry_ns = sample.stamp_ns
                        kept.append(sample)
                entry.message = message("RobotMessage", samples={"odometry": kept})
                for sample in entry.message.samples.odometry:
                    sample.ClearField("motion_covariance")
                size = 3 * entry.message.samples.ByteSize()
                self._sample_bytes += size - entry.size
                entry.thinned, entry.size = True, size
            if not entry.size or now_ns - entry.stamp_ns > _MAX_ODOMETRY_SPAN_NS:
                self._erase(entry)

    def _await(self, has_room: Callable[[], bool]) -> None:
        self._changed.wait_for(lambda: self._closed or not self._replay or has_room())
        if self._closed:
            raise ClosedError

    def _next(self, now_s: float) -> tuple[_Entry | None, float]:
        """Returns what is to be sent next, and when it may go."""
        entry = next((entry for entry in self._entries if not entry.sent), None)
        if entry is None:
            return None, math.inf
        is_paced = entry.number and not self._replay and not self._closed
        return entry, self._rate.frame_due_s(now_s) if is_paced else -math.inf

    def _detail_due_s(self, now_s: float) -> float:
        may_go = self._details and not self._shared and not self._unsent_frames
        return self._rate.part_due_s(now_s) if may_go else math.inf

    def _take_due(self, now_s: float) -> list[Message]:
        messages: list[Message] = []
        batch_bytes = 0
        while batch_bytes < _MAX_BATCH_BYTES:
            entry, due_s = self._next(now_s)
            if entry is None or due_s > now_s:
                break
            entry.sent = True
            batch_bytes += entry.size
            if entry.number:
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
        if not messages and self._detail_due_s(now_s) <= now_s:
            messages.append(self._details[0].next(self._rate.part_bytes))
            if not self._details[0].bytes_left:
                self._details.popleft()
        for each in messages:
            size = each.ByteSize()
            self.sent_bytes += size
            if each.frame.number and not self._replay:
                self._rate.send(each.frame.number, size, now_s)
            else:
                self._rate.charge(size, now_s)
        return messages

    def _open_batch(self) -> _Entry | None:
        last = self._entries[-1] if self._entries else None
        return last if last and not last.number and not last.sent else None

    def _thin(self, stalled: bool) -> list[int]:
        if stalled:
            self._allowance = max(self._allowance, self._unsent_frames)
        now_s = time.monotonic()
        must_wait = self._rate.frame_due_s(now_s) > now_s
        if stalled or self.has_backlog or (self._unsent_frames == 1 and not must_wait):
            self._behind = False
        elif self._unsent_frames > self._allowance or (
            must_wait
            and any(
                e.number and not e.sent and now_s - e.pushed_s > _STALE_S for e in self._entries
            )
        ):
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
