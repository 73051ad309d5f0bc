import queue
from collections.abc import Iterator

from numpy.typing import ArrayLike

from . import _replies, _requests
from ._wire import Link, Message, message
from .answers import TileUpdate
from .errors import UnavailableError


class TileWatch:
    """Iterate over it for the mesh tiles of a region, and then for those that change."""

    def __init__(self, link: Link, first_request: Message, follow: bool) -> None:
        self._link = link
        self._closed = False
        self._requests: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._requests.put(first_request)
        if not follow:
            self._requests.put(None)
        self._call = link.call("MapService/WatchTiles", iter(self._requests.get, None))

    def __iter__(self) -> Iterator[TileUpdate]:
        try:
            with self._link.errors():
                yield from map(_replies.tile_update, self._call)
        except UnavailableError:
            if not self._closed:
                raise
        finally:
            self._requests.put(None)

    def set_region(self, region: ArrayLike | None) -> None:
        self._requests.put(message("WatchTilesRequest", region=_requests.box(region)))

    def close(self) -> None:
        """Ends the iteration, from any thread."""
        self._closed = True
        self._call.cancel()
        self._requests.put(None)

    def __enter__(self) -> "TileWatch":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
