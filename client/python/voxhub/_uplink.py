import queue
import random
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from ._wire import Link, Message, message
from .errors import Error, UnavailableError

_MAX_PAUSE_S = 1

# This takes a call's StreamOpened, and returns what gRPC is to write to it.
Source = Callable[[Message], Iterator[Message]]


class Uplink:
    """One stream's calls, one after the other."""

    def __init__(self, link: Link, source: Source, patience_s: float) -> None:
        self._link = link
        self._source = source
        self._cancelled = threading.Event()
        self._call: Any = None
        self.set_patience(patience_s)

    def set_patience(self, patience_s: float) -> None:
        """It counts from now for a call that is being opened."""
        self._waiting_since_s = time.monotonic()
        self._patience_s = patience_s

    def open(self, opening: Message) -> Message:
        """Tries with growing pauses while the server is away. Returns the StreamOpened."""
        self._waiting_since_s = time.monotonic()
        pause_s = 0.025
        while True:
            try:
                return self.try_open(opening)
            except UnavailableError as error:
                if self._patience_s <= time.monotonic() - self._waiting_since_s:
                    raise UnavailableError(
                        f"{error}; gave up after {self._patience_s:g} s"
                    ) from None
            # By chance, so that a fleet does not come back all at once.
            self._cancelled.wait(random.uniform(0.5, 1) * pause_s)
            pause_s = min(1.5 * pause_s, _MAX_PAUSE_S)

    def try_open(self, opening: Message) -> Message:
        go: queue.SimpleQueue[Iterator[Message]] = queue.SimpleQueue()

        def requests() -> Iterator[Message]:
            yield message("RobotMessage", open=opening)
            yield from go.get()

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
            go.put(self._source(reply.opened))
            return reply.opened
        except BaseException:
            self._call.cancel()
            go.put(iter(()))
            raise

    def replies(self) -> Iterator[Message]:
        """Until the call ends."""
        try:
            with self._link.errors():
                yield from self._call
        except UnavailableError:
            self._check_cancelled()
            raise

    def cancel(self) -> None:
        self._cancelled.set()
        if self._call:
            self._call.cancel()

    def _check_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise Error("the stream was broken off", "CANCELLED")
