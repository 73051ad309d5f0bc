"""A ROS 2 robot on loopback. Its types are written out, and Cyclone's own code serializes them."""

import dataclasses

import numpy as np
from cyclonedds import core, domain, pub, sub, topic
from cyclonedds.idl import make_idl_struct
from cyclonedds.idl.types import array, float32, float64, int8, int32, sequence, uint8, uint32

TYPES = {}


def struct(kind, /, **fields):
    package, name = kind.split("/")
    TYPES[name] = make_idl_struct(name, f"{package}.msg.dds_.{name}_", fields)
    return TYPES[name]


XYZ = dict.fromkeys("xyz", float64)
Time = struct("builtin_interfaces/Time", sec=int32, nanosec=uint32)
Header = struct("std_msgs/Header", stamp=Time, frame_id=str)
Vector = struct("geometry_msgs/Vector3", **XYZ)
Quaternion = struct("geometry_msgs/Quaternion", **XYZ, w=float64)
Pose = struct(
    "geometry_msgs/Pose", position=struct("geometry_msgs/Point", **XYZ), orientation=Quaternion
)
Placed = struct("geometry_msgs/PoseWithCovariance", pose=Pose, covariance=array[float64, 36])
Twist = struct("geometry_msgs/Twist", linear=Vector, angular=Vector)
Moving = struct("geometry_msgs/TwistWithCovariance", twist=Twist, covariance=array[float64, 36])
Transform = struct("geometry_msgs/Transform", translation=Vector, rotation=Quaternion)
Edge = struct(
    "geometry_msgs/TransformStamped", header=Header, child_frame_id=str, transform=Transform
)
Region = struct(
    "sensor_msgs/RegionOfInterest",
    x_offset=uint32,
    y_offset=uint32,
    height=uint32,
    width=uint32,
    do_rectify=bool,
)
Meta = struct(
    "nav_msgs/MapMetaData",
    map_load_time=Time,
    resolution=float32,
    width=uint32,
    height=uint32,
    origin=Pose,
)
struct("tf2_msgs/TFMessage", transforms=sequence[Edge])
struct("geometry_msgs/PoseWithCovarianceStamped", header=Header, pose=Placed)
struct("nav_msgs/Odometry", header=Header, child_frame_id=str, pose=Placed, twist=Moving)
struct("nav_msgs/OccupancyGrid", header=Header, info=Meta, data=sequence[int8])
struct(
    "sensor_msgs/LaserScan",
    header=Header,
    **dict.fromkeys(("angle_min", "angle_max", "angle_increment", "time_increment"), float32),
    **dict.fromkeys(("scan_time", "range_min", "range_max"), float32),
    ranges=sequence[float32],
    intensities=sequence[float32],
)
struct("sensor_msgs/CompressedImage", header=Header, format=str, data=sequence[uint8])
struct(
    "sensor_msgs/Image",
    header=Header,
    height=uint32,
    width=uint32,
    encoding=str,
    is_bigendian=uint8,
    step=uint32,
    data=sequence[uint8],
)
struct(
    "sensor_msgs/CameraInfo",
    header=Header,
    height=uint32,
    width=uint32,
    distortion_model=str,
    d=sequence[float64],
    k=array[float64, 9],
    r=array[float64, 9],
    p=array[float64, 12],
    binning_x=uint32,
    binning_y=uint32,
    roi=Region,
)

LOOPBACK = """<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>
<AllowMulticast>false</AllowMulticast></General>
<Discovery><ParticipantIndex>auto</ParticipantIndex><Peers><Peer address="127.0.0.1"/></Peers>
</Discovery>"""


def native(value):
    """From a message of `rosbags`."""
    if dataclasses.is_dataclass(value):
        kind = TYPES[value.__msgtype__.split("/")[-1]]
        return kind(
            **{field.name: native(getattr(value, field.name)) for field in dataclasses.fields(kind)}
        )
    if isinstance(value, list):
        return [native(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


class Peer:
    def __init__(self, number):
        self.domain = domain.Domain(number, LOOPBACK)
        self.participant = domain.DomainParticipant(number)
        self.writers = {}

    def endpoint(self, make, name, kind, latched, reliable=True):
        policy = core.Policy
        qos = core.Qos(
            policy.Reliability.Reliable(10**9) if reliable else policy.Reliability.BestEffort,
            policy.Durability.TransientLocal if latched else policy.Durability.Volatile,
            policy.History.KeepLast(1000),
        )
        return make(self.participant, topic.Topic(self.participant, "rt" + name, kind), qos)

    def reader(self, name, kind, latched=False):
        return self.endpoint(sub.DataReader, name, TYPES[kind], latched)

    def publish(self, name, message):
        message = native(message)
        if name not in self.writers:
            self.writers[name] = self.endpoint(
                pub.DataWriter, name, type(message), name == "/tf_static", "info" not in name
            )
        self.writers[name].write(message)
