"""Publishes the robot's pose and its corrected joints."""

import numpy as np

from ..answers import FramePose, TrackingState
from ..errors import InvalidArgumentError
from ..poses import Floats, inverse
from .cdr import make
from .geometry import geometry, header, pose_message
from .messages import JOINT_STATE, POSE, Message, frame_name, pose_of
from .node import Node
from .rig import Rig


def is_placed(pose: FramePose) -> bool:
    return pose.state != TrackingState.LOST and pose.component != 0


class PoseReporter:
    """Poses are those of the base, or of the camera where there is none."""

    def __init__(
        self, node: Node, rig: Rig, map_frame: str, pose_topic: str, joints_topic: str
    ) -> None:
        self._map_frame = map_frame
        mount = rig.sensors.base_T_camera
        self._camera_T_base = np.eye(4) if mount is None else inverse(mount)
        self._publish_pose = node.publisher(pose_topic, POSE)
        if rig.sensors.articulation:
            self._publish_joints = node.publisher(joints_topic, JOINT_STATE)

    def report(self, pose: FramePose) -> None:
        if pose.posture:
            self._camera_T_base = inverse(pose.map_T_camera) @ pose.posture.map_T_base
            self._report_joints(pose.stamp_ns, pose.posture.positions)
        if not is_placed(pose):
            return
        # ROS has the covariance along the map's axes.
        rotation = pose.map_T_camera[:3, :3]
        lever = rotation @ np.cross(np.eye(3), self._camera_T_base[:3, 3]).T
        carry = np.block([[rotation, lever], [np.zeros((3, 3)), rotation]])
        placed = geometry(
            "PoseWithCovariance",
            pose=pose_message(pose.map_T_camera @ self._camera_T_base),
            covariance=(carry @ pose.covariance @ carry.T).ravel(),
        )
        self._publish_pose(make(POSE, header=header(pose.stamp_ns, self._map_frame), pose=placed))

    def camera_pose_of(self, message: Message) -> Floats:
        """Returns `map_T_camera` for a message like those that it publishes."""
        if (frame := frame_name(message.header.frame_id)) not in ("", self._map_frame):
            raise InvalidArgumentError(f"it is in '{frame}', and must be in '{self._map_frame}'")
        return pose_of(message.pose.pose) @ inverse(self._camera_T_base)

    def _report_joints(self, stamp_ns: int, positions: dict[str, float]) -> None:
        self._publish_joints(
            make(
                JOINT_STATE,
                header=header(stamp_ns, ""),
                name=list(positions),
                position=np.array([*positions.values()]),
                velocity=np.zeros(0),
                effort=np.zeros(0),
            )
        )
