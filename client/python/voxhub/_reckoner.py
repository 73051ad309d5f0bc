import bisect
import dataclasses
import threading

import numpy as np

from .answers import Fit, FramePose, TrackingReason, TrackingState
from .poses import Floats, angle_of, interpolate, inverse

# Longer than the server's answer to a frame can take and still be used.
_MEMORY_NS = 30_000_000_000
_MAX_SAMPLES = 10_000
_MAX_EXTRAPOLATION_NS = 250_000_000
# Of wheels that nobody has calibrated, for each metre or radian.
_DRIFT = 0.02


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

    def add(self, stamp_ns: int, odom_T_base: Floats, reset: bool) -> None:
        with self._lock:
            if self._base_T_camera is None or stamp_ns < self._reset_ns:
                return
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

    def _base_at(self, stamp_ns: int) -> Floats | None:
        if len(self._stamps_ns) < 2:
            return None
        after = bisect.bisect_left(self._stamps_ns, stamp_ns, 1, len(self._stamps_ns) - 1)
        start_ns, end_ns = self._stamps_ns[after - 1 : after + 1]
        if max(start_ns - stamp_ns, stamp_ns - end_ns) > _MAX_EXTRAPOLATION_NS:
            return None
        share = (stamp_ns - start_ns) / (end_ns - start_ns)
        return interpolate(self._track_T_bases[after - 1], self._track_T_bases[after], share)
