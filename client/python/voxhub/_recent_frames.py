"""Keeps the full images of a live robot's latest frames, until it knows the keyframes."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._frame_encoding import Images, encode
from ._quality_ladder import DETAIL
from ._wire import Message, message
from .sensors import Sensors

# At 30 Hz, this serves a round trip of half a second.
_MAX_FRAMES = 16


class RecentFrames:
    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._lock = threading.Lock()
        self._copies: deque[tuple[int, list[Images]]] = deque(maxlen=_MAX_FRAMES)
        # Fresh pages would cost more than the copy itself.
        self._spare: deque[Any] = deque(maxlen=2 * _MAX_FRAMES)

    def keep(self, number: int, cameras: Sequence[Images]) -> None:
        with self._lock:
            copies = [
                each._replace(depth=self._copy(each.depth), color=self._copy(each.color), mask=None)
                for each in cameras
            ]
            self._copies.append((number, copies))

    def forget_before(self, number: int) -> None:
        with self._lock:
            while self._copies and self._copies[0][0] < number:
                for each in self._copies.popleft()[1]:
                    self._spare.extend(
                        i for i in (each.depth, each.color) if isinstance(i, np.ndarray)
                    )

    def take_detail(self, number: int) -> Message | None:
        """Only the thread that forgets frames may call it."""
        with self._lock:
            cameras = dict(self._copies).get(number)
        if cameras is None:
            return None
        fields = encode(cameras, self._sensors, [DETAIL] * (len(self._sensors.others) + 1))
        return message("RobotMessage", detail=fields | {"number": number})

    def _copy(self, image: Any) -> Any:
        if image is None or isinstance(image, bytes):
            return image
        image = np.asarray(image)
        for i, spare in enumerate(self._spare):
            if (spare.shape, spare.dtype) == (image.shape, image.dtype):
                del self._spare[i]
                spare[...] = image
                return spare
        return image.copy()
