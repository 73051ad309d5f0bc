import dataclasses
import logging
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._reckoner import DeadReckoner
from .answers import DropCause, DroppedFrame, FramePose
from .articulation import Calibration
from .poses import inverse


class Callbacks(NamedTuple):
    on_pose: Callable[[FramePose], object] | None
    on_dropped: Callable[[DroppedFrame], object] | None
    on_warning: Callable[[str], object] | None
    on_calibration: Callable[[Calibration], object] | None = None


class Answerer:
    """Runs a robot's callbacks, so that each frame is answered just once, whether by the server, by
    a server that has resumed, or by odometry. Any thread may call it."""

    def __init__(self, callbacks: Callbacks, reckoner: DeadReckoner) -> None:
        self.latest: FramePose | None = None
        self.latest_calibration: Calibration | None = None
        self._callbacks = callbacks
        self._reckoner = reckoner
        # What keeps the smooth pose from jumping when the server takes over again.
        self._smooth_T_served = np.eye(4)
        self._calling = threading.RLock()
        self._listing = threading.Lock()
        self._waiting: dict[int, int] = {}  # Their stamps, by rising number.

    def expect(self, number: int, stamp_ns: int) -> None:
        """It does not wait for a callback."""
        with self._listing:
            self._waiting[number] = stamp_ns

    def pose(self, pose: FramePose) -> None:
        """From the server. Earlier frames that are still waiting will get no pose now."""
        with self._calling:
            self.drop_before(pose.frame_number)
            latest = self.latest
            if not self._take(pose.frame_number):
                if latest and latest.frame_number == pose.frame_number:
                    self._smooth_T_served = latest.smooth_T_camera @ inverse(pose.smooth_T_camera)
                return
            if latest and latest.offline and (reckoned := self._reckoner.pose_at(0, pose.stamp_ns)):
                self._smooth_T_served = reckoned.smooth_T_camera @ inverse(pose.smooth_T_camera)
            pose = dataclasses.replace(
                pose, smooth_T_camera=self._smooth_T_served @ pose.smooth_T_camera
            )
            self._reckoner.anchor(pose)
            self._give(pose)

    def drop(self, frame: DroppedFrame) -> None:
        with self._calling:
            was_waiting = self._take(frame.frame_number)
            if was_waiting and self._callbacks.on_dropped:
                self._callbacks.on_dropped(frame)
            elif was_waiting or frame.cause == DropCause.REFUSED:
                self.warn(f"frame {frame.frame_number} was dropped: {frame.reason}")

    def drop_before(self, number: float = math.inf) -> None:
        with self._calling:
            while (first := self._first()) and first[0] < number:
                self.drop(
                    DroppedFrame(
                        first[0], "the link or the server was behind, and it was not mapped"
                    )
                )

    def reckon(self) -> None:
        """Answers those that are waiting, as far as odometry can."""
        with self._calling:
            while (first := self._first()) and (pose := self._reckoner.pose_at(*first)):
                self._take(pose.frame_number)
                self._give(pose)

    def warn(self, warning: str) -> None:
        with self._calling:
            (self._callbacks.on_warning or logging.getLogger("voxhub").warning)(warning)

    def calibrate(self, calibration: Calibration) -> None:
        with self._calling:
            self.latest_calibration = calibration
            if self._callbacks.on_calibration:
                self._callbacks.on_calibration(calibration)

    def _first(self) -> tuple[int, int] | None:
        with self._listing:
            return next(iter(self._waiting.items()), None)

    def _take(self, number: int) -> bool:
        with self._listing:
            return self._waiting.pop(number, None) is not None

    def _give(self, pose: FramePose) -> None:
        self.latest = pose
        if self._callbacks.on_pose:
            self._callbacks.on_pose(pose)
