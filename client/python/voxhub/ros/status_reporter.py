"""Publishes the state of the robot's pose and of its link, as diagnostics."""

import time

from ..answers import FramePose, TrackingState
from ..robot import Robot
from .cdr import make
from .geometry import header
from .messages import Message
from .node import Node

_ARRAY = "diagnostic_msgs/msg/DiagnosticArray"
_OK, _WARN, _ERROR, _STALE = range(4)
_LEVELS = {
    TrackingState.TRACKING: _OK,
    TrackingState.ODOMETRY_ONLY: _WARN,
    TrackingState.LOST: _ERROR,
}
_MAX_AGE_S = 2


class StatusReporter:
    def __init__(self, node: Node, robot: Robot, name: str, topic: str) -> None:
        self._robot, self._name = robot, name
        self._publish = node.publisher(topic, _ARRAY)
        self._pose: FramePose | None = None
        self._changed_s = 0.0

    def report(self) -> None:
        pose, link = self._robot.latest_pose, self._robot.link_status
        if pose is not self._pose:
            self._pose, self._changed_s = pose, time.monotonic()
        if pose is None or time.monotonic() - self._changed_s > _MAX_AGE_S:
            of_pose = self._status("localization", _STALE, "no frame gets a pose")
        else:
            of_pose = self._status(
                "localization",
                _LEVELS[pose.state],
                f"{pose.state.name}: {pose.reason.name.lower()}",
                component=pose.component,
                sigma_m=f"{pose.covariance[:3, :3].trace() ** 0.5:.3f}",
                inlier_ratio=f"{pose.fit.inlier_ratio:.2f}",
            )
        of_link = self._status(
            "link",
            _OK if link.connected else _ERROR,
            "connected" if link.connected else "the server is away",
            mbit_per_s=f"{link.bits_per_s / 1e6:.2f}",
            spool_bytes=link.spool_bytes,
        )
        head = header(pose.stamp_ns if pose else 0, "")
        self._publish(make(_ARRAY, header=head, status=[of_pose, of_link]))

    def _status(self, part: str, level: int, text: str, **values: object) -> Message:
        return make(
            "diagnostic_msgs/msg/DiagnosticStatus",
            level=level,
            name=f"voxhub: {part}",
            message=text,
            hardware_id=self._name,
            values=[
                make("diagnostic_msgs/msg/KeyValue", key=k, value=str(v)) for k, v in values.items()
            ],
        )
