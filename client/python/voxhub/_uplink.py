import queue
import random
import threading
import time
from collections.abc import Iterator
from typing import Any

from ._outbox import Outbox
from ._wire import Link, Message, message
from .errors import Error, UnavailableError

_MAX_PAUSE_S = 1


class Uplink:
    """One robot's calls, one after the other. gRPC writes the outbox to each."""

    def __init__(self, link: Link, outbox: Outbox, patience_s: float) -> None:
        self._link = link
        self._outbox = outbox
        self._patience_s = patience_s
        self._cancelled = threading.Event()
        self._call: Any = None

    def open(self, opening: Message) -> Message:
        """Tries with growing pauses while the server is away. Returns the StreamOpened."""
        deadline = time.monotonic() + self._patience_s
        pause_s = 0.025
        while True:
            try:
                return self._try_open(opening)
            except UnavailableError as error:
                if time.monotonic() >= deadline:
                    raise UnavailableError(
                        f"{error}; gave up after {self._patience_s:g} s"
                    ) from None
            # By chance, so that a fleet does not come back all at once.
            self._cancelled.wait(random.uniform(0.5, 1) * pause_s)
            pause_s = min(1.5 * pause_s, _MAX_PAUSE_S)

    def replies(self) -> Iterator[Message]:
        """Until the call ends."""
        try:
            with self._link.errors():
                yield from self._call
        except UnavailableError:
            self._check_cancelled()
            raise
        finally:
            self._outbox.interrupt()

    def cancel(self) -> None:
        self._cancelled.set()
        if self._call:
            self._call.cancel()

    def _check_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise Error("the stream was broken off", "CANCELLED")

    def _try_open(self, opening: Message) -> Message:
        go: queue.SimpleQueue[int | None] = queue.SimpleQueue()

        def requests() -> Iterator[Message]:
            yield message("RobotMessage", open=opening)
            call = go.get()
            while call is not None and (messages := self._outbox.pop(call)):
                yield from messages

        self._check_cancelled()
        # gRPC makes headway with a new connection only while someone waits for it.
        self._link.await_server(0.1)
        self._call = self._link.call("RobotService/Stream", requests(), opening.map)
        try:
            self._check_cancelled()
            with self._link.errors():
                reply = next(self._call, None)
            if reply is None or not reply.HasField("opened"):
                raise Error("the server did not open the stream", "INTERNAL")
            go.put(self._outbox.rewind(reply.opened.last_frame))
            return reply.opened
        except BaseException:
            self._call.cancel()
            go.put(None)
            raise
