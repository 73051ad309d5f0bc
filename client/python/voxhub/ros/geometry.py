"""Makes the geometric messages of ROS 2."""

from ..poses import Floats, quaternion_of
from .cdr import make
from .messages import Message


def geometry(kind: str, /, **fields: object) -> Message:
    return make(f"geometry_msgs/msg/{kind}", **fields)


def _parts(pose: Floats, kind: str) -> tuple[Message, Message]:
    position = dict(zip("xyz", pose[:3, 3].tolist(), strict=True))
    rotation = dict(zip("xyzw", quaternion_of(pose).tolist(), strict=True))
    return geometry(kind, **position), geometry("Quaternion", **rotation)


def pose_message(pose: Floats) -> Message:
    position, orientation = _parts(pose, "Point")
    return geometry("Pose", position=position, orientation=orientation)


def transform_message(pose: Floats) -> Message:
    translation, rotation = _parts(pose, "Vector3")
    return geometry("Transform", translation=translation, rotation=rotation)


def header(stamp_ns: int, frame: str) -> Message:
    seconds, rest = divmod(stamp_ns, 1_000_000_000)
    stamp = make("builtin_interfaces/msg/Time", sec=seconds, nanosec=rest)
    return make("std_msgs/msg/Header", stamp=stamp, frame_id=frame)
