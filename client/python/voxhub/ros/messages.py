"""Reads the small messages of ROS 1 and 2, as `rosbags` gives them."""

from collections.abc import Callable
from typing import Any

from ..errors import InvalidArgumentError
from ..poses import Floats, pose_from
from ..sensors import Camera, Lens, LensModel

Message = Any
Warn = Callable[[str], object]

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
LASER_SCAN = "sensor_msgs/msg/LaserScan"
POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
ODOMETRY = "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
JOINT_STATE = "sensor_msgs/msg/JointState"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
GRID = "nav_msgs/msg/OccupancyGrid"
GRID_UPDATE = "map_msgs/msg/OccupancyGridUpdate"
TF = "tf2_msgs/msg/TFMessage"
TRANSFORMS = (TF, "tf/msg/tfMessage")

# By their names in ROS and in the RealSense SDK, in lower case.
_LENS_MODELS = {
    **dict.fromkeys(
        ("", "plumb_bob", "rational_polynomial", "radtan"), LensModel.RADIAL_TANGENTIAL
    ),
    **dict.fromkeys(
        ("brown conrady", "modified brown conrady", "inverse brown conrady"),
        LensModel.RADIAL_TANGENTIAL,
    ),
    **dict.fromkeys(("equidistant", "fisheye", "kannala brandt4"), LensModel.EQUIDISTANT),
}


def stamp_of(message: Message) -> int:
    return int(message.header.stamp.sec) * 1_000_000_000 + int(message.header.stamp.nanosec)


def frame_name(name: str) -> str:
    return name.lstrip("/")


def numbers_of(v: Message) -> tuple[float, float, float]:
    return v.x, v.y, v.z


def pose_of(message: Message) -> Floats:
    """Of a Pose or a Transform."""
    is_pose = hasattr(message, "position")
    q = message.orientation if is_pose else message.rotation
    return pose_from(
        numbers_of(message.position if is_pose else message.translation), (q.x, q.y, q.z, q.w)
    )


def _array(info: Message, name: str) -> list[float]:
    """ROS 1 has these names in upper case."""
    return [float(x) for x in getattr(info, name if hasattr(info, name) else name.upper())]


def is_calibrated(info: Message) -> bool:
    return _array(info, "k")[0] > 0


def _lens_of(info: Message) -> Lens:
    coefficients = _array(info, "d")
    while coefficients and coefficients[-1] == 0:
        coefficients.pop()
    model = _LENS_MODELS.get(info.distortion_model.lower())
    if model is None and coefficients:
        raise InvalidArgumentError(
            f"the distortion model '{info.distortion_model}' is not supported"
        )
    return Lens(tuple(coefficients), model or LensModel.RADIAL_TANGENTIAL)


def optics_of(info: Message, width: int, height: int, rectified: bool) -> tuple[Camera, Lens]:
    """For images of this size, which may be binned, cropped or scaled."""
    k, p = _array(info, "k"), _array(info, "p")
    fx, cx, fy, cy = (p[0], p[2], p[5], p[6]) if rectified and p[0] else (k[0], k[2], k[4], k[5])
    if not fx > 0:
        raise InvalidArgumentError("it has no focal length; the camera is not calibrated")
    full_width, full_height = (
        info.roi.width or info.width or width,
        info.roi.height or info.height or height,
    )
    sx, sy = width / full_width, height / full_height
    if abs(sx / sy - 1) > 0.01 and info.binning_x == info.binning_y:
        raise InvalidArgumentError(
            f"it is for {full_width}x{full_height}, but the images are {width}x{height}"
        )
    cx, cy = cx - info.roi.x_offset, cy - info.roi.y_offset
    camera = Camera(width, height, sx * fx, sy * fy, sx * cx + (sx - 1) / 2, sy * cy + (sy - 1) / 2)
    return camera, Lens() if rectified else _lens_of(info)
