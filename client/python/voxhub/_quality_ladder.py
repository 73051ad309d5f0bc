"""Picks the size and quality of a live frame. See client/quality_ladder.cc for the reasons."""

import math
from collections.abc import Sequence

from ._frame_encoding import Images, Quality, encode
from ._reduction import halved_side
from ._wire import Message, message
from .sensors import Camera, Sensors

DETAIL = Quality(depth_sigmas=0.25)
_RUNGS = [
    Quality(0, 0.25, 0, 85),
    Quality(0, 0.5, 0, 85),
    Quality(1, 0.25, 0, 85),
    Quality(1, 0.5, 0, 70),
    Quality(1, 1, 0, 50),
    Quality(1, 1, 0, 30),
    Quality(1, 1, 0, 20),
    Quality(1, 1, 1, 60),
    Quality(1, 1, 1, 30),
    Quality(2, 0.5, 1, 60),
    Quality(2, 1, 1, 40),
    Quality(2, 1, 1, 20),
]
_MIN_TRACKED_PIXELS = 40_000
_MIN_DEPTH_PIXELS = 4000
_MIN_COLOR_PIXELS = 16_000
_MAX_HALVINGS = 4


def _pixels(camera: Camera, halvings: int) -> int:
    return halved_side(camera.width, halvings) * halved_side(camera.height, halvings)


def _halvings_keeping(camera: Camera, pixels: int) -> int:
    return sum(_pixels(camera, i + 1) >= pixels for i in range(_MAX_HALVINGS))


def _quality_at(rung: int, s: Sensors, server_halvings: int | None) -> Quality:
    def halvings(camera: Camera, more: int, min_pixels: int) -> int:
        if server_halvings is None:
            return 0
        if rung == 0:
            more = server_halvings - _halvings_keeping(s.camera, _MIN_TRACKED_PIXELS)
        wanted = _halvings_keeping(camera, _MIN_TRACKED_PIXELS) + more
        return min(max(wanted, 0), _halvings_keeping(camera, min_pixels))

    quality = _RUNGS[rung]
    return quality._replace(
        depth_halvings=halvings(s.camera, quality.depth_halvings, _MIN_DEPTH_PIXELS),
        color_halvings=halvings(s.color_camera, quality.color_halvings, _MIN_COLOR_PIXELS),
    )


def _usual_bytes(s: Sensors, q: Quality) -> float:
    depth = (
        3 * math.pow(_pixels(s.camera, q.depth_halvings), 0.77) * math.pow(q.depth_sigmas, -0.33)
    )
    color = 0.9 * math.pow(_pixels(s.color_camera, q.color_halvings), 0.75)
    return depth + color * math.exp(0.017 * q.jpeg_quality)


class QualityLadder:
    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._cameras = (sensors, *sensors.others)
        self._scale = 1.0  # Frames have had this many times the usual bytes.
        self.set_server([_halvings_keeping(s.camera, _MIN_TRACKED_PIXELS) for s in self._cameras])

    def set_server(self, halvings: Sequence[int]) -> None:
        """They are those of StreamOpened."""
        given = [*halvings, *[None] * len(self._cameras)]
        ladder = [
            [_quality_at(rung, s, given[i]) for i, s in enumerate(self._cameras)]
            for rung in range(len(_RUNGS))
        ]
        self._rungs = [(each, sum(map(_usual_bytes, self._cameras, each))) for each in ladder]
        self._takes_detail = len(halvings) > 0

    def encode(self, cameras: Sequence[Images], budget_bytes: float) -> Message:
        """Returns a RobotMessage, at the highest rung that should fit, or else the lowest."""
        rungs = self._rungs
        rung = next((each for each in rungs if self._scale * each[1] <= budget_bytes), rungs[-1])
        qualities, usual_bytes = rung
        file_bytes = sum(len(each.color) for each in cameras if isinstance(each.color, bytes))
        as_given = rung is rungs[0] and 0 < file_bytes <= budget_bytes
        fields = encode(
            cameras, self._sensors, [q._replace(transcodes=not as_given) for q in qualities]
        )
        fields["has_detail"] = (
            self._takes_detail and fields["depth"] is not None and set(qualities) != {DETAIL}
        )
        frame = message("RobotMessage", frame=fields)
        if not as_given:
            self._scale += 0.5 * (frame.ByteSize() / usual_bytes - self._scale)
        return frame
