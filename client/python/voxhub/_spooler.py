"""This is what a spool folder adds to a live robot. It follows client/spooler.cc."""

import contextlib
import threading
from collections.abc import Callable

from . import _replies, _requests
from ._backlog_sender import BacklogSender
from ._outbox import Outbox
from ._reckoner import DeadReckoner, OdometryFix
from ._spool import Spool
from ._wire import Link, message
from .errors import InvalidArgumentError

_FRAMES_PER_SAVE = 15
_RESERVED_NUMBERS = 10_000
_LONG_OUTAGE_NS = 3_000_000_000


class Spooler:
    def __init__(
        self,
        link: Link,
        spool: Spool,
        keeps_frames: bool,
        outbox: Outbox,
        reckoner: DeadReckoner,
        warn: Callable[[str], None],
    ) -> None:
        self.spool = spool
        self.sender = BacklogSender(link, spool, outbox, warn)
        self._keeps_frames = keeps_frames
        self._outbox, self._reckoner, self._warn = outbox, reckoner, warn
        self._lock = threading.Lock()
        state = spool.restored
        self._max_frame_number: int = state.max_frame_number
        self._saved_number = 0
        self._stalled_since_ns: int | None = None
        self._has_warned = self._is_closed = False
        with contextlib.suppress(InvalidArgumentError):
            if state.HasField("map_T_odom"):
                poses = _replies.pose(state.map_T_odom), _replies.pose(state.odom_T_base)
                reckoner.restore(OdometryFix(*poses, state.component))

    def on_frame(self, number: int, stamp_ns: int, stalled: bool) -> list[int]:
        """This follows each frame. Returns the frames that the outbox has given up."""
        unsent: list[int] = []
        try:
            with self._lock:
                if not stalled or self._stalled_since_ns is None:
                    self._stalled_since_ns = stamp_ns if stalled else None
                elif self._keeps_frames and stamp_ns - self._stalled_since_ns > _LONG_OUTAGE_NS:
                    messages, unsent = self._outbox.evict()
                    self.spool.append(messages)
                if not self._saved_number or number >= self._saved_number + _FRAMES_PER_SAVE:
                    self._saved_number, self._max_frame_number = number, number + _RESERVED_NUMBERS
                    self._save_state()
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                self._warn(f"cannot write to the spool: {error}; the robot goes on without that")
        return unsent

    def close(self) -> None:
        self.sender.cancel()
        with self._lock, contextlib.suppress(OSError):
            if not self._is_closed:
                self._is_closed = True
                self._save_state()
        self.spool.close()

    def _save_state(self) -> None:
        fields: _requests.Fields = {"max_frame_number": self._max_frame_number}
        if fix := self._reckoner.fix():
            fields |= {
                "map_T_odom": _requests.pose(fix.map_T_odom, "map_T_odom"),
                "odom_T_base": _requests.pose(fix.odom_T_base, "odom_T_base"),
                "component": fix.component,
            }
        self.spool.save(message("SpoolState", **fields))
