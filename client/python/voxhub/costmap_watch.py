import queue
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _requests
from ._wire import Link, Message, message
from .answers import Slice
from .costmap import Costmap, DistanceField
from .errors import Error, UnavailableError

_SIDE = 16
_PAUSE_S = 0.1


class _Blocks:
    """These are the cells that one call has sent, in two dimensions or three."""

    def __init__(self, dimensions: int) -> None:
        self._first = np.zeros(dimensions, int)
        # The first axis holds the occupancy and the distances, and x comes last.
        self._cells = np.zeros((2, *[0] * dimensions), np.uint8)

    def apply(
        self, update: Message, blocks: Iterable[Message]
    ) -> tuple[float, NDArray[np.float64], NDArray[np.uint8], NDArray[np.float32]]:
        """Returns the fields of a grid with this update."""
        count = len(self._first)
        first = _SIDE * np.array(update.first_block[:count])
        end = _SIDE * (np.array(update.last_block[:count]) + 1)
        cells = np.zeros((2, *(end - first)[::-1]), np.uint8)
        low = np.maximum(first, self._first)
        high = np.minimum(end, self._first + self._cells.shape[:0:-1])
        if (low < high).all():
            old = self._cells[_window(low - self._first, high - self._first)]
            cells[_window(low - first, high - first)] = old
        for block in blocks:
            corner = _SIDE * np.array(block.index) - first
            cells[_window(corner, corner + _SIDE)] = [
                np.frombuffer(data, np.uint8).reshape([_SIDE] * count).T
                for data in (block.occupancy, block.distances)
            ]
        self._first, self._cells = first, cells
        distances_m = cells[1] * np.float32(update.max_distance_m / 255)
        return update.cell_size_m, first * update.cell_size_m, cells[0].copy(), distances_m


def _window(low: Any, high: Any) -> tuple[slice, ...]:
    return slice(None), *map(slice, low[::-1], high[::-1])


class CostmapWatch:
    """This keeps a local copy of a region's costmap up to date, from `Connection.watch_costmap`.

    It outlasts broken links. Any thread may call it.
    """

    def __init__(
        self, link: Link, request: Message, on_update: Callable[[Costmap], object] | None
    ) -> None:
        # This is an UnavailableError while the link is down. Any other has ended the watch.
        self.error: BaseException | None = None
        self._link, self._request, self._on_update = link, request, on_update
        self._latest: Costmap | None = None
        self._call: Any = None
        self._begun, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="voxhub costmap", daemon=True)
        self._thread.start()
        self._begun.wait()
        if self._latest is None and self.error:
            raise self.error

    @property
    def latest(self) -> Costmap:
        """It does not wait."""
        assert self._latest is not None
        return self._latest

    def set_region(self, region: ArrayLike) -> None:
        request = message("WatchCostmapRequest", region=_requests.box(region))
        moved = message("WatchCostmapRequest")
        moved.CopyFrom(self._request)
        moved.region.CopyFrom(request.region)
        self._request = moved

    def close(self) -> None:
        self._closed.set()
        if self._call:
            self._call.cancel()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def __enter__(self) -> "CostmapWatch":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self) -> None:
        while True:
            try:
                self._converse()
            except BaseException as error:
                self.error = error
            self._begun.set()
            is_down = isinstance(self.error, UnavailableError) and self._latest is not None
            if not is_down or self._closed.wait(_PAUSE_S):
                return

    def _converse(self) -> None:
        """It raises why the call has ended."""
        requests: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        requests.put(self._request)
        plane, field = _Blocks(2), _Blocks(3)
        nothing = np.zeros((0, 0, 0), np.uint8)
        if self._latest is not None:
            self._link.await_server(_PAUSE_S)
        self._call = self._link.call(
            "MapService/WatchCostmap", iter(requests.get, None), self._request.map
        )
        try:
            with self._link.errors():
                for update in self._call:
                    self._latest = Costmap(
                        Slice(*plane.apply(update, update.costmap)),
                        DistanceField(*field.apply(update, update.distance_field))
                        if self._request.with_distance_field
                        else DistanceField(1, np.zeros(3), nothing, nothing.astype(np.float32)),
                        update.component,
                        time.monotonic(),
                        update.robot_stamp_ns if update.HasField("robot_stamp_ns") else None,
                    )
                    self.error = None
                    self._begun.set()
                    if self._on_update:
                        self._on_update(self._latest)
                    if self._closed.is_set():
                        break
                    requests.put(self._request)
            raise Error("the watch has ended", "CANCELLED")
        finally:
            self._call.cancel()
            requests.put(None)
