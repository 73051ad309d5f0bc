"""Sends each closed segment of a spool as a stream of its own, behind the live frames."""

import math
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from ._outbox import Outbox
from ._part_cutter import PartCutter
from ._spool import Spool, read
from ._uplink import Uplink
from ._wire import Link, Message
from .errors import Error, UnavailableError

# A stream that resumes needs the samples around its last frame.
_LEAD_FILES = 20


class BacklogSender:
    def __init__(
        self, link: Link, spool: Spool, outbox: Outbox, warn: Callable[[str], None]
    ) -> None:
        self._spool, self._outbox, self._warn = spool, outbox, warn
        self._uplink = Uplink(link, self._source, math.inf)
        self._segment: list[Path] = []
        self._call_ended = threading.Event()
        self._due = threading.Event()
        self._finishing = False
        self._failure: Error | None = None
        self._thread = threading.Thread(target=self._run, name="voxhub backlog", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Closes the spool's open segment, since the server is back."""
        self._spool.close_segment()
        if self._spool.bytes:
            self._due.set()

    def finish(self, patience_s: float) -> Error | None:
        """Returns when the spool is empty, or else why it is not."""
        self._uplink.set_patience(patience_s)
        self._spool.close_segment()
        self._finishing = True
        self._due.set()
        self._thread.join()
        return self._failure

    def cancel(self) -> None:
        self._uplink.cancel()
        self.finish(0)

    def _run(self) -> None:
        is_last = False
        while not is_last:
            self._due.wait()
            self._due.clear()
            is_last = self._finishing
            while segment := self._spool.oldest_segment():
                try:
                    self._send(segment)
                except Error as error:
                    # A full disk or a wrong token can be mended, but what is refused stays so.
                    is_done = error.code in ("INVALID_ARGUMENT", "DATA_LOSS")
                    if error.code not in ("CANCELLED", "UNAVAILABLE"):
                        fate = "is dropped" if is_done else "stays for the next run"
                        self._warn(f"the backlog in {segment[0].parent} {fate}: {error}")
                    if not is_done:
                        self._failure = error
                        return
                self._spool.remove(segment)

    def _send(self, segment: list[Path]) -> None:
        opening = read(segment[0].parent / "open", "OpenStream")
        if not opening.map:
            raise Error("its file 'open' is damaged", "DATA_LOSS")
        opening.answered_frame = (1 << 63) - 1
        self._segment, has_warned = segment, False
        while True:
            self._call_ended = threading.Event()
            self._uplink.open(opening)
            self._outbox.set_shared(True)
            try:
                for reply in self._uplink.replies():
                    if reply.HasField("dropped") and not has_warned:
                        has_warned = True
                        self._warn(f"a frame of the backlog was refused: {reply.dropped.reason}")
            except UnavailableError:
                continue
            finally:
                self._call_ended.set()
                self._outbox.set_shared(False)
            return

    def _source(self, opened: Message) -> Iterator[Message]:
        return self._messages(self._segment, opened, self._call_ended)

    def _messages(
        self, files: list[Path], opened: Message, ended: threading.Event
    ) -> Iterator[Message]:
        first_new = sum(file.stem <= f"{opened.last_frame:020}" for file in files)
        for file in files[max(first_new - _LEAD_FILES, 0) :]:
            # A file may have made room since, or a power cut may have left it incomplete.
            whole = read(file, "RobotMessage")
            if not whole.HasField("samples") and whole.frame.number <= opened.last_frame:
                continue
            cutter = PartCutter(whole)
            while cutter.bytes_left:
                if ended.is_set():
                    return
                if size := self._outbox.claim_room(cutter.bytes_left):
                    part = cutter.next(size)
                    if opened.halvings:
                        yield part
            if not opened.halvings:
                yield whole
