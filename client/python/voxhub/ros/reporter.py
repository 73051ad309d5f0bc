"""Tells ROS 2 what the server answers."""

import numpy as np

from ..answers import FramePose, Slice, TrackingState
from ..poses import Floats, inverse, pose_from, quaternion_of
from .messages import Message
from .node import Node, make
from .rig import Rig
from .transforms import TransformTree

_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_TF = "tf2_msgs/msg/TFMessage"
_GRID = "nav_msgs/msg/OccupancyGrid"
# ROS's values, in the order of Occupancy.
_CELLS = np.array([-1, 0, 100], np.int8)


def _geometry(kind: str, /, **fields: object) -> Message:
    return make(f"geometry_msgs/msg/{kind}", **fields)


def _parts(pose: Floats, kind: str) -> tuple[Message, Message]:
    position = dict(zip("xyz", pose[:3, 3].tolist(), strict=True))
    rotation = dict(zip("xyzw", quaternion_of(pose).tolist(), strict=True))
    return _geometry(kind, **position), _geometry("Quaternion", **rotation)


def _pose(pose: Floats) -> Message:
    position, orientation = _parts(pose, "Point")
    return _geometry("Pose", position=position, orientation=orientation)


class Reporter:
    def __init__(
        self,
        node: Node,
        rig: Rig,
        tree: TransformTree,
        map_frame: str,
        pose_topic: str,
        grid_topic: str,
    ) -> None:
        self._map_frame = map_frame
        self._has_odometry = rig.odom_frame is not None
        mount = rig.sensors.base_T_camera
        self._camera_T_base = np.eye(4) if mount is None else inverse(mount)
        # Without odometry, the map takes the top of the camera's tree for its child.
        above = tree.ancestors(rig.camera_frame)
        top = [frame for frame in above if frame != map_frame][-1]
        self._child = rig.odom_frame or top
        self._camera_T_top = inverse(above[top])
        self._publish_pose = node.publisher(pose_topic, _POSE)
        self._publish_tf = node.publisher("/tf", _TF)
        self._publish_grid = node.publisher(grid_topic, _GRID, latched=True)

    def pose(self, pose: FramePose) -> None:
        """That of the base, or of the camera where there is none."""
        if pose.state == TrackingState.LOST or pose.component == 0:
            return
        header = self._header(pose.stamp_ns)
        # ROS has the covariance along the map's axes.
        rotation = pose.map_T_camera[:3, :3]
        lever = rotation @ np.cross(np.eye(3), self._camera_T_base[:3, 3]).T
        carry = np.block([[rotation, lever], [np.zeros((3, 3)), rotation]])
        covariance = (carry @ pose.covariance @ carry.T).ravel()
        placed = _geometry(
            "PoseWithCovariance",
            pose=_pose(pose.map_T_camera @ self._camera_T_base),
            covariance=covariance,
        )
        self._publish_pose(make(_POSE, header=header, pose=placed))

        map_T_child = (
            pose.map_T_odom if self._has_odometry else pose.map_T_camera @ self._camera_T_top
        )
        if map_T_child is not None:
            translation, turn = _parts(map_T_child, "Vector3")
            transform = _geometry("Transform", translation=translation, rotation=turn)
            edge = _geometry(
                "TransformStamped", header=header, child_frame_id=self._child, transform=transform
            )
            self._publish_tf(make(_TF, transforms=[edge]))

    def grid(self, cells: Slice, stamp_ns: int) -> None:
        header = self._header(stamp_ns)
        height, width = cells.occupancy.shape
        info = make(
            "nav_msgs/msg/MapMetaData",
            map_load_time=header.stamp,
            resolution=cells.cell_size_m,
            width=width,
            height=height,
            origin=_pose(pose_from([*cells.origin, 0])),
        )
        self._publish_grid(
            make(_GRID, header=header, info=info, data=_CELLS[cells.occupancy].ravel())
        )

    def _header(self, stamp_ns: int) -> Message:
        seconds, rest = divmod(stamp_ns, 1_000_000_000)
        stamp = make("builtin_interfaces/msg/Time", sec=seconds, nanosec=rest)
        return make("std_msgs/msg/Header", stamp=stamp, frame_id=self._map_frame)
