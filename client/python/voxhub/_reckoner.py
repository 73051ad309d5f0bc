import bisect
import dataclasses
import threading
from typing import NamedTuple

import numpy as np

from . import _replies
from ._wire import message
from .answers import Fit, FramePose, TrackingReason, TrackingState
from .poses import Floats, angle_of, interpolate, inverse

# Longer than the server's answer to a frame can take and still be used.
_MEMORY_NS = 30_000_000_000
_MAX_SAMPLES = 10_000
_MAX_EXTRAPOLATION_NS = 250_000_000
# Of wheels that nobody has calibrated, for each metre or radian.
_DRIFT = 0.02
_AT_ORIGIN = 0.05
# Nothing tells what happened to the robot while it was off.
_RESTORED_SIGMA = 0.1


class OdometryFix(NamedTuple):
    """This is what a robot last knew of its odometry's place in the map."""

    map_T_odom: Floats
    odom_T_base: Floats
    component: int


class DeadReckoner:
    """Carries the server's last pose on by the robot's own odometry. Any thread may call it.

    The track is a frame that resets of the odometry do not move.
    """

    def __init__(self, base_T_camera: Floats | None) -> None:
        self._base_T_camera = base_T_camera
        self._lock = threading.Lock()
        self._stamps_ns: list[int] = []
        self._track_T_bases: list[Floats] = []
        self._track_T_odom = np.eye(4)
        self._reset_ns = -(1 << 63)
        self._anchor: FramePose | None = None
        self._track_T_anchor: Floats | None = None
        # Both are of the last anchor that was not lost.
        self._map_T_track: Floats | None = None
        self._component = 0
        self._restored: OdometryFix | None = None  # The first sample takes it.

    def restore(self, fix: OdometryFix) -> None:
        """Goes on from the fix of an earlier run. This comes before any sample."""
        self._restored = fix

    def fix(self) -> OdometryFix | None:
        with self._lock:
            if self._map_T_track is None:
                return self._restored
            odom_T_base = inverse(self._track_T_odom) @ self._track_T_bases[-1]
            return OdometryFix(self._map_T_track @ self._track_T_odom, odom_T_base, self._component)

    def add(self, stamp_ns: int, odom_T_base: Floats, reset: bool) -> None:
        with self._lock:
            if self._base_T_camera is None or stamp_ns < self._reset_ns:
                return
            if self._restored:
                self._anchor_at(self._restored, odom_T_base, reset, self._base_T_camera)
                self._restored = None
            if reset and self._stamps_ns:
                self._track_T_odom = self._track_T_bases[-1] @ inverse(odom_T_base)
                self._reset_ns = stamp_ns
            same = slice(
                bisect.bisect_left(self._stamps_ns, stamp_ns),
                bisect.bisect(self._stamps_ns, stamp_ns),
            )
            self._stamps_ns[same] = [stamp_ns]
            self._track_T_bases[same] = [self._track_T_odom @ odom_T_base]
            old = max(
                len(self._stamps_ns) - _MAX_SAMPLES,
                bisect.bisect(self._stamps_ns, stamp_ns - _MEMORY_NS),
            )
            del self._stamps_ns[:old], self._track_T_bases[:old]

    def anchor(self, pose: FramePose) -> None:
        with self._lock:
            self._anchor = pose
            self._track_T_anchor = self._base_at(pose.stamp_ns + pose.odometry_clock_offset_ns)
            base, mount = self._track_T_anchor, self._base_T_camera
            if base is not None and mount is not None and pose.state != TrackingState.LOST:
                self._map_T_track = pose.map_T_camera @ inverse(base @ mount)
                self._component = pose.component

    def pose_at(self, number: int, stamp_ns: int) -> FramePose | None:
        """None unless there is odometry for this time and for the anchor's."""
        with self._lock:
            anchor, mount = self._anchor, self._base_T_camera
            if anchor is None or mount is None or self._track_T_anchor is None:
                return None
            track_T_base = self._base_at(stamp_ns + anchor.odometry_clock_offset_ns)
            if track_T_base is None:
                return None
            step = inverse(self._track_T_anchor @ mount) @ track_T_base @ mount
            map_T_camera = anchor.map_T_camera @ step
            sigma = _DRIFT * (np.linalg.norm(step[:3, 3]) + angle_of(step))
            return dataclasses.replace(
                anchor,
                frame_number=number,
                stamp_ns=stamp_ns,
                state=max(anchor.state, TrackingState.ODOMETRY_ONLY),
                map_T_camera=map_T_camera,
                smooth_T_camera=anchor.smooth_T_camera @ step,
                map_T_odom=map_T_camera @ inverse(track_T_base @ mount) @ self._track_T_odom,
                covariance=anchor.covariance + sigma**2 * np.eye(6),
                free_directions=np.eye(6),
                mapping_time_ns=0,
                view=None,
                posture=None,
                offline=True,
                reason=TrackingReason.OFFLINE,
                fit=Fit(),
            )

    def _anchor_at(self, fix: OdometryFix, first: Floats, reset: bool, mount: Floats) -> None:
        """Odometry that starts at its origin was restarted too, and the robot is where it was."""
        was_reset = reset or np.linalg.norm(first[:3, 3]) + angle_of(first) < _AT_ORIGIN
        map_T_base = fix.map_T_odom @ (fix.odom_T_base if was_reset else first)
        identity = {"rotation": {"w": 1}}
        blank = message(
            "FramePose",
            state="ODOMETRY_ONLY",
            map_T_camera=identity,
            smooth_T_camera=identity,
            covariance=(_RESTORED_SIGMA**2 * np.eye(6)).ravel().tolist(),
            component=fix.component,
        )
        self._anchor = dataclasses.replace(
            _replies.frame_pose(blank),
            map_T_camera=map_T_base @ mount,
            smooth_T_camera=map_T_base @ mount,
        )
        self._track_T_anchor = first
        self._map_T_track, self._component = map_T_base @ inverse(first), fix.component

    def _base_at(self, stamp_ns: int) -> Floats | None:
        if len(self._stamps_ns) < 2:
            return None
        after = bisect.bisect_left(self._stamps_ns, stamp_ns, 1, len(self._stamps_ns) - 1)
        start_ns, end_ns = self._stamps_ns[after - 1 : after + 1]
        if max(start_ns - stamp_ns, stamp_ns - end_ns) > _MAX_EXTRAPOLATION_NS:
            return None
        share = (stamp_ns - start_ns) / (end_ns - start_ns)
        return interpolate(self._track_T_bases[after - 1], self._track_T_bases[after], share)
