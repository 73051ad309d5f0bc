"""Publishes the edge from `map` to `odom`, as REP 105 and Nav2 need it."""

import math
import time
from collections import deque

from .. import readings
from ..answers import FramePose
from ..poses import Floats, inverse
from ..robot import Robot
from .cdr import make
from .geometry import geometry, header, transform_message
from .messages import TF, Message, Warn, frame_name, stamp_of
from .node import Node
from .pose_reporter import is_placed
from .rig import Rig
from .transforms import TransformTree

# A rival has stopped if it has been silent for so long.
_RIVAL_SILENCE_S = 2
# A stamp that is so far behind the newest belongs to a clock that was set back.
_SETBACK_NS = 2_000_000_000


class TfBroadcaster:
    """It repeats the last transform, dated ahead of the robot's newest reading, whether or not the
    server answers. Without odometry the child is the top of the camera's tree."""

    PERIOD_S = 0.025

    def __init__(
        self,
        node: Node,
        rig: Rig,
        tree: TransformTree,
        map_frame: str,
        tolerance_s: float,
        is_on: bool,
        warn: Warn,
    ) -> None:
        self._rig, self._tree, self._map_frame, self._warn = rig, tree, map_frame, warn
        self._tolerance_ns = round(1e9 * tolerance_s)
        top = [frame for frame in tree.ancestors(rig.camera_frame) if frame != map_frame][-1]
        self._child = rig.odom_frame or top
        names = [name for name in rig.topics.transforms if name.endswith("/tf")]
        topic = max(names, key=len, default=f"{rig.namespace}/tf")
        self._publish = node.publisher(topic, TF) if is_on else None
        self._map_T_child: Floats | None = None
        self._newest_ns: int | None = None
        self._sent_ns: deque[int] = deque(maxlen=1000)
        self._rival_heard_s = -math.inf
        if parent := tree.parents.get(self._child):
            self._note_rival(parent)

    def note_pose(self, pose: FramePose) -> None:
        if not is_placed(pose):
            return
        # An EKF may own the odometry's edge in tf, and a head may turn, so tf has the last word.
        stamp_ns = pose.stamp_ns + pose.odometry_clock_offset_ns
        child_T_camera = self._tree.find(self._child, self._rig.camera_frame, stamp_ns)
        if child_T_camera is not None:
            self._map_T_child = pose.map_T_camera @ inverse(child_T_camera)
        elif pose.map_T_odom is not None:
            self._map_T_child = pose.map_T_odom

    def note_reading(self, reading: readings.Reading) -> None:
        self._note_stamp(reading.stamp_ns)

    def is_from_another(self, message: Message) -> bool:
        """Takes each message of tf, among which its own may come back."""
        for edge in message.transforms:
            child, parent = frame_name(edge.child_frame_id), frame_name(edge.header.frame_id)
            if child == self._child:
                if parent == self._map_frame and stamp_of(edge) in self._sent_ns:
                    return False
                self._note_rival(parent)
            elif parent == self._child and stamp_of(edge) > (self._newest_ns or 0):
                self._note_stamp(stamp_of(edge))
        return True

    def broadcast(self, robot: Robot) -> None:
        # A spool folder has the transform from before a restart.
        map_T_child = robot.map_T_odom if self._map_T_child is None else self._map_T_child
        has_rival = time.monotonic() - self._rival_heard_s < _RIVAL_SILENCE_S
        if not self._publish or map_T_child is None or self._newest_ns is None or has_rival:
            return
        stamp_ns = self._newest_ns + self._tolerance_ns
        # tf drops an edge whose stamp it has already.
        if self._sent_ns and stamp_ns == self._sent_ns[-1]:
            return
        self._sent_ns.append(stamp_ns)
        edge = geometry(
            "TransformStamped",
            header=header(stamp_ns, self._map_frame),
            child_frame_id=self._child,
            transform=transform_message(map_T_child),
        )
        self._publish(make(TF, transforms=[edge]))

    def _note_stamp(self, stamp_ns: int) -> None:
        if self._newest_ns is None or not 0 <= self._newest_ns - stamp_ns < _SETBACK_NS:
            self._newest_ns = stamp_ns

    def _note_rival(self, parent: str) -> None:
        if self._publish and self._rival_heard_s == -math.inf:
            self._warn(
                f"another node already publishes '{parent}' to '{self._child}' in tf, so the "
                "bridge holds its own back meanwhile; turn that one off, or give --no-tf"
            )
        self._rival_heard_s = time.monotonic()
